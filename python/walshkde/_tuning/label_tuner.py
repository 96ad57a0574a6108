"""Tuning one kernel for all classes, on the leave-one-out likelihood of the label."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from .._data import LabelledObservations, MaskedBits, QuerySet
from .._utils import Floats, Ints, Risk, Signed, exp
from ..kernels._evaluators.base import Evaluator
from ..kernels._evaluators.capabilities import Exact, estimate_known
from .optimizers import Stopping
from .tuner import LeaveOneOutTuner

# Past this many pairs a pass, only some rows of the larger classes are left out.
_PAIRS_A_PASS = 6e7
_LEAST_LEFT_OUT = 2000


@dataclass(frozen=True, eq=False)
class _Block:
    """Queries put to one class, and where they stand among all left-out rows."""

    label: int
    queries: QuerySet
    places: Ints


class LabelTuner(LeaveOneOutTuner):
    def __init__(
        self, data: LabelledObservations, stopping: Stopping, rng: np.random.Generator
    ) -> None:
        super().__init__(data.pooled, "label", stopping, rng)
        self._classes = data.classes
        present = [(c, data.by_class[c]) for c in np.flatnonzero(data.totals).tolist()]
        quota = int(max(_LEAST_LEFT_OUT, _PAIRS_A_PASS / len(self.reference)))
        # A class's only row cannot be predicted from the others, whatever the kernel.
        own = {c: part.leave_out()[0] for c, part in present if part.can_leave_out}
        for done, c in enumerate(sorted(own, key=lambda c: len(own[c]))):
            own[c] = own[c].thinned(max(1, quota // (len(own) - done)), rng)
            quota -= len(own[c])
        self._labels = np.repeat(np.array(list(own), np.int64), [len(q) for q in own.values()])
        self._weights = np.concatenate([np.empty(0), *(q.weights for q in own.values())])
        self._blocks = [_Block(c, q, np.flatnonzero(self._labels == c)) for c, q in own.items()]
        for c, part in present:
            if others := [MaskedBits(q.rows, q.gaps) for label, q in own.items() if label != c]:
                queries = part.reference.queries(*MaskedBits.stacked(others), repeated=True)
                self._blocks.append(_Block(c, queries, np.flatnonzero(self._labels != c)))

    @property
    def total(self) -> float:
        return float(self._weights.sum()) or 1.0

    def fixed_point(self, evaluator: Exact) -> Exact:
        return self.lbfgs(evaluator)

    def _evaluate(self, evaluator: Evaluator, *, gradient: bool) -> Risk:
        joint = np.full((len(self._labels), self._classes), -np.inf)
        for block in self._blocks:
            estimates = evaluator.cached_estimate(block.queries)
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
        return Risk._of(value, self.backward(evaluator, coefficients))

    def backward(self, evaluator: Evaluator, coefficients: Floats) -> Floats:
        """The gradient of the sum of coefficients[row, class] times the log densities."""
        slopes = np.zeros(len(evaluator.parameters))
        for block in self._blocks:
            estimates = evaluator.cached_estimate(block.queries)
            upstream = Signed.of(coefficients[block.places, block.label])
            upstream = upstream.shifted(np.where(estimates.sign > 0, -estimates.log, -np.inf))
            slopes += evaluator.gradient(block.queries, estimates, upstream)
        return slopes

    def contrast(self, evaluator: Evaluator) -> Floats:
        """The gradient of the mean log density in a row's own class less that in the others."""
        truth = self._labels[:, None] == np.arange(self._classes)
        signs = np.where(truth, 1, -1 / (self._classes - 1))
        return self.backward(evaluator, signs * (self._weights / self.total)[:, None])


def class_log_densities(
    evaluator: Evaluator, data: LabelledObservations, rows: MaskedBits
) -> Floats:
    """Of shape (rows, classes); -inf for a class without weight."""
    logs = np.full((len(rows.bits), data.classes), -np.inf)
    for label in np.flatnonzero(data.totals) if len(rows.bits) else ():
        queries = data.by_class[label].reference.queries(*rows)
        logs[:, label] = estimate_known(evaluator, queries).log
    return logs
