"""Kernels given by conditional probabilities, which are learned from expected counts."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Self

import numpy as np
from scipy.special import logit

from ..._data import QuerySet
from ..._engine.hypercube import inner
from ..._utils import Floats, Ints, Signed, cached_property
from .back_off import BackOff
from .base import Description
from .count_learner import CountLearner
from .parameters import Parameters
from .product import ProductEvaluator


class ConditionalEvaluator(CountLearner):
    """The parameters are P(x_j = 1), for each column, context in x and code in y."""

    def __init__(
        self, description: Description, chances: Floats, back_off: BackOff | None = None
    ) -> None:
        self.width = len(chances)
        super().__init__(description, chances, back_off)

    @cached_property
    def parameters(self) -> Parameters:  # type: ignore[override]
        values = self.chances.ravel()
        if self._back_off is None:
            return Parameters.fixed(values)
        unit = np.minimum(values, 1 - values)
        return Parameters.within(values, unit / 100, 1 - unit / 100, unit=unit)

    @abstractmethod
    def _expected_counts(self, queries: QuerySet, coefficients: Floats) -> tuple[Floats, Floats]:
        """Log estimates, and the counts of each [column, context, x, y's code]."""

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
