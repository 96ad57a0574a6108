"""From expected counts to the classes' probabilities, by empirical Bayes."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import betaln

from ..._engine.bit_products import Counts
from ..._utils import Floats, Ints

_LEAST = 1e-9
# The pseudo-counts that are tried, and on how many cells.
_STRENGTHS = 2.0 ** np.arange(-1, 17)
_CELLS = 1000


@dataclass(frozen=True, eq=False)
class Prior:
    """A beta distribution for each cell: around its column's frequency, or, if there are `levels`,
    around one of two values that all cells share, as when rows are noisy copies of prototypes."""

    frequencies: Floats
    strength: float
    # The low value, the high one, and the share of cells at the high one.
    levels: tuple[float, float, float] | None = None

    @classmethod
    def fitted(cls, counts: Counts, frequencies: Floats, rng: np.random.Generator) -> Self:
        """The prior with the highest marginal likelihood, on a sample of cells."""
        classes, columns = np.divmod(
            rng.choice(counts.ones.size, min(_CELLS, counts.ones.size), replace=False),
            len(frequencies),
        )
        ones = counts.ones[classes, columns]
        zeros = np.maximum(
            np.broadcast_to(counts.known, counts.ones.shape)[classes, columns] - ones, 0
        )

        def strongest(levels: tuple[float, float, float] | None) -> tuple[float, Self]:
            def tried(place: int) -> tuple[float, int]:
                prior = cls(frequencies, _STRENGTHS[place], levels)
                return float(prior.log_evidence(ones, zeros, columns).sum()), place

            best = max(map(tried, range(2, len(_STRENGTHS), 5)))
            for step in 2, 1:
                near = [best[1] - step, best[1] + step]
                best = max(best, *(tried(p) for p in near if 0 <= p < len(_STRENGTHS)))
            return best[0], cls(frequencies, _STRENGTHS[best[1]], levels)

        return max(strongest(None), strongest(_levels(ones, zeros)), key=lambda pair: pair[0])[1]

    @property
    def is_rigid(self) -> bool:
        """Whether the counts gave no sign that the cells differ from their centres."""
        return bool(self.strength >= _STRENGTHS[-3])

    def sharpened(self) -> Self:
        """With exact levels. Classes that still mix clusters blur the levels, and a blurred prior
        would in turn favour such classes."""
        return self if self.levels is None else replace(self, strength=_STRENGTHS[-1])

    def log_evidence(self, ones: Floats, zeros: Floats, columns: Ints) -> Floats:
        """The marginal likelihood of each cell's counts. The last axis runs over these columns."""

        def around(centre: Floats | float) -> Floats:
            a, b = self.strength * centre, self.strength * (1 - centre)
            return np.asarray(betaln(a + ones, b + zeros) - betaln(a, b))

        if self.levels is None:
            return around(self.frequencies[columns])
        low, high, share = self.levels
        return np.asarray(
            np.logaddexp(around(low) + np.log1p(-share), around(high) + np.log(share))
        )

    def probabilities(self, counts: Counts) -> Floats:
        """The M-step: posterior means."""
        if self.levels is None:
            means = counts.ones + self.strength * self.frequencies
        else:
            low, high, _ = self.levels
            means = _chance_of_high(counts, self.levels)
            means *= self.strength * (high - low)
            means += self.strength * low
            means += counts.ones
        means /= np.maximum(counts.known, 0) + self.strength
        return np.clip(means, _LEAST, 1 - _LEAST, out=means)


def smoothed_frequencies(counts: Counts) -> Floats:
    """Of each column, over all classes."""
    shares = (counts.ones.sum(axis=0) + 0.5) / (np.maximum(counts.known.sum(axis=0), 0) + 1)
    return np.asarray(np.clip(shares, _LEAST, 1 - _LEAST))


def _chance_of_high(counts: Counts, levels: tuple[float, float, float]) -> Floats:
    """Taking the two levels as exact. In place, since there may be millions of cells."""
    low, high, share = levels
    per_zero = np.log((1 - low) / (1 - high))
    odds: Floats = counts.ones * (np.log(low / high) - per_zero)
    odds += counts.known * per_zero + np.log((1 - share) / share)
    np.exp(np.clip(odds, -50, 50, out=odds), out=odds)
    odds += 1
    return np.reciprocal(odds, out=odds)


def _levels(ones: Floats, zeros: Floats) -> tuple[float, float, float]:
    """A few steps of EM for a mixture of two binomials, starting from each cell's majority."""
    counts, is_high = Counts(ones, ones + zeros), (ones > zeros).astype(np.float64)
    for _ in range(5):
        low, high = (
            float(
                np.clip(
                    (np.sum(w * ones) + 0.5) / (np.sum(w * counts.known) + 1), _LEAST, 1 - _LEAST
                )
            )
            for w in (1 - is_high, is_high)
        )
        levels = low, high, float(is_high.sum() + 0.5) / (len(ones) + 1)
        is_high = _chance_of_high(counts, levels)
    return levels
