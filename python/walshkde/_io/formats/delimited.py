"""CSV, TSV and whitespace tables."""

import csv
import itertools
import re
from collections.abc import Iterator

from ..._data import Table
from ..request import Request
from ..streams import Source
from ..text.cells import GAP, OTHER, Codes
from ..text.layout import Layout, find_layout
from ..text.records import FIRST_RECORDS, Record, tables
from ..text.survey_layout import survey_delimiter
from . import Format

_DELIMITERS = ["\t", ";", ",", "|", " "]
_DIGITS = bytes.maketrans(b"01", b"\0\1")
# The csv module's limit on a cell is global, so a wrong delimiter is tried on this much of a line.
_TRIED_LENGTH = 20_000

Lines = Iterator[tuple[int, str]]


def chunks(source: Source, request: Request) -> Iterator[Table]:
    lines: Lines = ((n, line) for n, line in enumerate(source.lines(request), 1) if line.strip())
    head = list(itertools.islice(lines, FIRST_RECORDS))
    delimiter = request.delimiter
    if head and (declared := re.fullmatch(r'"?sep=(.)"?\n?', head[0][1])):
        delimiter, head = delimiter or declared[1], head[1:]
    if delimiter is not None and len(delimiter) != 1:
        raise ValueError(f"delimiter must be one character, not {delimiter!r}.")
    if request.levels and not delimiter:
        delimiter = survey_delimiter(_splits([line for _, line in head]))
    delimiter = delimiter or _likeliest_delimiter([line[:_TRIED_LENGTH] for _, line in head[-12:]])
    lines = itertools.chain(head, lines)
    first = list(itertools.islice(_records(lines, delimiter, request, None), FIRST_RECORDS))
    if not first:
        raise request.error("it is empty.")
    layout = find_layout([record for _, record, _ in first], request)
    rest = _records(lines, delimiter, request, layout)
    yield from tables(itertools.chain(first[layout.skipped :], rest), layout, request)


def _splits(lines: list[str]) -> dict[str, list[list[str]]]:
    # Whole lines, since cut ones differ in width; quotes are hidden from the csv module's limit.
    bare = [re.sub(r'"[^"]*"', "x", line).replace('"', "") for line in lines]
    return {mark: [_split(line, iter(()), mark) for line in bare] for mark in _DELIMITERS}


def _likeliest_delimiter(lines: list[str]) -> str:
    """The one that gives most binary cells and fewest others."""
    codes = Codes()

    def merit(delimiter: str) -> tuple[bool, int]:
        records = [_split(line, iter(()), delimiter) for line in lines]
        found = [codes[cell] for record in records for cell in record]
        bits = len(found) - found.count(GAP) - found.count(OTHER)
        return bits > 0, 2 * bits - found.count(OTHER) + 2 * sum(
            len(r) == len(records[-1]) > 1 for r in records
        )

    best = max(_DELIMITERS, key=merit)
    # Decimal commas can outnumber the semicolons or tabs between them.
    for strong in "\t;":
        if (
            best == ","
            and lines
            and all(strong in line for line in lines[-3:])
            and merit(strong)[0]
        ):
            return strong
    return best


def _split(line: str, more: Lines, delimiter: str) -> list[str]:
    if '"' not in line:
        return line.split() if delimiter == " " else line.rstrip("\n").split(delimiter)
    if delimiter == " ":
        line = line.strip().replace("\t", " ")
    # A quoted cell may go on over more lines.
    text = itertools.chain([line], (following for _, following in more))
    return next(csv.reader(text, delimiter=delimiter, skipinitialspace=True))


def _records(
    lines: Lines, delimiter: str, request: Request, layout: Layout | None
) -> Iterator[Record]:
    lead = length = -1
    if layout is not None and layout.data == list(range(layout.data[0], layout.fields)):
        lead, length = layout.data[0], 2 * len(layout.data) - 1
    separators = delimiter * (length // 2)
    for number, line in lines:
        # The usual line ends in single digits, which need no parsing cell by cell.
        if (
            length > 0
            and (cut := len(line) - length - 1) >= 0
            and line[cut + 1 : -1 : 2] == separators
        ):
            digits, before = line[cut:-1:2].encode(), line[:cut]
            cells = before.split(delimiter)
            plain = (
                '"' not in before and len(cells) == lead + 1 and not cells[-1] and line[-1] == "\n"
            )
            if (
                plain
                and not digits.translate(None, b"01")
                and not (layout and layout.unused)
                and all(cells[:-1])
            ):
                yield number, cells, digits.translate(_DIGITS)
                continue
        try:
            record = _split(line, lines, delimiter)
        except csv.Error as error:
            raise request.error(f"{error}; is a quote left open?", f"line {number}") from error
        if any(map(str.strip, record)):
            yield number, record, None


CSV = Format("csv", chunks, suffixes=("csv", "tsv"))
