"""Rough CPU cycles of each route. They depend on the data alone, never on the machine, so that
the route and hence the result's last bits do not either."""

import numpy as np

from .. import _core
from .._sample import Queries, Sample
from .._types import Floats

MAX_TABLE_COLUMNS = 26
# Cycles for one cell in one stage of butterflies.
_TABLE_PRICE = 4.0


def _column_shares(sample: Sample) -> Floats:
    def estimate() -> Floats:
        some = sample.rows[:: -(-len(sample) // 256)]
        return some._column_sums(np.full(len(some), 1 / len(some)))

    return sample.memo.recall("column shares", estimate)


def product_cycles(sample: Sample) -> float:
    """For one pair in the pairwise engine."""
    return sample.memo.recall(
        "product cycles", lambda: 2 + float(_core.cycles_per_pair(_column_shares(sample)))
    )


def scan_cycles(sample: Sample) -> float:
    """For one pair in the scan, which visits the columns where a row has the rarer value."""
    shares = _column_shares(sample)
    return 1 + sample.width / 8000 + float(np.minimum(shares, 1 - shares).sum()) / 150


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
