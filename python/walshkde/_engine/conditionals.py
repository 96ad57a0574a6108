"""Logistic conditionals: a target's log odds, from sparse terms and from four kernels' estimates.

A kernel's "share" for a target is the share of ones among the training rows, as it weighs them.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._utils import Array, Floats

KERNELS = 4
FEATURES = 2 * KERNELS
# A share is mixed with this much of the frequency, which bounds its log odds. The core does the
# same, in cpp/core/backend/micro_kernels/chain.hpp.
_SMOOTHING = 0.01


def smoothed_frequencies(ones: Array, totals: Array) -> Array:
    return np.asarray((ones + 0.5) / (totals + 1)).clip(1e-7, 1 - 1e-7)


def log_odds(chances: Array) -> Array:
    return np.asarray(np.log(chances / (1 - chances)))


def kernel_features(shares: Array, frequencies: Array) -> Array:
    """How each kernel departs from the frequency: in log odds, and then in probability.

    The kernels are on the second axis. `frequencies` has length 1 there.
    """
    excess = shares - frequencies
    ones = frequencies + (1 - _SMOOTHING) * excess
    zeros = _SMOOTHING * (1 - frequencies) + (1 - _SMOOTHING) * (1 - shares)
    return np.concatenate([np.log(ones / zeros) - log_odds(frequencies), 4 * excess], axis=1)


class Conditionals(NamedTuple):
    frequencies: Floats
    # [target, feature]: the intercept, and then the kernel features'.
    coefficients: Floats
    # [target, column].
    terms: sparse.csr_array

    @property
    def kernels(self) -> int:
        return int(self.coefficients.shape[1]) // 2

    def kernel_terms(self, shares: Array) -> Floats:
        """From shares at [target, kernel, row], the log odds without the sparse terms."""
        features = kernel_features(shares, self.frequencies[:, None, None].astype(shares.dtype))
        weighted = np.einsum("tfr,tf->tr", features, self.coefficients[:, 1:].astype(shares.dtype))
        return np.asarray(weighted + self.coefficients[:, :1])
