"""How columns with levels lie in a row of bits.

A level's code is a number from 0. A column of two levels takes one bit, which is its code. Any
other column takes one bit for each code, of which exactly one is set. A gap covers all of a
column's bits.

    levels    3      2    4
    codes     2      1    gap
    bits      0 0 1  1    0 0 0 0
    gaps      0 0 0  0    1 1 1 1
"""

from dataclasses import dataclass

import numpy as np

from .._utils import Array, Bools, Floats, Ints, PicklesFields, batches, cached_property
from .bit_matrix import BitMatrix, MaskedBits

GAP_CODE = -1


@dataclass(frozen=True, eq=False)
class Levels(PicklesFields):
    # For each column: how many levels it has, and whether they are ordered.
    counts: Ints
    ordered: Bools
    # Column after column, the code of each level in the order that the user sees. Unordered levels
    # are coded from the commonest on, so that renaming them changes nothing.
    codes: Ints

    def __len__(self) -> int:
        return len(self.counts)

    @cached_property
    def starts(self) -> Ints:
        """Each column's first bit, and then the number of bits."""
        return np.append(0, np.cumsum(np.where(self.counts == 2, 1, self.counts)))

    @cached_property
    def level_starts(self) -> Ints:
        """The same in an array with a place for every level, such as `codes`."""
        return np.append(0, np.cumsum(self.counts))

    @property
    def width(self) -> int:
        return int(self.starts[-1])

    @cached_property
    def column_of_bit(self) -> Ints:
        return np.repeat(np.arange(len(self)), np.diff(self.starts))

    @cached_property
    def code_of_bit(self) -> Ints:
        columns = self.column_of_bit
        return np.asarray(
            np.arange(self.width) - self.starts[columns] + (self.counts[columns] == 2)
        )

    @cached_property
    def level_of_bit(self) -> Ints:
        """Each bit's place in an array over all levels."""
        return np.asarray(self.level_starts[self.column_of_bit] + self.code_of_bit)

    @cached_property
    def listed_bits(self) -> Ints:
        """The bits with one-hot levels in the user's order."""
        one_hot = self.starts[self.column_of_bit] + self.codes[self.level_of_bit]
        return np.where(self.counts[self.column_of_bit] == 2, np.arange(self.width), one_hot)

    @cached_property
    def reversed_bits(self) -> Bools:
        """The lone bits that are set for the user's first level."""
        return np.asarray(
            (self.counts[self.column_of_bit] == 2) & (self.codes[self.level_of_bit] == 0)
        )

    def codes_of(self, column: int) -> Ints:
        return self.codes[self.level_starts[column] : self.level_starts[column + 1]]

    def bits_of(self, columns: Ints) -> Ints:
        return np.concatenate([np.arange(self.starts[j], self.starts[j + 1]) for j in columns])

    def only(self, columns: Ints) -> "Levels":
        codes = np.concatenate([self.codes_of(j) for j in columns])
        return Levels(self.counts[columns], self.ordered[columns], codes)

    def with_bits(self, count: int) -> "Levels":
        """Followed by this many binary columns."""
        counts, ordered = (
            np.append(self.counts, [2] * count),
            np.append(self.ordered, [False] * count),
        )
        return Levels(counts, ordered, np.append(self.codes, [0, 1] * count))

    def encode(self, codes: Array) -> MaskedBits:
        """From codes at [row, column]."""
        parts = []
        for batch in batches(max(len(codes), 1), self.width):
            cells = codes[batch][:, self.column_of_bit]
            gaps = cells == GAP_CODE
            parts.append(
                MaskedBits(
                    BitMatrix(cells == self.code_of_bit), BitMatrix(gaps) if gaps.any() else None
                )
            )
        return MaskedBits.stacked(parts)

    def decode(self, rows: MaskedBits) -> Array:
        """Codes at [row, column], as int16."""
        codes = np.empty((len(rows.bits), len(self)), np.int16)
        for batch in batches(len(codes), self.width):
            cells = rows.bits[batch].toarray() * self.code_of_bit.astype(np.int16)
            one_hot = len(self) < self.width
            codes[batch] = (
                np.maximum.reduceat(cells, self.starts[:-1], axis=1) if one_hot else cells
            )
            if rows.gaps is not None:
                codes[batch][rows.gaps[batch].toarray()[:, self.starts[:-1]] > 0] = GAP_CODE
        return codes

    def likeliest(self, chances: Floats) -> Floats:
        """From chances at [row, level], 1 for each column's first level of the greatest chance."""
        column, starts = np.repeat(np.arange(len(self)), self.counts), self.level_starts[:-1]
        is_best = chances == np.maximum.reduceat(chances, starts, axis=1)[:, column]
        places = np.arange(len(column), dtype=np.int32)
        firsts = np.minimum.reduceat(np.where(is_best, places, len(places)), starts, axis=1)
        return np.asarray(places == firsts[:, column], np.float64)

    def by_level(self, by_bit: Floats, totals: Floats | float) -> Floats:
        """From a sum for each bit, along the last axis, to one for each code of each column."""
        sums = np.empty((*by_bit.shape[:-1], self.level_starts[-1]))
        if np.all(self.counts == 2):
            sums[..., ::2], sums[..., 1::2] = np.maximum(totals - by_bit, 0), by_bit
            return sums
        sums[..., self.level_of_bit] = by_bit
        zeros = self.level_starts[:-1][self.counts == 2]
        sums[..., zeros] = np.maximum(totals - sums[..., zeros + 1], 0)
        return sums
