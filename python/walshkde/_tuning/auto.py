"""What kernel="auto" does: learn latent classes and trees, and weigh them on held-out rows."""

import itertools
import math
from functools import partial

import numpy as np

from .._data import BitMatrix, MaskedBits, ReferenceSet
from .._engine import hypercube
from .._engine.bit_products import BitProducts
from .._engine.costs import is_dense
from .._utils import Bools, Floats, exp, portion
from ..kernels import AitchisonAitken, Asymmetric, LatentClass, Tree, WeightedAitchisonAitken
from ..kernels._evaluators.base import Evaluator
from ..kernels._evaluators.capabilities import Start
from ..kernels._evaluators.latent_class import Classes, LatentClassEvaluator
from ..kernels._evaluators.latent_learning import learn_latent_classes, refit_latent_classes
from ..kernels._evaluators.mixture import MixtureEvaluator
from ..kernels._evaluators.parameters import Parameters
from ..kernels._mixture import even_weights, mixture_of
from .tuner import LeaveOneOutTuner

# With this many rows for each cell of the cube, there is little left to smooth.
_ROWS_A_CELL = 50
# Where the members start, on the way from copying a row to ignoring it.
_POSITIONS = {5: (0.04, 0.2, 0.45, 0.7, 0.9), 4: (0.04, 0.18, 0.45, 0.85), 2: (0.2, 0.7), 1: (0.4,)}
# Trees grown from few rows are cheap and differ much, so a fifth one pays.
_FEW_ROWS = 5000
# From this width on, trees are costly and the pooled correction does most of the work. Two then
# suffice, or one if the rows are dense or many.
_WIDE = 2000
_MANY_ROWS = 10_000
# A member stays only if the held-out loss would rise by this share without it.
_LEAST_GAIN = 5e-5
# Trees that are this share behind the classes after the pooled steps are given up.
_FAR_BEHIND = 0.05
# A tree on wide, dense rows takes seconds to grow, so it must promise this many nats a column.
_LEAST_EDGE_GAIN = 2e-4
_PROBED_ROWS, _PROBED_COLUMNS = 1000, 128


def learn_auto(tuner: LeaveOneOutTuner) -> Evaluator:
    reference = tuner.reference
    plentiful = (
        reference.levels is None and math.log2(reference.total / _ROWS_A_CELL) >= reference.width
    )
    if tuner.risk != "kl" or plentiful or not tuner.stepwise.folds:
        return WeightedAitchisonAitken()._fit(tuner)
    stepwise, rng = tuner.stepwise, np.random.default_rng([tuner.seed, 5])
    with portion(0.1):
        classes = [learn_latent_classes(kept.reference, held, rng) for kept, held in stepwise.folds]
        class_logs = np.concatenate(
            [
                LatentClassEvaluator(LatentClass(), found).estimate(fold.held).log
                for found, fold in zip(classes, stepwise.folds, strict=True)
            ]
        )
    wide, starts = reference.width >= _WIDE, _starts(reference, classes[0], rng)
    with portion(0.75 if wide else 0.2):
        trial = tuner.try_pooled(starts, even_weights(len(starts)))
    with portion(0.8):
        if trial.loss < -np.average(class_logs, weights=stepwise.held_weights) * (1 + _FAR_BEHIND):
            trial = tuner.try_by_column(trial)
    weights, loss = _earned_weights(np.vstack([trial.logs, class_logs]), stepwise.held_weights)
    tuner.held_out = [fold.held for fold in stepwise.folds], loss
    members: list[Evaluator] = []
    if weights[:-1].any():
        found = stepwise.final(starts, even_weights(len(starts)), trial).evaluators
        members += [member.frozen() for member in itertools.compress(found, weights)]
    if weights[-1]:
        members += [
            LatentClassEvaluator(LatentClass(), refit_latent_classes(classes[0], reference, rng))
        ]
    return (
        members[0]
        if len(members) == 1
        else mixture_of(members, Parameters.fixed(weights[weights > 0]))
    )


def _starts(reference: ReferenceSet, classes: Classes, rng: np.random.Generator) -> list[Start]:
    if reference.width < _WIDE:
        count = 5 if reference.total < _FEW_ROWS else 4
    else:
        count = 1 if is_dense(reference) or len(reference) >= _MANY_ROWS else 2
    costly = reference.levels is None and reference.width >= _WIDE and is_dense(reference)
    trees = not costly or _edges_pay(reference, classes, rng)
    kernel = Tree(max_parents=2) if trees else Asymmetric()

    def start(position: float, rows: ReferenceSet, rng: np.random.Generator) -> Evaluator:
        return kernel._start(rows, position, rng if count > 1 else None)

    return [partial(start, position) for position in _POSITIONS[count]]


def _edges_pay(reference: ReferenceSet, classes: Classes, rng: np.random.Generator) -> bool:
    """Whether columns depend on each other within classes, judged by a few columns' partners."""
    rows = reference.rows[rng.permutation(len(reference))[:_PROBED_ROWS]]
    likeliest = classes.log_likelihoods(BitProducts.of(MaskedBits(rows))).argmax(axis=0)
    centres = BitMatrix(classes.probabilities > 0.5)[likeliest]
    residuals = BitMatrix._of(rows._words ^ centres._words, reference.width)
    probes = rng.choice(reference.width, _PROBED_COLUMNS, replace=False)
    shares = residuals._column_sums(np.full(len(rows), 1 / len(rows)))
    centred = residuals[:, probes].toarray().T - shares[probes, None]
    covariances = BitProducts.of(MaskedBits(residuals)).counts(centred / len(rows)).ones
    covariances[np.arange(len(probes)), probes] = 0
    # A few ones can meet by chance, so no variance counts as less than that of ten.
    variances = np.maximum(shares * (1 - shares), 10 / len(rows))
    information = np.max(covariances**2 / variances, axis=1) / (2 * variances[probes])
    by_chance = (np.log(reference.width) + 4) / len(rows)
    return bool(np.maximum(information - by_chance, 0).mean() > _LEAST_EDGE_GAIN)


def _earned_weights(logs: Floats, row_weights: Floats) -> tuple[Floats, float]:
    """For [member, row] log estimates: weights, 0 after backward elimination, and their loss."""
    used = np.ones(len(logs), bool)
    weights, loss = _best_weights(logs, row_weights, used)
    while used.sum() > 1:
        fewer = (used & (np.arange(len(used)) != place) for place in np.flatnonzero(used))
        others, higher = min(
            (_best_weights(logs, row_weights, some) for some in fewer), key=lambda found: found[1]
        )
        if higher > loss * (1 + _LEAST_GAIN):
            break
        weights, loss, used = others, higher, others > 0
    return weights, loss


def _best_weights(logs: Floats, row_weights: Floats, used: Bools) -> tuple[Floats, float]:
    """By expectation-maximisation, with the loss that they reach."""
    peaks, shares = logs[used].max(axis=0), row_weights / row_weights.sum()
    relative, weights = exp(logs[used] - peaks), np.full(used.sum(), 1 / used.sum())
    for _ in range(50):
        mixed = np.einsum("m,mr->r", weights, relative)
        weights = weights * np.einsum("mr,r->m", relative, shares / mixed) + 1e-12
    everyone = np.zeros(len(logs))
    everyone[used] = weights / weights.sum()
    return everyone, -hypercube.inner(shares, peaks + np.log(mixed))


def with_exact_matches(smooth: Evaluator, share: float) -> Evaluator:
    """Adds a member that copies rows, for the copies that tuning left out together."""
    if share == 0:
        return smooth
    members = smooth.weighted_members() if isinstance(smooth, MixtureEvaluator) else [(smooth, 1.0)]
    weights = [*((1 - share) * weight for _, weight in members), share]
    exact = AitchisonAitken(0.0)._evaluator(smooth.width)
    return mixture_of([*(member for member, _ in members), exact], Parameters.fixed(weights))
