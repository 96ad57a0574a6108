"""Turning records of text cells into tables: what CSV files and workbooks share."""

import itertools
import warnings
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ..._data import NumberedTexts, Table, Texts
from ..._utils import Array, excerpt
from ..request import Request, rows_a_chunk
from .cells import Checker, Codes, level_in, values_of
from .layout import Layout, find_layout
from .qualtrics import without_qualtrics_extras

# How many records the layout is judged from.
FIRST_RECORDS = 60
_CELLS_A_BLOCK = 1 << 17
_FEW_SPELLINGS, _FEW_LEVELS = 100, 1000

# A record's line number and its cells.
Record = tuple[int, list[str]]


class Block(NamedTuple):
    """Records that all have the layout's fields."""

    lines: list[int]
    # At [record, field], a place among the spellings.
    cells: Array
    spellings: list[str]

    @classmethod
    def of(cls, records: Iterable[Record], layout: Layout, request: Request) -> "Block | None":
        lines, cells = [], []
        for line, record in records:
            lines.append(line)
            cells += _with_all_fields(record, line, layout, request)
        places = {cell: place for place, cell in enumerate(dict.fromkeys(cells))}
        numbers = np.fromiter(map(places.__getitem__, cells), np.int64, len(cells))
        shaped = numbers.reshape(len(lines), layout.fields)
        return cls(lines, shaped, list(places)) if lines else None


def is_filled(record: list[str]) -> bool:
    return any(map(str.strip, record))


def first_records(records: Iterator[Record]) -> list[Record]:
    first: list[Record] = []
    filled = 0
    while filled < FIRST_RECORDS and (record := next(records, None)):
        first.append(record)
        filled += is_filled(record[1])
    return first


def tables(
    first: list[Record],
    next_block: Callable[[int, Layout], Block | None],
    request: Request,
) -> Iterator[Table]:
    """`first` has a filled record. `next_block` gives at most so many of the records after it."""
    first, request = without_qualtrics_extras(first, request)
    filled = [place for place, (_, record) in enumerate(first) if is_filled(record)]
    layout = find_layout([first[place][1] for place in filled], request)
    # Empty rows count from just below the header, or else from the first row of data.
    start = filled[layout.skipped - 1] + 1 if layout.names else filled[layout.skipped]
    waiting, builder = iter(first[start:]), _Builder(layout, request)
    while True:
        parts, room = [], rows_a_chunk(len(layout.data))
        while room:
            count = min(room, max(1, _CELLS_A_BLOCK // layout.fields))
            block = Block.of(itertools.islice(waiting, count), layout, request)
            if (block := block or next_block(count, layout)) is None:
                break
            if table := builder.table(block):
                parts.append(table)
                room -= len(table)
        if not parts:
            return builder.warn_of_empty_rows()
        yield builder.with_texts(Table._stacked(parts))


def text_array(items: list[str] | list[list[str]]) -> Array:
    """Of objects, since one long id would widen every cell of a string array."""
    return np.array(items, object)


def places_of(unit: str, numbers: Any) -> Callable[[int], str]:
    return lambda row: f"{unit} {numbers[row]}"


def shaped_labels(labels: Array, request: Request, where: Callable[[int], str]) -> Array | None:
    """From texts at [row, label]. `where` gives a row's place in the file."""
    if request.label is None:
        return None
    if gaps := {text for text in set(labels.flat) if level_in(text) is None}:
        row, column = next(place for place, text in np.ndenumerate(labels) if text in gaps)
        fault = f"{labels[row, column]!r}, which marks a gap" if labels[row, column] else "empty"
        raise request.error(f"the label or weight is {fault}.", where(row))
    return labels[:, 0] if isinstance(request.label, str | int) else labels


def _with_all_fields(record: list[str], line: int, layout: Layout, request: Request) -> list[str]:
    if len(record) == layout.fields:
        return record
    last = max(*layout.data, *layout.labels, layout.id or 0)
    expected = layout.fields - sum(place > last for place in layout.unused)
    if is_filled(record[layout.fields :] if len(record) >= expected else record):
        message = f"it has {len(record)} cells, but {expected} are expected."
        advice = " If each line lists items, set the format to basket." * (line <= FIRST_RECORDS)
        raise request.error(message + advice, f"line {line}")
    return record[: layout.fields] + [""] * (layout.fields - len(record))


def _as_index(places: list[int]) -> slice | list[int]:
    """A slice is much the faster."""
    run = range(places[0], places[0] + len(places))
    return slice(run.start, run.stop) if places == list(run) else places


class _Builder:
    def __init__(self, layout: Layout, request: Request) -> None:
        self._layout, self._request = layout, request
        self._checker, self._codes = Checker(request), Codes()
        self._data, self._texts = _as_index(layout.data), layout.texts and _as_index(layout.texts)
        # Records so far, and the rows among them up to the last that had a cell filled.
        self._records = self._rows = self._span = 0
        # The chunk's levels by number, and for each block those numbers at [column, row].
        self._levels: dict[str | None, int] = {None: 0}
        self._level_numbers: list[Array] = []

    def table(self, block: Block) -> Table | None:
        layout, request = self._layout, self._request
        spellings = text_array([spelling.strip() for spelling in block.spellings])
        cells, lines, numbers = block.cells, np.array(block.lines), np.arange(len(block.lines))
        if not (is_text := spellings != "").all():
            numbers = np.flatnonzero(is_text.take(cells).any(axis=1))
            cells, lines = cells[numbers], lines[numbers]
        numbers, self._records = numbers + self._records, self._records + len(block.lines)
        if not len(numbers):
            return None
        self._rows, self._span = self._rows + len(numbers), int(numbers[-1]) + 1
        for row, place in np.argwhere(is_text.take(cells[:, layout.unused])).tolist():
            shown = excerpt(spellings[cells[row, layout.unused[place]]])
            message = f"{shown} is in a column that has no name and began empty."
            raise request.error(message, f"line {lines[row]}, column {layout.unused[place] + 1}")
        data = np.ascontiguousarray(cells[:, self._data])

        def describe(row: int, column: int) -> tuple[str, object]:
            name = f" ({excerpt(layout.names[column])})" if layout.names else ""
            where = f"line {lines[row]}, column {layout.data[column] + 1}{name}"
            return where, spellings[data[row, column]]

        # Ids are many, and need not be understood.
        used = np.ones(len(spellings), bool)
        if len(spellings) > _FEW_SPELLINGS:
            used = np.bincount(data.ravel(), minlength=len(spellings)) > 0
        codes, gaps = np.zeros(len(used), np.int8), None
        codes[used] = [self._codes[spelling] for spelling in spellings[used]]
        if layout.texts:
            known, levels = self._levels, np.zeros(len(used), np.int32)
            levels[used] = [
                known.setdefault(level_in(text), len(known)) for text in spellings[used]
            ]
            found = levels.take(data[:, self._texts])
            self._level_numbers.append(found.T.copy())
            gaps = found == 0
        values = values_of(codes).take(data)
        table = Table(
            *self._checker.pack(values, describe, layout.texts, gaps),
            columns=layout.names,
            ids=None if layout.id is None else spellings[cells[:, layout.id]],
            labels=shaped_labels(
                spellings[cells[:, layout.labels]], request, places_of("line", lines)
            ),
        )
        table._numbers = numbers
        return table

    def with_texts(self, chunk: Table) -> Table:
        """Adds the levels of the blocks since the last call."""
        if self._layout.texts:
            levels = np.fromiter(self._levels, object)
            numbers = np.hstack(self._level_numbers)
            # Numbered columns each carry the levels of all, so those must be few.
            few = len(levels) <= _FEW_LEVELS
            columns = [NumberedTexts(levels, row) if few else levels.take(row) for row in numbers]
            chunk.texts = Texts(dict(zip(self._layout.texts, columns, strict=True)))
            self._levels, self._level_numbers = {None: 0}, []
        return chunk

    def warn_of_empty_rows(self) -> None:
        if (count := self._span - self._rows) and self._layout.id is None:
            warnings.warn(
                f"{self._request.name}: {count:,} rows have no cell filled, and were skipped. The "
                "others keep their numbers.",
                stacklevel=2,
            )
