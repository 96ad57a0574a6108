"""Summing the gaps of query rows out of a table."""

import numpy as np

from .. import _core
from .._runtime import job
from .._sample import Queries
from .._signed import Signed
from .._types import Floats
from .cube import cells_of


def sum_out(table: Floats, queries: Queries) -> tuple[Signed, Signed]:
    """Each query's total over its gaps; and gap by gap, the part of that in which the gap is 1."""
    cells = cells_of(queries.rows)
    gaps = np.zeros_like(cells) if queries.gaps is None else cells_of(queries.gaps)
    totals, ones = _core.sum_out(table, cells, gaps, job())
    return Signed.of(totals), Signed.of(ones)
