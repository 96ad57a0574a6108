"""Learning a stack: its parts, their weights, and the columns' importances."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from ... import _core
from ..._data import LabelledObservations, ReferenceSet
from ..._engine import hypercube
from ..._engine.sites import index_of
from ..._utils import Floats, Ints, job, log, portion
from ...kernels import AitchisonAitken
from ...kernels._evaluators.latent_class import normalized
from .model import Stack, one_against_rest, ridge_scores, similarities, squashed
from .parts import LeftOut, indicators, kernel_ridges, linear_models, typical_distance
from .weighing import weigh

# Kernel ridge regression is cubic in its rows, so it takes this many at most, rare classes first.
_MOST_ROWS = 5000
# The costs of a mismatch that are tried, as powers of 2 times that at which chance differences in
# distance move the log odds by about 1.
_OCTAVES = np.arange(-3, 6)
_IMPORTANCE_ROWS = 500


class Learned(NamedTuple):
    stack: Stack
    importances: Floats
    passes: int
    converged: bool


def learn_stack(given: LabelledObservations, max_iter: int, rng: np.random.Generator) -> Learned:
    # One-hot bits are columns like any other here.
    merged, labels = replace(given.pooled, levels=None).merged_within(given.labels)
    data = LabelledObservations(merged, labels, given.classes)
    sampled, factors = _balanced_sample(data, rng)
    centres = np.flatnonzero(sampled)
    # A class's only observation cannot be predicted from the others.
    usable = np.array(
        [part.row_weights.size and part.can_leave_out for part in data.by_class], bool
    )[labels[centres]]
    picked, weights = centres[usable], (factors * sampled)[centres[usable]]
    distance = typical_distance(merged.reference)
    with portion(0.15):
        flips, scores = _kernels(data, picked, weights, distance)
    with portion(0.3):
        linear, linear_scores = (
            np.zeros((2, data.classes, merged.reference.width + 1)),
            np.zeros((2, 0, data.classes)),
        )
        if len(picked):
            linear, linear_scores = linear_models(data, picked, rng)
    with portion(0.8):
        sample = LabelledObservations(replace(merged, row_weights=sampled), labels, given.classes)
        duals, estimates = kernel_ridges(sample, centres, _ridge_cost(distance))
    scores += [*linear_scores, *ridge_scores(*(part[usable] for part in estimates))]
    found = weigh(np.array(scores), labels[picked], weights, data.totals, max_iter)
    stack = Stack(
        flips=flips,
        linear=linear,
        centres=merged.rows(centres).bits,
        cost=_ridge_cost(distance),
        duals=duals,
        weights=found.weights,
        intercepts=found.intercepts,
        noise=found.noise,
        loss=found.loss,
    )
    importances = _importances(stack, data, centres, rng)
    return Learned(stack, importances, len(_OCTAVES) + found.iterations, found.converged)


def _ridge_cost(distance: float) -> float:
    return 2 / distance


def _balanced_sample(data: LabelledObservations, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Each row's weight in a sample of the observations, and for how many each of those stands.

    Whole rows would not do: a row would keep its copies, and lose its twins of the other classes.
    """
    sizes, counts, room = np.bincount(data.labels), data.pooled.counts, _MOST_ROWS
    shares, factors = np.ones((2, len(counts)))
    for done, label in enumerate(np.argsort(sizes, kind="stable")):
        rows = np.flatnonzero(data.labels == label)
        count = min(len(rows), max(1, room // (len(sizes) - done)))
        room -= count
        if count == len(rows):
            continue
        # Each observation has a uniform key, and is kept if that is below the cut.
        whole = np.clip(counts[rows], 1, 1e15).astype(np.int64)
        least = -np.expm1(-rng.exponential(size=len(rows)) / whole)
        cut = np.partition(least, count)[count]
        others = rng.binomial(whole - 1, np.maximum(cut - least, 0) / (1 - least))
        shares[rows], factors[rows] = (least < cut) * (1 + others) / whole, 1 / cut
    return shares * data.pooled.row_weights, factors


def _kernels(
    data: LabelledObservations, picked: Ints, weights: Floats, distance: float
) -> tuple[Floats, list[Floats]]:
    """The best flip between its two neighbours on the grid, and their scores."""
    left_out, width = LeftOut(data, picked), data.pooled.reference.width
    flips = expit(-np.minimum(2.0**_OCTAVES / math.sqrt(distance), 30))
    joints = [left_out.joint(AitchisonAitken(flip)._evaluator(width)) for flip in flips]
    truth = np.arange(len(picked)), data.labels[picked]
    # With the prior that a named kernel has.
    losses = [hypercube.inner(weights, normalized(joint.T)[1] - joint[truth]) for joint in joints]
    best = 1 + int(np.argmin((losses + (_OCTAVES * math.log(2)) ** 2 / 2)[1:-1]))
    near = slice(best - 1, best + 2)
    return flips[near], [squashed(one_against_rest(joint)) for joint in joints[near]]


def _importances(
    stack: Stack, data: LabelledObservations, centres: Ints, rng: np.random.Generator
) -> Floats:
    """How far each column, less its mean, moves rows toward their own class, to first order.

    The kernels' slopes are taken over the rows of the ridge regression, without the row itself.
    """
    some = rng.permutation(len(centres))[
        : min(_IMPORTANCE_ROWS, max(16, (1 << 21) // stack.centres.shape[1]))
    ]
    cells, labels = stack.centres[some].toarray().astype(np.float64), data.labels[centres]
    toward = indicators(data)[centres[some]] - data.totals / data.totals.sum()
    reference = ReferenceSet(stack.centres, data.pooled.row_weights[centres])
    tanimoto, flips = similarities(cells, reference, stack.cost)
    distances = -log(flips) / stack.cost
    unions = np.maximum(distances + 1e-9, 0) / np.maximum(1 - tanimoto, 1e-9) + (
        tanimoto > 1 - 1e-9
    )
    # At [row, centre]: the slope by x_j is by_ones * y_j + by_any.
    ridge_weights = 4 * np.add.reduceat(stack.weights, [5, 7, 9])
    duals = [
        weight * np.einsum("rc,ck->rk", toward, part[:, :-1])
        for weight, part in zip(ridge_weights, stack.duals, strict=True)
    ]
    duals[1] += duals[2]
    by_ones = duals[0] * (1 + tanimoto) / unions + duals[1] * 2 * stack.cost * flips
    by_any = -duals[0] * tanimoto / unions - duals[1] * stack.cost * flips
    # A row with copies keeps those as its neighbours.
    alone = (np.arange(len(centres)) == some[:, None]) & (data.pooled.counts[centres] <= 1)
    for weight, cost in zip(stack.weights[:3], -logit(stack.flips), strict=True):
        logs = np.where(alone, -np.inf, reference.log_weights - cost * distances)
        for label in np.unique(labels) if weight else ():
            shares = normalized(logs[:, labels == label].T)[0].T
            by_ones[:, labels == label] += 2 * weight * cost * toward[:, [label]] * shares
            by_any[:, labels == label] -= weight * cost * toward[:, [label]] * shares
    by_ones[alone] = by_any[alone] = 0
    slopes = _core.transposed_bit_product(index_of(reference).core, by_ones, job()) + by_any.sum(
        axis=1, keepdims=True
    )
    for weight, model in zip(stack.weights[3:5], stack.linear, strict=True):
        log_odds = np.einsum("rj,cj->rc", cells, model[:, :-1]) + model[:, -1]
        slopes += weight * np.einsum("rc,cj->rj", toward / np.hypot(1, log_odds / 4), model[:, :-1])
    evidence = np.mean(slopes * (cells - data.pooled.reference.frequencies), axis=0)
    evidence = (
        np.where(evidence > 1e-12, evidence, 0)
        if evidence.max() > 1e-12
        else np.ones(len(evidence))
    )
    return np.asarray(evidence / evidence.sum())
