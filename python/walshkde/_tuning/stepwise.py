"""Learning a mixture of conditional kernels by stepwise expectation-maximisation.

A trial learns on the kept rows: first what all columns share, and then each column's own
parameters, for as long as the held-out rows gain. The result is then carried over to all rows.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._data import Observations, QuerySet
from .._engine.costs import product_cycles
from .._utils import Floats, Ints, Memo, Signed, exp, in_portions, log, portion
from ..kernels._evaluators.capabilities import Start, StepwiseEM, estimate_known
from ..kernels._evaluators.parameters import Parameters
from .holdout import Fold, hold_out
from .risks import log_loss

_POOLED_STEPS = 4
# With this many rows for each column, the pooled steps can use left-out rows.
_ROWS_A_COLUMN = 20
_AMPLE_CELLS = 5000
_STEPS = 20
_CHECKED_STEPS = (2, 4, 7, 11, 15, _STEPS)
# A trial ends at a check that is behind the best by this share, divided by the number of steps; or
# when two checks together gain less than the second share.
_HOPELESS = 0.006
_LEAST_GAIN = 6e-4
# The pseudo-counts' multipliers. A trial starts with the first, and may step down at early checks.
_STRENGTHS = (4.0, 1.0, 0.25, 0.0625)
_LAST_STRENGTH_CHECK = 7
# Where the columns' own counts do harm at first, the checks try this multiplier too.
_CAUTIOUS = 32.0
# With this many distinct rows, the held-out ones are too few to learn again.
_MANY_ROWS = 8000
_FINAL_STEPS = 3
# The rows of a step cost about this much for a product kernel, but are never fewer.
_BATCH_CYCLES = 3e6
_LEAST_BATCH = 200


# Told of each step, with the lowest loss so far.
OnStep = Callable[[float | None], None]


class Expectation(NamedTuple):
    """The result of an E-step. Arrays are [member, query]."""

    logs: Floats
    # Each query's weight, divided among the members.
    coefficients: Floats
    neighbors: list[Any]


@dataclass(frozen=True, eq=False)
class Members:
    """A mixture in the course of learning. Members without `StepwiseEM` stay as they are."""

    evaluators: list[Any]
    weights: Parameters

    def expect(self, queries: QuerySet, seed: int) -> Expectation:
        parts = [
            member.rough_estimate(queries, seed)
            if member.supports(StepwiseEM)
            else (estimate_known(member, queries).log, None)
            for member in self.evaluators
        ]
        logs = np.array([part[0] for part in parts])
        joint = logs + log(self.weights.values / self.weights.values.sum())[:, None]
        total = Signed.positive(joint).sum()
        shares = exp(joint - np.where(total.sign > 0, total.log, 0))
        return Expectation(logs, shares * queries.weights, [part[1] for part in parts])

    def maximize(self, found: Expectation, step: Callable[[Any, Ints, Floats], Any]) -> "Members":
        evaluators = [
            step(member, neighbors, coefficients) if member.supports(StepwiseEM) else member
            for member, neighbors, coefficients in zip(
                self.evaluators, found.neighbors, found.coefficients, strict=True
            )
        ]
        # Half a row each, so that no member is lost to one unlucky batch.
        masses = found.coefficients.sum(axis=1) + 0.5
        return Members(evaluators, self.weights.at(masses / masses.sum()))

    def pooled_step(self, queries: QuerySet, seed: int) -> "Members":
        return self.maximize(
            self.expect(queries, seed), lambda member, *found: member.pooled_em(queries, *found)
        )

    def column_step(
        self, queries: QuerySet, seed: int, decay: float, teacher: "Members | None" = None
    ) -> "Members":
        """The teacher, if there is one, picks the neighbours."""
        return self.maximize(
            (teacher or self).expect(queries, seed),
            lambda member, *found: member.stepwise_em(queries, *found, decay),
        )

    def with_prior_strength(self, strength: float) -> "Members":
        evaluators = [
            m.with_prior_strength(strength) if m.supports(StepwiseEM) else m
            for m in self.evaluators
        ]
        return Members(evaluators, self.weights)


class Trial(NamedTuple):
    """A point in a trial: each fold's mixture, and its [member, row] held-out logs and loss."""

    steps: int
    mixtures: list[Members]
    logs: Floats
    loss: float
    # Whether `max_steps` was no bar.
    finished: bool = True


class Stepwise:
    def __init__(self, data: Observations, seed: int) -> None:
        self._data, self._seed = data.merged(), seed
        self.folds = hold_out(data, np.random.default_rng(seed))
        self.held_weights = np.concatenate([np.empty(0), *(f.held.weights for f in self.folds)])

    def pooled(self, starts: Sequence[Start], weights: Parameters, on_step: OnStep) -> Trial:
        """The first part of a trial."""
        rng = np.random.default_rng([self._seed, 1])
        with portion(0.4):
            mixtures = [
                self._started(starts, weights, fold.kept) for fold in in_portions(self.folds)
            ]
        with portion(0.6):
            for _ in in_portions(range(_POOLED_STEPS)):
                mixtures = [
                    mixture.pooled_step(
                        _some(_pooling_rows(fold), _batch(fold.kept), rng), _seed(rng)
                    )
                    for mixture, fold in zip(mixtures, self.folds, strict=True)
                ]
                on_step(None)
        return self._judged(0, mixtures)

    def by_column(self, pooled: Trial, max_steps: int, on_step: OnStep) -> Trial:
        """The second part. Checks also try weaker or stronger pseudo-counts."""
        rng, (strength, *weaker) = np.random.default_rng([self._seed, 3]), _STRENGTHS
        mixtures = [mixture.with_prior_strength(strength) for mixture in pooled.mixtures]
        best, losses, cautious = pooled, [math.inf] * 2, False
        steps = range(1, _STEPS + 1 if self.folds else 0)
        for step in in_portions(steps, [4 + step for step in steps]):
            mixtures = [
                _column_step(mixture, fold.kept, step, rng)
                for mixture, fold in zip(mixtures, self.folds, strict=True)
            ]
            on_step(best.loss)
            if step not in _CHECKED_STEPS and step != max_steps:
                continue
            trial = self._judged(step, mixtures)
            if step <= _LAST_STRENGTH_CHECK and trial.loss < best.loss and not cautious:
                other = self._judged(step, [m.with_prior_strength(weaker[0]) for m in mixtures])
                if other.loss < trial.loss:
                    trial, mixtures, weaker = other, other.mixtures, weaker[1:]
            elif best.steps == 0 or cautious:
                # Learning goes on with the weaker ones, since strong ones would slow it down.
                other = self._judged(step, [m.with_prior_strength(_CAUTIOUS) for m in mixtures])
                trial = other if (cautious := other.loss < trial.loss) else trial
            best = min(best, trial, key=lambda found: found.loss)
            losses.append(trial.loss)
            stalled = min(losses[-2:]) >= losses[-3] * (1 - _LEAST_GAIN)
            if stalled or trial.loss > best.loss * (1 + _HOPELESS / step):
                break
            if step == max_steps:
                return best._replace(finished=step == _STEPS)
        return best

    def final(self, starts: Sequence[Start], weights: Parameters, trial: Trial) -> Members:
        """The trial's result, on all rows. New trees start from the old ones' neighbours."""
        reference = self._data.reference
        if trial.mixtures and len(reference) >= _MANY_ROWS:
            return trial.mixtures[0]
        mixture = self._started(starts, weights, self._data)
        if not trial.mixtures:
            return mixture
        teacher, rng = trial.mixtures[0], np.random.default_rng([self._seed, 4])
        evaluators = [
            new.pooled_like(old) if new.supports(StepwiseEM) else new
            for new, old in zip(mixture.evaluators, teacher.evaluators, strict=True)
        ]
        mixture, size = Members(evaluators, teacher.weights), _batch(self._data) * trial.steps // 3
        for step in range(min(_FINAL_STEPS, -(-trial.steps // 2))):
            queries, decay = _some(self._data.leave_out()[0], size, rng), 1 - size / len(reference)
            mixture = mixture.column_step(
                queries, _seed(rng), max(decay, 0), None if step else teacher
            )
        return mixture

    def _started(self, starts: Sequence[Start], weights: Parameters, data: Observations) -> Members:
        rng = np.random.default_rng([self._seed, 2])
        return Members([start(data.reference, rng) for start in in_portions(starts)], weights)

    def _judged(self, steps: int, mixtures: list[Members]) -> Trial:
        if not mixtures:
            return Trial(steps, mixtures, np.empty((0, 0)), math.inf)
        pairs = zip(mixtures, self.folds, strict=True)
        logs = np.hstack([mixture.expect(fold.held, 0).logs for mixture, fold in pairs])
        weights = np.mean([mixture.weights.values for mixture in mixtures], axis=0)
        mixed = Signed.positive(logs + log(weights)[:, None]).sum()
        return Trial(steps, mixtures, logs, log_loss(mixed, self.held_weights))


def _batch(data: Observations) -> int:
    reference = data.reference
    return int(max(_LEAST_BATCH, _BATCH_CYCLES / (len(reference) * product_cycles(reference))))


def _seed(rng: np.random.Generator) -> int:
    return int(rng.integers(2**63))


def _column_step(
    mixture: Members, data: Observations, step: int, rng: np.random.Generator
) -> Members:
    # Early steps move far, so they need few rows and soon go stale; later ones average.
    size = int(_batch(data) * (0.8 + step / 5))
    decay = max(0, min((step - 1) / (step + 3), 1 - size / len(data.reference)))
    return mixture.column_step(_some(data.leave_out()[0], size, rng), _seed(rng), decay)


def _some(everyone: QuerySet, size: int, rng: np.random.Generator) -> QuerySet:
    queries = everyone.thinned(size, rng)
    return replace(queries, weights=queries.weights * min(1, size / len(everyone)), memo=Memo())


def _pooling_rows(fold: Fold) -> QuerySet:
    """The base was fitted to the left-out rows, which flatters it unless they are many.

    Learning from the held-out rows flatters the result in turn, unless they hold many rare values.
    """
    reference = fold.kept.reference
    rarer = np.minimum(reference.frequencies, 1 - reference.frequencies).sum()
    ample = reference.width >= reference.total or rarer * len(fold.held) >= _AMPLE_CELLS
    starved = reference.total < _ROWS_A_COLUMN * reference.width
    return fold.held if starved and ample else fold.kept.leave_out()[0]
