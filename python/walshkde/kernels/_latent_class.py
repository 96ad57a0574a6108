"""The kernel that redraws a row from the class that it belongs to."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from .._data import Levels
from .._utils import Floats, check_count, check_range
from ._evaluators.latent_class import Classes, LatentClassEvaluator
from ._evaluators.latent_learning import (
    MAX_CLASSES,
    learn_latent_classes,
    learn_weights,
    refit_latent_classes,
)
from ._evaluators.tuning import Tuner
from ._kernel import Kernel

_FOLDS = 5


class LatentClass(Kernel):
    """Draw a class given the observed row, and then every column independently given the class.

    Its centres are denoised groups of rows, and a query costs a pair for each class, not for each
    training row. It has no SE risk, and is learned for the KL risk only.

    Parameters
    ----------
    probabilities : array of shape (n_classes, n_features), optional
        The chance of a 1 in each class and column, above 0 and below 1. Learned if None. A column
        with other than two levels has one for each level.
    weights : array of shape (n_classes,), optional
        The classes' chances before a row is seen: positive, and summing to 1. Learned if None.
    max_classes : int
        For learning `probabilities`. The number of classes is chosen on held-out rows.

    Examples
    --------
    >>> LatentClass([[0.1], [0.9]], [0.5, 0.5]).elements([[1]], [[0], [1]])
    array([[0.18, 0.82]])
    """

    _fits_gaps = _fits_levels = True

    def __init__(
        self,
        probabilities: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        *,
        max_classes: int = MAX_CLASSES,
    ) -> None:
        self.probabilities = probabilities
        self.weights = weights
        self.max_classes = max_classes

    def _given_probabilities(self, width: int, levels: Levels | None) -> Floats:
        if self.probabilities is None:
            raise self._unspecified("probabilities")
        chances = check_range(self.probabilities, "probabilities", 0, 1)
        if chances.shape[1:] != (width,) or not len(chances):
            raise ValueError(
                f"probabilities has shape {chances.shape}; expected (n_classes, {width})."
            )
        certain = levels is not None and levels.counts[levels.column_of_bit] == 1
        if np.any((chances == 0) | ((chances == 1) > certain)):
            raise ValueError(
                "probabilities must be above 0 and below 1, so that every row has a class."
            )
        if levels is not None:
            chances = chances[:, np.argsort(levels.listed_bits)]
            chances = np.where(levels.reversed_bits, 1 - chances, chances)
            if (
                np.abs(Classes.of(chances, np.empty(0), levels).probabilities - chances).max()
                > 1e-6
            ):
                raise ValueError("The probabilities of a column's levels must sum to 1.")
        return np.ascontiguousarray(chances)

    def _level_evaluator(self, levels: Levels) -> LatentClassEvaluator:
        return self._evaluator(levels.width, levels)

    def _evaluator(self, width: int, levels: Levels | None = None) -> LatentClassEvaluator:
        chances = self._given_probabilities(width, levels)
        if self.weights is None:
            raise self._unspecified("weights")
        weights = check_range(self.weights, "weights", 0, 1)
        if weights.shape != (len(chances),):
            raise ValueError(
                f"weights has shape {weights.shape}; expected one for each of the "
                f"{len(chances)} classes."
            )
        if not weights.all() or abs(weights.sum() - 1) > 1e-6:
            raise ValueError("weights must be positive and sum to 1.")
        return LatentClassEvaluator(self, Classes(chances, weights, levels))

    def _learn(self, tuner: Tuner) -> LatentClassEvaluator:
        reference = tuner.reference
        if self.weights is not None:
            if self.probabilities is None:
                raise ValueError("LatentClass has weights but no probabilities. Give both.")
            return self._evaluator(reference.width, reference.levels)
        if tuner.risk != "kl":
            raise ValueError(
                "LatentClass is learned only for the likelihood of the rows, with risk='kl'."
            )
        if self.probabilities is not None:
            chances = self._given_probabilities(reference.width, reference.levels)
            return LatentClassEvaluator(self, learn_weights(chances, reference))
        most = check_count(self.max_classes, "max_classes", 1)
        rng = np.random.default_rng(tuner.seed)
        kept, held_out = reference, None
        if folds := tuner.observations.merged().folds(_FOLDS, rng):
            kept, held = (part.reference for part in folds[0])
            held_out = replace(kept.queries(held.rows, held.gaps), weights=held.weights)
        classes = learn_latent_classes(kept, held_out, rng, most)
        return LatentClassEvaluator(self, refit_latent_classes(classes, reference, rng))
