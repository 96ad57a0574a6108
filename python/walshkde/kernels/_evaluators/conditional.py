"""Kernels given by conditional probabilities, which are learned from expected counts."""

import copy
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import logit

from ..._data import QuerySet
from ..._engine.hypercube import inner
from ..._utils import Floats, Ints, Signed, cached_property
from .base import Description
from .capabilities import StepwiseEM
from .parameters import Parameters
from .product import ProductEvaluator

_LEAST = 1e-9
# A member of a mixture skips the rows for which it is less responsible than this.
_IDLE_SHARE = 0.01


@dataclass(frozen=True, eq=False)
class BackOff:
    """Where the probabilities go when counts are few. All are [column, x's context, y's code]."""

    # The model that ignores y, with a y axis of length 1.
    base: Floats
    # Pseudo-counts for the conditional given y_j alone, and then for that given its parent too.
    priors: tuple[float, ...]

    @classmethod
    def of(cls, counts: Floats, priors: tuple[float, ...]) -> Self:
        """From the weight of each [column, context, value]. Contexts drop their last parent."""
        base = ((counts[..., 1].sum(axis=1) + 0.5) / (counts.sum(axis=(1, 2)) + 1))[:, None]
        while base.shape[1] < counts.shape[1]:
            base = np.tile(base, 2)
            some = counts.reshape(len(counts), -1, base.shape[1], 2).sum(axis=1)
            base = (some[..., 1] + base) / (some.sum(axis=2) + 1)
        return cls(base[..., None], priors)

    def start(self, position: float) -> Floats:
        """This far along the way from copying y to ignoring it."""
        return position * self.base + (1 - position) * (np.arange(1 << len(self.priors)) % 2)

    def probabilities(self, counts: Floats) -> Floats:
        """From the expected counts of each [column, context, x, y's code]."""
        probabilities = self.base
        for level, prior in enumerate(self.priors):
            some = counts.reshape(*counts.shape[:3], -1, 2 << level).sum(axis=3)
            ones, totals, centre = some[:, :, 1], some.sum(axis=2), np.tile(probabilities, 2)
            if level == 0:
                centre = _leaning(centre, ones, totals, prior)
            probabilities = (ones + prior * centre) / np.maximum(totals + prior, 1e-300)
        return probabilities


def _leaning(base: Floats, ones: Floats, totals: Floats, prior: float) -> Floats:
    """The base moved toward y as far as the columns move on average, so that rare ones borrow."""
    y, votes = np.arange(2), 1 / (totals + prior + 1e-9)
    moved = np.sum(votes * (ones - totals * base), axis=(0, 1))
    room = np.sum(votes * totals * (y - base), axis=(0, 1))
    share = np.clip(np.divide(moved, room, out=np.zeros(2), where=room != 0), 0, 0.99)
    return np.asarray(base + share * (y - base))


class ConditionalEvaluator(StepwiseEM):
    """The parameters are P(x_j = 1), for each column, context in x and code in y."""

    def __init__(
        self, description: Description, chances: Floats, back_off: BackOff | None = None
    ) -> None:
        self._description = description
        self._shape = chances.shape
        self._back_off = back_off
        self._counts: Floats | float = 0.0
        self.width = len(chances)
        self.parameters = Parameters.fixed(chances.ravel())
        if back_off is not None:
            start = np.clip(chances.ravel(), _LEAST, 1 - _LEAST)
            unit = np.minimum(start, 1 - start)
            self.parameters = Parameters.within(start, unit / 100, 1 - unit / 100, unit=unit)
        self._centre = self.parameters.values
        self._kept = frozenset(vars(self)) | {"_kept"}

    @abstractmethod
    def _expected_counts(self, queries: QuerySet, coefficients: Floats) -> tuple[Floats, Floats]:
        """Log estimates, and the counts of each [column, context, x, y's code]."""

    @property
    def chances(self) -> Floats:
        return self.parameters.values.reshape(self._shape)

    def with_parameters(self, parameters: Parameters) -> Self:
        other = copy.copy(self)
        other.__dict__ = {name: value for name, value in vars(self).items() if name in self._kept}
        other.parameters = parameters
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
        moves = logit(values) - logit(self._centre)
        return inner(moves, moves) / (2 * total), lambda: moves / (values * (1 - values) * total)

    def stepwise_em(self, queries: QuerySet, coefficients: Floats, decay: float) -> Self:
        if self._back_off is None:
            return self
        counts = decay * self._counts + np.zeros((*self._shape[:2], 2, self._shape[2]))
        if (active := coefficients > _IDLE_SHARE * queries.weights).any():
            some = queries if active.all() else queries.take(active)
            counts += np.maximum(self._expected_counts(some, coefficients[active])[1], 0)
        chances = np.clip(self._back_off.probabilities(counts), _LEAST, 1 - _LEAST)
        successor = self.with_parameters(Parameters.fixed(chances.ravel()))
        successor._counts = counts
        return successor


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
