"""The structure behind a tree kernel: one or two parents for each column."""

import math
from typing import Self

import numpy as np

from .. import _core
from .._data import BitMatrix, ReferenceSet
from .._utils import Floats, Ints, Memo, cached_property, job
from .costs import is_dense
from .sites import NEVER, Coding
from .spreading import ReferenceIndex

# Popcounts need unit weights, so rows are repeated; past this many, in proportion to their weights.
_MOST_COPIES = 20_000
# Dense rows cost a popcount for each pair of columns and 64 rows, so wide ones are sampled too.
_MOST_POPCOUNTS = 1.5e9
_LEAST_COPIES = 1000
# From this share of the queries on, a feature is likely to be among those of a tile.
_FREQUENT = 1 / 24


class Forest:
    """A column's state is x + 2 x_first + 4 x_second, and a missing parent counts as 0."""

    def __init__(self, parents: Ints) -> None:
        # Two columns, -1 for none. The second parent is one of the first's.
        self.parents = parents
        self.width = len(parents)
        self._memo = Memo()

    @classmethod
    def grown(cls, reference: ReferenceSet, weights: Floats, max_parents: int) -> Self:
        """A Chow-Liu forest, without the edges that chance would explain."""
        total = float(weights.sum())
        copies = min(total, max(_MOST_COPIES, 2 * len(reference)))
        if not np.array_equal(weights, np.round(weights)):
            copies = max(copies, min(4 * len(reference), _MOST_COPIES), len(reference))
        if is_dense(reference):
            copies = min(copies, max(_LEAST_COPIES, 128 * _MOST_POPCOUNTS / reference.width**2))
        counts = np.diff(np.round(np.r_[0, np.cumsum(weights)] * (copies / max(total, 1e-300))))
        rows = reference.rows[np.repeat(np.arange(len(reference)), counts.astype(np.int64))]
        if len(rows) < 2:
            return cls(np.full((reference.width, 2), -1))
        # About what the best of n unrelated columns gains.
        price = math.log(reference.width + 1) * max(1, copies / max(total, 1e-300))
        return cls(_core.grow_forest(rows._view(), price, max_parents == 2, job()))

    @cached_property
    def order(self) -> Ints:
        """Parents before children. Raises if there is a cycle."""
        above, depths = self.parents[:, 0].copy(), (self.parents[:, 0] >= 0).astype(np.int64)
        for _ in range(self.width.bit_length()):
            inner = np.flatnonzero(above >= 0)
            depths[inner] += depths[above[inner]]
            above[inner] = above[above[inner]]
        if (above >= 0).any():
            raise ValueError(f"parents has a cycle through or above column {above.argmax()}.")
        return np.argsort(depths, kind="stable")

    @cached_property
    def _products(self) -> list[Ints]:
        """The columns that have the features x x_first, x x_second and x x_first x_second."""
        with_first, with_second = (np.flatnonzero(column >= 0) for column in self.parents.T)
        return [with_first, with_second, with_second]

    def products(self, parents: int) -> Ints:
        """The columns in each product that states with this many parents need, three a row."""
        (first, second), (one, two, _) = self.parents.T, self._products
        parts = [(one, first[one], first[one])]
        if parents == 2:
            parts += [(two, second[two], second[two]), (two, first[two], second[two])]
        return np.vstack([np.column_stack(part) for part in parts])

    def features(self, rows: BitMatrix, parents: int) -> BitMatrix:
        """Each row's bits, then its `products`."""
        conjunctions = self._memo.get_or_compute(
            parents, lambda: _core.Conjunctions(self.width, self.products(parents))
        )
        return BitMatrix._of(conjunctions.expand(rows._view(), job()), self.coding(parents).width)

    def index(self, reference: ReferenceSet, parents: int) -> ReferenceIndex:
        """For queries whose states have this many parents."""
        some = self.features(reference.rows[:: -(-len(reference) // 512)], parents)
        shares = some._column_sums(np.full(len(some), 1 / len(some)))
        return ReferenceIndex(reference.rows, self.products(1), np.flatnonzero(shares > _FREQUENT))

    def coding(self, parents: int) -> Coding:
        return self._memo.get_or_compute(("coding", parents), lambda: self._coding(parents))

    def _coding(self, parents: int) -> Coding:
        (first, second), states = self.parents.T, np.arange(2 << parents)
        features = np.full((self.width, 8), NEVER, np.int32)
        features[:, 0], features[:, 1] = -1, np.arange(self.width)
        features[:, 2], features[:, 4] = np.where(self.parents < 0, NEVER, self.parents).T
        used = self.width
        for subset, columns in zip((3, 5, 7)[: 2 * parents - 1], self._products, strict=False):
            features[columns, subset] = used + np.arange(len(columns))
            used += len(columns)
        # The product of the two parents is already a feature of the first.
        of_first = features[first, np.where(first[first] == second, 3, 5)]
        features[:, 6] = np.where(second < 0, NEVER, of_first)
        basis = (states[:, None] & states == states).astype(np.float64)
        return Coding(features[:, : len(states)], basis, used)

    def state_counts(self, reference: ReferenceSet, parents: int) -> Floats:
        """The reference set's weight in each column's states."""
        coding = self.coding(parents)
        sums = np.zeros(coding.width)
        for start in range(0, len(reference), _MOST_COPIES // 4):
            part = slice(start, start + _MOST_COPIES // 4)
            features = self.features(reference.rows[part], parents)
            sums += features._column_sums(reference.weights[part])
        moments = np.append(sums, [0, reference.total])[coding.features]
        counts: Floats = np.einsum("si,ij->sj", moments, coding.decoder)
        return np.maximum(counts, 0)
