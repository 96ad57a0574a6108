"""Which of a file's columns are kept as text, because they have levels."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._utils import Array, Bools


class LevelColumns:
    """What is asked for, and what a reading has found. It serves one file.

    `named` are names, or numbers among all the file's columns. `positions` count the data columns
    only, as a model does. With `auto`, a first pass searches for the columns that are not binary.
    """

    def __init__(
        self, named: Sequence[str | int] = (), positions: Sequence[int] = (), auto: bool = False
    ) -> None:
        self.named, self.auto, self.searching = tuple(named), auto, auto
        self.positions = set(positions)
        self.position_of: dict[str | int, int] = {}
        # For each data column: whether the search has met a 0, a -1, or what is not a bit.
        self._zero = self._minus_one = self._other = np.zeros(1, bool)

    @classmethod
    def of(cls, categorical: Any) -> "LevelColumns | None":
        """From the option of `read`."""
        if categorical is None or isinstance(categorical, cls):
            return categorical
        if isinstance(categorical, str) and categorical == "auto":
            return cls(auto=True)
        if not isinstance(categorical, str | dict) and np.iterable(categorical):
            named = list(categorical)
            if all(isinstance(c, str | int | np.integer) and type(c) is not bool for c in named):
                return cls(named) if named else None
        raise ValueError(f'categorical must be "auto" or a list of columns, not {categorical!r}.')

    def locate(self, position_of: Callable[[str | int], int]) -> list[int]:
        """The positions to keep as text in this pass."""
        self.position_of = {column: position_of(column) for column in self.named}
        self.positions.update(self.position_of.values())
        return sorted(self.positions)

    def search(self, values: Array) -> None:
        zero, minus_one = values == 0, values == -1
        self.note_zeros(zero.any(axis=0))
        self._minus_one = self._minus_one | minus_one.any(axis=0)
        self._other = self._other | ~(zero | minus_one | (values == 1) | np.isnan(values)).all(0)

    def note_zeros(self, columns: Bools) -> None:
        self._zero = self._zero | columns

    @property
    def needs_second_pass(self) -> bool:
        """Whether the rows that the search has met cannot all be packed as bits."""
        return bool(self._other.any() or (self._zero.any() and self._minus_one.any()))

    def end_search(self) -> None:
        self.positions.update(np.flatnonzero(self._other | (self._zero & self._minus_one)).tolist())
        self.searching = False
