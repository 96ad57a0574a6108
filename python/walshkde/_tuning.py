"""Tuning by leave-one-out: ties the risks to the optimisers."""

import math
import warnings
from collections.abc import Callable, Iterable

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from . import _optimize
from ._errors import DuplicateRowsWarning, InvalidKernelError
from ._holdout import HoldOut
from ._lazy import cached_property
from ._risk import log_loss, risk_of
from ._risk_value import Risk
from ._runtime import report
from ._sample import Queries, Sample
from ._training import TrainingSet
from ._types import Floats
from .kernels._rule import R, Rule


class LeaveOneOutTuner:
    """The `Tuner` that kernels are handed. It counts passes, and notes any that were cut short."""

    def __init__(
        self, data: TrainingSet, risk: str, stopping: _optimize.Stopping, rng: np.random.Generator
    ) -> None:
        self._data = data
        self._seed = int(rng.integers(2**63))
        self._stopping = stopping
        self.sample: Sample = data.sample
        self.risk = risk
        self.passes = 0
        self.converged = True

    @cached_property
    def queries(self) -> Queries:
        return self._data.leave_out()[0]

    def risk_of(self, rule: Rule, *, gradient: bool = False) -> Risk:
        try:
            found = self._evaluate(rule, gradient=gradient)
        except InvalidKernelError:
            found = Risk._of(math.inf)
        self._count_pass(found)
        return found

    def _evaluate(self, rule: Rule, *, gradient: bool) -> Risk:
        return risk_of(rule, self.queries, self.risk, gradient=gradient)

    @property
    def total(self) -> float:
        """The weight of the rows that the risk averages over."""
        return float(self.queries.weights.sum())

    def best(self, rules: Iterable[R]) -> R:
        return min(rules, key=lambda rule: self._loss(rule, gradient=False)[0])

    def scan(self, rule: R, grid: Floats) -> R:
        def at(value: float) -> R:
            return rule.at(np.full(len(rule.parameters), value))

        return at(_optimize.scan(lambda value: self._loss(at(value), gradient=False)[0], grid))

    def search(self, rule: R) -> R:
        def loss(trial: R) -> float:
            return self._loss(trial, gradient=False)[0]

        best, settled = _optimize.search(rule, loss, self._stopping)
        self.converged &= settled
        return best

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
            return value + trial.penalty(self.total)[0], successor

        best, settled = _optimize.iterate(rule, step, self._stopping)
        self.converged &= settled
        return best

    @cached_property
    def hold_out(self) -> HoldOut:
        return HoldOut(self._data, self._seed, self._count_pass)

    def try_steps(
        self, start: Callable[[Sample, np.random.Generator], R]
    ) -> tuple[int, list[tuple[R, Queries]]]:
        steps, trials, finished = self.hold_out.trials(start, self._stopping.max_iter)
        self.converged &= finished
        return steps, trials

    def absorb(self, start: Callable[[Sample, np.random.Generator], R]) -> R:
        return self.hold_out.final(start, *self.try_steps(start)).frozen()

    def warn_if_unfinished(self) -> None:
        if not self.converged:
            warnings.warn(
                f"Tuning stopped at max_iter={self._stopping.max_iter} while the risk was still "
                "falling. The result is usable; raise max_iter or tol to let it finish.",
                ConvergenceWarning,
                stacklevel=3,
            )

    def _count_pass(self, risk: Risk | float) -> None:
        self.passes += 1
        report(f"pass {self.passes}, risk {risk if isinstance(risk, Risk) else round(risk, 4)}")

    def _loss(self, rule: Rule, *, gradient: bool) -> tuple[float, Floats | None]:
        found = self.risk_of(rule, gradient=gradient)
        if self.risk == "se":
            return _compressed(found, rule.width)
        if found == math.inf:
            return math.inf, None
        penalty, slopes = rule.penalty(self.total)
        by_risk = found.gradient
        return float(found) + penalty, None if by_risk is None else by_risk + slopes()


def _compressed(risk: Risk, width: int) -> tuple[float, Floats | None]:
    """sign * log(1 + 2^n |risk|): in the same order as the squared error, but within range."""
    log_ratio = risk.log_abs + width * math.log(2)
    magnitude = float(np.logaddexp(0, log_ratio))
    if risk.relative_gradient is None:
        return risk.sign * magnitude, None
    return risk.sign * magnitude, risk.relative_gradient * math.exp(log_ratio - magnitude)


def warn_if_unsmoothed(rule: Rule, queries: Queries) -> None:
    """Warn if left-out rows owe their estimates to their own copies, while others are unseen."""
    sample = queries.sample
    if queries.has_gaps:
        return
    if queries.kept is None or not queries.kept.any() or math.log2(len(sample)) >= sample.width:
        return
    some = queries.take(slice(None, None, -(-len(queries) // 32)))
    staying = rule.elements(some.rows, some.rows)[np.diag_indices(len(some))]
    unsmoothed = np.all(staying.values() > 0.99)
    if not unsmoothed and some.kept is not None and queries.kept.all():
        from_copies = staying.shifted(np.log(some.kept / some.totals))
        unsmoothed = np.all(from_copies.log > rule.estimate(some).log + math.log(0.99))
    if unsmoothed:
        warnings.warn(
            f"Only {len(sample)} of {sample.total:g} rows are distinct, and their copies have "
            "driven the smoothing to nearly zero, so unseen rows get almost no probability. If the "
            "copies are not separate observations, drop them.",
            DuplicateRowsWarning,
            stacklevel=3,
        )
