"""CSV, TSV and whitespace tables."""

import csv
import itertools
import re
from collections.abc import Iterator

from ... import _core
from ..._data import Table
from ..request import Request
from ..streams import Source
from ..text.cells import GAP, OTHER, Codes
from ..text.layout import Layout
from ..text.records import FIRST_RECORDS, Block, Record, first_records, is_filled, tables
from ..text.survey_layout import survey_delimiter
from . import Format

_DELIMITERS = ["\t", ";", ",", "|", " "]
# The csv module's limit on a cell is global, so a wrong delimiter is tried on this much of a line.
_TRIED_LENGTH = 20_000

Lines = Iterator[tuple[int, str]]


def chunks(source: Source, request: Request) -> Iterator[Table]:
    # A line of tabs is a row of gaps, which counts.
    numbered = enumerate(source.lines(request), 1)
    lines: Lines = ((n, line) for n, line in numbered if line.strip(" \n"))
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
    first = first_records(_records(lines, lines, delimiter, request))
    if not any(is_filled(record) for _, record in first):
        raise request.error("it is empty.")

    def next_block(count: int, layout: Layout) -> Block | None:
        batch = list(itertools.islice(lines, count))
        if block := _plain_block(batch, delimiter, layout.fields):
            return block
        own = iter(batch)
        return Block.of(
            _records(own, itertools.chain(own, lines), delimiter, request), layout, request
        )

    yield from tables(first, next_block, request)


def _plain_block(batch: list[tuple[int, str]], delimiter: str, fields: int) -> Block | None:
    """By the core's fast parser, if the lines have nothing unusual."""
    if not delimiter.isascii() or delimiter in '"\n':
        return None
    text = "".join([line for _, line in batch])
    if (found := _core.split_cells(text, delimiter, len(batch), fields)) is None:
        return None
    if delimiter == " " and any(cell.split() != [cell] for cell in found[1]):
        return None
    return Block([number for number, _ in batch], *found)


def _splits(lines: list[str]) -> dict[str, list[list[str]]]:
    # Whole lines, since cut ones differ in width; quotes are hidden from the csv module's limit.
    bare = [re.sub(r'"[^"]*"', "x", line).replace('"', "") for line in lines]
    return {mark: [split_line(line, iter(()), mark) for line in bare] for mark in _DELIMITERS}


def _likeliest_delimiter(lines: list[str]) -> str:
    """The one that gives most binary cells and fewest others."""
    codes = Codes()

    def merit(delimiter: str) -> tuple[bool, int]:
        records = [split_line(line, iter(()), delimiter) for line in lines]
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


def split_line(line: str, more: Lines, delimiter: str) -> list[str]:
    if '"' not in line:
        return line.split() if delimiter == " " else line.rstrip("\n").split(delimiter)
    if delimiter == " ":
        line = line.strip().replace("\t", " ")
    if '\\"' in line and _has_escaped_quotes(line, delimiter):
        line = line.replace('\\"', '""')
    # A quoted cell may go on over more lines.
    text = itertools.chain([line], (following for _, following in more))
    return next(csv.reader(text, delimiter=delimiter, skipinitialspace=True))


def _has_escaped_quotes(line: str, delimiter: str) -> bool:
    """R writes a quote within quotes after a backslash. But a path may end in one too."""
    try:
        next(csv.reader([line], delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error:
        return True
    return line.count('"') % 2 == 1


def _records(lines: Lines, more: Lines, delimiter: str, request: Request) -> Iterator[Record]:
    """A record starts on one of `lines`, and may go on over `more`."""
    for number, line in lines:
        try:
            yield number, split_line(line, more, delimiter)
        except csv.Error as error:
            raise request.error(f"{error}; is a quote left open?", f"line {number}") from error


CSV = Format("csv", chunks, suffixes=("csv", "tsv"))
