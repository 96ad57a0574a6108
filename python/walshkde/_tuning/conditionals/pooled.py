"""One regression over all targets, which weighs the kernels' features."""

import numpy as np

from ... import _core
from ..._data import BitMatrix, MaskedBits
from ..._engine.conditionals import (
    KERNELS,
    Conditionals,
    kernel_features,
    log_odds,
    smoothed_frequencies,
)
from ..._engine.logistic import Design, Regressions
from ..._utils import Array, Ints, batches, job
from .problem import Problem

# Cells that the pooled regression is fitted on, and that those are drawn from.
_POOLED_CELLS, _SCANNED_CELLS = 60_000, 8_000_000


class Pooled:
    """Each feature's coefficient is linear in the target's rarity and in its context."""

    def __init__(
        self, problem: Problem, rng: np.random.Generator, cells: int = _POOLED_CELLS
    ) -> None:
        self._problem, queries = problem, problem.rows.queries
        count = len(problem.ones)
        scanned = np.sort(rng.permutation(count)[: max(1, _SCANNED_CELLS // len(queries))])
        doubts = np.empty((len(scanned), len(queries)), np.float32)
        for batch in batches(len(scanned), len(queries), 1 << 17):
            doubts[batch] = self._doubts(scanned[batch])
        doubts *= np.float32(cells / max(doubts.sum(), 1e-30))
        drawn = np.flatnonzero(rng.random(doubts.shape, np.float32) < doubts)
        (places, rows), chances = np.divmod(drawn, len(queries)), doubts.ravel()[drawn].clip(max=1)
        start = np.zeros((3, problem.reals))
        start[0, 1] = 1
        self._weights = start
        if not len(rows):
            return
        targets = scanned[places]
        values = problem.targets.bits[scanned].toarray()[places, rows]
        removed = queries.removed[rows]
        ones, totals = problem.ones[targets] - removed * values, problem.totals[targets] - removed
        traits, sides, frequencies = self._describe(ones, totals, problem.context[targets])
        kernels = kernel_features(problem.shares[targets, :, rows], frequencies[:, None])
        features = np.c_[sides, log_odds(frequencies), kernels]
        weights = queries.weights[rows] / chances
        (found,) = Design.without_columns(weights).solve(
            MaskedBits(BitMatrix(values[None])),
            [(0, 0)],
            reals=(traits[:, None] * features.T).reshape(1, -1, len(rows)),
            centres=np.append(0, start),
            ridges=np.append(1e12, np.full(start.size, 10.0)),
            most_candidates=0,
        )
        self._weights = found.real_coefficients[0, 1:].reshape(start.shape)

    def _doubts(self, targets: Ints) -> Array:
        """How much each cell can teach. Most cells of sparse data are zeros that nothing doubts."""
        problem = self._problem
        values, counted = problem.cells(targets)
        misses = np.abs(np.einsum("tkr->tr", problem.shares[targets]) / KERNELS - values)
        weights = problem.rows.queries.weights
        return np.asarray((misses + 0.002) * counted * (weights / weights.max()).astype(np.float32))

    @staticmethod
    def _describe(ones: Array, totals: Array, context: Array) -> tuple[Array, Array, Array]:
        """The traits, along a new first axis; +1 or -1 for the commoner value; the frequency."""
        ones = ones.clip(0, None)
        totals = np.maximum(totals, ones)
        rarity = (1 + np.minimum(ones, totals - ones)) ** -0.5
        traits = np.array(np.broadcast_arrays(np.ones(1, rarity.dtype), rarity, context))
        frequencies = smoothed_frequencies(ones, totals)
        return traits, 2 * frequencies - 1, frequencies

    def features(self, targets: Ints, count: int) -> Array:
        """At [target, feature, row]: the pooled log odds, and then the kernels' features.

        A row is left out of the frequencies too, or a rare one would give itself away.
        """
        problem = self._problem
        return _core.pooled_features(
            problem.targets.bits._view(),
            problem.shares,
            problem.rows.queries.removed.astype(np.float32),
            problem.ones,
            problem.totals,
            problem.context,
            self._weights,
            targets,
            count,
            job(),
        )

    def loss(self) -> float:
        """Of the left-out rows, under the pooled regression alone."""
        problem, total = self._problem, 0.0
        varying, weights = np.flatnonzero(problem.rarer), problem.rows.queries.weights
        for batch in batches(len(varying), len(weights), 1 << 19):
            values, counted = problem.cells(varying[batch])
            odds = self.features(varying[batch], 1)[:, 0]
            losses = np.maximum(odds, 0) - values * odds + np.log1p(np.exp(-np.abs(odds)))
            total += np.sum(np.sum(losses * counted, axis=0) * weights)
        return float(total)

    def conditionals(self, own: Regressions) -> Conditionals:
        """Folds the pooled coefficients into each target's own."""
        problem, reals = self._problem, own.real_coefficients
        traits, sides, frequencies = self._describe(problem.ones, problem.totals, problem.context)
        pooled = np.einsum("at,af->tf", traits, self._weights) * reals[:, 1:2]
        intercepts = reals[:, 0] + pooled[:, 0] * sides + pooled[:, 1] * log_odds(frequencies)
        coefficients = np.c_[intercepts, pooled[:, 2:] + reals[:, 2:]]
        return Conditionals(frequencies, coefficients, own.coefficients)
