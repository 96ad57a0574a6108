"""Rows that learning never sees.

With thousands of parameters the leave-one-out risk keeps falling after the model has stopped
improving, since the parameters themselves were fitted to the row that is left out.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._data import Observations, QuerySet

_MOST_HELD_OUT = 1000
_FOLDS = 5
# With fewer rows every fold is used.
_FEW_ROWS = 300


class Fold(NamedTuple):
    kept: Observations
    # The other rows, as queries of the kept ones.
    held: QuerySet


def hold_out(data: Observations, rng: np.random.Generator) -> list[Fold]:
    """A fifth of the rows, or about 1,000 of many, or every fifth in turn of few. Maybe none."""
    data.leave_out()
    total = data.reference.total
    parts = data.merged().folds(int(np.clip(total // _MOST_HELD_OUT, _FOLDS, 50)), rng)
    usable = [(kept, held.reference) for kept, held in parts if kept.can_leave_out]
    folds = []
    for kept, held in usable[: _FOLDS if total < _FEW_ROWS else 1]:
        queries = replace(kept.reference.queries(held.rows, held.gaps), weights=held.weights)
        folds.append(Fold(kept, queries.thinned(_MOST_HELD_OUT, rng)))
    return folds
