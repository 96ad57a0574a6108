"""`Asymmetric` and `Tree` on columns with levels. They learn in the stages of `back_off`."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from ..._data import MaskedBits, QuerySet, ReferenceSet
from ..._engine.level_sums import LevelSums
from ..._engine.level_tree import LevelTree
from ..._utils import Array, Floats, Ints, Signed, batches, cached_property, check_range, exp
from .back_off import LEAST_PROBABILITY
from .base import Description
from .count_learner import CountLearner
from .levels import LevelEvaluator, distances
from .parameters import Parameters

_NEWTON_STEPS = 4
_LONGEST_STEP = 1.5
# In an ordered column, a start gives each further level this share of the one before.
_NEIGHBOR_SHARE = 0.3


class LevelBackOff:
    def __init__(
        self, tree: LevelTree, reference: ReferenceSet, priors: tuple[float, ...], position: float
    ) -> None:
        self._tree, self._priors = tree, priors
        cells, levels = tree.cells, tree.levels
        self._count = count = levels.counts[cells.column]
        first, singles = levels.level_starts[cells.column], np.zeros(tree.starts[-1])
        for batch in batches(len(reference), levels.width):
            places = tree.first_cells(levels.decode(MaskedBits(reference.rows[batch])))
            singles += np.bincount(
                places.ravel(), np.repeat(reference.weights[batch], len(levels)), len(singles)
            )
        # The weight of the rows with each cell's context and x, whatever its y.
        seen = singles[np.arange(len(singles)) - (cells.y - first) * count]
        frequency = tree.normalized(np.bincount(cells.x, singles)[cells.x] + 1 / count)
        base = tree.normalized(seen + count / 2 * frequency)
        apart, ordered = distances(tree), levels.ordered[cells.column]
        near = tree.normalized(np.where(ordered, _NEIGHBOR_SHARE, 0) ** apart)
        self._log_start = np.log(position * base + (1 - position) * near)
        same, steps, rarity = (
            apart == 0,
            ordered * apart / np.maximum(count - 1, 1),
            -np.log(frequency),
        )
        # What the pooled correction is linear in.
        self._features = np.array(
            [same, same * rarity, 4 * steps, 4 * steps**2, rarity, np.log(base) + rarity]
        )
        self._pairs: Array = (
            np.cumsum(levels.counts**2)[cells.column]
            - (cells.y - first + 1) * count
            + cells.x
            - first
        )

    def no_correction(self) -> Floats:
        return np.zeros(len(self._features))

    def centre(self, correction: Floats) -> Floats:
        logs = self._log_start + np.einsum("f,fc->c", correction, self._features)
        return self._tree.normalized(
            np.maximum(self._tree.normalized(exp(logs.clip(-200, 200))), LEAST_PROBABILITY)
        )

    def corrected(self, correction: Floats, counts: Floats) -> Floats:
        """A multinomial logistic regression over all lines, with a unit normal prior."""
        tree, totals = self._tree, self._tree.line_sums(counts)
        for _ in range(_NEWTON_STEPS):
            chances = self.centre(correction)
            centred = np.array([row - tree.line_sums(row * chances) for row in self._features])
            slopes = np.einsum("fc,c->f", centred, counts) - correction
            curvature = np.einsum("fc,gc->fg", centred * (totals * chances), centred) + np.eye(
                len(slopes)
            )
            step = np.linalg.solve(curvature, slopes)
            correction = correction + step / max(np.abs(step).max() / _LONGEST_STEP, 1)
        return correction

    def probabilities(self, centre: Floats, counts: Floats, strength: float) -> Floats:
        """Move the centre by each column's own counts: over all contexts, and then in each."""
        tree, totals = self._tree, self._tree.line_sums(counts)
        priors = [strength * prior * self._count / 2 + 1e-9 for prior in self._priors]
        if len(priors) == 2:
            seen, expected, trials = (
                np.bincount(self._pairs, part)[self._pairs]
                for part in (counts, (totals + 1e-9) * centre, totals + 1e-9)
            )
            centre = tree.normalized(
                centre * (seen / expected * trials + priors[0]) / (trials + priors[0])
            )
        return tree.normalized(
            np.maximum((counts + priors[-1] * centre) / (totals + priors[-1]), LEAST_PROBABILITY)
        )


class LevelConditionalEvaluator(LevelEvaluator, CountLearner):
    """The parameters are the cells. They are learned from counts only."""

    def __init__(
        self,
        description: Description,
        tree: LevelTree,
        probabilities: Floats,
        back_off: LevelBackOff | None = None,
    ) -> None:
        self._tree, self.width = tree, tree.levels.width
        CountLearner.__init__(self, description, probabilities, back_off)

    @classmethod
    def start(
        cls,
        description: Description,
        tree: LevelTree,
        reference: ReferenceSet,
        priors: tuple[float, ...],
        position: float,
    ) -> Self:
        back_off = LevelBackOff(tree, reference, priors, position)
        return cls(description, tree, back_off.centre(back_off.no_correction()), back_off)

    @classmethod
    def given(cls, description: Description, tree: LevelTree, listed: Any) -> Self:
        """From an array for each column, whose last two axes are y's and x's levels."""
        sizes = np.diff(tree.starts).tolist()
        if not isinstance(listed, Sequence) or [np.size(part) for part in listed] != sizes:
            raise ValueError(
                "With levels, probabilities must list an array for each column, of shape "
                "(levels, levels), or (parent's levels, levels, levels) if it has a parent."
            )
        cells = tree.from_listed(
            check_range(np.concatenate([np.ravel(part) for part in listed]), "probabilities", 0, 1)
        )
        if np.abs(tree.line_sums(cells) - 1).max() > 1e-6:
            raise ValueError("probabilities must sum to 1 along their last axis.")
        return cls(description, tree, cells)

    @cached_property
    def parameters(self) -> Parameters:  # type: ignore[override]
        return Parameters.fixed(self.chances)

    @cached_property
    def _sums(self) -> LevelSums:  # type: ignore[override]
        return LevelSums(self._tree, self.chances)

    def kernel(self) -> Description:
        listed = self._tree.to_listed(self.chances)
        if not hasattr(self._description, "parents"):
            return self._description._with_params(probabilities=[part[0] for part in listed])
        return self._description._with_params(
            parents=self._tree.parents.copy(), probabilities=listed, max_parents=1
        )

    def restricted(self, columns: Ints) -> Description | None:
        if hasattr(self._description, "parents"):
            return None
        listed = self.kernel().probabilities
        return self._description._with_params(probabilities=[listed[j] for j in columns])

    def log_gradient(self, queries: QuerySet, coefficients: Floats) -> tuple[Signed, Floats]:
        estimates, counts = self._expected_counts(queries, coefficients)
        return estimates, counts / np.maximum(self.chances, 1e-300)

    def rough_estimate(self, queries: QuerySet, seed: int) -> tuple[Floats, Array]:
        return self._sums.rough_sums(queries, seed)

    def _neighbor_counts(self, queries: QuerySet, neighbors: Array, coefficients: Floats) -> Floats:
        return self._sums.neighbor_counts(queries, neighbors, coefficients)
