"""The arithmetic of `RadialWalsh`."""

import math
from collections.abc import Callable

import numpy as np

from ..._data import BitMatrix, QuerySet
from ..._engine import radial
from ..._engine.terms import Terms
from ..._utils import Array, Floats, Ints, Signed, cached_property, exp
from ...transforms import Identity
from .base import Description, PairFunction
from .parameters import Parameters
from .series import NEGATIVE_MASS_PRICE, Series, SeriesEvaluator, check_normalizer
from .squares import Backward, Product, Profile, Squares


class RadialEvaluator(SeriesEvaluator[Series]):
    def kernel(self) -> Description:
        return self.series.kernel(self.shrinkage.copy(), self.transform)

    @cached_property
    def sums(self) -> Floats:
        """The series at each distance."""
        return radial.krawtchouk_series(self.width, self.shrinkage)

    def log_normalizer(self) -> float:
        return self._normalized[1]

    @property
    def non_negative(self) -> bool:
        return bool(self._values.sign.min() >= 0)

    def penalty(self, total: float) -> tuple[float, Callable[[], Floats]]:
        if not self.series.pays_for_negative_mass(self.parameters):
            return super().penalty(total)

        def price(profile: Signed) -> float:
            masses = profile.shifted(self._log_counts)[self._values.sign < 0]
            return -NEGATIVE_MASS_PRICE * float(masses.values().sum())

        return price(self._values), lambda: np.array([price(slope) for slope in self._slopes])

    def profile(self) -> Profile:
        return Profile(self._values, lambda: self._slopes)

    def elements(self, a: BitMatrix, b: BitMatrix) -> Signed:
        return self._values[radial.hamming_distances(a, b)]

    def draw_near(self, rows: BitMatrix, rng: np.random.Generator) -> Array:
        chances = self._values.shifted(self._log_counts).values()
        distances = rng.choice(len(chances), len(rows), p=chances / chances.sum())
        flips = rng.permuted(np.arange(self.width) < distances[:, None], axis=1)
        return np.asarray(rows.toarray() ^ flips)

    def spectrum(self, terms: Terms) -> tuple[Floats, Backward]:
        orders = int(terms.orders.max()) + 1
        if isinstance(self.transform, Identity):
            padded = np.append(self.shrinkage, np.zeros(orders))[:orders]
            by_order, jacobian = padded / padded[0], np.eye(orders, len(self.shrinkage)) / padded[0]
            jacobian[:, 0] -= by_order / padded[0]
            return by_order[terms.orders], lambda upstream: upstream @ jacobian[terms.orders]
        # The mean sign of a term of order k, over the rows at distance d.
        signs = radial.krawtchouk(self.width, orders) * exp(-self._log_counts[:orders, None])

        def coefficients(profile: Signed) -> Floats:
            masses = profile.shifted(self._log_counts).values()
            return np.asarray(np.einsum("kd,d->k", signs, masses)[terms.orders])

        return coefficients(self._values), lambda upstream: np.array(
            [np.sum(upstream * coefficients(slope)) for slope in self._slopes]
        )

    def times(self, other: Squares) -> Product | None:
        theirs = other.profile()
        if theirs is None:
            return None
        if isinstance(self.transform, Identity):
            return self._identity_times(other)
        if isinstance(other, RadialEvaluator) and isinstance(other.transform, Identity):
            return None  # Its own form is the accurate one.
        cut = len(self.parameters)
        return Product(_ProfileProduct(self.profile(), theirs), lambda g: (g[:cut], g[cut:]))

    def _identity_times(self, other: Squares) -> Product:
        """Shrinkages multiply, which avoids a sum whose terms cancel."""
        terms = Terms.of(range(order) for order in range(len(self.shrinkage)))
        ours, our_backward = self.spectrum(terms)
        theirs, their_backward = other.spectrum(terms) or (ours, our_backward)
        product = self.with_parameters(Parameters.fixed(ours * theirs))
        return Product(product, lambda g: (our_backward(g * theirs), their_backward(g * ours)))

    @cached_property
    def kernel_cube(self) -> Floats:
        return self._values.values()[self._cube_distances()]

    def _through_cube(self, upstream: Floats) -> Floats:
        by_distance = np.bincount(self._cube_distances(), upstream)
        return np.array([np.sum(by_distance * slope.values()) for slope in self._slopes])

    def _direct_cycles(self, queries: QuerySet) -> float:
        # Histograms serve every later pass.
        return 0.25 if queries.repeated else 5

    def _direct_estimate(self, queries: QuerySet) -> Signed:
        return radial.profile_estimate(self._values, queries)

    def _direct_gradient(self, queries: QuerySet, estimates: Signed, upstream: Signed) -> Floats:
        return radial.profile_gradient(self._slopes, queries, upstream)

    def _cube_distances(self) -> Ints:
        return np.asarray(np.bitwise_count(np.arange(1 << self.width)))

    @property
    def _log_counts(self) -> Floats:
        return radial.log_binomials(self.width)

    @property
    def _values(self) -> Signed:
        return self._normalized[0]

    @cached_property
    def _normalized(self) -> tuple[Signed, float]:
        values = self.transform._signed(self.sums)
        if isinstance(self.transform, Identity):
            check_normalizer(self.shrinkage[0], 0)
            log_total = math.log(self.shrinkage[0]) + self.width * math.log(2)
        else:
            masses = values.shifted(self._log_counts)
            peak = max(masses.log.max(), -1e300)
            scaled = masses.shifted(-peak).values()
            check_normalizer(scaled.sum(), np.abs(scaled).sum())
            log_total = math.log(scaled.sum()) + peak
        return values.shifted(-log_total), log_total

    @cached_property
    def _slopes(self) -> list[Signed]:
        by_sum, by_parameter = self.transform._signed_slopes(self.sums)
        raw = [
            by_sum * Signed.of(row) for row in radial.krawtchouk(self.width, len(self.shrinkage))
        ]
        raw = [slope.shifted(-self.log_normalizer()) for slope in [*raw, by_parameter]]
        growth = [slope.shifted(self._log_counts).sum() for slope in raw]
        if isinstance(self.transform, Identity):
            # Exactly: every polynomial but the first sums to zero.
            growth[1:] = [Signed.of(0.0)] * (len(raw) - 1)
        slopes = [slope + -(self._values * rate) for slope, rate in zip(raw, growth, strict=True)]
        return slopes[: len(self.parameters)]


class _ProfileProduct(PairFunction):
    """The matrix product of two radial kernels, at the distances that occur."""

    def __init__(self, first: Profile, second: Profile) -> None:
        self._first, self._second = first, second

    def elements(self, a: BitMatrix, b: BitMatrix) -> Signed:
        distances = radial.hamming_distances(a, b)
        return self._at(np.unique(distances))[distances]

    def estimate(self, queries: QuerySet) -> Signed:
        return radial.profile_estimate(self._at(radial.occurring_distances(queries)), queries)

    def gradient(self, queries: QuerySet, estimates: Signed, upstream: Signed) -> Floats:
        distances = radial.occurring_distances(queries)

        def through(moving: Profile, still: Profile) -> Floats:
            slopes = [radial.profile_product(s, still.values, distances) for s in moving.slopes()]
            return radial.profile_gradient(slopes, queries, upstream)

        first = through(self._first, self._second)
        same = self._first.values is self._second.values
        return np.concatenate([first, first if same else through(self._second, self._first)])

    def _at(self, distances: Ints) -> Signed:
        return radial.profile_product(self._first.values, self._second.values, distances)
