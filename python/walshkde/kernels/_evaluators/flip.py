"""The arithmetic of flipping each column independently."""

from collections.abc import Callable
from typing import Self

import numpy as np
from scipy.special import expit, logit, xlogy

from ..._data import QuerySet, ReferenceSet
from ..._engine import convolution, hypercube
from ..._engine.distances import one_flip_sums
from ..._engine.screening import screened_sums
from ..._engine.terms import Terms
from ..._utils import Floats, Ints, Signed, cached_property, log
from .base import Description
from .capabilities import ExactEM
from .parameters import Parameters
from .product import ProductEvaluator
from .squares import Backward, Product, Profile, Squares


class FlipEvaluator(ProductEvaluator, ExactEM):
    """One flip for all columns if `prior` is None, else one each."""

    has_em_step = True

    def __init__(
        self,
        description: Description,
        width: int,
        parameters: Parameters,
        prior: float | None = None,
    ) -> None:
        self._description = description
        self.width = width
        self.parameters = parameters
        self.prior = prior
        # Of length 1 or `width`.
        self.flips: Floats = parameters.values
        self.stays: Floats = 1 - parameters.values

    def supports(self, capability: type) -> bool:
        return self.has_em_step if capability is ExactEM else super().supports(capability)

    def with_parameters(self, parameters: Parameters) -> Self:
        return type(self)(self._description, self.width, parameters, self.prior)

    def kernel(self) -> Description:
        return self._description._with_params(
            flip=float(self.flips[0]) if self.prior is None else self.flips.copy()
        )

    def with_flips(self, flips: Floats) -> Self:
        return self.at(flips)

    def _from_flips(self, gradient: Floats) -> Floats:
        """The gradient by the parameters, from that by the flips."""
        return gradient

    def log_normalizer(self) -> float:
        return float(-log(self.flips * self.stays).sum() * self._columns_each / 2)

    def spread(self, position: float) -> Self:
        return self.with_flips(np.minimum(self.flips * 8 ** (2 * position - 1), 0.5))

    def differentiable(self) -> Self:
        if np.any(self.flips * self.stays == 0):
            raise ValueError("The gradient needs every flip to be above 0.")
        return super().differentiable()

    def estimate(self, queries: QuerySet) -> Signed:
        return Signed.positive(self._sums(queries, None)[0])

    def log_gradient(self, queries: QuerySet, coefficients: Floats) -> tuple[Signed, Floats]:
        log_estimates, mismatches, trials = self._sums(queries, coefficients)
        excess = mismatches - self.flips * trials
        return Signed.positive(log_estimates), self._from_flips(self._per_variance(excess))

    def em_step(self, queries: QuerySet, coefficients: Floats) -> tuple[Signed, Self]:
        log_estimates, mismatches, trials = self._sums(queries, coefficients)
        prior = self.prior or 0
        flips = (mismatches + prior) / np.maximum(trials + 2 * prior, 1e-300)
        return Signed.positive(log_estimates), self.with_flips(flips)

    def restricted(self, columns: Ints) -> Description | None:
        return (
            self.kernel()
            if self.prior is None
            else self._description._with_params(flip=self.flips[columns])
        )

    def penalty(self, total: float) -> tuple[float, Callable[[], Floats]]:
        if not self.prior or not self.parameters.free.any():
            return super().penalty(total)
        rate = self.prior / total
        value = float(-rate * np.log(4 * self.flips * self.stays).sum())
        return value, lambda: self._from_flips(self._per_variance(rate * (self.flips - self.stays)))

    def times(self, other: Squares) -> Product | None:
        if not isinstance(other, FlipEvaluator):
            return super().times(other)
        flips = self.flips + other.flips * (self.stays - self.flips)

        def split(gradient: Floats) -> tuple[Floats, Floats]:
            ours = self._gathered(gradient * (other.stays - other.flips))
            return ours, other._gathered(gradient * (self.stays - self.flips))

        return Product(FlipEvaluator(self._description, self.width, Parameters.fixed(flips)), split)

    def spectrum(self, terms: Terms) -> tuple[Floats, Backward]:
        # The padding of short terms picks the 1 at the end.
        factors = np.append(self._each_column(self.stays - self.flips), 1)[terms.members]

        def backward(upstream: Floats) -> Floats:
            gradient = np.zeros(self.width + 1)
            for place, columns in enumerate(terms.members.T):
                np.add.at(
                    gradient, columns, -2 * upstream * np.delete(factors, place, 1).prod(axis=1)
                )
            return self._gathered(gradient[:-1])

        return factors.prod(axis=1), backward

    def profile(self) -> Profile | None:
        if self.prior is not None:
            return None
        flip, n, d = self.flips[0], self.width, np.arange(self.width + 1)
        values = Signed.positive(xlogy(d, flip) + (n - d) * np.log1p(-flip))
        return Profile(values, lambda: [values * Signed.of(self._per_variance(d - n * flip))])

    def _rough_cube(self, reference: ReferenceSet) -> Floats:
        return convolution.with_reference(self._kernel_cube(), reference)

    def cube_gradient(self, reference: ReferenceSet, upstream: Floats) -> Floats:
        masses = convolution.with_reference(upstream, reference) * self._kernel_cube()
        excess = hypercube.mass_by_column(masses) - self.flips * masses.sum()
        return self._gathered(self._per_variance(excess))

    def _kernel_cube(self) -> Floats:
        return hypercube.outer_product(
            np.broadcast_to(np.c_[self.stays, self.flips], (self.width, 2))
        )

    @property
    def _columns_each(self) -> int:
        return self.width // len(self.flips)

    def _each_column(self, values: Floats) -> Floats:
        return values if len(values) == self.width else np.broadcast_to(values, self.width)

    def _gathered(self, by_column: Floats) -> Floats:
        return self._from_flips(by_column.sum(keepdims=True) if len(self.flips) == 1 else by_column)

    def _from_factors(self, gradient: Floats) -> Floats:
        return self._gathered(np.einsum("jab,ab->j", gradient, 1 - 2 * np.eye(2)))

    def _per_variance(self, values: Floats) -> Floats:
        variance = self.flips * self.stays
        return np.asarray(
            np.divide(values, variance, out=np.zeros(len(values)), where=variance > 0)
        )

    @cached_property
    def factors(self) -> Floats:
        factors = np.stack([self.stays, self.flips, self.flips, self.stays], axis=1)
        return np.broadcast_to(factors.reshape(-1, 2, 2), (self.width, 2, 2))

    def _sums(
        self, queries: QuerySet, coefficients: Floats | None
    ) -> tuple[Floats, Floats, Floats]:
        """Log estimates and, given coefficients, each flip's expected mismatches and trials."""
        one_flip = len(self.flips) == 1
        trials = np.empty(0) if coefficients is None else np.full(self.width, coefficients.sum())
        # Histograms serve every later flip, which a cube does not.
        reusable = (
            one_flip and queries.repeated and not queries.has_gaps and 0 < self.flips[0] <= 0.5
        )
        if reusable and not self._product.prefers_cube(queries, passes=20):
            log_estimates, means = one_flip_sums(self.flips[0], queries)
            mismatches = means if coefficients is None else coefficients * means
        elif screened := screened_sums(self._each_column(self.flips), queries, coefficients):
            log_estimates, mismatches = screened
        else:
            log_estimates, mismatches = self._product.sums(queries, coefficients)
            if coefficients is not None:
                counts = mismatches
                mismatches, trials = counts[:, 0, 1] + counts[:, 1, 0], counts.sum(axis=(1, 2))
        if one_flip:
            return log_estimates, mismatches.sum(keepdims=True), trials.sum(keepdims=True)
        return log_estimates, mismatches, trials


class ShrunkFlipEvaluator(FlipEvaluator):
    """The parameters are the logarithms of the columns' costs, log((1 - flip) / flip), with a unit
    normal prior around a common value."""

    has_em_step = False

    def __init__(self, base: FlipEvaluator, parameters: Parameters, centre: float) -> None:
        super().__init__(base._description, base.width, parameters, base.prior)
        self._centre = centre
        self._costs = np.exp(parameters.values)
        self.flips, self.stays = expit(-self._costs), expit(self._costs)

    def with_parameters(self, parameters: Parameters) -> Self:
        return type(self)(self, parameters, self._centre)

    def with_flips(self, flips: Floats) -> Self:
        return self.at(log(np.maximum(-logit(flips), 0)))

    def _from_flips(self, gradient: Floats) -> Floats:
        return -gradient * self.flips * self.stays * self._costs

    def penalty(self, total: float) -> tuple[float, Callable[[], Floats]]:
        offsets = self.parameters.values - self._centre
        return hypercube.inner(offsets, offsets) / (2 * total), lambda: offsets / total
