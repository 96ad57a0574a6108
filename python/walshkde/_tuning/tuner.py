"""Tuning by leave-one-out: ties the risks to the optimisers."""

import math
import warnings
from collections.abc import Iterable, Sequence
from functools import partial

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._data import Observations, QuerySet, ReferenceSet
from .._utils import (
    Floats,
    InvalidKernelError,
    Risk,
    cached_property,
    portion,
    report,
)
from ..kernels._evaluators.base import E, Evaluator
from ..kernels._evaluators.capabilities import Exact, Start
from ..kernels._evaluators.parameters import Parameters
from . import optimizers
from .risks import log_loss, risk_of
from .stepwise import Stepwise, Trial


class LeaveOneOutTuner:
    """The `Tuner` that kernels are handed. It counts passes, and notes any that were cut short."""

    def __init__(
        self, data: Observations, risk: str, stopping: optimizers.Stopping, rng: np.random.Generator
    ) -> None:
        self._data = data
        self._seed = int(rng.integers(2**63))
        self._stopping = stopping
        self.reference: ReferenceSet = data.reference
        self.risk = risk
        self.passes = 0
        self.converged = True
        # Rows that learning did not see, with the mean loss that they had, if it set any aside.
        self.held_out: tuple[list[QuerySet], float] | None = None

    @property
    def observations(self) -> Observations:
        return self._data

    @property
    def seed(self) -> int:
        return self._seed

    @cached_property
    def queries(self) -> QuerySet:
        return self._data.leave_out()[0]

    def risk_of(self, evaluator: Evaluator, *, gradient: bool = False) -> Risk:
        try:
            with portion(self._share_of_a_pass):
                found = self._evaluate(evaluator, gradient=gradient)
        except InvalidKernelError:
            found = Risk._of(math.inf)
        self._count_pass(found)
        return found

    def _evaluate(self, evaluator: Evaluator, *, gradient: bool) -> Risk:
        return risk_of(evaluator, self.queries, self.risk, gradient=gradient)

    @property
    def total(self) -> float:
        """The weight of the rows that the risk averages over."""
        return float(self.queries.weights.sum())

    def best(self, evaluators: Iterable[E]) -> E:
        return min(evaluators, key=lambda evaluator: self._loss(evaluator, gradient=False)[0])

    def grid_search(self, evaluator: E, grid: Floats) -> E:
        def at(value: float) -> E:
            return evaluator.at(np.full(len(evaluator.parameters), value))

        return at(
            optimizers.grid_search(lambda value: self._loss(at(value), gradient=False)[0], grid)
        )

    def compass_search(self, evaluator: E) -> E:
        def loss(trial: E) -> float:
            return self._loss(trial, gradient=False)[0]

        return self._noting(*optimizers.compass_search(evaluator, loss, self._stopping))

    def lbfgs(self, evaluator: E) -> E:
        loss = partial(self._loss, gradient=True)
        return self._noting(*optimizers.lbfgs(evaluator, loss, self._stopping))

    def fixed_point(self, evaluator: Exact) -> Exact:
        weights = self.queries.weights

        def step(trial: Exact) -> tuple[float, Exact]:
            with portion(self._share_of_a_pass):
                estimates, successor = trial.em_step(self.queries, weights)
            value = log_loss(estimates, weights)
            self._count_pass(value)
            return value + trial.penalty(self.total)[0], successor

        return self._noting(*optimizers.fixed_point(evaluator, step, self._stopping))

    def _noting(self, best: E, settled: bool) -> E:
        self.converged &= settled
        return best

    @cached_property
    def stepwise(self) -> Stepwise:
        return Stepwise(self._data, self._seed)

    def try_pooled(self, starts: Sequence[Start], weights: Parameters) -> Trial:
        return self.stepwise.pooled(starts, weights, self._count_pass)

    def try_by_column(self, pooled: Trial) -> Trial:
        trial = self.stepwise.by_column(pooled, self._stopping.max_iter, self._count_pass)
        self.converged &= trial.finished
        return trial

    def stepwise_em(
        self, starts: Sequence[Start], weights: Parameters
    ) -> tuple[list[Evaluator], Floats]:
        with portion(0.4):
            trial = self.try_pooled(starts, weights)
        with portion(0.8):
            trial = self.try_by_column(trial)
        found = self.stepwise.final(starts, weights, trial)
        return [member.frozen() for member in found.evaluators], found.weights.values

    def warn_if_unfinished(self) -> None:
        if not self.converged:
            warnings.warn(
                f"Tuning stopped at max_iter={self._stopping.max_iter} while the risk was still "
                "falling. The result is usable; raise max_iter or tol to let it finish.",
                ConvergenceWarning,
                stacklevel=3,
            )

    def _count_pass(self, risk: Risk | float | None) -> None:
        self.passes += 1
        shown = risk if risk is None or isinstance(risk, Risk) else round(risk, 4)
        report(f"pass {self.passes}" + ("" if shown is None else f", risk {shown}"))

    @property
    def _share_of_a_pass(self) -> float:
        """An optimiser cannot tell how long it will take. This expects ten passes, then more."""
        return 1 / max(10 - self.passes, 3 + self.passes / 4)

    def _loss(self, evaluator: Evaluator, *, gradient: bool) -> tuple[float, Floats | None]:
        found = self.risk_of(evaluator, gradient=gradient)
        if self.risk == "se":
            return _compressed(found, evaluator.width)
        if found == math.inf:
            return math.inf, None
        penalty, slopes = evaluator.penalty(self.total)
        by_risk = found.gradient
        return float(found) + penalty, None if by_risk is None else by_risk + slopes()


def _compressed(risk: Risk, width: int) -> tuple[float, Floats | None]:
    """sign * log(1 + 2^n |risk|): in the same order as the squared error, but within range."""
    log_ratio = risk.log_abs + width * math.log(2)
    magnitude = float(np.logaddexp(0, log_ratio))
    if risk.relative_gradient is None:
        return risk.sign * magnitude, None
    return risk.sign * magnitude, risk.relative_gradient * math.exp(log_ratio - magnitude)
