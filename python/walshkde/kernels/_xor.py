"""Kernels that depend on x XOR y alone, and so can be applied to a table by the Walsh transform."""

from abc import abstractmethod

import numpy as np

from .._engine import convolution, cube
from .._engine.costs import table_is_cheaper
from .._lazy import cached_property
from .._sample import Queries, Sample
from .._signed import Signed
from .._types import Bools, Floats
from ._rule import Rule

# Two transforms and the copies around them, relative to one pass of product butterflies.
_CONVOLUTION_PASSES = 0.7


class XorRule(Rule):
    """Chooses by cost between the table and a family's own direct sums."""

    @cached_property
    @abstractmethod
    def kernel_table(self) -> Floats:
        """K(z | 0) for all 2^n differences."""

    @abstractmethod
    def _through_table(self, pull: Floats) -> Floats:
        """The gradient of the sum of pull times `kernel_table`. May overwrite pull."""

    @abstractmethod
    def _direct_cycles(self, queries: Queries) -> float:
        """For each pair of a query and a sample row."""

    @abstractmethod
    def _direct_estimate(self, queries: Queries) -> Signed: ...

    @abstractmethod
    def _direct_gradient(self, queries: Queries, estimates: Signed, pull: Signed) -> Floats: ...

    def estimate(self, queries: Queries) -> Signed:
        if not self._prefers_table(queries):
            return self._direct_estimate(queries)
        sample = queries.sample
        sums = self.rough_table(sample)[cube.cells_of(queries.rows)] * sample.total
        estimates = Signed.of((sums - queries.removed * self.kernel_table[0]) / queries.totals)
        if (doubtful := self._doubtful(queries, estimates)).any():
            estimates.put(doubtful, self._direct_estimate(queries.take(doubtful)))
        return estimates

    def gradient(self, queries: Queries, estimates: Signed, pull: Signed) -> Floats:
        if not self._prefers_table(queries):
            return self._direct_gradient(queries, estimates, pull)
        sample, doubtful = queries.sample, self._doubtful(queries, estimates)
        shares = np.where(doubtful, 0, pull.values()) / queries.totals
        by_cell = cube.tabulate(cube.cells_of(queries.rows), shares * sample.total, self.width)
        by_difference = convolution.with_sample(by_cell, sample)
        by_difference[0] -= cube.inner(shares, queries.removed)
        gradient = self._through_table(by_difference)
        if doubtful.any():
            rest = queries.take(doubtful)
            gradient += self._direct_gradient(rest, estimates[doubtful], pull[doubtful])
        return gradient

    def _rough_table(self, sample: Sample) -> Floats:
        return convolution.with_sample(self.kernel_table, sample)

    def table(self, sample: Sample) -> Floats:
        table, shares = self.rough_table(sample).copy(), sample.weights / sample.total
        cells = np.flatnonzero(np.abs(table) < convolution.noise_floor(self.kernel_table, shares))
        own = cube.frequency_table(sample)[cells]
        sources = cube.cells_of(sample.rows)
        table[cells] = convolution.direct(self.kernel_table, sources, shares, cells, own)
        return table

    def table_gradient(self, sample: Sample, pull: Floats) -> Floats:
        return self._through_table(convolution.with_sample(pull, sample))

    def _prefers_table(self, queries: Queries) -> bool:
        return table_is_cheaper(queries, _CONVOLUTION_PASSES, self._direct_cycles(queries))

    def _doubtful(self, queries: Queries, estimates: Signed) -> Bools:
        floor = convolution.noise_floor(self.kernel_table, queries.sample.weights)
        return np.asarray(np.abs(estimates.values()) * queries.totals < floor)
