"""A table's columns with levels."""

from collections import Counter
from collections.abc import Iterator, Mapping, MutableMapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from .._utils import Array


class NumberedTexts(NamedTuple):
    """A column whose cells are levels[numbers]."""

    levels: Array
    numbers: Array


class Texts(MutableMapping[int, Array]):
    """Arrays of objects by position. Those are slow to make, so a reader can give numbers instead,
    which stay until someone asks for the column."""

    def __init__(self, columns: Mapping[int, Array | NumberedTexts]) -> None:
        given = columns._columns if isinstance(columns, Texts) else columns
        self._columns: dict[int, Array | NumberedTexts] = {}
        for j in sorted(given):
            column = given[j]
            self._columns[j] = (
                column if isinstance(column, NumberedTexts) else np.asarray(column, object)
            )

    @classmethod
    def stacked(cls, parts: Sequence["Texts"]) -> Self:
        def joined(j: int) -> Array | NumberedTexts:
            columns = [column for part in parts if (column := part.numbered(j))]
            if len(columns) < len(parts):
                return np.concatenate([part[j] for part in parts])
            starts = np.cumsum([0, *(len(column.levels) for column in columns)]).tolist()
            numbers = [column.numbers + at for column, at in zip(columns, starts, strict=False)]
            levels = np.concatenate([column.levels for column in columns])
            return NumberedTexts(levels, np.concatenate(numbers))

        return cls({j: joined(j) for j in parts[0]})

    def numbered(self, position: int) -> NumberedTexts | None:
        column = self._columns[position]
        return column if isinstance(column, NumberedTexts) else None

    def counts(self, position: int) -> dict[str, int]:
        """How many cells have each level."""
        column, counts = self._columns[position], Counter[str | None]()
        if isinstance(column, NumberedTexts):
            found = np.bincount(column.numbers)
            for number in np.flatnonzero(found):
                counts[column.levels[number]] += int(found[number])
        else:
            counts.update(column.tolist())
        return {level: count for level, count in counts.items() if level is not None}

    def last(self, position: int) -> Any:
        column = self._columns[position]
        return (
            column.levels[column.numbers[-1]] if isinstance(column, NumberedTexts) else column[-1]
        )

    def __getitem__(self, position: int) -> Array:
        column = self._columns[position]
        if isinstance(column, NumberedTexts):
            column = self._columns[position] = column.levels.take(column.numbers)
        return column

    def __setitem__(self, position: int, column: Array) -> None:
        self._columns[position] = column

    def __delitem__(self, position: int) -> None:
        del self._columns[position]

    def __contains__(self, position: object) -> bool:
        return position in self._columns

    def __iter__(self) -> Iterator[int]:
        return iter(self._columns)

    def __len__(self) -> int:
        return len(self._columns)

    def __repr__(self) -> str:
        return repr(dict(self))
