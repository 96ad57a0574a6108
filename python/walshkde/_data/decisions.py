"""A column's level as a series of yes-or-no decisions, which logistic regressions can predict.

A column of c levels takes c - 1 bits. Bit s of an ordered or binary column asks "is the code above
s?", and of any other "is the code s?". A bit is open if the earlier ones leave the level undecided.
One that is not open is 0.

    code    ordered    unordered
    0       0 . .      1 . .
    1       1 0 .      0 1 .
    2       1 1 0      0 0 1
    3       1 1 1      0 0 0
"""

from dataclasses import dataclass

import numpy as np

from .._utils import Array, Bools, Floats, Ints, PicklesFields, batches, cached_property
from .bit_matrix import BitMatrix, MaskedBits
from .levels import GAP_CODE, Levels
from .reference import ReferenceSet


@dataclass(frozen=True, eq=False)
class Decisions(PicklesFields):
    levels: Levels

    @classmethod
    def of(cls, levels: Levels | None, width: int) -> "Decisions":
        binary = Levels(np.full(width, 2), np.zeros(width, bool), np.tile([0, 1], width))
        return cls(binary if levels is None else levels)

    def __len__(self) -> int:
        return int(self.starts[-1])

    @cached_property
    def are_cells(self) -> bool:
        """Whether the decisions are the rows' own bits."""
        return bool(np.all(self.levels.counts == 2))

    @cached_property
    def starts(self) -> Ints:
        """Each column's first decision, and then the number of decisions."""
        return np.append(0, np.cumsum(self.levels.counts - 1))

    @cached_property
    def column(self) -> Ints:
        return np.repeat(np.arange(len(self.levels)), self.levels.counts - 1)

    @cached_property
    def step(self) -> Ints:
        return np.arange(len(self)) - self.starts[self.column]

    @cached_property
    def stops_at_one(self) -> Bools:
        """Whether a 1 decides the level. Otherwise a 0 does."""
        return np.asarray(((self.levels.counts > 2) & ~self.levels.ordered)[self.column])

    def of_columns(self, columns: Ints) -> Ints:
        """The decisions of these columns, in this order."""
        sizes = self.levels.counts[columns] - 1
        return np.repeat(self.starts[columns] - np.cumsum(sizes) + sizes, sizes) + np.arange(
            sizes.sum()
        )

    def encode(self, rows: MaskedBits) -> tuple[MaskedBits, BitMatrix | None]:
        """The rows' decisions with their gaps, and those that are gaps or not open."""
        if self.are_cells:
            return rows, rows.gaps
        parts, closed = [], []
        for batch in batches(max(len(rows.bits), 1), self.levels.width):
            codes = self.levels.decode(rows.pick(batch))[:, self.column]
            gaps = None if rows.gaps is None else BitMatrix(codes == GAP_CODE)
            parts.append(MaskedBits(BitMatrix(self.values(codes, slice(None))), gaps))
            closed.append(MaskedBits(BitMatrix(codes < self.step)))
        return MaskedBits.stacked(parts), MaskedBits.stacked(closed).bits

    def values(self, codes: Array, decisions: slice) -> Bools:
        """From the code of each of these decisions' columns, along the last axis."""
        step = self.step[decisions]
        return np.where(self.stops_at_one[decisions], codes == step, codes > step)

    def decode(self, bits: Array) -> Array:
        """From unpacked decisions to the unpacked bits of the rows."""
        if self.are_cells:
            return bits
        stops = (bits > 0) == self.stops_at_one
        codes = np.tile(self.levels.counts - 1, (len(bits), 1))
        for decision in reversed(range(len(self))):
            codes[stops[:, decision], self.column[decision]] = self.step[decision]
        return self.levels.encode(codes).bits.toarray()

    def level_weights(self, reference: ReferenceSet) -> Floats:
        """The weight of the rows that have each level."""
        zeros, ones = reference.value_counts.T
        lone = self.levels.counts[self.levels.column_of_bit] == 2
        return self.levels.by_level(ones, (zeros + ones)[lone])

    def masses(self, by_level: Floats) -> tuple[Floats, Floats]:
        """From a mass for each level along the last axis: each decision's ones, and its total."""
        if self.are_cells:
            return by_level[..., 1::2], by_level[..., ::2] + by_level[..., 1::2]
        tails = by_level.copy()
        for step in reversed(range(self.step.max() + 1)):
            places = self._places[self.step == step]
            tails[..., places] += tails[..., places + 1]
        ones = np.where(
            self.stops_at_one, by_level[..., self._places], tails[..., self._places + 1]
        )
        return ones, tails[..., self._places]

    def level_chances(self, chances: Floats) -> Floats:
        """From each decision's chance of a 1 if it is open, at [row, decision], to each level's."""
        by_level = np.ones((len(chances), self.levels.level_starts[-1]))
        for step in range(self.step.max() + 1):
            now = self.step == step
            places, ones = self._places[now], chances[:, now]
            by_level[:, places + 1] = by_level[:, places] * np.where(
                self.stops_at_one[now], 1 - ones, ones
            )
            by_level[:, places] *= np.where(self.stops_at_one[now], ones, 1 - ones)
        return by_level

    @cached_property
    def _places(self) -> Ints:
        """In an array over all levels, the one at which each decision may stop."""
        return np.asarray(self.levels.level_starts[self.column] + self.step)
