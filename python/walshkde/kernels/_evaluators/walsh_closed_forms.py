"""The forms of `FourierWalsh` that need no cube, and so work at any width."""

import math
from typing import Self

import numpy as np
from scipy.special import expit

from ..._data import BitMatrix, QuerySet, ReferenceSet
from ..._engine import hypercube
from ..._engine.costs import MAX_CUBE_COLUMNS, product_cycles
from ..._engine.sites import SiteSums, column_coding, index_of
from ..._engine.terms import Terms
from ..._utils import Array, Floats, Ints, Signed, cached_property
from .base import Description
from .flip import FlipEvaluator
from .parameters import Parameters
from .series import check_normalizer
from .squares import Backward, Product, Squares
from .walsh_cube import CubeEvaluator, WalshSeries


class _TermwiseEvaluator(CubeEvaluator):
    """Sums the series term by term, so that it needs the cube only for what has no closed form."""

    def _sites(self, parities: ReferenceSet, scale: float) -> SiteSums:
        coding = column_coding(len(self.shrinkage))
        factors = scale * self.shrinkage[:, None, None] * np.array([[1, -1], [-1, 1]])
        return SiteSums(factors, coding, coding, index_of(parities))

    def _pair_sums(self, a: BitMatrix, b: BitMatrix) -> Floats:
        asked, answered = (self.series.terms.parities(rows._transposed()) for rows in (a, b))
        return (
            self._sites(ReferenceSet(answered, np.ones(len(b))), 1).scores(asked)
            + self.series.offset
        )

    def elements(self, a: BitMatrix, b: BitMatrix) -> Signed:
        sums = self._pair_sums(a, b)
        sums[np.abs(sums) < self._rounding] = 0
        return self.transform._signed(sums).shifted(-self.log_normalizer())

    def _reject_from_uniform(self, rows: BitMatrix, rng: np.random.Generator) -> Array:
        """For a kernel that is nowhere above twice the uniform one."""
        flips = np.empty(rows.shape, np.uint8)
        waiting = np.arange(len(rows))
        while len(waiting):
            flips[waiting] = trial = rng.integers(
                2, size=(len(waiting), self.width), dtype=np.uint8
            )
            sums = self.series.terms.sum_over_terms(BitMatrix(trial.T), self.shrinkage)
            values = self.transform._signed(sums + self.series.offset)
            chances = values.shifted((self.width - 1) * math.log(2) - self.log_normalizer())
            waiting = waiting[rng.random(len(waiting)) >= chances.values()]
        return np.asarray(rows.toarray() ^ flips)


class IdentityEvaluator(_TermwiseEvaluator):
    """The estimate is a sum over terms of shrunken moments, so no pairs are needed."""

    @cached_property
    def _constant(self) -> float:
        constant = self.series.offset + float(self.shrinkage[self.series.constant_place].sum())
        check_normalizer(constant, 0)
        return constant

    @property
    def _is_mild(self) -> bool:
        """Whether the other terms together cannot outweigh the constant."""
        return bool(np.abs(self.shrinkage[self.series.terms.orders > 0]).sum() <= self._constant)

    def log_normalizer(self) -> float:
        return math.log(self._constant) + self.width * math.log(2)

    @property
    def non_negative(self) -> bool:
        return self._is_mild or (self.width <= MAX_CUBE_COLUMNS and super().non_negative)

    def draw_near(self, rows: BitMatrix, rng: np.random.Generator) -> Array:
        return (
            self._reject_from_uniform(rows, rng) if self._is_mild else super().draw_near(rows, rng)
        )

    def spectrum(self, terms: Terms) -> tuple[Floats, Backward]:
        places = {term: place for place, term in enumerate(self.series.terms.tuples)}
        found = np.array([places.get(term, len(places)) for term in terms.tuples], np.int64)
        values = np.append(self.shrinkage, 0)[found] / self._constant
        values[terms.orders == 0] = 1

        def backward(upstream: Floats) -> Floats:
            gradient = np.bincount(found, upstream, len(places) + 1)[:-1]
            return (
                gradient - self._is_constant * hypercube.inner(upstream, values)
            ) / self._constant

        return values, backward

    def times(self, other: Squares) -> Product | None:
        if (found := other.spectrum(self.series.terms)) is None:
            return None
        (ours, our_backward), (theirs, their_backward) = self.spectrum(self.series.terms), found
        product = self.with_parameters(Parameters.fixed(ours * theirs))
        return Product(product, lambda g: (our_backward(g * theirs), their_backward(g * ours)))

    def restricted(self, columns: Ints) -> Description:
        return self.series.restricted(self.parameters, columns)

    def left_out_products(self, queries: QuerySet, shares: Floats) -> Floats:
        """For each term, the sum over queries of share * sign * the other rows' mean sign."""
        terms, shares = self.series.terms, shares / queries.totals
        products = terms.sum_over_rows(queries.columns, shares) * terms.moments(queries.reference)
        return products - hypercube.inner(shares, queries.removed)

    @property
    def _is_constant(self) -> Floats:
        return np.asarray(self.series.terms.orders == 0, np.float64)

    def _direct_cycles(self, queries: QuerySet) -> float:
        return 0.5 * len(self.shrinkage) / len(queries.reference)

    def _direct_estimate(self, queries: QuerySet) -> Signed:
        terms = self.series.terms
        sums = terms.sum_over_terms(
            queries.columns, self.shrinkage * terms.moments(queries.reference)
        )
        sums = (sums - queries.removed * self.shrinkage.sum()) / queries.totals + self.series.offset
        sums[np.abs(sums) < self._rounding] = 0
        return Signed.of(sums).shifted(-self.log_normalizer())

    def _direct_gradient(self, queries: QuerySet, estimates: Signed, upstream: Signed) -> Floats:
        gradient = self.left_out_products(
            queries, upstream.shifted(-self.log_normalizer()).values()
        )
        return gradient - self._is_constant * (upstream * estimates).sum().values() / self._constant


class LogisticEvaluator(_TermwiseEvaluator):
    """With terms of odd order only, opposite rows sum to 1, so the normaliser is 2^(n-1)."""

    def log_normalizer(self) -> float:
        return (self.width - 1) * math.log(2)

    def draw_near(self, rows: BitMatrix, rng: np.random.Generator) -> Array:
        return self._reject_from_uniform(rows, rng)

    def log_gradient(self, queries: QuerySet, coefficients: Floats) -> tuple[Signed, Floats]:
        if self._prefers_cube(queries):
            return super().log_gradient(queries, coefficients)
        return self._engine_sums(queries, coefficients)

    def _direct_cycles(self, queries: QuerySet) -> float:
        return 6 + product_cycles(queries.reference)

    def _direct_estimate(self, queries: QuerySet) -> Signed:
        return self._engine_sums(queries, None)[0]

    def _direct_gradient(self, queries: QuerySet, estimates: Signed, upstream: Signed) -> Floats:
        return self._engine_sums(queries, (upstream * estimates).values())[1]

    def _engine_sums(self, queries: QuerySet, coefficients: Floats | None) -> tuple[Signed, Floats]:
        reference, terms, rate = queries.reference, self.series.terms, self.transform._rate
        parities = reference.memo.get_or_compute(
            ("parities", terms),
            lambda: ReferenceSet(terms.parities(reference.columns), reference.weights),
        )
        asked = parities.rows if queries.rows is reference.rows else terms.parities(queries.columns)
        pairing = queries.pairing(coefficients)
        log_sums, counts = self._sites(parities, rate).sums(asked, pairing, logistic=True)
        estimates = Signed.positive(log_sums - np.log(queries.totals) - self.log_normalizer())
        if coefficients is None:
            return estimates, counts
        agreement = counts[:, 0, 0] + counts[:, 1, 1] - counts[:, 0, 1] - counts[:, 1, 0]
        return estimates, _by_shrinkage_and_gamma(agreement, self.shrinkage, self.transform._value)


class ExpEvaluator(FlipEvaluator):
    """exp of first-order terms is the weighted Aitchison-Aitken kernel in other parameters."""

    def __init__(self, series: WalshSeries, parameters: Parameters, prior: float = 0) -> None:
        super().__init__(series.description, series.width, parameters, prior)
        self.series = series
        self.shrinkage, self.transform = series.split(parameters)
        # The constant term, whose column is -1, lands in a spare place and cancels.
        strengths = np.zeros(self.width + 1)
        strengths[series.terms.members[:, 0]] = self.transform._rate * self.shrinkage
        self._strengths, self._constant = strengths[:-1], float(strengths[-1])
        self.flips, self.stays = expit(-2 * self._strengths), expit(2 * self._strengths)
        self.has_em_step = not parameters.free[-1] and self.transform._rate > 0

    def with_parameters(self, parameters: Parameters) -> Self:
        return type(self)(self.series, parameters, self.prior or 0)

    def kernel(self) -> Description:
        return self.series.describe(self.parameters)

    def log_normalizer(self) -> float:
        return float(np.logaddexp(self._strengths, -self._strengths).sum()) + self._constant

    def restricted(self, columns: Ints) -> Description:
        return self.series.restricted(self.parameters, columns)

    def with_flips(self, flips: Floats) -> Self:
        flips = np.clip(flips, 1e-300, 1 - 1e-16)
        strengths = np.append(np.log1p(-flips) - np.log(flips), 0) / 2
        shrinkage = strengths[self.series.terms.members[:, 0]] / (self.transform._rate or 1)
        return self.at(np.append(shrinkage, self.transform._value))

    def _from_flips(self, gradient: Floats) -> Floats:
        by_strength = np.append(-2 * self.flips * self.stays * gradient, 0)
        by_term = by_strength[self.series.terms.members[:, 0]]
        return _by_shrinkage_and_gamma(by_term, self.shrinkage, self.transform._value)


def _by_shrinkage_and_gamma(by_product: Floats, shrinkage: Floats, gamma: float) -> Floats:
    """From the derivatives by each b ln(gamma)."""
    return np.append(by_product * math.log(gamma), hypercube.inner(by_product, shrinkage) / gamma)
