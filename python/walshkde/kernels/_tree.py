"""The kernel that redraws columns along a tree."""

import numpy as np
from numpy.typing import ArrayLike

from .._data import Levels, ReferenceSet
from .._engine.forest import Forest
from .._engine.level_tree import LevelTree
from .._utils import Floats, check_count, check_range
from ._evaluators.back_off import BackOff
from ._evaluators.base import Evaluator
from ._evaluators.count_learner import CountLearner
from ._evaluators.level_conditional import LevelConditionalEvaluator
from ._evaluators.tree import TreeEvaluator
from ._kernel import ConditionalKernel

# Members of a mixture each grow their tree from this share of the rows, so that the trees differ.
_SHARE_FOR_A_TREE = 0.7
_MOST_CELLS = 1 << 27


class Tree(ConditionalKernel):
    """Redraw each column given its parents' new values, and its own and first parent's old ones.

    It smooths toward a Chow-Liu model of the data. It has no SE risk.

    Parameters
    ----------
    parents : array of shape (n_features,) or (n_features, 2), optional
        Each column's parent, or -1. A second parent must be one of the first parent's. If None,
        the pairs with most mutual information, where that is more than chance would give.
    probabilities : array, optional
        The chance that column j becomes 1, at ``[j, x_parent, y_parent, y_j]``, or with two parents
        at ``[j, x_second, x_first, y_first, y_j]``. A missing parent counts as 0. Learned if None.
        With levels, a list with an array for each column, at ``[j][x_parent, y_j, x_j]``.
    max_parents : {1, 2}
        For learning `parents`. With levels a column has one parent at most.
    prior : pair of floats
        Pseudo-counts for learning: of the probabilities without y_parent, which back off as
        `Asymmetric`'s do, and of the full ones, which back off to those.

    Examples
    --------
    >>> X = [[0, 0, 0], [0, 0, 1], [1, 1, 0], [1, 1, 1]] * 10
    >>> from walshkde import BinaryKDE
    >>> BinaryKDE(Tree()).fit(X).kernel_.parents
    array([-1,  0, -1])
    """

    _fits_gaps = _fits_levels = True

    def __init__(
        self,
        parents: ArrayLike | None = None,
        probabilities: ArrayLike | None = None,
        *,
        max_parents: int = 1,
        prior: tuple[float, float] = (2.0, 5.0),
    ) -> None:
        self.parents = parents
        self.probabilities = probabilities
        self.max_parents = max_parents
        self.prior = prior

    @property
    def _holds_gaps(self) -> bool:
        return False

    def _given_forest(self, width: int) -> tuple[Forest, int]:
        if self.parents is None:
            raise self._unspecified("parents")
        given = check_range(self.parents, "parents", -1, width - 1)
        if given.shape not in ((width,), (width, 2)) or (given % 1).any():
            raise ValueError(f"parents must be whole numbers of shape ({width},) or ({width}, 2).")
        parents = np.full((width, 2), -1)
        parents[:, : given.ndim] = given.reshape(width, -1)
        first, second = parents.T
        inherited = (first >= 0) & (parents[first] == second[:, None]).any(axis=1)
        if (stray := (second >= 0) & ~inherited).any():
            raise ValueError(f"Column {stray.argmax()}'s second parent is not one of its first's.")
        forest = Forest(parents)
        _ = forest.order
        return forest, given.ndim

    def _evaluator(self, width: int) -> TreeEvaluator:
        forest, count = self._given_forest(width)
        if self.probabilities is None:
            raise self._unspecified("probabilities")
        chances = check_range(self.probabilities, "probabilities", 0, 1)
        if chances.shape != (shape := (width, *[2] * (count + 2))):
            raise ValueError(f"probabilities has shape {chances.shape}; expected {shape}.")
        return TreeEvaluator(self, forest, chances.reshape(width, -1, 4))

    def _given_level_tree(self, levels: Levels) -> LevelTree:
        forest, count = self._given_forest(len(levels))
        if count == 2:
            raise ValueError(f"With levels, parents must have the shape ({len(levels)},).")
        tree = LevelTree(levels, forest.parents[:, 0].copy())
        if tree.starts[-1] > _MOST_CELLS:
            raise ValueError(
                f"These parents need {tree.starts[-1]:,} cells, and the limit is {_MOST_CELLS:,}."
            )
        return tree

    def _level_evaluator(self, levels: Levels) -> Evaluator:
        tree = self._given_level_tree(levels)
        if self.probabilities is None:
            raise self._unspecified("probabilities")
        return LevelConditionalEvaluator.given(self, tree, self.probabilities)

    def _start(
        self, reference: ReferenceSet, position: float, rng: np.random.Generator | None = None
    ) -> CountLearner:
        priors = check_range(self.prior, "prior", 0, np.inf)
        if priors.shape != (2,):
            raise ValueError(f"prior must be two numbers, not {self.prior!r}.")
        if (count := check_count(self.max_parents, "max_parents", 1)) > 2:
            raise ValueError(f"max_parents must be 1 or 2, not {count}.")
        if (levels := reference.levels) is not None:
            if self.parents is not None:
                tree = self._given_level_tree(levels)
            else:
                tree = LevelTree.grown(reference, levels, _bagged(reference.weights, rng))
            return LevelConditionalEvaluator.start(
                self, tree, reference, tuple(priors.tolist()), position
            )
        if self.parents is not None:
            forest, count = self._given_forest(reference.width)
        else:
            forest = Forest.grown(reference, _bagged(reference.weights, rng), count)
        counts = forest.state_counts(reference, count).reshape(reference.width, -1, 2)
        back_off = BackOff(
            counts, (forest.parents >= 0).sum(axis=1), tuple(priors.tolist()), position
        )
        return TreeEvaluator(self, forest, back_off.centre(back_off.no_correction()), back_off)


def _bagged(weights: Floats, rng: np.random.Generator | None) -> Floats:
    if rng is None:
        return weights
    whole = np.floor(np.minimum(weights, 1e15))
    rest = (weights - whole) * (rng.random(len(whole)) < _SHARE_FOR_A_TREE)
    return np.asarray(rest + rng.binomial(whole.astype(np.int64), _SHARE_FOR_A_TREE))
