"""Kernels given by tables of conditional probabilities, which are learned from expected counts."""

import copy
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import logit

from .._engine.cube import inner
from .._sample import Queries, Sample
from .._signed import Signed
from .._types import Floats
from ._kernel import Kernel
from ._parameters import Parameters
from ._rule import Rule, Tuner

_LEAST = 1e-9
# A member of a mixture skips the rows for which it is less responsible than this.
_IDLE_SHARE = 0.01


class ConditionalKernel(Kernel):
    probabilities: object

    def _learn(self, tuner: Tuner) -> Rule:
        if self.probabilities is not None:
            return self._rule(tuner.sample.width)
        if tuner.risk == "kl":
            return tuner.absorb(lambda sample, rng: self._start(sample, 0.5))
        return tuner.descend(self._start(tuner.sample, 0.5))

    @property
    def _learns_from_counts(self) -> bool:
        return self.probabilities is None

    @abstractmethod
    def _start(
        self, sample: Sample, position: float, rng: np.random.Generator | None = None
    ) -> "ConditionalRule": ...


@dataclass(frozen=True, eq=False)
class BackOff:
    """Where the tables go when counts are few. All are [column, x's context, y's code]."""

    # The model that ignores y, with a y axis of length 1.
    base: Floats
    # Pseudo-counts for the table given y_j alone, and then for that given its parent too.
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

    def tables(self, counts: Floats) -> Floats:
        """From the expected counts of each [column, context, x, y's code]."""
        tables = self.base
        for level, prior in enumerate(self.priors):
            some = counts.reshape(*counts.shape[:3], -1, 2 << level).sum(axis=3)
            ones, totals, centre = some[:, :, 1], some.sum(axis=2), np.tile(tables, 2)
            if level == 0:
                centre = _leaning(centre, ones, totals, prior)
            tables = (ones + prior * centre) / np.maximum(totals + prior, 1e-300)
        return tables


def _leaning(base: Floats, ones: Floats, totals: Floats, prior: float) -> Floats:
    """The base moved toward y as far as the columns move on average, so that rare ones borrow."""
    y, votes = np.arange(2), 1 / (totals + prior + 1e-9)
    moved = np.sum(votes * (ones - totals * base), axis=(0, 1))
    room = np.sum(votes * totals * (y - base), axis=(0, 1))
    share = np.clip(np.divide(moved, room, out=np.zeros(2), where=room != 0), 0, 0.99)
    return np.asarray(base + share * (y - base))


class ConditionalRule(Rule):
    """The parameters are P(x_j = 1), for each column, context in x and code in y."""

    is_xor = False

    def __init__(self, template: Kernel, chances: Floats, back_off: BackOff | None = None) -> None:
        self._template = template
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
    def _expected_counts(self, queries: Queries, coefficients: Floats) -> tuple[Floats, Floats]:
        """Log estimates, and the counts of each [column, context, x, y's code]."""

    @property
    def chances(self) -> Floats:
        return self.parameters.values.reshape(self._shape)

    def having(self, parameters: Parameters) -> Self:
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

    def gradient(self, queries: Queries, estimates: Signed, pull: Signed) -> Floats:
        return self.log_gradient(queries, (pull * estimates).values())[1]

    def log_gradient(self, queries: Queries, coefficients: Floats) -> tuple[Signed, Floats]:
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

    def absorb(self, queries: Queries, coefficients: Floats, memory: float) -> Self:
        if self._back_off is None:
            return self
        counts = memory * self._counts + np.zeros((*self._shape[:2], 2, self._shape[2]))
        if (active := coefficients > _IDLE_SHARE * queries.weights).any():
            some = queries if active.all() else queries.take(active)
            counts += np.maximum(self._expected_counts(some, coefficients[active])[1], 0)
        chances = np.clip(self._back_off.tables(counts), _LEAST, 1 - _LEAST)
        successor = self.having(Parameters.fixed(chances.ravel()))
        successor._counts = counts
        return successor
