"""Lines that hold a row as a string of 0 and 1, and then maybe an id."""

import itertools
import re
from collections.abc import Iterator

import numpy as np

from ..._data import BitMatrix, Table
from ..._utils import excerpt
from ..request import Request, rows_a_chunk
from ..streams import Source
from ..text.cells import OTHER, Codes
from . import Format
from .fps import fields_of, with_fields

# With fewer digits, and bits beside them, they may well be ids.
_SURE_DIGITS = 8


def is_bit_strings(lines: list[str], request: Request) -> bool:
    """Hexadecimal fingerprints soon have another digit, or else the width tells."""
    records = [fields_of(line.strip()) for line in lines]
    size = len(records[0][0]) if records else 0
    rests, codes = [" ".join(record[1:]).split() for record in records], Codes()

    def is_cell(text: str) -> bool:
        return codes[text] != OTHER

    return (
        size > 1
        and request.width in (None, size)
        and all(re.fullmatch(f"[01]{{{size}}}", record[0]) for record in records)
        and not any(len(cells) > 1 and all(map(is_cell, cells)) for cells in rests)
        and (size >= _SURE_DIGITS or not any(len(c) == 1 and is_cell(c[0]) for c in rests))
    )


def chunks(source: Source, request: Request) -> Iterator[Table]:
    request.refuse_levels("Bit string")
    lines = ((n, line) for n, line in enumerate(source.lines(request), 1) if line.strip())
    if (first := next(lines, None)) is None:
        return
    request.check_width(width := len(fields_of(first[1])[0].strip()))
    rows = itertools.chain([first], lines)
    while batch := list(itertools.islice(rows, rows_a_chunk(width))):
        records = [fields_of(line) for _, line in batch]
        strings = [record[0].strip() for record in records]
        for (number, _), string in zip(batch, strings, strict=True):
            if len(string) != width or string.strip("01"):
                message = f"{excerpt(string)} is not a string of {width} zeros and ones."
                raise request.error(message, f"line {number}")
        digits = np.frombuffer("".join(strings).encode(), np.uint8).reshape(-1, width)
        rests = ["\t".join(record[1:]) for record in records]
        yield with_fields(BitMatrix(digits == ord("1")), batch, rests, request)


BIT_STRINGS = Format("bits", chunks, sniffer=is_bit_strings)
