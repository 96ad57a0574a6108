"""What kernel="auto" does: learn a few families, and weigh their members on held-out rows."""

import numpy as np

from .._data import ReferenceSet
from .._utils import Floats, exp
from ..kernels import Asymmetric, Tree, WeightedAitchisonAitken
from ..kernels._evaluators.base import Evaluator
from ..kernels._evaluators.capabilities import Start
from ..kernels._evaluators.mixture import MixtureEvaluator
from ..kernels._evaluators.parameters import Parameters
from ..kernels._mixture import even_weights, mixture_of
from .holdout import held_out_estimates
from .tuner import LeaveOneOutTuner

# With this many rows for each cell of the cube, there is little left to smooth.
_ROWS_A_CELL = 50
# A member with less weight is not worth its time in scoring.
_LEAST_WEIGHT = 0.01
# Where the members start, on the way from copying a row to ignoring it.
_PRODUCT_WIDTHS = (0.2, 0.6, 0.9)
_TREE_WIDTHS = (0.15, 0.4, 0.65, 0.9)


def _independent(reference: ReferenceSet, rng: np.random.Generator) -> MixtureEvaluator:
    evaluator = Asymmetric()._start(reference, 1)
    return mixture_of([evaluator.kernel()._evaluator(reference.width)], even_weights(1))


def _products(reference: ReferenceSet, rng: np.random.Generator) -> MixtureEvaluator:
    members = [Asymmetric()._start(reference, position) for position in _PRODUCT_WIDTHS]
    return mixture_of(members, even_weights(len(members)))


def _trees(reference: ReferenceSet, rng: np.random.Generator) -> MixtureEvaluator:
    members = [Tree(max_parents=2)._start(reference, p, rng) for p in _TREE_WIDTHS]
    return mixture_of(members, even_weights(len(members)))


def learn_auto(tuner: LeaveOneOutTuner) -> Evaluator:
    reference = tuner.reference
    plentiful = reference.width < 40 and reference.total >= _ROWS_A_CELL * 2**reference.width
    if tuner.risk != "kl" or plentiful or not len(tuner.hold_out.weights):
        return WeightedAitchisonAitken()._fit(tuner)
    starts: list[Start[MixtureEvaluator]] = [_independent, _products]
    if reference.gaps is None:
        starts.append(_trees)
    tried = [tuner.try_steps(start) for start in starts]
    logs = [
        held_out_estimates([(evaluator.members[place], held) for evaluator, held in trials]).log
        for _, trials in tried
        for place in range(len(trials[0][0].members))
    ]
    weights = _best_weights(np.array(logs), tuner.hold_out.weights)
    members: list[Evaluator] = []
    for start, (steps, trials) in zip(starts, tried, strict=True):
        family = trials[0][0]
        if weights[len(members) : len(members) + len(family.members)].any():
            family = tuner.hold_out.final(start, steps, trials)
        members += family.members
    used = [member.frozen() for member, weight in zip(members, weights, strict=True) if weight]
    return used[0] if len(used) == 1 else mixture_of(used, Parameters.fixed(weights[weights > 0]))


def _best_weights(logs: Floats, row_weights: Floats) -> Floats:
    """Expectation-maximisation on [member, row] log estimates."""
    relative, weights = exp(logs - logs.max(axis=0)), np.ones(len(logs))
    for _ in range(200):
        shares = weights[:, None] * relative
        weights = np.sum(shares * (row_weights / shares.sum(axis=0)), axis=1) / row_weights.sum()
    weights[weights < _LEAST_WEIGHT] = 0
    return np.asarray(weights / weights.sum())
