"""Learning conditional probabilities from expected counts, through a back-off."""

import copy
from abc import abstractmethod
from typing import Any, Self

import numpy as np

from ..._data import QuerySet
from ..._utils import Array, Floats
from .base import Description
from .capabilities import StepwiseEM
from .parameters import Parameters


class CountLearner(StepwiseEM):
    def __init__(self, description: Description, chances: Floats, back_off: Any = None) -> None:
        self._description = description
        self.chances = chances
        # Only while learning: the back-off, its correction and centre, and the counts so far.
        self._back_off = back_off
        self._correction = np.empty(0) if back_off is None else back_off.no_correction()
        self._centre = chances
        self._counts: Floats | float = 0.0
        self._strength = 1.0
        self._kept = frozenset(vars(self)) | {"_kept"}

    def supports(self, capability: type) -> bool:
        return (
            self._back_off is not None if capability is StepwiseEM else super().supports(capability)
        )

    @abstractmethod
    def _neighbor_counts(self, queries: QuerySet, neighbors: Array, coefficients: Floats) -> Floats:
        """Each cell's expected count, over the neighbours that `rough_estimate` drew."""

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

    def pooled_em(self, queries: QuerySet, neighbors: Array, coefficients: Floats) -> Self:
        assert self._back_off is not None
        counts = np.maximum(self._neighbor_counts(queries, neighbors, coefficients), 0)
        return self._corrected(self._back_off.corrected(self._correction, counts))

    def stepwise_em(
        self, queries: QuerySet, neighbors: Array, coefficients: Floats, decay: float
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
