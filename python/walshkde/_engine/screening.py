"""A flip for each column, on wide rows: bound every pair, and compute those that may matter."""

import numpy as np

from .. import _core
from .._data import BitMatrix, Pairing, QuerySet
from .._utils import Floats, job
from .costs import product_cycles, scan_cycles
from .sites import index_of
from .spreading import ReferenceIndex, in_blocks, joined

_MIN_SCREENED_ROWS = 128
# For each cell: sorting and laying out the columns, and the few pairs that always survive.
_SETUP_CYCLES = 4
_PROBES = 8
_FEW_SURVIVORS = 500


def screened_sums(
    flips: Floats, queries: QuerySet, coefficients: Floats | None
) -> tuple[Floats, Floats] | None:
    """Log estimates and expected mismatches, or None where the pairwise engine is faster."""
    if queries.has_gaps:
        return None
    reference = queries.reference
    fewer = min(len(queries), len(reference))
    if fewer < _MIN_SCREENED_ROWS or not 0 < flips.min() <= flips.max() <= 0.5:
        return None
    scanning = scan_cycles(reference)
    budget = product_cycles(reference) - scanning
    if budget < 2 * scanning or budget * fewer < _SETUP_CYCLES * reference.width:
        return None
    costs = np.maximum(np.log1p(-flips) - np.log(flips), 0)
    screen = _SortedScreen(reference.rows, costs)
    probes = queries.take(slice(None, None, len(queries) // _PROBES))
    *_, computed = screen.sums(probes.rows, probes.pairing(None), few_survive=False)
    exact_cycles = 50 + reference.width / 5
    if computed * exact_cycles > budget * len(probes) * len(reference):
        return None
    pairing, few_survive = queries.pairing(coefficients), computed <= _FEW_SURVIVORS * len(probes)
    blocks = in_blocks(
        _block_screened, index_of(reference), queries.rows, pairing, screen, few_survive
    )
    log_sums, mismatches = joined(blocks)
    return log_sums + np.log1p(-flips).sum() - np.log(queries.totals), mismatches


class _SortedScreen:
    """The core's screen, with the columns in order of cost. Only the costs travel to a worker."""

    def __init__(self, rows: BitMatrix | None, costs: Floats) -> None:
        self.rows, self.costs = rows, costs
        self._order = np.argsort(costs, kind="stable")
        if rows is not None:
            self._sorted = rows[:, self._order]
            self._screen = _core.Screen(self._sorted._view(), costs[self._order], job())

    def __reduce__(self) -> tuple[type, tuple[None, Floats]]:
        return type(self), (None, self.costs)

    def sums(
        self, query_bits: BitMatrix, pairing: Pairing, *, few_survive: bool
    ) -> tuple[Floats, Floats, int]:
        asked = self._sorted if query_bits is self.rows else query_bits[:, self._order]
        log_sums, mismatches, computed = self._screen.sums(
            asked._view(), pairing, few_survive, job()
        )
        return (
            log_sums,
            mismatches if pairing.coefficients is None else mismatches[np.argsort(self._order)],
            computed,
        )


def _block_screened(
    index: ReferenceIndex,
    query_bits: BitMatrix,
    pairing: Pairing,
    screen: _SortedScreen,
    few_survive: bool,
) -> tuple[Floats, Floats]:
    if screen.rows is None:
        screen = _SortedScreen(index.bits, screen.costs)
    return screen.sums(query_bits, pairing, few_survive=few_survive)[:2]
