"""A density's risk beside that of independent columns."""

from typing import Any

import numpy as np

from ..._data import QuerySet
from ..._tuning.risks import log_loss
from ..._utils import Risk, Signed, batches
from ...kernels._evaluators.capabilities import estimate_known
from .model import Density

# The summary must not cost more than the fit.
_MOST_LEFT_OUT = 2000


def held_out_beside_independent(parts: list[QuerySet], loss: float) -> tuple[str, str, str]:
    weights = np.concatenate([queries.weights for queries in parts])
    logs = np.concatenate([_independent(queries).log for queries in parts])
    name = f"KL on {len(weights):,} held-out rows"
    return name, f"{loss:.3f}", f"{log_loss(Signed.positive(logs), weights):.3f}"


def left_out_beside_independent(density: Density, *, tuned: bool) -> tuple[str, str, str]:
    everyone = density.leave_out()[0]
    caveat = "; optimistic, since the kernel was tuned on those rows" * tuned
    if density.risk_name == "se":
        independent = _independent_squared_error(everyone)
        return f"leave-one-out SE{caveat}", str(density.risk), str(independent)
    some = everyone.thinned(_MOST_LEFT_OUT, np.random.default_rng(0))
    ours = log_loss(estimate_known(density.evaluator, some), some.weights)
    name = "leave-one-out KL" + ("" if some is everyone else f" on {len(some):,} rows") + caveat
    return name, f"{ours:.3f}", f"{log_loss(_independent(some), some.weights):.3f}"


def _independent(queries: QuerySet) -> Signed:
    """Each row takes what it leaves out from the counts."""
    counts, sums = queries.reference.value_counts, np.zeros(len(queries))
    for batch in batches(len(queries), len(counts)):
        removed = queries.removed[batch, None]
        alike = np.where(queries.rows[batch].toarray(), *counts.T[::-1])
        chances = (np.maximum(alike - removed, 0) + 0.5) / (
            np.maximum(counts.sum(axis=1) - removed, 0) + 1
        )
        known: Any = True if queries.gaps is None else queries.gaps[batch].toarray() == 0
        if (levels := queries.reference.levels) is not None:
            # Of a one-hot column only the bit that is set counts.
            lone = levels.counts[levels.column_of_bit] == 2
            known = known & (lone | (queries.rows[batch].toarray() > 0))
        sums[batch] = np.log(chances).sum(axis=1, where=known)
    return Signed.positive(sums)


def _independent_squared_error(queries: QuerySet) -> Risk:
    chances = (queries.reference.value_counts + 0.5) / (queries.reference.total + 1)
    square = Signed.positive(np.log(np.sum(chances**2, axis=1)).sum())
    shares = Signed.of(-2 * queries.weights / queries.weights.sum())
    value = square + (shares * _independent(queries)).sum()
    return Risk(int(value.sign), float(value.log))
