"""The chance that a gap is 1."""

import numpy as np

from ..._data import MaskedBits, QuerySet
from ..._utils import Floats, Ints, Signed, batches
from ...kernels._evaluators.capabilities import SumsOutGaps
from .model import Density


def gap_chances(density: Density, rows: MaskedBits, *, leave_out: bool) -> Floats:
    """For each gap in row order, given its row's known cells."""
    parts = [np.empty(0)]
    numbers = np.flatnonzero(rows.have_gaps())
    for batch in batches(len(numbers), density.evaluator.width):
        queries = density.queries(some := rows.pick(numbers[batch]))
        if leave_out:
            queries = density.without_own_rows(queries)
        chances = _chances(density, queries, numbers[batch])
        if density.visible is not None and queries.gaps is not None and some.gaps is not None:
            everywhere = np.zeros(queries.gaps.shape)
            everywhere[queries.gaps.toarray() > 0] = chances
            chances = everywhere[:, density.visible][some.gaps.toarray() > 0]
        parts.append(chances)
    return np.concatenate(parts)


def _chances(density: Density, queries: QuerySet, numbers: Ints) -> Floats:
    known, joint = (density.clipping or density.evaluator.require(SumsOutGaps)).fill(queries)
    if not known.sign.all():
        raise ValueError(
            f"The known cells of row {numbers[np.argmin(known.sign != 0)]} have probability 0 "
            "under this kernel, so nothing follows about its gaps. Use a wider kernel."
        )
    known = known[np.repeat(np.arange(len(queries)), queries.gap_counts())]
    chances = (joint * Signed(known.sign, -known.log)).values()
    return np.minimum(chances, 1) if density.clipping or density.evaluator.non_negative else chances
