"""What the training rows near a query have in each column, judged by the query's other columns.

One pass gives every column: a level's weight among the neighbours is divided by the factor that the
query's own cell gave to that level. A gap on either side contributes a factor of 1.
"""

import numpy as np

from .. import _core
from .._data import MaskedBits, QuerySet
from .._utils import Array, Floats, batches, in_portions, job
from .conditionals import KERNELS
from .copy_kernels import CopyKernels
from .sites import first_gap_feature, index_of

# Neighbours that have a gap in a column say nothing of it. If all others weigh less than about
# this, the column's frequency takes over.
_LEAST_MASS = 1e-9


class CellShares(CopyKernels):
    def at(self, queries: QuerySet) -> Array:
        """Each decision's share of ones, at [decision, kernel, query], in single precision."""
        shares = np.empty((len(self.decisions), KERNELS, len(queries)), np.float32)
        size = min(len(self.reference) + 4 * len(self.column), 1 << 15)
        for batch in in_portions(list(batches(len(queries), size, 1 << 20))):
            codes = self.levels.decode(MaskedBits(queries.rows, queries.gaps).pick(batch))
            likeness = self.likeness.take(self.first_cells + codes.take(self.column, axis=1))
            for kernel, chance in enumerate(self.copy_chances):
                factors = likeness + (1 - chance) / chance
                factors *= chance
                masses = self._masses(np.log(factors), queries.take(batch))
                masses /= factors
                masses += _LEAST_MASS * self.frequencies
                ones, totals = self.decisions.masses(masses)
                shares[:, kernel, batch] = (ones / totals).T
        return shares

    def _masses(self, logs: Floats, queries: QuerySet) -> Floats:
        """From a log factor at [query, level], the share of the neighbours that have each level."""
        levels, index, width = self.levels, index_of(self.reference), self.reference.width
        lone = levels.counts[levels.column_of_bit] == 2
        # A lone bit stands for the second level, so the first is the starting point.
        base = np.where(lone, logs.take(levels.level_of_bit - 1, axis=1), 0)
        vectors = np.zeros((len(logs), index.bits.shape[1]))
        vectors[:, :width] = logs.take(levels.level_of_bit, axis=1) - base
        gaps = slice(first_gap_feature(width), None)
        if self.reference.gaps is not None:
            vectors[:, gaps] = -base
        scores = _core.bit_product(index.core, vectors, job())
        _core.scores_to_shares(scores, queries.pairing(None), job())
        by_bit = _core.transposed_bit_product(index.core, scores, job())
        known = 1.0 if self.reference.gaps is None else 1 - by_bit[:, gaps].compress(lone, axis=1)
        return levels.by_level(by_bit[:, :width], known)
