"""FPS fingerprints: a line holds the bits in hexadecimal, lowest bit first, a tab and an id."""

import itertools
from collections.abc import Iterator

import numpy as np

from .._bits import BitMatrix
from .._table import Table
from .records import shaped_labels, text_array
from .request import Request, rows_a_chunk
from .streams import Source


def chunks(source: Source, request: Request) -> Iterator[Table]:
    if request.drop:
        raise request.error("its format has no columns to drop.")
    lines = (
        (n, line.rstrip("\n")) for n, line in enumerate(source.lines(request), 1) if line.strip()
    )
    width = None
    for number, line in lines:
        if line.startswith("#num_bits="):
            if not (stated := line.partition("=")[2].strip()).isdecimal() or len(stated) > 18:
                raise request.error(f"num_bits is {stated[:20]!r}, not a count.", f"line {number}")
            width = int(stated)
        elif not line.startswith("#"):
            break
    else:
        raise request.error("it has no fingerprints.")
    if width is None:
        size = -(-len(_fields(line)[0]) // 2)
        width = request.width if request.width and -(-request.width // 8) == size else 8 * size
    request.check_width(width)
    lines = itertools.chain([(number, line)], lines)  # type: ignore[assignment]
    while batch := list(itertools.islice(lines, rows_a_chunk(width))):
        yield _table(batch, width, request)


def _fields(line: str) -> list[str]:
    return line.split("\t") if "\t" in line else line.split(maxsplit=1)


def _table(batch: list[tuple[int, str]], width: int, request: Request) -> Table:
    size, packed = -(-width // 8), bytearray()
    ids, labels = [], []
    for number, line in batch:
        fields = _fields(line)
        try:
            row = bytes.fromhex(fields[0])
        except ValueError:
            row = b""
        if len(row) != size or (width % 8 and row[-1] >> width % 8):
            raise request.error(_fault(fields[0].strip(), width), f"line {number}")
        packed += row
        ids.append(fields[1] if len(fields) > 1 else "")
        if request.label is not None:
            labels.append(
                [fields[request.place_of(c, None, len(fields))] for c in request.label_columns]
            )
    return Table(
        BitMatrix.from_packed(np.frombuffer(packed, np.uint8), width),
        ids=text_array(ids) if any(ids) else None,
        labels=shaped_labels(text_array(labels), request),
    )


def _fault(digits: str, width: int) -> str:
    for place, digit in enumerate(digits, 1):
        if digit not in "0123456789abcdefABCDEF":
            return f"{digit!r} at column {place} is not a hexadecimal digit."
    if len(digits) != (expected := -(-width // 8) * 2):
        return f"the fingerprint has {len(digits)} digits, but {width} bits take {expected}."
    return f"a bit is set past the {width} that the fingerprints have."
