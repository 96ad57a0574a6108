"""Kernels that flip each column independently."""

from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from .._bits import BitMatrix
from .._engine.distances import one_flip_sums, screened_sums
from .._engine.product import ProductSums
from .._sample import Queries, Sample
from .._signed import Signed, exp, log
from .._types import Array, Floats
from ._kernel import Kernel, check_number, check_range
from ._rule import Parameters, Rule, ScaledGradient, Tuner

# Tuning stays above this, so that a column that varies can always recover.
_LEAST_FLIP = 1e-12


class AitchisonAitken(Kernel):
    """Flip every column with the same probability.

    Parameters
    ----------
    flip : float in [0, 1/2], optional
        0 gives the observed frequencies and 1/2 the uniform distribution. Learned if None.

    Examples
    --------
    >>> AitchisonAitken(0.25).elements([[0, 0], [0, 1]], [[0, 0]]).round(4)
    array([[0.5625],
           [0.1875]])
    """

    def __init__(self, flip: float | None = None) -> None:
        self.flip = flip

    @classmethod
    def from_lambda(cls, lam: float) -> Self:
        """Build the kernel from Aitchison and Aitken's lambda = 1 - flip, in [1/2, 1]."""
        return cls(1 - check_number(lam, "lam", 0.5, 1))

    def to_lambda(self) -> float:
        """Return lambda = 1 - flip."""
        return 1 - float(self._rule(1).flips[0])

    def _rule(self, width: int) -> "FlipRule":
        if self.flip is None:
            raise self._unspecified("flip")
        return FlipRule(width, Parameters.fixed(check_number(self.flip, "flip", 0, 0.5)))

    def _learn(self, tuner: Tuner) -> "FlipRule":
        if self.flip is not None:
            return self._rule(tuner.sample.width)
        sample = tuner.sample
        least = 0.01 / (max(sample.total, 1) * sample.width)
        grid = np.concatenate([[0], np.geomspace(least, 0.02, 16), np.linspace(0.04, 0.5, 24)])
        start = Parameters.within(0.25, 0, 0.5, logarithmic=True)
        return tuner.scan(FlipRule(sample.width, start), grid)


class WeightedAitchisonAitken(Kernel):
    """Flip each column with its own probability.

    Parameters
    ----------
    flip : float or array of shape (n_features,) in [0, 1/2], optional
        A scalar applies to every column. Learned if None.
    prior : float
        Pseudo-counts of flipping and of not flipping, for learning. With 0, a constant column gets
        a flip of 0 and a row that differs there scores -inf. Under the SE risk it is a floor of
        ``prior / (n_rows + 2 * prior)`` on every flip.

    Examples
    --------
    >>> WeightedAitchisonAitken.from_weights([1, 0.5], gamma=3).flip
    array([0.1 , 0.25])
    """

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
        flips = self._rule(np.size(np.asarray(self.flip))).flips
        if flips.min() == 0:
            raise ValueError(f"Column {flips.argmin()} has a flip of 0, so gamma is infinite.")
        strengths = (np.log1p(-flips) - np.log(flips)) / 2
        if strengths.max() <= 0:
            return np.ones(len(flips)), 1.0
        return strengths / strengths.max(), float(np.exp(strengths.max()))

    def _rule(self, width: int) -> "FlipRule":
        prior = check_number(self.prior, "prior", 0, np.inf)
        if self.flip is None:
            raise self._unspecified("flip")
        flips = check_range(self.flip, "flip", 0, 0.5)
        if flips.shape not in ((), (width,)):
            raise ValueError(
                f"flip has shape {flips.shape}; expected one number, or one for each of the "
                f"{width} columns."
            )
        return FlipRule(width, Parameters.fixed(np.broadcast_to(flips, width)), prior)

    def _learn(self, tuner: Tuner) -> "FlipRule":
        sample = tuner.sample
        if self.flip is not None:
            return self._rule(sample.width)
        prior = check_number(self.prior, "prior", 0, np.inf)
        lower = np.full(sample.width, max(prior / (sample.total + 2 * prior), _LEAST_FLIP))
        upper = np.full(sample.width, 0.5)
        if prior == 0:
            ones = sample.rows._column_sums(np.ones(len(sample)))
            constant = (ones == 0) | (ones == len(sample))
            lower[constant] = upper[constant] = 0
        if tuner.risk == "kl":
            # Half of the rate at which two independent rows differ.
            start = sample.frequencies * (1 - sample.frequencies)
        else:
            start = AitchisonAitken()._learn(tuner).flips
        rule = FlipRule(
            sample.width, Parameters.within(start, lower, upper, logarithmic=True), prior
        )
        return tuner.iterate(rule) if tuner.risk == "kl" else tuner.descend(rule)


class FlipRule(Rule):
    """One flip for all columns if `prior` is None, else one each."""

    def __init__(self, width: int, parameters: Parameters, prior: float | None = None) -> None:
        self.width = width
        self.parameters = parameters
        self.prior = prior
        self.flips: Floats = np.broadcast_to(parameters.values, width)

    def at(self, values: Floats) -> Self:
        return type(self)(self.width, self.parameters.at(values), self.prior)

    def kernel(self) -> Kernel:
        if self.prior is None:
            return AitchisonAitken(float(self.flips[0]))
        return WeightedAitchisonAitken(self.flips.copy(), prior=self.prior)

    def log_normalizer(self) -> float:
        return float(-(log(self.flips) + np.log1p(-self.flips)).sum() / 2)

    def elements(self, a: BitMatrix, b: BitMatrix) -> Signed:
        return Signed.positive(self._product.log_elements(a, b))

    def squared_elements(self, a: BitMatrix, b: BitMatrix) -> Signed:
        return self._after(self).elements(a, b)

    def estimate(self, queries: Queries) -> Signed:
        return Signed.positive(self._sums(queries, None)[0])

    def require_gradient(self) -> None:
        if self.flips.min() == 0:
            raise ValueError("The gradient needs every flip to be above 0.")

    def log_gradient(self, queries: Queries, coefficients: Floats) -> tuple[Signed, Floats]:
        flips = self.parameters.values
        log_estimates, mismatches = self._sums(queries, coefficients)
        trials = self._trials(coefficients)
        gradient = np.zeros(len(flips))
        np.divide(mismatches - flips * trials, flips * (1 - flips), out=gradient, where=flips > 0)
        return Signed.positive(log_estimates), gradient

    def step(self, queries: Queries, coefficients: Floats) -> tuple[Signed, Self]:
        log_estimates, mismatches = self._sums(queries, coefficients)
        prior = self.prior or 0
        flips = (mismatches + prior) / max(self._trials(coefficients) + 2 * prior, 1e-300)
        return Signed.positive(log_estimates), self.at(flips)

    def penalty(self) -> tuple[float, Floats]:
        free = self.parameters.free
        if not self.prior or not free.any():
            return super().penalty()
        flips = self.flips
        value = -self.prior * np.log(4 * flips * (1 - flips)).sum()
        return float(value), -self.prior * (1 - 2 * flips) / (flips * (1 - flips))

    def square(self, sample: Sample) -> tuple[Signed, ScaledGradient]:
        twice, queries = self._after(self), sample.at_own_rows()
        estimates = twice.estimate(queries)
        shares = Signed.of(sample.weights / sample.total)

        def gradient(log_scale: float) -> Floats:
            by_twice = twice.gradient(queries, estimates, shares.shifted(-log_scale))
            return by_twice * (2 - 4 * self.parameters.values)

        return (shares * estimates).sum(), gradient

    def table(self, sample: Sample) -> Floats:
        return self._product.table(sample)

    def perturb(self, rows: BitMatrix, rng: np.random.Generator) -> Array:
        return np.asarray(rows.toarray() ^ (rng.random(rows.shape) < self.flips))

    def _after(self, other: "FlipRule") -> "FlipRule":
        """Flipping by both rules in turn, which is their matrix product."""
        f, g = self.parameters.values, other.parameters.values
        return FlipRule(self.width, Parameters.fixed(np.minimum(f + g - 2 * f * g, 0.5)))

    @cached_property
    def _product(self) -> ProductSums:
        flips, stays = self.flips, 1 - self.flips
        return ProductSums(np.stack([stays, flips, flips, stays], axis=1).reshape(-1, 2, 2))

    def _trials(self, coefficients: Floats) -> float:
        return float(coefficients.sum() * self.width / len(self.parameters.values))

    def _sums(self, queries: Queries, coefficients: Floats | None) -> tuple[Floats, Floats]:
        """Log estimates and, given coefficients, the expected mismatches for each parameter."""
        one_flip = len(self.parameters.values) == 1
        # Histograms serve every later flip, which a table does not.
        reusable = one_flip and queries.own is not None and self.flips[0] > 0
        if reusable and not self._product.prefers_table(queries, passes=20):
            log_estimates, means = one_flip_sums(self.flips[0], queries)
            return log_estimates, means if coefficients is None else (coefficients * means).sum()
        if screened := screened_sums(self.flips, queries, coefficients):
            log_estimates, mismatches = screened
        else:
            log_estimates, counts = self._product.sums(queries, coefficients)
            mismatches = counts if coefficients is None else counts[:, 0, 1] + counts[:, 1, 0]
        return log_estimates, mismatches.sum(keepdims=True) if one_flip else mismatches
