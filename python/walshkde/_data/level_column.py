"""One column with levels: finding them, and finding each row's."""

import math
import re
from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np

from .._utils import Array, Floats, Ints, PicklesFields, cached_property, excerpt
from .declarations import Declaration, Positions
from .levels import GAP_CODE
from .packing import GAP_ADVICE
from .sources import Cells, Source

MAX_LEVELS = 1024
MAX_SQUARED_LEVELS = 1 << 25
# A column is an id if it has at least this many values, and this many for each observation.
_ID_VALUES, _ID_SHARE = 20, 0.9

# What becomes of a value that is not a level. "undeclared" is the error in training rows.
Unknown = Literal["error", "gap", "undeclared"]


@dataclass(frozen=True, eq=False)
class LevelColumn(PicklesFields):
    # Where it lies in X. Several positions are a one-hot group, with a level for each.
    positions: Positions
    # In the order that the user sees.
    levels: tuple[Any, ...]
    ordered: bool

    @classmethod
    def learn(
        cls, source: Source, positions: Positions, declared: Declaration, weights: Floats
    ) -> tuple[Self, Ints]:
        """The column, and each row's place among its levels."""
        where = source.describe(positions[0])
        if len(positions) > 1:
            _check_count(len(positions), f"the group of {where}")
            group = cls(positions, tuple(map(source.key, positions)), declared.ordered is True)
            return group, group.read(source, "undeclared")
        cells = source.cells(positions[0])
        levels = declared.levels or _found_levels(cells, weights, where)
        _check_count(len(levels), where)
        numeric = all(isinstance(level, int | float) for level in levels)
        ordered = cells.ordered or (
            numeric if declared.ordered == "if numeric" else bool(declared.ordered)
        )
        if ordered and not (declared.levels or cells.ordered):
            if any(isinstance(level, str | bytes) for level in levels):
                raise ValueError(
                    f"In X, {where} holds text, which has no order of its own. Give one, as in "
                    f"ordered={{{source.key(positions[0])!r}: [lowest, ..., highest]}}."
                )
            levels = _sorted(levels)
        column = cls(positions, tuple(levels), ordered)
        return column, column._match(source, cells, "undeclared")

    @property
    def is_group(self) -> bool:
        return len(self.positions) > 1

    @cached_property
    def array(self) -> Array:
        if set(map(type, self.levels)) in ({bool}, {int}, {float}, {int, float}):
            return np.array(self.levels)
        return np.fromiter(self.levels, object)

    def read(self, source: Source, unknown: Unknown) -> Ints:
        """Each row's place among the levels, or GAP_CODE."""
        if self.is_group:
            return self._read_group(source)
        return self._match(source, source.cells(self.positions[0]), unknown)

    def refuse_gaps(self, source: Source, places: Ints) -> None:
        if (gaps := places == GAP_CODE).any():
            raise ValueError(
                f"X holds NaN at {self._cell(source, int(gaps.argmax()))}. {GAP_ADVICE}"
            )

    def _cell(self, source: Source, row: int) -> str:
        return f"{source.describe_row(row)}, {source.describe(self.positions[0])}"

    @cached_property
    def _place_of_level(self) -> dict[Any, int]:
        return {level: place for place, level in enumerate(self.levels)}

    @cached_property
    def _place_of_text(self) -> dict[str, int]:
        return {str(level): place for place, level in enumerate(self.levels)}

    def _match(self, source: Source, cells: Cells, unknown: Unknown) -> Ints:
        """The place after the last level marks an unseen one, if `unknown` is "gap"."""
        unseen = len(self.levels)
        found = [self._place_of_level.get(value, unseen) for value in cells.values]
        if cells.from_file:
            found = [
                self._place_of_text.get(text, self._place_of_level.get(_meaning(text), unseen))
                for text in cells.values
            ]
        places: Array = np.array([*found, GAP_CODE], np.int16)[cells.places]
        if unknown != "gap" and (strange := places == unseen).any():
            row = int(strange.argmax())
            advice = (
                "which is not among its declared levels."
                if unknown == "undeclared"
                else "which training never saw. Declare it in categorical, or set "
                "handle_unknown='gap' to sum it out."
            )
            level, where = cells.values[cells.places[row]], self._cell(source, row)
            raise ValueError(f"X holds the level {excerpt(level)} at {where}, {advice}")
        return places

    def _read_group(self, source: Source) -> Ints:
        places, ones, gaps = np.zeros((3, source.rows), np.int16)
        for place, position in enumerate(self.positions):
            cells = source.cells(position)
            bits = _BIT._match(source, cells, "gap")
            if (other := bits > 1).any():
                row = int(other.argmax())
                raise ValueError(
                    f"X holds {excerpt(cells.values[cells.places[row]])} at row {row}, "
                    f"{source.describe(position)}, but a one-hot group takes only 0 and 1."
                )
            places[bits == 1] = place
            ones += bits == 1
            gaps += bits == GAP_CODE
        absent = gaps == len(self.positions)
        if (wrong := ~absent & ((ones != 1) | (gaps > 0))).any():
            row = int(wrong.argmax())
            raise ValueError(
                f"Row {row} of X has {ones[row]} ones and {gaps[row]} gaps in the one-hot group "
                f"{self.levels!r:.200}. It must have exactly one 1, or only gaps."
            )
        return np.where(absent, GAP_CODE, places)


_BIT = LevelColumn((0,), (0, 1), False)


def check_level_counts(counts: list[int]) -> None:
    if (total := sum(count**2 for count in counts)) > MAX_SQUARED_LEVELS:
        raise ValueError(
            f"The squares of the columns' numbers of levels sum to {total:,}, and the limit is "
            f"{MAX_SQUARED_LEVELS:,}. Merge rare levels, or drop columns."
        )


def _check_count(count: int, where: str) -> None:
    if count == 0:
        raise ValueError(f"In X, {where} has only gaps. Drop it.")
    if count > MAX_LEVELS:
        raise ValueError(
            f"In X, {where} has {count:,} levels, and the limit is {MAX_LEVELS:,}. Bin it or "
            "merge rare levels, or use it as an id."
        )


def _found_levels(cells: Cells, weights: Floats, where: str) -> list[Any]:
    values = cells.values
    if cells.from_file and None not in (numbers := list(map(_number, values))):
        # A code such as 007 is not the number 7.
        values = values if any(re.match(r"\+|-?0\d", text) for text in values) else numbers
    if not cells.declared:
        for value in values:
            if isinstance(value, float) and not value.is_integer():
                raise ValueError(
                    f"In X, {where} holds {value}, and fractions are not levels. Bin it, for "
                    "example with pandas.qcut, or leave it out of categorical and set binarize."
                )
        values = _sorted({int(value) if isinstance(value, float) else value for value in values})
    known = cells.places != GAP_CODE
    used = np.count_nonzero(np.bincount(cells.places[known]))
    if used >= _ID_VALUES and used > _ID_SHARE * max(known.sum(), weights[known].sum()):
        raise ValueError(
            f"In X, {where} has {used:,} distinct values in {known.sum():,} rows, so nearly all "
            "differ. Bin it, or use it as an id and drop it. If they are levels, list them in "
            "categorical."
        )
    return values


def _sorted(values: Any) -> list[Any]:
    try:
        return sorted(values)
    except TypeError:
        return sorted(values, key=lambda value: (type(value).__name__, str(value)))


def _number(text: str) -> int | float | None:
    # Python would read 1_2 as twelve.
    if "_" in text:
        return None
    for kind in int, float:
        try:
            number = kind(text)
        except ValueError:
            continue
        return number if kind is int or math.isfinite(number) else None
    return None


def _meaning(text: str) -> int | float | None:
    return {"true": True, "false": False}.get(text.lower(), _number(text))
