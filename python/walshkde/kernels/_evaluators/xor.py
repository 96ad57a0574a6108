"""Kernels that depend on x XOR y alone, and so can be applied to a cube by the Walsh transform."""

from abc import abstractmethod

import numpy as np

from ..._data import QuerySet, ReferenceSet
from ..._engine import convolution, hypercube
from ..._engine.costs import cube_is_cheaper, require_cube
from ..._utils import Array, Bools, Floats, Signed, cached_property
from .capabilities import GAP_ADVICE, Draws, SumsOutGaps
from .squares import Squares

# Two transforms and the copies around them, relative to one pass of product butterflies.
_CONVOLUTION_PASSES = 0.7


class XorEvaluator(Draws, SumsOutGaps, Squares):
    """Chooses by cost between the cube and a family's own direct sums."""

    @cached_property
    @abstractmethod
    def kernel_cube(self) -> Floats:
        """K(z | 0) for all 2^n differences."""

    @abstractmethod
    def _through_cube(self, upstream: Floats) -> Floats:
        """The gradient of the sum of upstream times `kernel_cube`. May overwrite upstream."""

    @abstractmethod
    def _direct_cycles(self, queries: QuerySet) -> float:
        """For each pair of a query and a reference row."""

    @abstractmethod
    def _direct_estimate(self, queries: QuerySet) -> Signed: ...

    @abstractmethod
    def _direct_gradient(
        self, queries: QuerySet, estimates: Signed, upstream: Signed
    ) -> Floats: ...

    def estimate(self, queries: QuerySet) -> Signed:
        if not self._prefers_cube(queries):
            return self._direct_estimate(queries)
        reference = queries.reference
        sums = self.rough_cube(reference)[hypercube.cells_of(queries.rows)] * reference.total
        estimates = Signed.of((sums - queries.removed * self.kernel_cube[0]) / queries.totals)
        if (doubtful := self._doubtful(queries, estimates)).any():
            estimates.put(doubtful, self._direct_estimate(queries.take(doubtful)))
        return estimates

    def gradient(self, queries: QuerySet, estimates: Signed, upstream: Signed) -> Floats:
        if not self._prefers_cube(queries):
            return self._direct_gradient(queries, estimates, upstream)
        reference, doubtful = queries.reference, self._doubtful(queries, estimates)
        shares = np.where(doubtful, 0, upstream.values()) / queries.totals
        by_cell = hypercube.tabulate(
            hypercube.cells_of(queries.rows), shares * reference.total, self.width
        )
        by_difference = convolution.with_reference(by_cell, reference)
        by_difference[0] -= hypercube.inner(shares, queries.removed)
        gradient = self._through_cube(by_difference)
        if doubtful.any():
            rest = queries.take(doubtful)
            gradient += self._direct_gradient(rest, estimates[doubtful], upstream[doubtful])
        return gradient

    def fill(self, queries: QuerySet) -> tuple[Signed, Signed]:
        require_cube(self.width, "Summing out columns under this kernel", GAP_ADVICE)
        return hypercube.sum_out(self.cube(queries.reference), queries)

    def draw_gaps(self, queries: QuerySet, count: int, rng: np.random.Generator) -> Array:
        require_cube(self.width, "Drawing gaps under this kernel", GAP_ADVICE)
        return hypercube.draw_gaps(self.cube(queries.reference), queries, count, rng)

    def _rough_cube(self, reference: ReferenceSet) -> Floats:
        return convolution.with_reference(self.kernel_cube, reference)

    def cube(self, reference: ReferenceSet) -> Floats:
        cube, shares = self.rough_cube(reference).copy(), reference.weights / reference.total
        cells = np.flatnonzero(np.abs(cube) < convolution.noise_floor(self.kernel_cube, shares))
        own = hypercube.frequency_cube(reference)[cells]
        sources = hypercube.cells_of(reference.rows)
        cube[cells] = convolution.direct(self.kernel_cube, sources, shares, cells, own)
        return cube

    def cube_gradient(self, reference: ReferenceSet, upstream: Floats) -> Floats:
        return self._through_cube(convolution.with_reference(upstream, reference))

    def _prefers_cube(self, queries: QuerySet) -> bool:
        return cube_is_cheaper(queries, _CONVOLUTION_PASSES, self._direct_cycles(queries))

    def _doubtful(self, queries: QuerySet, estimates: Signed) -> Bools:
        floor = convolution.noise_floor(self.kernel_cube, queries.reference.weights)
        return np.asarray(np.abs(estimates.values()) * queries.totals < floor)
