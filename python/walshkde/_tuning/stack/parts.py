"""Fitting the stack's parts, each with its scores of rows that it has not seen.

The rows are distinct patterns with a label. `picked` are those that the stack learns from.
"""

import math

import numpy as np
from scipy import linalg
from scipy.special import logit

from ... import _core
from ..._data import BitMatrix, LabelledObservations, MaskedBits, QuerySet, ReferenceSet
from ..._engine import hypercube
from ..._engine.bit_products import BitProducts
from ..._engine.logistic import Design
from ..._engine.spreading import ReferenceIndex
from ..._utils import Array, Bools, Floats, Ints, batches, in_portions, job
from ...kernels._evaluators.base import Evaluator
from .model import similarities, squashed

_FOLDS = 5
# The path of ridge penalties, as multiples of the square root of a row's expected squared length.
_RIDGES = (4, 1, 1 / 4, 1 / 16)
_KERNEL_RIDGES = (0.5, 0.3)
# Single precision halves their time, and stays well conditioned if no row weighs more than this.
_MOST_WEIGHT = 15


def indicators(data: LabelledObservations) -> Bools:
    return np.asarray(data.labels[:, None] == np.arange(data.classes))


def typical_distance(reference: ReferenceSet) -> float:
    return max(2 * hypercube.inner(reference.frequencies, 1 - reference.frequencies), 1.0)


class LeftOut:
    """The picked rows as queries of each class, without themselves."""

    def __init__(self, data: LabelledObservations, picked: Ints) -> None:
        self.shape = len(picked), data.classes
        self.blocks: list[tuple[int, Ints, QuerySet]] = []
        for label in np.flatnonzero(data.totals).tolist():
            part, ours = data.by_class[label], data.labels[picked] == label
            own = part.reference_rows[
                np.searchsorted(np.flatnonzero(data.labels == label), picked[ours])
            ]
            for chosen in ours, ~ours:
                if chosen.any():
                    queries = part.reference.queries(
                        *data.pooled.rows(picked[chosen]), repeated=True
                    )
                    if chosen is ours:
                        queries = queries.leaving_out(own, data.pooled.removed[picked[ours]])
                    self.blocks.append((label, np.flatnonzero(chosen), queries))

    def joint(self, kernel: Evaluator) -> Floats:
        joint = np.full(self.shape, -np.inf)
        for label, places, queries in self.blocks:
            joint[places, label] = kernel.estimate(queries).log + np.log(queries.totals)
        return joint


def linear_models(
    data: LabelledObservations, picked: Ints, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """The mean over folds of each model's coefficients, and the picked rows' out-of-fold scores."""
    held = np.array([out.row_weights for _, out in data.pooled.folds(_FOLDS, rng)])
    # A row whose observations went to several folds is a row in each.
    folds, rows = np.nonzero(held)
    bits, weights, truth = data.pooled.rows(rows), held[folds, rows], indicators(data)[rows]
    is_held = folds == np.arange(len(held))[:, None]
    kept = ~is_held[:, None] * (truth.T * weights)
    models = np.array(
        [_logistic(data, bits, weights, truth, is_held, kept.sum(axis=2)), _naive_bayes(bits, kept)]
    )
    vectors = models.reshape(-1, models.shape[-1])
    sums = _core.bit_product(
        ReferenceIndex(data.pooled.rows(picked).bits).core, vectors[:, :-1], job()
    )
    scores = (sums + vectors[:, -1:]).reshape(*models.shape[:3], -1)
    shares = held[:, picked] / held[:, picked].sum(axis=0)
    return models.mean(axis=1), squashed(np.einsum("mfcr,fr->mrc", scores, shares))


def _logistic(
    data: LabelledObservations,
    bits: MaskedBits,
    weights: Floats,
    truth: Bools,
    is_held: Bools,
    totals: Floats,
) -> Floats:
    """At [fold, class, column and then the intercept], each class against the rest."""
    classes = [1] if data.classes == 2 else list(range(data.classes))
    targets = np.tile(truth.T[classes], (len(is_held), 1))
    centres = logit((totals[:, classes] + 0.5) / (totals.sum(axis=1, keepdims=True) + 1))
    scale = math.sqrt(typical_distance(data.pooled.reference) / 2)
    path = Design(bits, weights).solve(
        MaskedBits(BitMatrix(targets)),
        [(0, ridge * scale) for ridge in _RIDGES],
        held_out=BitMatrix(np.repeat(is_held, len(classes), axis=0)),
        centres=centres.reshape(-1, 1),
        ridges=np.full(1, 0.01),
        tolerance=1e-4 * weights.sum() / len(classes),
        most_rounds=1,
    )
    best = min(path, key=lambda fit: fit.held_out_losses.sum())
    models = np.c_[best.coefficients.toarray(), best.real_coefficients].reshape(
        len(is_held), len(classes), -1
    )
    return np.hstack([-models, models]) if data.classes == 2 else models


def _naive_bayes(bits: MaskedBits, kept: Floats) -> Floats:
    """The same, from the weights at [fold, class, row]."""
    ones, totals = BitProducts.of(bits).counts(kept.reshape(-1, kept.shape[2]))
    ones, totals = ones.reshape(*kept.shape[:2], -1), totals.reshape(*kept.shape[:2], 1)
    all_ones, everyone = ones.sum(axis=1, keepdims=True), totals.sum(axis=1, keepdims=True)
    # Pseudo-counts at the column's own share, so that a column that never varies says nothing.
    share = (all_ones + 0.5) / (everyone + 1)
    prior = 0.5 / np.minimum(share, 1 - share)
    ours = (ones + prior * share) / (totals + prior)
    theirs = (np.maximum(all_ones - ones, 0) + prior * share) / (everyone - totals + prior)
    constants = np.sum(np.log1p(-ours) - np.log1p(-theirs), axis=2, keepdims=True)
    return np.concatenate([logit(ours) - logit(theirs), constants], axis=2)


def kernel_ridges(
    data: LabelledObservations, picked: Ints, cost: float
) -> tuple[Floats, list[Floats]]:
    """Each regression's coefficients, and its leave-one-out estimates in closed form."""
    rows, weights = data.pooled.rows(picked), data.pooled.row_weights[picked]
    centres, truth = ReferenceSet(rows.bits, weights), indicators(data)[picked]
    grams = np.empty((len(_KERNEL_RIDGES), len(picked), len(picked)), np.float32)
    for batch in batches(len(picked), len(picked) + centres.width, 1 << 19):
        cells = rows.bits[batch].toarray().astype(np.float64)
        for gram, alike in zip(grams, similarities(cells, centres, cost), strict=True):
            gram[batch] = alike
    shares, patterns = data.pooled.removed[picked] / weights, data.pooled.pattern_of_row[picked]
    # Rows that differ only in their labels are scaled down together, which keeps their ratio.
    weights = weights / np.maximum(np.bincount(patterns, weights)[patterns] / _MOST_WEIGHT, 1)
    one_class = _one_class(grams[1], _KERNEL_RIDGES[1] / weights, shares, truth)
    means = np.average(truth, axis=0, weights=weights)
    duals, estimates = [], []
    for gram, ridge in zip(in_portions(list(grams)), _KERNEL_RIDGES, strict=True):
        solved, residuals = _ridge(gram, ridge / weights, shares, truth - means)
        duals.append(np.c_[solved.T, means])
        estimates.append(truth - residuals)
    return np.array([*duals, one_class[0]]), [*estimates, one_class[1]]


def _one_class(gram: Array, noise: Floats, shares: Floats, truth: Bools) -> tuple[Floats, Floats]:
    """Regresses 1 on each class's rows alone. Unlike a kernel sum, that is about 1 wherever the
    class has rows, however many, and falls to 0 away from them."""
    duals, estimates = np.zeros((truth.shape[1], len(truth) + 1)), np.zeros(truth.shape)
    for label in np.flatnonzero(truth.any(axis=0)):
        ours = np.flatnonzero(truth[:, label])
        rows, ones = gram[ours], np.ones((len(ours), 1))
        solved, residuals = _ridge(rows.take(ours, axis=1), noise[ours], shares[ours], ones)
        duals[label, ours] = solved[:, 0]
        estimates[:, label] = np.einsum("k,kr->r", solved[:, 0], rows)
        estimates[ours, label] = 1 - residuals[:, 0]
    return duals, estimates


def _ridge(gram: Array, noise: Floats, shares: Floats, targets: Floats) -> tuple[Array, Floats]:
    """The coefficients, and each row's residuals without its share. Overwrites `gram`."""
    noise = np.minimum(noise, 1e6)
    gram[np.diag_indices(len(gram))] += noise
    factor = linalg.cholesky(gram.T, lower=True, overwrite_a=True, check_finite=False)
    solved = linalg.cho_solve((factor, True), targets.astype(np.float32), check_finite=False)
    inverse = linalg.lapack.strtri(factor, lower=True, overwrite_c=True)[0]
    leverages = 1 - noise * np.einsum("ik,ik->k", inverse, inverse)
    return solved, solved * (noise / (1 - shares * leverages).clip(1e-6))[:, None]
