"""What the training rows near a query have in each column, judged by the query's other columns.

One pass gives every column: a level's weight among the neighbours is divided by the factor that the
query's own cell gave to that level. A gap on either side contributes a factor of 1.

For ordered columns, a normal model takes the place of the widest kernel.
"""

import numpy as np

from .. import _core
from .._data import MaskedBits, QuerySet
from .._utils import Array, Floats, batches, cached_property, in_portions, job
from .conditionals import KERNELS
from .copy_kernels import CopyKernels
from .normal_shares import NormalShares
from .sites import first_gap_feature, index_of
from .spreading import ReferenceIndex

# Neighbours that have a gap in a column say nothing of it. If all others weigh less than about
# this, the column's frequency takes over.
_LEAST_MASS = 1e-9


class CellShares(CopyKernels):
    def at(self, queries: QuerySet) -> Array:
        """Each decision's share of ones, at [decision, kernel, query], in single precision."""
        shares = np.empty((len(self.decisions), KERNELS, len(queries)), np.float32)
        size = min(len(self.reference) + 4 * len(self.column), 1 << 15)
        all_normal = sum(len(normal.targets) for normal in self._normals) == len(shares)
        for batch in in_portions(list(batches(len(queries), size, 1 << 20))):
            codes = self.levels.decode(MaskedBits(queries.rows, queries.gaps).pick(batch))
            likeness = self.likeness.take(self.first_cells + codes.take(self.column, axis=1))
            for kernel, chance in enumerate(self.copy_chances):
                if kernel == 0 and all_normal:
                    continue
                factors = likeness + (1 - chance) / chance
                factors *= chance
                masses = self._masses(np.log(factors), queries.take(batch))
                masses /= factors
                masses += _LEAST_MASS * self.frequencies
                ones, totals = self.decisions.masses(masses)
                shares[:, kernel, batch] = (ones / totals).T
            own = np.full(len(codes), -1) if queries.own is None else queries.own[batch]
            for normal in self._normals:
                for part in batches(len(codes), normal.cells, 1 << 18):
                    shares[:, 0, batch][normal.targets, part] = normal.at(codes[part], own[part])
        return shares

    @cached_property
    def _normals(self) -> list[NormalShares]:
        return NormalShares.of(self.reference, self.decisions)

    @cached_property
    def _index(self) -> ReferenceIndex:
        """Only a binary column needs its gaps marked: any other shows them by having no level."""
        if np.all(self.levels.counts > 2):
            return ReferenceIndex(self.reference.rows)
        return index_of(self.reference)

    def _masses(self, logs: Floats, queries: QuerySet) -> Floats:
        """From a log factor at [query, level], the share of the neighbours that have each level."""
        levels, width = self.levels, self.reference.width
        lone = levels.counts[levels.column_of_bit] == 2
        index, with_gaps = self._index, self._index.bits.shape[1] > width
        # A lone bit stands for the second level, so the first is the starting point.
        base = np.where(lone, logs.take(levels.level_of_bit - 1, axis=1), 0)
        vectors = np.zeros((len(logs), index.bits.shape[1]))
        vectors[:, :width] = logs.take(levels.level_of_bit, axis=1) - base
        gaps = slice(first_gap_feature(width), None)
        if with_gaps:
            vectors[:, gaps] = -base
        scores = _core.bit_product(index.core, vectors, job())
        _core.scores_to_shares(scores, queries.pairing(None), job())
        by_bit = _core.transposed_bit_product(index.core, scores, job())
        known = 1 - by_bit[:, gaps].compress(lone, axis=1) if with_gaps else 1.0
        return levels.by_level(by_bit[:, :width], known)
