"""The shape of a kernel on columns with levels: each column's parent, and a flat array of cells.

Column j has the cells [parent's level in x, level in y, level in x], one column after another. A
line is the cells that differ only in x, and so sum to 1. Without parents the kernel is a product.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.special import xlogy

from .. import _core
from .._data import BitMatrix, Levels, MaskedBits, ReferenceSet
from .._utils import Array, Floats, Ints, PicklesFields, batches, cached_property, job
from .forest import Forest
from .spreading import ReferenceIndex

# An edge may give its child this many cells.
_MOST_CELLS = 1 << 16
# Past this many bits, edges are sought only among the pairs that a tree over the bits joins.
_MOST_CROSSED_BITS = 2000
_MOST_ROWS = 20_000


class Cells(NamedTuple):
    """For each cell. x and y are places in an array over all columns' levels."""

    column: Ints
    context: Ints
    y: Ints
    x: Ints
    line: Ints


class Entries(NamedTuple):
    """Each cell as an entry of a bilinear form: its query feature and its reference bit."""

    feature: Array
    bit: Array
    # A column of two levels has no bit for y's first, so those entries always count (bit -1).
    # These are the entries of y's second level, each two places after its counterpart.
    seconds: Ints


@dataclass(frozen=True, eq=False)
class LevelTree(PicklesFields):
    levels: Levels
    # -1 for none.
    parents: Ints

    @classmethod
    def without_edges(cls, levels: Levels) -> Self:
        return cls(levels, np.full(len(levels), -1))

    @classmethod
    def grown(cls, reference: ReferenceSet, levels: Levels, weights: Floats) -> Self:
        """A Chow-Liu forest, without the edges that chance would explain."""
        if levels.width <= _MOST_CROSSED_BITS:
            gains = _crossed_gains(reference, levels, weights)
        else:
            gains = _gains_along_bits(reference, levels, weights)
        first, second = gains.coords
        larger = np.maximum(levels.counts[first], levels.counts[second])
        cells = levels.counts[first] * levels.counts[second] * larger
        price = (levels.counts[first] - 1) * (levels.counts[second] - 1) + math.log(len(levels) + 1)
        kept = (gains.data > price) & (cells <= _MOST_CELLS) & (first != second)
        edges = (price - gains.data)[kept], (first[kept], second[kept])
        forest = csgraph.minimum_spanning_tree(sparse.csr_matrix(edges, gains.shape)).tocoo()
        # One search from a made-up column, which is joined to the first of each tree.
        count = len(levels)
        roots = np.unique(
            csgraph.connected_components(forest, directed=False)[1], return_index=True
        )[1]
        ends: Any = np.append(forest.row, roots), np.append(forest.col, np.full(len(roots), count))
        joined = sparse.csr_matrix((np.ones(len(ends[0])), ends), (count + 1, count + 1))
        parents = csgraph.breadth_first_order(joined, count, directed=False)[1][:-1]
        return cls(levels, np.where(parents == count, -1, parents).astype(np.int64))

    @cached_property
    def order(self) -> Ints:
        """Parents before children. Raises if there is a cycle."""
        return Forest(np.column_stack([self.parents, np.full(len(self.parents), -1)])).order

    @cached_property
    def contexts(self) -> Ints:
        return np.where(self.parents < 0, 1, self.levels.counts[self.parents])

    @cached_property
    def starts(self) -> Ints:
        return np.append(0, np.cumsum(self.contexts * self.levels.counts**2))

    @cached_property
    def cells(self) -> Cells:
        column = np.repeat(np.arange(len(self.parents)), np.diff(self.starts))
        count, first = self.levels.counts[column], self.levels.level_starts[column]
        line, x = np.divmod(np.arange(len(column)) - self.starts[column], count)
        context, y = np.divmod(line, count)
        return Cells(column, context, first + y, first + x, np.cumsum(x == 0) - 1)

    @cached_property
    def feature_starts(self) -> Ints:
        """A query feature is a column's context and x. Each column's first, then their number."""
        return np.append(0, np.cumsum(self.contexts * self.levels.counts))

    @cached_property
    def entries(self) -> Entries:
        cells, levels = self.cells, self.levels
        count, first = levels.counts[cells.column], levels.level_starts[cells.column]
        feature = self.feature_starts[cells.column] + cells.context * count + cells.x - first
        y, start = cells.y - first, levels.starts[cells.column]
        bit = np.where(count == 2, np.where(y == 0, -1, start), start + y)
        seconds = np.flatnonzero((count == 2) & (y == 1))
        return Entries(feature.astype(np.int32), bit.astype(np.int32), seconds)

    def features(self, rows: BitMatrix) -> BitMatrix:
        """The query features of complete rows."""
        width = int(self.feature_starts[-1])
        if width == self.levels.width and np.all(self.parents < 0):
            return rows
        words = np.empty((len(rows), -(-width // 64)), np.uint64)
        for batch in batches(len(rows), width):
            codes = self.levels.decode(MaskedBits(rows[batch]))
            contexts = np.where(self.parents < 0, 0, codes[:, self.parents]) * self.levels.counts
            cells = np.zeros((len(codes), width), bool)
            np.put_along_axis(cells, self.feature_starts[:-1] + contexts + codes, True, axis=1)
            words[batch] = BitMatrix(cells)._words
        return BitMatrix._of(words, width)

    def line_sums(self, values: Floats) -> Floats:
        """For each cell, the sum over its line."""
        return np.asarray(np.bincount(self.cells.line, values)[self.cells.line], np.float64)

    def normalized(self, values: Floats) -> Floats:
        return values / self.line_sums(values)

    def first_cells(self, codes: Array) -> Ints:
        """At [row, column], the cell of the row's own and parent's level, for y's code 0."""
        contexts = np.where(self.parents < 0, 0, codes[:, self.parents])
        return np.asarray(self.starts[:-1] + contexts * self.levels.counts**2 + codes)

    def to_listed(self, values: Floats) -> list[Floats]:
        """An array for each column, with the levels in the user's order."""
        parts = np.split(values[self._listed_cells], self.starts[1:-1])
        return [part.reshape(-1, c, c) for part, c in zip(parts, self.levels.counts, strict=True)]

    def from_listed(self, listed: Floats) -> Floats:
        values = np.empty(len(listed))
        values[self._listed_cells] = listed
        return values

    @cached_property
    def _listed_cells(self) -> Ints:
        (column, context, y, x, _), levels = self.cells, self.levels
        parent, count = self.parents[column], levels.counts[column]
        context = np.where(
            parent < 0, 0, levels.codes[levels.level_starts[parent * (parent > 0)] + context]
        )
        return np.asarray(
            self.starts[column] + (context * count + levels.codes[y]) * count + levels.codes[x]
        )


def _crossed_gains(reference: ReferenceSet, levels: Levels, weights: Floats) -> sparse.coo_array:
    """For each two columns, the log-likelihood that one gains from the other."""
    step = -(-len(reference) // _MOST_ROWS)
    rows, weights = reference.rows[::step], weights[::step]
    index, columns = ReferenceIndex(rows).core, rows._transposed()
    both = np.vstack(
        [
            _core.transposed_bit_product(index, columns[batch].toarray() * weights, job())
            for batch in batches(levels.width, len(rows))
        ]
    )
    ones, total = both.diagonal(), float(weights.sum())
    singles = levels.by_level(ones, total)
    pairs = levels.by_level(levels.by_level(both, ones[:, None]).T, singles[:, None])
    terms = xlogy(pairs, pairs * total / np.maximum(np.outer(singles, singles), 1e-300) + 1e-300)
    starts = levels.level_starts[:-1]
    return sparse.coo_array(
        np.triu(np.add.reduceat(np.add.reduceat(terms, starts), starts, axis=1), 1)
    )


def _gains_along_bits(reference: ReferenceSet, levels: Levels, weights: Floats) -> sparse.coo_array:
    """The same, for the columns that a forest over the bits joins, and from those bits alone."""
    parents = Forest.grown(reference, weights, 1).parents
    counts = (
        Forest(parents).state_counts(ReferenceSet(reference.rows, weights), 1).reshape(-1, 2, 2)
    )
    expected = counts.sum(axis=1, keepdims=True) * counts.sum(axis=2, keepdims=True)
    gains = xlogy(counts, counts * weights.sum() / np.maximum(expected, 1e-300) + 1e-300).sum(
        axis=(1, 2)
    )
    children = np.flatnonzero(parents[:, 0] >= 0)
    ends = np.sort(levels.column_of_bit[[children, parents[children, 0]]], axis=0)
    found = sparse.coo_array((gains[children], tuple(ends)), (len(levels), len(levels)))
    found.sum_duplicates()
    return found
