"""Tuning by leave-one-out: ties the risks to the optimisers."""

import math
from functools import cached_property

import numpy as np

from . import _optimize
from ._risk import Risk, log_loss, risk_of
from ._runtime import report
from ._sample import Queries, Sample, TrainingSet
from ._types import Floats
from .kernels._rule import R, Rule


class LeaveOneOutTuner:
    """The `Tuner` that kernels are handed. It counts passes, and notes any that were cut short."""

    def __init__(self, data: TrainingSet, risk: str, stopping: _optimize.Stopping) -> None:
        self._data = data
        self._stopping = stopping
        self.sample: Sample = data.sample
        self.risk = risk
        self.passes = 0
        self.converged = True

    @cached_property
    def queries(self) -> Queries:
        return self._data.leave_out()[0]

    def scan(self, rule: R, grid: Floats) -> R:
        def loss(value: float) -> float:
            return self._loss(rule.at(np.array([value])), gradient=False)[0]

        return rule.at(np.array([_optimize.scan(loss, grid)]))

    def descend(self, rule: R) -> R:
        def loss(trial: R) -> tuple[float, Floats | None]:
            return self._loss(trial, gradient=True)

        best, settled = _optimize.descend(rule, loss, self._stopping)
        self.converged &= settled
        return best

    def iterate(self, rule: R) -> R:
        weights = self.queries.weights

        def step(trial: R) -> tuple[float, R]:
            estimates, successor = trial.step(self.queries, weights)
            value = log_loss(estimates, weights)
            self._count_pass(value)
            return value + trial.penalty()[0] / weights.sum(), successor

        best, settled = _optimize.iterate(rule, step, self._stopping)
        self.converged &= settled
        return best

    def _count_pass(self, risk: Risk | float) -> None:
        self.passes += 1
        report(f"pass {self.passes}, risk {risk if isinstance(risk, Risk) else round(risk, 4)}")

    def _loss(self, rule: Rule, *, gradient: bool) -> tuple[float, Floats | None]:
        found = risk_of(rule, self.queries, self.risk, gradient=gradient)
        self._count_pass(found)
        if self.risk == "se":
            return _compressed(found, rule.width)
        penalty, slopes = rule.penalty()
        total = self.queries.weights.sum()
        if (by_risk := found.gradient) is None:
            return float(found) + penalty / total, None
        return float(found) + penalty / total, by_risk + slopes / total


def _compressed(risk: Risk, width: int) -> tuple[float, Floats | None]:
    """sign * log(1 + 2^n |risk|): in the same order as the squared error, but within range."""
    log_ratio = risk.log_abs + width * math.log(2)
    magnitude = float(np.logaddexp(0, log_ratio))
    if risk.relative_gradient is None:
        return risk.sign * magnitude, None
    return risk.sign * magnitude, risk.relative_gradient * math.exp(log_ratio - magnitude)
