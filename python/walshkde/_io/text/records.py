"""Turning records of text cells into tables: what CSV files and workbooks share."""

import itertools
from collections.abc import Iterator
from operator import itemgetter

import numpy as np

from ..._data import Table
from ..._utils import Array
from ..request import Request, rows_a_chunk
from .cells import OTHER, Checker, Codes, levels_in, values_of
from .layout import Layout

# How many records the layout is judged from.
FIRST_RECORDS = 60

# A record's line number and its cells. Or, for a line whose data cells are all single digits: the
# cells before those, and the digits.
Record = tuple[int, list[str], bytes | None]


def tables(records: Iterator[Record], layout: Layout, request: Request) -> Iterator[Table]:
    builder = _Builder(layout, request)
    while table := builder.table(itertools.islice(records, rows_a_chunk(len(layout.data)))):
        yield table


def text_array(items: list[str] | list[list[str]]) -> Array:
    """Of objects, since one long id would widen every cell of a string array."""
    return np.array(items, object)


def shaped_labels(labels: Array, request: Request) -> Array | None:
    if request.label is None:
        return None
    return labels[:, 0] if isinstance(request.label, str | int) else labels


class _Builder:
    def __init__(self, layout: Layout, request: Request) -> None:
        self._layout, self._request = layout, request
        self._checker, self._codes = Checker(request), Codes()
        # One more than needed, so that a single column gives a tuple too.
        self._pick = itemgetter(*layout.data, layout.data[0])

    def table(self, records: Iterator[Record]) -> Table | None:
        layout, request = self._layout, self._request
        cells, lines, ids, labels = bytearray(), [], [], []
        odd: list[str] = []
        kept: list[list[str]] = []
        for line, record, digits in records:
            if digits is None:
                self._check_fields(record, line)
                texts = self._pick(record)[:-1]
                found = np.fromiter(map(self._codes.__getitem__, texts), np.int8, len(texts))
                if layout.texts:
                    kept.append([texts[position] for position in layout.texts])
                    found[layout.texts] = 0
                digits = found.tobytes()
                if not odd and OTHER in digits:
                    odd = list(texts)
            elif layout.texts:
                kept.append(["01"[digits[position]] for position in layout.texts])
            cells += digits
            lines.append(line)
            if layout.id is not None:
                ids.append(record[layout.id].strip())
            if layout.labels:
                labels.append([record[place].strip() for place in layout.labels])
                if not all(labels[-1]):
                    raise request.error("the label or weight is empty.", f"line {line}")
        if not lines:
            return None
        codes = np.frombuffer(cells, np.int8).reshape(len(lines), -1)

        def describe(row: int, column: int) -> tuple[str, object]:
            name = f" ({layout.names[column]!r})" if layout.names else ""
            where = f"line {lines[row]}, column {layout.data[column] + 1}{name}"
            return where, odd[column][:60] if odd else None

        levels = dict(zip(layout.texts, map(levels_in, zip(*kept, strict=True)), strict=True))
        return Table(
            *self._checker.pack(values_of(codes), describe, levels),
            texts=levels,
            columns=layout.names,
            ids=None if layout.id is None else text_array(ids),
            labels=shaped_labels(text_array(labels), request),
        )

    def _check_fields(self, record: list[str], line: int) -> None:
        layout = self._layout
        if len(record) == layout.fields and not layout.unused:
            return
        last = max(*layout.data, *layout.labels, layout.id or 0)
        expected = layout.fields - sum(place > last for place in layout.unused)
        if len(record) < expected or any(cell.strip() for cell in record[layout.fields :]):
            message = f"it has {len(record)} cells, but {expected} are expected."
            raise self._request.error(message, f"line {line}")
        for place in layout.unused:
            if place < len(record) and record[place].strip():
                message = f"{record[place][:60]!r} is in a column that has no name and began empty."
                raise self._request.error(message, f"line {line}, column {place + 1}")
