"""What kernel="auto" does in the classifier: one flip, or a weight for each column."""

import numpy as np
from scipy.special import logsumexp

from .._data import LabelledObservations, MaskedBits
from .._utils import Array, Floats, log
from ..kernels import AitchisonAitken, Kernel, WeightedAitchisonAitken
from ..kernels._evaluators.base import Evaluator
from .label_tuner import LabelTuner, class_log_densities
from .optimizers import Stopping

_FOLDS = 4
# No more folds are tried once the answer is plain, or this many rows were held out.
_ENOUGH_HELD_OUT = 1000
# With fewer rows one flip is taken untested.
_TOO_FEW_ROWS = 40


def choose_for_labels(
    data: LabelledObservations, stopping: Stopping, rng: np.random.Generator
) -> Kernel:
    """Held-out rows take no part in tuning, not even as neighbours, so they cannot flatter it."""
    plain, weighted = AitchisonAitken(), WeightedAitchisonAitken()
    if data.totals.sum() < _TOO_FEW_ROWS:
        return plain
    gains, weights = np.empty(0), np.empty(0)
    gain = error = 0.0
    for kept, held in data.folds(_FOLDS, rng):
        usable = (held.pooled.row_weights > 0) & (kept.totals > 0)[held.labels]
        rows, tuner = held.pooled.rows(usable), LabelTuner(kept, stopping, rng)
        first, second = (
            _log_posteriors(kernel._fit(tuner), kept, rows, held.labels[usable])
            for kernel in (plain, weighted)
        )
        gains = np.append(gains, second - first)
        weights = np.append(weights, held.pooled.row_weights[usable])
        if len(gains):
            gain = np.average(gains, weights=weights)
            error = np.sqrt(np.average((gains - gain) ** 2, weights=weights) / weights.sum())
        if weights.sum() >= _ENOUGH_HELD_OUT or abs(gain) > 3 * error:
            break
    return weighted if gain > error else plain


def _log_posteriors(
    evaluator: Evaluator, data: LabelledObservations, rows: MaskedBits, labels: Array
) -> Floats:
    joint = class_log_densities(evaluator, data, rows) + log(data.totals)
    return np.asarray(joint[np.arange(len(labels)), labels] - logsumexp(joint, axis=1))
