"""Kernels given by conditional probabilities, which are learned from expected counts."""

import copy
from abc import abstractmethod
from collections.abc import Callable
from typing import Any, Self

import numpy as np
from scipy.special import logit

from ..._data import QuerySet
from ..._engine.hypercube import inner
from ..._utils import Floats, Ints, Signed, cached_property
from .back_off import BackOff
from .base import Description
from .capabilities import StepwiseEM
from .parameters import Parameters
from .product import ProductEvaluator


class ConditionalEvaluator(StepwiseEM):
    """The parameters are P(x_j = 1), for each column, context in x and code in y."""

    def __init__(
        self, description: Description, chances: Floats, back_off: BackOff | None = None
    ) -> None:
        self._description = description
        self.chances = chances
        self.width = len(chances)
        # Only while learning: the back-off, its correction and centre, and the counts so far.
        self._back_off = back_off
        self._correction = np.empty(0) if back_off is None else back_off.no_correction()
        self._centre = chances
        self._counts: Floats | float = 0.0
        self._strength = 1.0
        self._kept = frozenset(vars(self)) | {"_kept"}

    @cached_property
    def parameters(self) -> Parameters:  # type: ignore[override]
        values = self.chances.ravel()
        if self._back_off is None:
            return Parameters.fixed(values)
        unit = np.minimum(values, 1 - values)
        return Parameters.within(values, unit / 100, 1 - unit / 100, unit=unit)

    def supports(self, capability: type) -> bool:
        return (
            self._back_off is not None if capability is StepwiseEM else super().supports(capability)
        )

    @abstractmethod
    def _expected_counts(self, queries: QuerySet, coefficients: Floats) -> tuple[Floats, Floats]:
        """Log estimates, and the counts of each [column, context, x, y's code]."""

    @abstractmethod
    def _neighbor_counts(self, queries: QuerySet, neighbors: Ints, coefficients: Floats) -> Floats:
        """The same counts, over the neighbours that `rough_estimate` drew."""

    def with_parameters(self, parameters: Parameters) -> Self:
        return self._with(
            chances=parameters.values.reshape(self.chances.shape), parameters=parameters
        )

    def frozen(self) -> Self:
        return self._with(_back_off=None, _counts=0.0)

    def _with(self, **changes: Any) -> Self:
        """A copy without what was computed from the probabilities."""
        other = copy.copy(self)
        other.__dict__ = {name: value for name, value in vars(self).items() if name in self._kept}
        other.__dict__.update(changes)
        return other

    def log_normalizer(self) -> float:
        return 0.0

    def differentiable(self) -> Self:
        if np.any(self.chances * (1 - self.chances) == 0):
            raise ValueError("The gradient needs every probability to be above 0 and below 1.")
        return super().differentiable()

    def log_gradient(self, queries: QuerySet, coefficients: Floats) -> tuple[Signed, Floats]:
        log_estimates, counts = self._expected_counts(queries, coefficients)
        slopes = counts[:, :, 1] / self.chances - counts[:, :, 0] / (1 - self.chances)
        return Signed.positive(log_estimates), slopes.ravel()

    def penalty(self, total: float) -> tuple[float, Callable[[], Floats]]:
        """For tuning by gradient: a unit normal prior on each log odds, around the start."""
        if not self.parameters.free.any():
            return super().penalty(total)
        values = self.parameters.values
        moves = logit(values) - logit(self._centre.ravel())
        return inner(moves, moves) / (2 * total), lambda: moves / (values * (1 - values) * total)

    def pooled_em(self, queries: QuerySet, neighbors: Ints, coefficients: Floats) -> Self:
        assert self._back_off is not None
        counts = np.maximum(self._neighbor_counts(queries, neighbors, coefficients), 0)
        return self._corrected(self._back_off.corrected(self._correction, counts))

    def stepwise_em(
        self, queries: QuerySet, neighbors: Ints, coefficients: Floats, decay: float
    ) -> Self:
        counts = np.maximum(self._neighbor_counts(queries, neighbors, coefficients), 0)
        counts += decay * self._counts
        return self._with(_counts=counts).with_prior_strength(self._strength)

    def with_prior_strength(self, strength: float) -> Self:
        if self._back_off is None or isinstance(self._counts, float):
            return self._with(_strength=strength)
        chances = self._back_off.probabilities(self._centre, self._counts, strength)
        return self._with(chances=chances, _strength=strength)

    def pooled_like(self, other: Self) -> Self:
        return self._corrected(other._correction).with_prior_strength(other._strength)

    def _corrected(self, correction: Floats) -> Self:
        assert self._back_off is not None
        centre = self._back_off.centre(correction)
        return self._with(chances=centre, _centre=centre, _correction=correction)


class AsymmetricEvaluator(ConditionalEvaluator, ProductEvaluator):
    is_xor = False

    @cached_property
    def factors(self) -> Floats:
        return np.concatenate([1 - self.chances, self.chances], axis=1)

    def _from_factors(self, gradient: Floats) -> Floats:
        return (gradient[:, 1] - gradient[:, 0]).ravel()

    def kernel(self) -> Description:
        return self._description._with_params(probabilities=self.chances[:, 0].copy())

    def restricted(self, columns: Ints) -> Description:
        return self._description._with_params(probabilities=self.chances[columns, 0])

    def estimate(self, queries: QuerySet) -> Signed:
        return Signed.positive(self._product.sums(queries, None)[0])

    def _expected_counts(self, queries: QuerySet, coefficients: Floats) -> tuple[Floats, Floats]:
        log_estimates, counts = self._product.sums(queries, coefficients)
        return log_estimates, counts[:, None]

    def rough_estimate(self, queries: QuerySet, seed: int) -> tuple[Floats, Ints]:
        return self._product.rough_sums(queries, seed)

    def _neighbor_counts(self, queries: QuerySet, neighbors: Ints, coefficients: Floats) -> Floats:
        return self._product.neighbor_counts(queries, neighbors, coefficients)[:, None]
