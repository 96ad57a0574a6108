"""Rough CPU cycles of each route. They depend on the data alone, never on the machine, so that
the route and hence the result's last bits do not either."""

import numpy as np

from .. import _core
from .._data import QuerySet, ReferenceSet
from .._utils import Floats

MAX_CUBE_COLUMNS = 26
# Cycles for one cell in one stage of butterflies.
_CUBE_PRICE = 4.0


def _column_shares(reference: ReferenceSet) -> Floats:
    def estimate() -> Floats:
        some = reference.rows[:: -(-len(reference) // 256)]
        return some._column_sums(np.full(len(some), 1 / len(some)))

    return reference.memo.get_or_compute("column shares", estimate)


def product_cycles(reference: ReferenceSet) -> float:
    """For one pair in the pairwise engine."""
    return reference.memo.get_or_compute(
        "product cycles", lambda: 2 + float(_core.cycles_per_pair(_column_shares(reference)))
    )


def scan_cycles(reference: ReferenceSet) -> float:
    """For one pair in the scan, which visits the columns where a row has the rarer value."""
    shares = _column_shares(reference)
    return 1 + reference.width / 8000 + float(np.minimum(shares, 1 - shares).sum()) / 150


def is_dense(reference: ReferenceSet) -> bool:
    """Whether lists of the ones would be no shortcut."""
    return bool(_column_shares(reference).mean() > 1 / 16)


def cube_is_cheaper(queries: QuerySet, passes: float, per_pair: float) -> bool:
    """Compare passes of n stages over 2^n cells with one visit to every pair."""
    n = queries.reference.width
    if n > MAX_CUBE_COLUMNS:
        return False
    return bool(_CUBE_PRICE * passes * n * 2**n < per_pair * len(queries) * len(queries.reference))


def require_cube(width: int, what: str, advice: str) -> None:
    if width > MAX_CUBE_COLUMNS:
        raise ValueError(
            f"{what} needs a table of 2^{width} cells, and the limit is {MAX_CUBE_COLUMNS} "
            f"columns. {advice}"
        )
