"""Sample weights, and what they stand for."""

from typing import Any, Literal

import numpy as np

from .._utils import Floats, check_choice

Weighting = Literal["auto", "count", "importance"]


def check_weights(sample_weight: Any, n_rows: int) -> Floats:
    if sample_weight is None:
        return np.ones(n_rows)
    weights = _as_floats(sample_weight)
    if weights.ndim == 0:
        weights = np.full(n_rows, weights)
    if weights.shape != (n_rows,):
        raise ValueError(f"sample_weight has shape {weights.shape}; expected ({n_rows},).")
    if (bad := np.flatnonzero(~np.isfinite(weights) | (weights < 0))).size:
        raise ValueError(
            f"sample_weight is {weights[bad[0]]} at row {bad[0]}; weights must be finite and not "
            "negative."
        )
    if not weights.any():
        raise ValueError("sample_weight is zero for every row; at least one must be positive.")
    if weights.max() > 1e100 or weights[weights > 0].min() < 1e-100:
        raise ValueError("sample_weight must be 0 or between 1e-100 and 1e100.")
    return weights


def _as_floats(sample_weight: Any) -> Floats:
    try:
        return np.array(sample_weight, dtype=np.float64)
    except (TypeError, ValueError) as error:
        for row, value in enumerate(np.atleast_1d(np.array(sample_weight, object))):
            try:
                float(value)
            except (TypeError, ValueError):
                shown = repr(value)[:40]
                raise ValueError(f"sample_weight is {shown} at row {row}, not a number.") from None
        raise ValueError(f"sample_weight must hold a number for each row: {error}") from error


def are_counts(weights: Floats, weighting: Weighting) -> bool:
    check_choice(weighting, "weighting", ("auto", "count", "importance"))
    return weighting == "count" or (weighting == "auto" and not (weights % 1).any())


def to_effective_size(weights: Floats) -> Floats:
    """Importance weights, scaled so that they sum to Kish's effective number of observations."""
    # A share below the limit on weights changes no result.
    ratios = np.where(weights > 0, np.maximum(weights / weights.max(), 1e-100), 0)
    return np.asarray(ratios * (ratios.sum() / np.sum(ratios**2)))
