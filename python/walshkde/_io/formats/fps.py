"""FPS fingerprints: a line holds the bits in hexadecimal, lowest bit first, a tab and an id."""

import binascii
import itertools
from collections.abc import Iterator

from ..._data import BitMatrix, Table
from ..request import Request, rows_a_chunk
from ..streams import Source
from ..text.records import places_of, shaped_labels, text_array
from . import Format


def chunks(source: Source, request: Request) -> Iterator[Table]:
    request.refuse_levels("FPS")
    if request.drop:
        raise request.error("its format has no columns to drop.")
    lines: Iterator[tuple[int, str]] = enumerate(source.lines(request), 1)
    width = None
    for number, line in lines:
        if line.startswith("#num_bits="):
            if not (stated := line.partition("=")[2].strip()).isdecimal() or len(stated) > 18:
                raise request.error(f"num_bits is {stated[:20]!r}, not a count.", f"line {number}")
            width = int(stated)
        elif not line.startswith("#") and line.strip():
            break
    else:
        raise request.error("it has no fingerprints.")
    if width is None:
        size = -(-len(fields_of(line)[0]) // 2)
        width = request.width if request.width and -(-request.width // 8) == size else 8 * size
    request.check_width(width)
    lines = itertools.chain([(number, line)], lines)
    while batch := list(itertools.islice(lines, rows_a_chunk(width))):
        if filled := [numbered for numbered in batch if numbered[1].strip()]:
            yield _table(filled, width, request)


def fields_of(line: str) -> list[str]:
    return line.split("\t") if "\t" in line else line.split(maxsplit=1)


def _table(batch: list[tuple[int, str]], width: int, request: Request) -> Table:
    # partition finds the tab many times faster than split does.
    parts = [line.partition("\t") for _, line in batch]
    if not all(tab for _, tab, _ in parts):
        parts = ["\t".join(fields_of(line)).partition("\t") for _, line in batch]
    digits = [text.strip() for text, _, _ in parts]
    try:
        if set(map(len, digits)) != {-(-width // 8) * 2}:
            raise ValueError("a fingerprint has the wrong length")
        bits = BitMatrix.from_packed(b"".join(map(binascii.a2b_hex, digits)), width)
    except ValueError:
        # All at once is fast, but does not say where.
        for (number, _), text in zip(batch, digits, strict=True):
            if fault := _fault(text, width):
                raise request.error(fault, f"line {number}") from None
        raise
    return with_fields(bits, batch, [rest for _, _, rest in parts], request)


def with_fields(
    bits: BitMatrix, batch: list[tuple[int, str]], rests: list[str], request: Request
) -> Table:
    """`rests` are what follows the fingerprint in each line."""
    ids = [rest.partition("\t")[0].rstrip("\n") for rest in rests]
    wanted = request.label_columns
    labels = [
        [fields[request.place_of(column, None, len(fields))].strip() for column in wanted]
        for fields in (fields_of(line) for _, line in (batch if wanted else ()))
    ]
    return Table(
        bits,
        ids=text_array(ids) if any(ids) else None,
        labels=shaped_labels(text_array(labels), request, places_of("line", [n for n, _ in batch])),
    )


def _fault(digits: str, width: int) -> str | None:
    for place, digit in enumerate(digits, 1):
        if digit not in "0123456789abcdefABCDEF":
            return f"{digit!r} at column {place} is not a hexadecimal digit."
    if len(digits) != (expected := -(-width // 8) * 2):
        return f"the fingerprint has {len(digits)} digits, but {width} bits take {expected}."
    if width % 8 and int(digits[-2:], 16) >> width % 8:
        return f"a bit is set past the {width} that the fingerprints have."
    return None


# The first line is optional, and so is every other line of the header.
_OPENING = (
    r"#FPS1|#num_bits="
    r"|#(type|software|source|date)=.*\n(#.*\n)*([0-9a-fA-F]{2})+\t(?![01](\t[01])*\r?\n)"
)
FPS = Format("fps", chunks, opening=_OPENING, suffixes=("fps",))
