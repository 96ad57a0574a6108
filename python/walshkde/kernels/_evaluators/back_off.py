"""From expected counts to conditional probabilities, in three stages from coarse to fine.

1. The base ignores y. A start lies part of the way from copying y to the base.
2. A pooled correction moves the log odds of all columns at once. It has a few dozen coefficients,
   so even columns with a handful of ones gain from it.
3. Each column's own counts take over as they outgrow the pseudo-counts.

Arrays are [column, x's context, y's code], and counts have x's value before the code.
"""

import numpy as np
from scipy.special import expit, logit

from ..._utils import Floats, Ints, cached_property, exp

LEAST_PROBABILITY = 1e-9
# The correction is constant within steps of log odds this wide, so it is fitted on few bins.
_BIN_WIDTH = 0.25
_NEWTON_STEPS = 12
_LONGEST_STEP = 1.5


class BackOff:
    def __init__(
        self, counts: Floats, parents: Ints | int, priors: tuple[float, ...], position: float
    ) -> None:
        """From the weight of each [column, context, value], and each column's number of parents.

        `priors` are the pseudo-counts given y_j alone, and then given its parent too.
        """
        self._priors, self._position = priors, position
        self._codes = np.arange(1 << len(priors)) % 2
        frequency = ((counts[..., 1].sum(axis=1) + 0.5) / (counts.sum(axis=(1, 2)) + 1))[:, None]
        base = frequency
        # Each context backs off to the one without its last parent.
        while base.shape[1] < counts.shape[1]:
            base = np.tile(base, 2)
            some = counts.reshape(len(counts), -1, base.shape[1], 2).sum(axis=1)
            base = (some[..., 1] + base) / (some.sum(axis=2) + 1)
        self._base, self._frequency = base, frequency
        self._groups = np.reshape(parents, (-1, 1)) * base.shape[1] + np.arange(base.shape[1])

    def no_correction(self) -> Floats:
        """[group, code, feature]. A group is a number of parents and a context."""
        return np.zeros((3 * self._base.shape[1], len(self._codes), 3))

    def centre(self, correction: Floats) -> Floats:
        """The start, corrected."""
        if not correction.any():
            return self._start(self._base)
        places, groups, features = self._bins
        shifts = np.einsum("bf,bcf->bc", features, correction[groups])
        odds = self._start_odds * exp(shifts.clip(-50, 50))[places]
        return _within_limits(odds / (1 + odds))

    def corrected(self, correction: Floats, counts: Floats) -> Floats:
        """A logistic regression for each group and code, with a unit normal prior."""
        places, groups, features = self._bins
        by_value = counts.reshape(places.size, -1).T
        binned = np.stack([np.bincount(places.ravel(), part) for part in by_value], axis=1)
        zeros, ones = binned.reshape(len(groups), 2, -1).swapaxes(0, 1)
        offsets = logit(self._start(expit(features[:, 1])))
        firsts = np.flatnonzero(np.diff(groups, prepend=-1))
        squares = features[:, None, :, None] * features[:, None, None, :]
        correction = correction.copy()
        for _ in range(_NEWTON_STEPS):
            chances = expit(offsets + np.einsum("bf,bcf->bc", features, correction[groups]))
            excess, variance = (
                ones - (zeros + ones) * chances,
                (zeros + ones) * chances * (1 - chances),
            )
            slopes = np.add.reduceat(excess[..., None] * features[:, None], firsts)
            curvature = np.add.reduceat(variance[..., None, None] * squares, firsts) + np.eye(3)
            step = np.linalg.solve(curvature, (slopes - correction[groups[firsts]])[..., None])[
                ..., 0
            ]
            moves = np.abs(
                np.einsum("bf,bcf->bc", features, step[np.searchsorted(groups[firsts], groups)])
            )
            longest = np.maximum.reduceat(moves * (zeros + ones > 0), firsts)
            correction[groups[firsts]] += step / np.maximum(longest / _LONGEST_STEP, 1)[..., None]
            if longest.max() < 0.05:
                break
        return correction

    def probabilities(self, centre: Floats, counts: Floats, strength: float) -> Floats:
        """Move the centre's odds by each column's own counts: for y_j, then for the whole code.

        The pseudo-counts are multiplied by `strength`.
        """
        priors = [strength * prior for prior in self._priors]
        zeros, ones = counts[:, :, 0], counts[:, :, 1]
        totals = zeros + ones
        if len(priors) == 2:

            def without_parent(values: Floats) -> Floats:
                return np.tile(values[..., :2] + values[..., 2:], 2)

            seen, trials = without_parent(ones), without_parent(totals) + 1e-9
            expected = _within_limits(without_parent((totals + 5e-10) * centre) / trials)
            found = _within_limits((seen + priors[0] * expected) / (trials + priors[0]))
            odds = centre * found * (1 - expected) / ((1 - centre) * (1 - found) * expected)
            centre = odds / (1 + odds)
        prior = priors[-1] + 1e-9
        return _within_limits((ones + prior * centre) / (totals + prior))

    def _start(self, base: Floats) -> Floats:
        return _within_limits(self._position * base[..., None] + (1 - self._position) * self._codes)

    @cached_property
    def _start_odds(self) -> Floats:
        start = self._start(self._base)
        return start / (1 - start)

    @cached_property
    def _bins(self) -> tuple[Ints, Ints, Floats]:
        """Each [column, context]'s bin; each bin's group, ascending; and its features.

        The features are 1, the base's log odds, and the column's.
        """
        steps = (logit(_within_limits(part)) / _BIN_WIDTH for part in (self._base, self._frequency))
        base, frequency = (np.round(part).astype(np.int64) + 128 for part in steps)
        keys, places = np.unique((self._groups * 256 + base) * 256 + frequency, return_inverse=True)
        log_odds = (np.column_stack([keys >> 8, keys]) % 256 - 128) * _BIN_WIDTH
        return places.reshape(base.shape), keys >> 16, np.c_[np.ones(len(keys)), log_odds]


def _within_limits(probabilities: Floats) -> Floats:
    return np.clip(probabilities, LEAST_PROBABILITY, 1 - LEAST_PROBABILITY)
