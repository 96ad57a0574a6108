"""Tuning one kernel for all classes, on the leave-one-out likelihood of the label."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from ._lazy import cached_property
from ._optimize import Stopping
from ._risk_value import Risk
from ._sample import Queries, Rows
from ._signed import Signed, exp
from ._training import TrainingSet
from ._tuning import LeaveOneOutTuner
from ._types import Floats, Ints
from .kernels._rule import R, Rule

# Past this many pairs a pass, only some rows of the larger classes are left out.
_PAIRS_A_PASS = 6e7
_LEAST_LEFT_OUT = 2000


@dataclass(frozen=True, eq=False)
class LabelledSet:
    """Training rows with a class number for each."""

    pooled: TrainingSet
    labels: Ints
    classes: int

    @cached_property
    def by_class(self) -> list[TrainingSet]:
        return [self.pooled.only(self.labels == label) for label in range(self.classes)]

    @cached_property
    def totals(self) -> Floats:
        return np.asarray(np.bincount(self.labels, self.pooled.row_weights, self.classes), float)

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return type(self), (self.pooled, self.labels, self.classes)

    def log_densities(self, rule: Rule, rows: Rows) -> Floats:
        """Of shape (rows, classes); -inf for a class without weight."""
        logs = np.full((len(rows.bits), self.classes), -np.inf)
        for label in np.flatnonzero(self.totals) if len(rows.bits) else ():
            queries = self.by_class[label].sample.queries(*rows)
            logs[:, label] = rule.estimate_any(queries).log
        return logs

    def folds(
        self, count: int, rng: np.random.Generator
    ) -> "list[tuple[LabelledSet, LabelledSet]]":
        """Pairs of kept and held-out parts."""
        pairs, place = np.unique(
            self.pooled.pattern_of_row * self.classes + self.labels, return_inverse=True
        )
        weights = np.bincount(place, self.pooled.row_weights)
        patterns, labels = np.divmod(pairs[weights > 0], self.classes)
        merged = self.pooled.with_rows(patterns, np.asarray(weights[weights > 0], float))
        return [
            (LabelledSet(kept, labels, self.classes), LabelledSet(held, labels, self.classes))
            for kept, held in merged.folds(count, rng)
        ]


@dataclass(frozen=True, eq=False)
class _Block:
    """Queries put to one class, and where they stand among all left-out rows."""

    label: int
    queries: Queries
    places: Ints


class LabelTuner(LeaveOneOutTuner):
    def __init__(self, data: LabelledSet, stopping: Stopping, rng: np.random.Generator) -> None:
        super().__init__(data.pooled, "label", stopping, rng)
        self._classes = data.classes
        present = [(c, data.by_class[c]) for c in np.flatnonzero(data.totals).tolist()]
        quota = int(max(_LEAST_LEFT_OUT, _PAIRS_A_PASS / len(self.sample)))
        # A class's only row cannot be predicted from the others, whatever the kernel.
        own = {c: part.leave_out()[0] for c, part in present if part.can_leave_out}
        for done, c in enumerate(sorted(own, key=lambda c: len(own[c]))):
            own[c] = own[c].thinned(max(1, quota // (len(own) - done)), rng)
            quota -= len(own[c])
        self._labels = np.repeat(np.array(list(own), np.int64), [len(q) for q in own.values()])
        self._weights = np.concatenate([np.empty(0), *(q.weights for q in own.values())])
        self._blocks = [_Block(c, q, np.flatnonzero(self._labels == c)) for c, q in own.items()]
        for c, part in present:
            if others := [Rows(q.rows, q.gaps) for label, q in own.items() if label != c]:
                queries = part.sample.queries(*Rows.stacked(others), repeated=True)
                self._blocks.append(_Block(c, queries, np.flatnonzero(self._labels != c)))

    @property
    def total(self) -> float:
        return float(self._weights.sum()) or 1.0

    def iterate(self, rule: R) -> R:
        return self.descend(rule)

    def _evaluate(self, rule: Rule, *, gradient: bool) -> Risk:
        joint = np.full((len(self._labels), self._classes), -np.inf)
        for block in self._blocks:
            estimates = rule.remembered_estimate(block.queries)
            logs = np.where(estimates.sign > 0, estimates.log, -np.inf)
            joint[block.places, block.label] = logs + np.log(block.queries.totals)
        truth = self._labels[:, None] == np.arange(self._classes)
        if np.isneginf(joint[truth]).any():
            return Risk._of(math.inf)
        log_posteriors = joint - logsumexp(joint, axis=1, keepdims=True)
        value = float(-np.sum(self._weights * log_posteriors[truth]) / self.total)
        if not gradient:
            return Risk._of(value)
        coefficients = (exp(log_posteriors) - truth) * (self._weights / self.total)[:, None]
        return Risk._of(value, self.pulled(rule, coefficients))

    def pulled(self, rule: Rule, coefficients: Floats) -> Floats:
        """The gradient of the sum of coefficients[row, class] times the log densities."""
        slopes = np.zeros(len(rule.parameters))
        for block in self._blocks:
            estimates = rule.remembered_estimate(block.queries)
            pull = Signed.of(coefficients[block.places, block.label])
            pull = pull.shifted(np.where(estimates.sign > 0, -estimates.log, -np.inf))
            slopes += rule.gradient(block.queries, estimates, pull)
        return slopes

    def contrast(self, rule: Rule) -> Floats:
        """The gradient of the mean log density in a row's own class less that in the others."""
        truth = self._labels[:, None] == np.arange(self._classes)
        signs = np.where(truth, 1, -1 / (self._classes - 1))
        return self.pulled(rule, signs * (self._weights / self.total)[:, None])
