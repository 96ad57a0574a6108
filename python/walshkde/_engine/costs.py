"""Rough CPU cycles of each route. They depend on the data alone, never on the machine, so that
the route and hence the result's last bits do not either."""

import numpy as np

from .. import _core
from .._sample import Queries, Sample

MAX_TABLE_COLUMNS = 26
# Cycles for one cell in one stage of butterflies.
_TABLE_PRICE = 4.0


def product_cycles(sample: Sample) -> float:
    """For one pair in the pairwise engine."""

    def estimate() -> float:
        some = sample.rows[:: -(-len(sample) // 256)]
        return 2 + _core.cycles_per_pair(some._column_sums(np.full(len(some), 1 / len(some))))

    return sample.memo.recall("product cycles", estimate)


def scan_cycles(sample: Sample) -> float:
    """For one pair's popcount distance."""
    return 2 + sample.width / 200


def table_is_cheaper(queries: Queries, passes: float, per_pair: float) -> bool:
    """Compare passes of n stages over 2^n cells with one visit to every pair."""
    n = queries.sample.width
    if n > MAX_TABLE_COLUMNS:
        return False
    return bool(_TABLE_PRICE * passes * n * 2**n < per_pair * len(queries) * len(queries.sample))


def require_table(width: int, what: str, advice: str) -> None:
    if width > MAX_TABLE_COLUMNS:
        raise ValueError(
            f"{what} needs a table of 2^{width} cells, and the limit is {MAX_TABLE_COLUMNS} "
            f"columns. {advice}"
        )
