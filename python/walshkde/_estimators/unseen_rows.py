"""Keeping training rows out of samples, or saying when many are in them."""

import math
import warnings
from collections.abc import Callable

import numpy as np

from .._data import BitMatrix, MaskedBits, ReferenceSet
from .._tuning.copies import are_isolated
from .._utils import Array, CopiedRowsWarning

# Rejection gives up when this many draws have yielded fewer new rows than this share.
_PATIENCE, _LEAST_YIELD = 20_000, 1e-3
# More copies of isolated rows than this share of the draws, and than this many, get a warning.
_MOST_COPIED, _FEW_COPIES = 0.02, 2


def draw_unseen(draw: Callable[[int], Array], training: BitMatrix, count: int) -> Array | None:
    """By rejection; None if nearly every draw is in `training`, which is distinct and sorted."""
    parts, found, tried = [np.empty((0, training.shape[1]), np.uint8)], 0, 0
    while found < count:
        if tried >= _PATIENCE and found < _LEAST_YIELD * tried:
            return None
        wanted = (count - found) * (tried + 1) // (found + 1) + 16
        drawn = draw(min(wanted, max(count, _PATIENCE // 4)))
        parts.append(drawn[MaskedBits(training).find(MaskedBits.read(drawn)) < 0])
        found, tried = found + len(parts[-1]), tried + len(drawn)
    return np.concatenate(parts)[:count]


def warn_if_copied(reference: ReferenceSet, drawn: Array) -> None:
    """New rows hardly ever equal a training row that has no other near it."""
    if len(drawn) <= _FEW_COPIES or not _is_roomy(reference):
        return
    places = MaskedBits(reference.rows, reference.gaps).find(MaskedBits.read(drawn[:2000]))
    copied, times = np.unique(places[places >= 0], return_counts=True)
    if times.sum() > (most := max(_FEW_COPIES, _MOST_COPIED * len(places))):
        copies = times[are_isolated(reference, copied)].sum()
        if copies > most:
            warnings.warn(
                f"{copies / len(places):.0%} of the samples are exact copies of training rows, far "
                "more than new rows would be. Set exclude_training=True to avoid them.",
                CopiedRowsWarning,
                stacklevel=4,
            )


def _is_roomy(reference: ReferenceSet) -> bool:
    """In a small cube even a uniform draw often meets a training row."""
    return math.log2(1000 * len(reference)) < reference.log2_cells
