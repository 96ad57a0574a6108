"""Kernels that flip each column independently."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from .._data import Levels, ReferenceSet
from .._engine.level_tree import LevelTree
from .._utils import Floats, check_number, check_range, exp
from ._evaluators.base import Evaluator
from ._evaluators.flip import FlipEvaluator, ShrunkFlipEvaluator
from ._evaluators.levels import LevelFlipEvaluator, greatest_flips, learn_level_flips
from ._evaluators.parameters import Parameters
from ._evaluators.tuning import Tuner
from ._kernel import Kernel

# Tuning stays above this, so that a column that varies can always recover.
_LEAST_FLIP = 1e-12


class AitchisonAitken(Kernel):
    """Flip every column with the same probability.

    Parameters
    ----------
    flip : float in [0, 1/2], optional
        0 gives the observed frequencies and 1/2 the uniform distribution. Learned if None.
        With c levels the limit is (c - 1) / c, and each other level gets flip / (c - 1).

    Examples
    --------
    >>> AitchisonAitken(0.25).elements([[0, 0], [0, 1]], [[0, 0]]).round(4)
    array([[0.5625],
           [0.1875]])
    """

    _fits_gaps = _fits_levels = True

    def __init__(self, flip: float | None = None) -> None:
        self.flip = flip

    @classmethod
    def from_lambda(cls, lam: float) -> Self:
        """Build the kernel from Aitchison and Aitken's lambda = 1 - flip, in [1/2, 1]."""
        return cls(1 - check_number(lam, "lam", 0.5, 1))

    def to_lambda(self) -> float:
        """Return lambda = 1 - flip."""
        return 1 - float(self._evaluator(1).flips[0])

    def _summary(self) -> str:
        return f"AitchisonAitken, flip {self.flip:.4g}"

    def _evaluator(self, width: int) -> FlipEvaluator:
        if self.flip is None:
            raise self._unspecified("flip")
        return FlipEvaluator(self, width, Parameters.fixed(check_number(self.flip, "flip", 0, 0.5)))

    def _level_evaluator(self, levels: Levels) -> Evaluator:
        if self.flip is None:
            raise self._unspecified("flip")
        flip = check_number(self.flip, "flip", 0, greatest_flips(levels).min())
        if flip == 0:
            # Equal levels are equal bits, and those are looked up without any pairs.
            return self._evaluator(levels.width)
        return LevelFlipEvaluator(self, LevelTree.without_edges(levels), Parameters.fixed(flip))

    def _fit(self, tuner: Tuner) -> Evaluator:
        if (levels := tuner.reference.levels) is None or tuner.risk == "se":
            return super()._fit(tuner)
        if self.flip is not None:
            return self._level_evaluator(levels)
        return learn_level_flips(self, levels, tuner, None)

    def _learn(self, tuner: Tuner) -> FlipEvaluator:
        if self.flip is not None:
            return self._evaluator(tuner.reference.width)
        reference = tuner.reference
        if tuner.risk == "label":
            # Without evidence, chance differences in distance should move the log odds by about 1.
            distance = 2 * np.sum(reference.frequencies * (1 - reference.frequencies))
            log_cost = Parameters.within(centre := -np.log(max(distance, 1)) / 2, -8, np.log(30))
            plain = FlipEvaluator(self, reference.width, log_cost)
            return tuner.grid_search(
                ShrunkFlipEvaluator(plain, log_cost, centre), np.linspace(-8, 3, 34)
            )
        least = 0.01 / (max(reference.total, 1) * reference.width)
        grid = np.concatenate([[0], np.geomspace(least, 0.02, 16), np.linspace(0.04, 0.5, 24)])
        start = Parameters.within(0.25, 0, 0.5, logarithmic=True)
        return tuner.grid_search(FlipEvaluator(self, reference.width, start), grid)


class WeightedAitchisonAitken(Kernel):
    """Flip each column with its own probability.

    Parameters
    ----------
    flip : float or array of shape (n_features,) in [0, 1/2], optional
        A scalar applies to every column. Learned if None.
    prior : float
        Pseudo-counts of flipping and of not flipping, for learning. With 0, a constant column gets
        a flip of 0 and a row that differs there scores -inf. Under the SE risk it is a floor of
        ``prior / (n_rows + 2 * prior)`` on every flip. The classifier does not use it.

    Examples
    --------
    >>> WeightedAitchisonAitken.from_weights([1, 0.5], gamma=3).flip
    array([0.1 , 0.25])
    """

    _fits_gaps = _fits_levels = True

    def __init__(self, flip: ArrayLike | None = None, *, prior: float = 0.5) -> None:
        self.flip = flip
        self.prior = prior

    @classmethod
    def from_weights(cls, w: ArrayLike, gamma: float) -> Self:
        """Build the kernel from Campello's form: flip = 1 / (1 + gamma ** (2 w))."""
        weights = check_range(w, "w", 0, np.inf)
        odds = exp(-2 * weights * np.log(check_number(gamma, "gamma", 1, np.inf)))
        return cls(odds / (1 + odds))

    def to_weights(self) -> tuple[Floats, float]:
        """Return the (w, gamma) of `from_weights`, scaled so that the largest w is 1."""
        flips = self._evaluator(np.size(np.asarray(self.flip))).flips
        if flips.min() == 0:
            raise ValueError(f"Column {flips.argmin()} has a flip of 0, so gamma is infinite.")
        strengths = (np.log1p(-flips) - np.log(flips)) / 2
        if strengths.max() <= 0:
            return np.ones(len(flips)), 1.0
        return strengths / strengths.max(), float(np.exp(strengths.max()))

    def _evaluator(self, width: int) -> FlipEvaluator:
        prior = check_number(self.prior, "prior", 0, np.inf)
        if self.flip is None:
            raise self._unspecified("flip")
        flips = check_range(self.flip, "flip", 0, 0.5)
        if flips.shape not in ((), (width,)):
            raise ValueError(
                f"flip has shape {flips.shape}; expected one number, or one for each of the "
                f"{width} columns."
            )
        return FlipEvaluator(self, width, Parameters.fixed(np.broadcast_to(flips, width)), prior)

    def _level_evaluator(self, levels: Levels) -> Evaluator:
        if self.flip is None:
            raise self._unspecified("flip")
        flips, most = check_range(self.flip, "flip", 0, 1), greatest_flips(levels)
        if flips.shape not in ((), most.shape) or np.any(flips > most + 1e-12):
            raise ValueError(
                f"flip must be one number, or one for each of the {len(levels)} columns, and at "
                "most (c - 1) / c for c levels."
            )
        tree, prior = LevelTree.without_edges(levels), check_number(self.prior, "prior", 0, np.inf)
        return LevelFlipEvaluator(self, tree, Parameters.fixed(flips + 0 * most), prior)

    def _fit(self, tuner: Tuner) -> Evaluator:
        if (levels := tuner.reference.levels) is None or tuner.risk == "se":
            return super()._fit(tuner)
        if self.flip is not None:
            return self._level_evaluator(levels)
        return learn_level_flips(self, levels, tuner, check_number(self.prior, "prior", 0, np.inf))

    def _learn(self, tuner: Tuner) -> FlipEvaluator:
        reference = tuner.reference
        if self.flip is not None:
            return self._evaluator(reference.width)
        prior = check_number(self.prior, "prior", 0, np.inf)
        if tuner.risk == "label":
            flip = float(AitchisonAitken()._learn(tuner).flips[0])
            centre = np.log(max(np.log1p(-flip) - np.log(flip), 0.01))
            log_costs = Parameters.within(np.full(reference.width, centre), -20, np.log(30))
            base = FlipEvaluator(self, reference.width, log_costs, prior)
            return tuner.lbfgs(ShrunkFlipEvaluator(base, log_costs, centre))
        lower = np.full(reference.width, max(prior / (reference.total + 2 * prior), _LEAST_FLIP))
        upper = np.full(reference.width, 0.5)
        if prior == 0:
            shares = ReferenceSet(
                reference.rows, np.ones(len(reference)), reference.gaps
            ).frequencies
            constant = (shares == 0) | (shares == 1)
            lower[constant] = upper[constant] = 0
        if tuner.risk == "kl":
            # Half of the rate at which two independent rows differ.
            start = reference.frequencies * (1 - reference.frequencies)
        else:
            start = AitchisonAitken()._learn(tuner).flips
        evaluator = FlipEvaluator(
            self, reference.width, Parameters.within(start, lower, upper, logarithmic=True), prior
        )
        return tuner.fixed_point(evaluator) if tuner.risk == "kl" else tuner.lbfgs(evaluator)
