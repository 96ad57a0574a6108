"""What the training rows near a query have in each column, judged by the query's other columns.

One pass gives every column: a level's weight among the neighbours is divided by the factor that the
query's own cell gave to that level. A gap on either side contributes a factor of 1.
"""

import numpy as np

from .. import _core
from .._data import Decisions, MaskedBits, QuerySet, ReferenceSet
from .._utils import Array, Floats, batches, in_portions, job
from .conditionals import KERNELS, copy_chances
from .sites import first_gap_feature, index_of

# Neighbours that have a gap in a column say nothing of it. If all others weigh less than about
# this, the column's frequency takes over.
_LEAST_MASS = 1e-9


class CellShares:
    def __init__(self, reference: ReferenceSet, decisions: Decisions) -> None:
        self.reference, self.decisions = reference, decisions
        levels = self._levels = decisions.levels
        self._column = np.repeat(np.arange(len(levels)), levels.counts)
        self._lone = levels.counts[levels.column_of_bit] == 2
        self.level_weights = decisions.level_weights(reference)
        totals = np.add.reduceat(self.level_weights + 0.5, levels.level_starts[:-1])
        self._priors = (self.level_weights + 0.5) / totals[self._column]
        self._tabulate_likeness()

    def _tabulate_likeness(self) -> None:
        """For each level of a training row, and each code of a query from the gap's on: how much
        likelier that code is as a copy of the level than at its frequency."""
        levels, sizes = self._levels, self._levels.counts[self._column] + 1
        self._first_cells = np.cumsum(sizes) - sizes + 1
        level = np.repeat(np.arange(len(sizes)), sizes)
        code, column = np.arange(len(level)) - self._first_cells[level], self._column[level]
        asked = levels.level_starts[column] + np.maximum(code, 0)
        steps = np.abs(level - asked)
        # The copy of an ordered level may land on a nearby one.
        nearby = (levels.ordered & (levels.counts > 2))[column]
        copied = np.where(nearby, np.exp(-4 * steps / levels.counts[column]), steps == 0)
        expected = np.bincount(asked, copied * self._priors[level] * (code >= 0))
        self._likeness = np.where(code < 0, 1, copied / expected[asked])

    def at(self, queries: QuerySet) -> Array:
        """Each decision's share of ones, at [decision, kernel, query], in single precision."""
        shares = np.empty((len(self.decisions), KERNELS, len(queries)), np.float32)
        size = min(len(self.reference) + 4 * len(self._column), 1 << 15)
        for batch in in_portions(list(batches(len(queries), size, 1 << 20))):
            codes = self._levels.decode(MaskedBits(queries.rows, queries.gaps).pick(batch))
            likeness = self._likeness.take(self._first_cells + codes.take(self._column, axis=1))
            for kernel, chance in enumerate(copy_chances(self.reference)):
                factors = likeness + (1 - chance) / chance
                factors *= chance
                masses = self._masses(np.log(factors), queries.take(batch))
                masses /= factors
                masses += _LEAST_MASS * self._priors
                ones, totals = self.decisions.masses(masses)
                shares[:, kernel, batch] = (ones / totals).T
        return shares

    def _masses(self, logs: Floats, queries: QuerySet) -> Floats:
        """From a log factor at [query, level], the share of the neighbours that have each level."""
        levels, index, width = self._levels, index_of(self.reference), self.reference.width
        # A lone bit stands for the second level, so the first is the starting point.
        base = np.where(self._lone, logs.take(levels.level_of_bit - 1, axis=1), 0)
        vectors = np.zeros((len(logs), index.bits.shape[1]))
        vectors[:, :width] = logs.take(levels.level_of_bit, axis=1) - base
        gaps = slice(first_gap_feature(width), None)
        if self.reference.gaps is not None:
            vectors[:, gaps] = -base
        scores = _core.bit_product(index.core, vectors, job())
        _core.scores_to_shares(scores, queries.pairing(None), job())
        by_bit = _core.transposed_bit_product(index.core, scores, job())
        known = (
            1.0 if self.reference.gaps is None else 1 - by_bit[:, gaps].compress(self._lone, axis=1)
        )
        return levels.by_level(by_bit[:, :width], known)
