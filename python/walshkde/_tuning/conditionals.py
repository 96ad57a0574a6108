"""Fitting logistic conditionals, for the imputer and for the chain.

1. One regression, pooled over the targets, weighs the kernels' features. A rare target has too few
   ones to do so itself.
2. Each target's own regression starts from that, and adds sparse terms.
3. The penalties are chosen on held-out rows, for targets of like frequency together.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._data import BitMatrix, MaskedBits, Observations, QuerySet
from .._engine.conditionals import (
    FEATURES,
    KERNELS,
    Conditionals,
    kernel_features,
    log_odds,
    smoothed_frequencies,
)
from .._engine.logistic import Design, Penalty, Regressions
from .._utils import Array, Bools, Floats, Ints, batches, cached_property, in_portions

_HELD_OUT = 0.2
# Cells that the pooled regression is fitted on, and that those are drawn from.
_POOLED_CELLS, _SCANNED_CELLS = 60_000, 8_000_000
# Cells on which each group's penalty is chosen: in all, and of the rarer value.
_PILOT_CELLS, _PILOT_RARE_CELLS = 50_000, 1500
# The features of this many cells stay in the cache while they are made.
_CACHED_CELLS = 8192
_LEAST_GAIN = 0.003
# The groups' bounds, in observations of the rarer value.
_GROUPS = (3, 10, 40, 200)
# The kinds of penalty that are tried: for a few terms, for many small ones, and for near
# certainties, which only a target with this many of its rarer value can tell from chance. Each is
# in units of a slope's standard error, and starts a path of halvings.
_FEW, _MANY, _RELAXED, _LEAST_TO_RELAX = Penalty(1, 0.1), Penalty(0.25, 2), Penalty(1, 0.01, 3), 100
_CANDIDATES = 200
# For the intercept, the pooled log odds, and each kernel feature. Loose ones let a target depart
# from the pooled regression.
_FIRM_RIDGES, _LOOSE_RIDGES = (0.3, 30, *[200] * FEATURES), (0.3, 3, *[10] * FEATURES)
# For kernel features that have no pooled coefficient to be drawn toward.
_UNPOOLED_RIDGE = 30
_CENTRES = np.array([0, 1, *[0] * FEATURES], np.float64)


class Path(NamedTuple):
    # From strong to weak. The last one counts.
    penalties: list[Penalty]
    ridges: tuple[float, ...]

    def scaled(self, factor: float) -> "Path":
        return Path([penalty.scaled(factor) for penalty in self.penalties], self.ridges)


class LeftOutRows(NamedTuple):
    """Training rows as queries without themselves. A row may occur both held out and not."""

    queries: QuerySet
    held_out: Bools


def left_out_rows(data: Observations, most_rows: int, rng: np.random.Generator) -> LeftOutRows:
    if not data.can_leave_out:
        raise ValueError("Leave-one-out needs at least two rows, but X has 1 sample.")
    some = data.thinned(most_rows, rng)
    held = some.sampled(_HELD_OUT, rng).row_weights
    weights = np.array([some.row_weights - held, held])
    held_out, rows = np.nonzero(weights)
    queries = data.reference.queries(*data.rows(rows)).leaving_out(
        data.reference_rows[rows], data.removed[rows]
    )
    return LeftOutRows(replace(queries, weights=weights[held_out, rows]), held_out > 0)


@dataclass(frozen=True, eq=False)
class Problem:
    rows: LeftOutRows
    design: Design
    # [target, row]. A gap is a cell that does not count.
    targets: MaskedBits
    # [target, kernel, row]. With no kernels, the conditionals have only sparse terms.
    shares: Array
    # For each target, over the whole reference set: the weight of its ones, and of all its cells.
    ones: Floats
    totals: Floats
    # [target, 2]: the range of the design's columns that it may not use.
    excluded: Ints
    # How much of the row each target sees, from 0 to 1.
    context: Floats

    @cached_property
    def rarer(self) -> Floats:
        return np.maximum(np.minimum(self.ones, self.totals - self.ones), 0)

    @property
    def reals(self) -> int:
        """How many real features each target's regression has, with the intercept."""
        return 2 + 2 * int(self.shares.shape[1])

    def cells(self, targets: Ints) -> tuple[Array, Array]:
        """At [target, row]: the values, and whether they count."""
        bits, gaps = self.targets.pick(targets)
        return bits.toarray(), np.ones(bits.shape, bool) if gaps is None else gaps.toarray() == 0


class Pooled:
    """Each feature's coefficient is linear in the target's rarity and in its context."""

    def __init__(self, problem: Problem, rng: np.random.Generator) -> None:
        self._problem, queries = problem, problem.rows.queries
        count = len(problem.ones)
        scanned = np.sort(rng.permutation(count)[: max(1, _SCANNED_CELLS // len(queries))])
        values, counted = problem.cells(scanned)
        # Most cells of sparse data are zeros that nothing doubts, and a few can stand for those.
        shares = problem.shares[scanned].sum(axis=1) / KERNELS
        chances = counted * queries.weights * (np.abs(values - shares) + 0.002)
        chances = np.minimum(chances * (_POOLED_CELLS / max(chances.sum(), 1e-300)), 1)
        places, rows = np.nonzero(rng.random(chances.shape) < chances)
        start = np.zeros((3, problem.reals))
        start[0, 1] = 1
        self._weights = start
        if not len(rows):
            return
        targets, values = scanned[places], values[places, rows]
        removed = queries.removed[rows]
        ones, totals = problem.ones[targets] - removed * values, problem.totals[targets] - removed
        traits, sides, frequencies = self._describe(ones, totals, problem.context[targets])
        kernels = kernel_features(problem.shares[targets, :, rows], frequencies[:, None])
        features = np.c_[sides, log_odds(frequencies), kernels]
        weights = queries.weights[rows] / chances[places, rows]
        (found,) = Design.without_columns(weights).solve(
            MaskedBits(BitMatrix(values[None])),
            [(0, 0)],
            reals=(traits[:, None] * features.T).reshape(1, -1, len(rows)),
            centres=np.append(0, start),
            ridges=np.append(1e12, np.full(start.size, 10.0)),
            most_candidates=0,
        )
        self._weights = found.real_coefficients[0, 1:].reshape(start.shape)

    @staticmethod
    def _describe(ones: Array, totals: Array, context: Array) -> tuple[Array, Array, Array]:
        """The traits, along a new first axis; +1 or -1 for the commoner value; the frequency."""
        ones = ones.clip(0, None)
        totals = np.maximum(totals, ones)
        rarity = (1 + np.minimum(ones, totals - ones)) ** -0.5
        traits = np.array(np.broadcast_arrays(np.ones(1, rarity.dtype), rarity, context))
        frequencies = smoothed_frequencies(ones, totals)
        return traits, 2 * frequencies - 1, frequencies

    def features(self, targets: Ints) -> Array:
        """At [target, feature, row]: the pooled log odds, and then the kernels' features.

        A row is left out of the frequencies too, or a rare one would give itself away.
        """
        size = len(self._problem.rows.held_out)
        features = np.empty((len(targets), self._problem.reals - 1, size), np.float32)
        for batch in batches(len(targets), size, _CACHED_CELLS):
            features[batch] = self._features(targets[batch])
        return features

    def _features(self, targets: Ints) -> Array:
        problem = self._problem
        removed = problem.rows.queries.removed.astype(np.float32)
        ones, totals, context = (
            part[targets, None].astype(np.float32)
            for part in (problem.ones, problem.totals, problem.context)
        )
        values = problem.targets.bits[targets].toarray()
        traits, sides, frequencies = self._describe(
            ones - removed * values, totals - removed, context
        )
        kernels = kernel_features(problem.shares[targets], frequencies[:, None])
        features = np.concatenate([sides[:, None], log_odds(frequencies)[:, None], kernels], axis=1)
        by_trait = np.einsum("af,tfr->atr", self._weights.astype(np.float32), features)
        features[:, 1] = np.einsum("atr,atr->tr", traits, by_trait)
        return features[:, 1:]

    def loss(self) -> float:
        """Of the left-out rows, under the pooled regression alone."""
        problem, total = self._problem, 0.0
        varying = np.flatnonzero(problem.rarer)
        for batch in batches(len(varying), len(problem.rows.held_out) * FEATURES, 1 << 21):
            values, counted = problem.cells(varying[batch])
            odds = self.features(varying[batch])[:, 0]
            losses = np.maximum(odds, 0) - values * odds + np.log1p(np.exp(-np.abs(odds)))
            total += np.sum(np.sum(losses * counted, axis=0) * problem.rows.queries.weights)
        return float(total)

    def conditionals(self, own: Regressions) -> Conditionals:
        """Folds the pooled coefficients into each target's own."""
        problem, reals = self._problem, own.real_coefficients
        traits, sides, frequencies = self._describe(problem.ones, problem.totals, problem.context)
        pooled = np.einsum("at,af->tf", traits, self._weights) * reals[:, 1:2]
        intercepts = reals[:, 0] + pooled[:, 0] * sides + pooled[:, 1] * log_odds(frequencies)
        coefficients = np.c_[intercepts, pooled[:, 2:] + reals[:, 2:]]
        return Conditionals(frequencies, coefficients, own.coefficients)


class Learner:
    def __init__(self, problem: Problem, rng: np.random.Generator) -> None:
        self._problem, self._pooled, self._rng = problem, Pooled(problem, rng), rng
        # A target that never varies has nothing of its own to learn.
        self._constant = np.flatnonzero(problem.rarer == 0)
        group = np.where(problem.rarer == 0, -1, np.searchsorted(_GROUPS, problem.rarer, "right"))
        self._groups = [np.flatnonzero(group == number) for number in np.unique(group[group >= 0])]

    def choose_penalties(self) -> list[Path]:
        """For each group, the path to its best penalty."""
        return [self._choose(targets) for targets in in_portions(self._groups)]

    def fit(self, paths: list[Path], design: Design | None = None) -> Conditionals:
        """Another design stands in for the problem's."""
        design, count = design or self._problem.design, len(self._constant)
        no_terms = sparse.csr_array((count, design.width))
        parts = [
            Regressions(
                no_terms, np.tile(_CENTRES[: self._problem.reals], (count, 1)), np.zeros(count)
            )
        ]
        sizes = [len(targets) for targets in self._groups]
        for targets, path in in_portions(list(zip(self._groups, paths, strict=True)), sizes):
            parts.append(self._solve(targets, path, design)[-1])
        places = np.argsort(np.concatenate([self._constant, *self._groups]))
        return self._pooled.conditionals(Regressions.stacked(parts).take(places))

    def _rarer_cells(self, targets: Ints) -> float:
        """How often a typical one of these targets has its rarer value in the left-out rows."""
        queries = self._problem.rows.queries
        share = queries.weights.sum() / queries.reference.total
        return float(np.median(self._problem.rarer[targets]) * share + 1)

    def _choose(self, targets: Ints) -> Path:
        held_out, rarer = self._problem.rows.held_out, self._rarer_cells(targets)
        # Rare targets say little each, so more of them are asked.
        count = max(8, _PILOT_CELLS // len(held_out), int(_PILOT_RARE_CELLS / rarer))
        pilots = np.sort(self._rng.permutation(targets)[:count])

        def held_out_losses(path: Path) -> list[float]:
            found = self._solve(pilots, path, self._problem.design, held_out)
            return [fit.held_out_losses.sum() for fit in found]

        best: tuple[float, list[Penalty]] = np.inf, []
        for shape in [_FEW, _MANY, _RELAXED][: 2 + (rarer >= _LEAST_TO_RELAX)]:
            # Weak penalties are slow to solve, so they are tried only if the loss is still falling.
            for start in 0, 3:
                steps = [shape.scaled(np.sqrt(rarer) / 2 ** (start + step)) for step in range(4)]
                losses = held_out_losses(Path(steps, _FIRM_RIDGES))
                step = int(np.argmin(losses))
                best = min(best, (losses[step], steps[step % 2 : step + 1 : 2]))
                if losses[-1] > min(losses[-2] * (1 - _LEAST_GAIN), best[0]):
                    break
        loose = Path(best[1], _LOOSE_RIDGES)
        return loose if held_out_losses(loose)[-1] < best[0] else Path(best[1], _FIRM_RIDGES)

    def _solve(
        self, targets: Ints, path: Path, design: Design, held_out: Bools | None = None
    ) -> list[Regressions]:
        problem, parts = self._problem, []
        size = len(problem.rows.held_out) * len(path.ridges)
        for batch in in_portions(list(batches(len(targets), min(size, 1 << 18), 1 << 21))):
            some = targets[batch]
            held = None if held_out is None else BitMatrix(np.tile(held_out, (len(some), 1)))
            parts.append(
                design.solve(
                    problem.targets.pick(some),
                    path.penalties,
                    held_out=held,
                    reals=self._pooled.features(some),
                    centres=_CENTRES[: problem.reals],
                    ridges=np.array(path.ridges[: problem.reals]),
                    excluded=problem.excluded[some],
                    tolerance=0.04 * np.sqrt(self._rarer_cells(targets)),
                    most_candidates=_CANDIDATES,
                    most_rounds=1,
                )
            )
        return [Regressions.stacked(step) for step in zip(*parts, strict=True)]


def with_kernels(
    linear: Conditionals, problem: Problem, cells: Array, weights: Floats
) -> Conditionals:
    """Adds the kernels to conditionals that have none, for what the sparse terms leave unexplained.

    `cells` are the columns of those terms, at [column, row].
    """
    design = Design.without_columns(weights)
    coefficients = np.zeros((len(linear.frequencies), 1 + FEATURES))
    coefficients[:, :1] = linear.coefficients
    varying = np.flatnonzero(problem.rarer)
    for batch in batches(len(varying), len(weights) * FEATURES):
        some = varying[batch]
        frequencies = linear.frequencies[some, None, None].astype(np.float32)
        offsets = linear.terms[some].astype(np.float32) @ cells + linear.coefficients[some]
        (found,) = design.solve(
            problem.targets.pick(some),
            [(0, 0)],
            reals=np.hstack([offsets[:, None], kernel_features(problem.shares[some], frequencies)]),
            centres=_CENTRES,
            ridges=np.r_[_FIRM_RIDGES[0], 1e9, np.full(FEATURES, _UNPOOLED_RIDGE)],
            tolerance=0.1,
            most_candidates=0,
        )
        coefficients[some] += np.delete(found.real_coefficients, 1, axis=1)
    return linear._replace(coefficients=coefficients)
