"""The arithmetic of `FourierWalsh` in general: on the cube of all 2^n rows."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._data import BitMatrix, QuerySet
from ..._engine import convolution, hypercube
from ..._engine.terms import Terms
from ..._utils import Array, Floats, Ints, Signed, cached_property, log
from ...transforms import Identity, _Exponential
from .base import Description
from .parameters import Parameters
from .series import NEGATIVE_MASS_PRICE, Series, SeriesEvaluator, check_normalizer

_EPSILON = float(np.finfo(np.float64).eps)
_PAIRS_AT_ONCE = 1 << 20


@dataclass(frozen=True, eq=False)
class WalshSeries(Series):
    # None for a dense vector of all 2^n terms.
    dense_or_terms: Terms | None
    names: tuple[str, ...] | None

    @property
    def terms(self) -> Terms:
        assert self.dense_or_terms is not None
        return self.dense_or_terms

    @property
    def cells(self) -> Ints | slice:
        return slice(None) if self.dense_or_terms is None else self.terms.cells

    @cached_property
    def constant_place(self) -> Ints:
        """Empty if the constant is not among the terms."""
        return np.flatnonzero(self.terms.orders == 0)

    @cached_property
    def offset(self) -> float:
        """The constant term, where it is not among the terms."""
        implied = self.dense_or_terms is not None and not len(self.constant_place)
        return float(implied and isinstance(self.transform, Identity))

    def restricted(self, parameters: Parameters, columns: Ints) -> Description:
        """The terms that lie within these columns, renumbered."""
        values, transform = self.split(parameters)
        places = {column: place for place, column in enumerate(columns.tolist())}
        shrinkage = {
            tuple(places[j] for j in term): b
            for term, b in zip(self.terms.tuples, values.tolist(), strict=True)
            if all(j in places for j in term)
        }
        names = self.names and tuple(self.names[j] for j in places)
        return self.kernel(shrinkage, transform)._with_params(columns=names)

    def describe(self, parameters: Parameters) -> Description:
        values, transform = self.split(parameters)
        if self.dense_or_terms is None:
            return self.kernel(values.copy(), transform)
        keys: list[tuple[int | str, ...]] = list(self.terms.tuples)
        if names := self.names:
            keys = [tuple(names[j] for j in term) for term in self.terms.tuples]
        learned = self.description.shrinkage is None
        pairs = zip(keys, values.tolist(), strict=True)
        return self.kernel({key: b for key, b in pairs if b or not learned}, transform)


class CubeEvaluator(SeriesEvaluator[WalshSeries]):
    """Any transform of any terms, at the cost of n 2^n."""

    def kernel(self) -> Description:
        return self.series.describe(self.parameters)

    def log_normalizer(self) -> float:
        _, total, log_scale = self._scaled
        return math.log(total) + log_scale

    @property
    def non_negative(self) -> bool:
        return self.transform._non_negative or bool(self.kernel_cube.min() >= 0)

    def penalty(self, total: float) -> tuple[float, Callable[[], Floats]]:
        if not self.series.pays_for_negative_mass(self.parameters) or self.non_negative:
            return super().penalty(total)
        prices = np.where(self.kernel_cube < 0, -float(NEGATIVE_MASS_PRICE), 0.0)
        return hypercube.inner(prices, self.kernel_cube), lambda: self._through_cube(prices.copy())

    def elements(self, a: BitMatrix, b: BitMatrix) -> Signed:
        sums = self._sums[hypercube.cells_of(a)[:, None] ^ hypercube.cells_of(b)]
        return self.transform._signed(sums).shifted(-self.log_normalizer())

    def draw_near(self, rows: BitMatrix, rng: np.random.Generator) -> Array:
        flips = hypercube.draw(self._cumulative, len(rows), rng)
        return hypercube.rows_of(hypercube.cells_of(rows) ^ flips, self.width).toarray()

    @cached_property
    def kernel_cube(self) -> Floats:
        values, total, _ = self._scaled
        return values / total

    @cached_property
    def _cumulative(self) -> Floats:
        return np.cumsum(self.kernel_cube)

    @cached_property
    def _rounding(self) -> float:
        """How far from an exact 0 a sum of the series can land."""
        return 4 * _EPSILON * (float(np.abs(self.shrinkage).sum()) + self.series.offset)

    @cached_property
    def _sums(self) -> Floats:
        sums = np.zeros(1 << self.width)
        sums[0] = self.series.offset
        sums[self.series.cells] += self.shrinkage
        convolution.transformed(sums, overwrite=True)
        sums[(sums < self._rounding) & (sums > -self._rounding)] = 0
        return sums

    @cached_property
    def _scaled(self) -> tuple[Floats, float, float]:
        """The transform's values and their sum, both divided by the exponential of the third."""
        values, log_scale = self.transform._scaled(self._sums)
        total = float(values.sum())
        check_normalizer(total, total if self.transform._non_negative else np.abs(values).sum())
        return values, total, log_scale

    @cached_property
    def _slope(self) -> Floats:
        return self.transform._slope(self._sums, self._scaled[0])

    def _through_cube(self, upstream: Floats) -> Floats:
        (values, total, _), slope = self._scaled, self._slope
        upstream -= hypercube.inner(upstream, values) / total
        gradient = np.zeros(len(self.parameters))
        if self.parameters.free[len(self.shrinkage) :].any():
            gradient[-1] = hypercube.inner(
                upstream, self.transform._by_parameter(self._sums, slope)
            )
        upstream *= slope
        by_term = convolution.transformed(upstream, overwrite=True)
        gradient[: len(self.shrinkage)] = by_term[self.series.cells]
        return gradient / total

    def _direct_cycles(self, queries: QuerySet) -> float:
        return 20

    def _direct_estimate(self, queries: QuerySet) -> Signed:
        reference, (values, total, _) = queries.reference, self._scaled
        sources, cells = hypercube.cells_of(reference.rows), hypercube.cells_of(queries.rows)
        own = hypercube.own_weights(queries)
        sums = convolution.direct(values, sources, reference.weights, cells, own)
        estimates = Signed.of(sums).shifted(-np.log(total * queries.totals))
        # Sums that underflowed are done again as logarithms.
        for i in (
            np.flatnonzero(np.abs(sums) < 1e-150)
            if isinstance(self.transform, _Exponential)
            else ()
        ):
            weights = np.where(sources == cells[i], own[i], reference.weights) / queries.totals[i]
            terms = self.elements(queries.rows[i], reference.rows)[0]
            estimates.put(i, terms.shifted(log(weights)).sum())
        return estimates

    def _direct_gradient(self, queries: QuerySet, estimates: Signed, upstream: Signed) -> Floats:
        reference = queries.reference
        sources, cells = hypercube.cells_of(reference.rows), hypercube.cells_of(queries.rows)
        shares = upstream.values() / queries.totals
        if not np.abs(shares).max() < 1e250:
            return np.full(len(self.parameters), np.inf)
        by_difference = np.zeros(1 << self.width)
        step = max(1, _PAIRS_AT_ONCE // len(sources))
        for start in range(0, len(cells), step):
            part = slice(start, start + step)
            differences = (cells[part, None] ^ sources).ravel()
            np.add.at(by_difference, differences, np.outer(shares[part], reference.weights).ravel())
        by_difference[0] = hypercube.inner(shares, hypercube.own_weights(queries))
        return self._through_cube(by_difference)
