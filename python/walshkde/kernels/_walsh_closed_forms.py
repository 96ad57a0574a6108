"""The forms of `FourierWalsh` that need no table, and so work at any width."""

import math
from typing import Self

import numpy as np
from scipy.special import expit

from .._bits import BitMatrix
from .._engine import cube
from .._engine.costs import MAX_TABLE_COLUMNS, product_cycles
from .._engine.sites import SiteSums, column_coding, reference_of
from .._engine.terms import Terms
from .._lazy import cached_property
from .._sample import Queries, Sample
from .._signed import Signed
from .._types import Array, Floats, Ints
from ._flip_rule import FlipRule
from ._kernel import Kernel
from ._parameters import Parameters
from ._rule import Product, Pullback, Rule
from ._series import check_normalizer
from ._walsh_table import TableRule, WalshSeries


class _TermwiseRule(TableRule):
    """Sums the series term by term, so that it needs the table only for what has no closed form."""

    def _sites(self, parities: Sample, scale: float) -> SiteSums:
        coding = column_coding(len(self.shrinkage))
        tables = scale * self.shrinkage[:, None, None] * np.array([[1, -1], [-1, 1]])
        return SiteSums(tables, coding, coding, reference_of(parities))

    def _pair_sums(self, a: BitMatrix, b: BitMatrix) -> Floats:
        asked, answered = (self.series.terms.parities(rows._transposed()) for rows in (a, b))
        return self._sites(Sample(answered, np.ones(len(b))), 1).scores(asked) + self.series.offset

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


class IdentityRule(_TermwiseRule):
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
        return self._is_mild or (self.width <= MAX_TABLE_COLUMNS and super().non_negative)

    def perturb(self, rows: BitMatrix, rng: np.random.Generator) -> Array:
        return self._reject_from_uniform(rows, rng) if self._is_mild else super().perturb(rows, rng)

    def spectrum(self, terms: Terms) -> tuple[Floats, Pullback]:
        places = {term: place for place, term in enumerate(self.series.terms.tuples)}
        found = np.array([places.get(term, len(places)) for term in terms.tuples], np.int64)
        values = np.append(self.shrinkage, 0)[found] / self._constant
        values[terms.orders == 0] = 1

        def pullback(pull: Floats) -> Floats:
            gradient = np.bincount(found, pull, len(places) + 1)[:-1]
            return (gradient - self._is_constant * cube.inner(pull, values)) / self._constant

        return values, pullback

    def times(self, other: Rule) -> Product | None:
        if (found := other.spectrum(self.series.terms)) is None:
            return None
        (ours, our_pullback), (theirs, their_pullback) = self.spectrum(self.series.terms), found
        product = self.having(Parameters.fixed(ours * theirs))
        return Product(product, lambda g: (our_pullback(g * theirs), their_pullback(g * ours)))

    def restricted(self, columns: Ints) -> Kernel:
        return self.series.restricted(self.parameters, columns)

    def left_out_products(self, queries: Queries, shares: Floats) -> Floats:
        """For each term, the sum over queries of share * sign * the other rows' mean sign."""
        terms, shares = self.series.terms, shares / queries.totals
        products = terms.sum_over_rows(queries.columns, shares) * terms.moments(queries.sample)
        return products - cube.inner(shares, queries.removed)

    @property
    def _is_constant(self) -> Floats:
        return np.asarray(self.series.terms.orders == 0, np.float64)

    def _direct_cycles(self, queries: Queries) -> float:
        return 0.5 * len(self.shrinkage) / len(queries.sample)

    def _direct_estimate(self, queries: Queries) -> Signed:
        terms = self.series.terms
        sums = terms.sum_over_terms(queries.columns, self.shrinkage * terms.moments(queries.sample))
        sums = (sums - queries.removed * self.shrinkage.sum()) / queries.totals + self.series.offset
        sums[np.abs(sums) < self._rounding] = 0
        return Signed.of(sums).shifted(-self.log_normalizer())

    def _direct_gradient(self, queries: Queries, estimates: Signed, pull: Signed) -> Floats:
        gradient = self.left_out_products(queries, pull.shifted(-self.log_normalizer()).values())
        return gradient - self._is_constant * (pull * estimates).sum().values() / self._constant


class LogisticRule(_TermwiseRule):
    """With terms of odd order only, opposite rows sum to 1, so the normaliser is 2^(n-1)."""

    def log_normalizer(self) -> float:
        return (self.width - 1) * math.log(2)

    def perturb(self, rows: BitMatrix, rng: np.random.Generator) -> Array:
        return self._reject_from_uniform(rows, rng)

    def log_gradient(self, queries: Queries, coefficients: Floats) -> tuple[Signed, Floats]:
        if self._prefers_table(queries):
            return super().log_gradient(queries, coefficients)
        return self._engine_sums(queries, coefficients)

    def _direct_cycles(self, queries: Queries) -> float:
        return 6 + product_cycles(queries.sample)

    def _direct_estimate(self, queries: Queries) -> Signed:
        return self._engine_sums(queries, None)[0]

    def _direct_gradient(self, queries: Queries, estimates: Signed, pull: Signed) -> Floats:
        return self._engine_sums(queries, (pull * estimates).values())[1]

    def _engine_sums(self, queries: Queries, coefficients: Floats | None) -> tuple[Signed, Floats]:
        sample, terms, rate = queries.sample, self.series.terms, self.transform._rate
        parities = sample.memo.recall(
            ("parities", terms), lambda: Sample(terms.parities(sample.columns), sample.weights)
        )
        asked = parities.rows if queries.rows is sample.rows else terms.parities(queries.columns)
        pairing = queries.pairing(coefficients)
        log_sums, counts = self._sites(parities, rate).sums(asked, pairing, logistic=True)
        estimates = Signed.positive(log_sums - np.log(queries.totals) - self.log_normalizer())
        if coefficients is None:
            return estimates, counts
        agreement = counts[:, 0, 0] + counts[:, 1, 1] - counts[:, 0, 1] - counts[:, 1, 0]
        return estimates, _by_shrinkage_and_gamma(agreement, self.shrinkage, self.transform._value)


class ExpRule(FlipRule):
    """exp of first-order terms is the weighted Aitchison-Aitken kernel in other parameters."""

    def __init__(self, series: WalshSeries, parameters: Parameters, prior: float = 0) -> None:
        super().__init__(series.template, series.width, parameters, prior)
        self.series = series
        self.shrinkage, self.transform = series.split(parameters)
        # The constant term, whose column is -1, lands in a spare place and cancels.
        strengths = np.zeros(self.width + 1)
        strengths[series.terms.members[:, 0]] = self.transform._rate * self.shrinkage
        self._strengths, self._constant = strengths[:-1], float(strengths[-1])
        self.flips, self.stays = expit(-2 * self._strengths), expit(2 * self._strengths)
        self.can_step = not parameters.free[-1] and self.transform._rate > 0

    def having(self, parameters: Parameters) -> Self:
        return type(self)(self.series, parameters, self.prior or 0)

    def kernel(self) -> Kernel:
        return self.series.describe(self.parameters)

    def log_normalizer(self) -> float:
        return float(np.logaddexp(self._strengths, -self._strengths).sum()) + self._constant

    def restricted(self, columns: Ints) -> Kernel:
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
    return np.append(by_product * math.log(gamma), cube.inner(by_product, shrinkage) / gamma)
