"""The product kernel with two probabilities a column."""

import numpy as np
from numpy.typing import ArrayLike

from .._data import Levels, ReferenceSet
from .._engine.level_tree import LevelTree
from .._utils import check_number, check_range
from ._evaluators.back_off import BackOff
from ._evaluators.base import Evaluator
from ._evaluators.conditional import AsymmetricEvaluator
from ._evaluators.count_learner import CountLearner
from ._evaluators.level_conditional import LevelConditionalEvaluator
from ._kernel import ConditionalKernel


class Asymmetric(ConditionalKernel):
    """Redraw each column independently, with a chance of 1 that depends on its observed value.

    It smooths toward the columns' own frequencies, where the symmetric kernels smooth toward 1/2.

    Parameters
    ----------
    probabilities : array of shape (n_features, 2) or (2,), optional
        ``[j, y]`` is the chance that column j becomes 1 if it was y. Learned if None. With levels,
        a list with an array for each column: ``[j][y, x]`` is the chance that level y becomes x.
    prior : float
        Pseudo-counts for learning, centred on the column's frequency moved toward y as far as the
        columns move on average.

    Examples
    --------
    >>> Asymmetric([0.1, 0.7]).elements([[1]], [[0], [1]])
    array([[0.1, 0.7]])
    """

    _fits_gaps = _fits_levels = True

    def __init__(self, probabilities: ArrayLike | None = None, *, prior: float = 2.0) -> None:
        self.probabilities = probabilities
        self.prior = prior

    def _evaluator(self, width: int) -> AsymmetricEvaluator:
        if self.probabilities is None:
            raise self._unspecified("probabilities")
        chances = check_range(self.probabilities, "probabilities", 0, 1)
        if chances.shape not in ((2,), (width, 2)):
            raise ValueError(
                f"probabilities has shape {chances.shape}; expected ({width}, 2) or (2,)."
            )
        return AsymmetricEvaluator(self, np.broadcast_to(chances, (width, 2))[:, None])

    def _level_evaluator(self, levels: Levels) -> Evaluator:
        if self.probabilities is None:
            raise self._unspecified("probabilities")
        return LevelConditionalEvaluator.given(
            self, LevelTree.without_edges(levels), self.probabilities
        )

    def _start(
        self, reference: ReferenceSet, position: float, rng: np.random.Generator | None = None
    ) -> CountLearner:
        prior = check_number(self.prior, "prior", 0, np.inf)
        if reference.levels is not None:
            tree = LevelTree.without_edges(reference.levels)
            return LevelConditionalEvaluator.start(self, tree, reference, (prior,), position)
        back_off = BackOff(reference.value_counts[:, None], 0, (prior,), position)
        return AsymmetricEvaluator(self, back_off.centre(back_off.no_correction()), back_off)
