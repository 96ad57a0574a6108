"""Each target's own regression, and the choice of its penalties."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._data import BitMatrix
from ..._engine.conditionals import (
    FEATURES,
    Conditionals,
    kernel_features,
)
from ..._engine.logistic import Design, Penalty, Regressions
from ..._utils import Array, Bools, Floats, Ints, batches, in_portions
from .pooled import Pooled
from .problem import Problem

# Cells on which each group's penalty is chosen: in all, and of the rarer value.
_PILOT_CELLS, _PILOT_RARE_CELLS = 50_000, 1500
_LEAST_GAIN = 0.003
# The groups' bounds, in observations of the rarer value.
_GROUPS = (3, 10, 40, 200)
# The kinds of penalty that are tried: for a few terms, for many small ones, and for near
# certainties, which only a target with this many of its rarer value can tell from chance. Each is
# in units of a slope's standard error, and starts a path of halvings.
_FEW, _MANY, _RELAXED, _LEAST_TO_RELAX = Penalty(1, 0.1), Penalty(0.25, 2), Penalty(1, 0.01, 3), 100
_CANDIDATES = 200
# For the intercept, the pooled log odds, and each kernel feature. The looser they are, the further
# a target can depart from the pooled regression. The first, without those features, are cheapest.
_PLAIN_RIDGES = 0.3, 30
_OTHER_RIDGES = (0.3, 30, *[200] * FEATURES), (0.3, 3, *[10] * FEATURES)
# Only a target with this many of its rarer value tries the others.
_LEAST_TO_DEPART = 10
# For kernel features that have no pooled coefficient to be drawn toward.
_UNPOOLED_RIDGE = 30
_CENTRES = np.array([0, 1, *[0] * FEATURES], np.float64)


class Path(NamedTuple):
    # From strong to weak. The last one counts.
    penalties: list[Penalty]
    ridges: tuple[float, ...]

    def scaled(self, factor: float) -> "Path":
        return Path([penalty.scaled(factor) for penalty in self.penalties], self.ridges)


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

    def rough_loss(self) -> float:
        """Of each half of the rows, with sparse terms from the other half at a middling penalty."""
        total, half = 0.0, self._rng.random(len(self._problem.rows.held_out)) < 0.5
        for targets in self._groups:
            path = Path([_FEW.scaled(np.sqrt(self._rarer_cells(targets)) / 8)], _OTHER_RIDGES[-1])
            for held_out in half, ~half:
                (found,) = self._solve(targets, path, self._problem.design, held_out)
                total += found.held_out_losses.sum()
        return total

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
            found = self._solve(targets, path, design)[-1]
            unused = self._problem.reals - found.real_coefficients.shape[1]
            reals = np.pad(found.real_coefficients, [(0, 0), (0, unused)])
            parts.append(found._replace(real_coefficients=reals))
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
                losses = held_out_losses(Path(steps, _PLAIN_RIDGES))
                step = int(np.argmin(losses))
                best = min(best, (losses[step], steps[step % 2 : step + 1 : 2]))
                if losses[-1] > min(losses[-2] * (1 - _LEAST_GAIN), best[0]):
                    break
        others = [Path(best[1], ridges) for ridges in _OTHER_RIDGES if rarer >= _LEAST_TO_DEPART]
        tried = [(held_out_losses(path)[-1], path) for path in others]
        return min([(best[0], Path(best[1], _PLAIN_RIDGES)), *tried])[1]

    def _solve(
        self, targets: Ints, path: Path, design: Design, held_out: Bools | None = None
    ) -> list[Regressions]:
        problem, parts = self._problem, []
        reals = min(len(path.ridges), problem.reals)
        size = len(problem.rows.held_out) * reals
        for batch in in_portions(list(batches(len(targets), min(size, 1 << 18), 1 << 21))):
            some = targets[batch]
            held = None if held_out is None else BitMatrix(np.tile(held_out, (len(some), 1)))
            parts.append(
                design.solve(
                    problem.targets.pick(some),
                    path.penalties,
                    held_out=held,
                    reals=self._pooled.features(some, reals - 1),
                    centres=_CENTRES[:reals],
                    ridges=np.array(path.ridges[:reals]),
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
            ridges=np.r_[_PLAIN_RIDGES[0], 1e9, np.full(FEATURES, _UNPOOLED_RIDGE)],
            tolerance=0.1,
            most_candidates=0,
        )
        coefficients[some] += np.delete(found.real_coefficients, 1, axis=1)
    return linear._replace(coefficients=coefficients)
