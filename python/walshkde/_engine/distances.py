"""Routes that start from Hamming distances: histograms for one flip, screening for many."""

import numpy as np

from .. import _core
from .._bits import BitMatrix
from .._runtime import job
from .._sample import Queries
from .._signed import exp, log
from .._types import Floats
from .costs import product_cycles, scan_cycles
from .sites import reference_of
from .spreading import Answering, in_blocks, joined

_MAX_SCAN_COLUMNS = 65535
_MIN_SCREENED_ROWS = 128
# For each cell: sorting and laying out the columns, and the few pairs that always survive.
_SETUP_CYCLES = 4
_PROBES = 8
_FEW_SURVIVORS = 500


def histograms(queries: Queries) -> _core.Histograms:
    """The weight at each distance from each query, without the query's own row."""
    sample = queries.sample

    def compute() -> _core.Histograms:
        pairing = sample.weights, queries.own, None, None
        blocks = in_blocks(_block_histograms, reference_of(sample), queries.rows, pairing)
        return blocks[0] if len(blocks) == 1 else _core.join_histograms(blocks)

    return queries.memo.recall("histograms", compute)


def _block_histograms(
    answering: Answering, asking: BitMatrix, pairing: "_core.Pairing"
) -> _core.Histograms:
    """The pairing holds the weights themselves, not their logarithms."""
    rest = (asking._view(), pairing[0], pairing[1], job())
    if asking.shape[1] <= _MAX_SCAN_COLUMNS and answering.bits is not None:
        return _core.scan_histograms(answering.bits._view(), *rest)
    return _core.product_histograms(answering.reference, *rest)


def one_flip_sums(flip: float, queries: Queries) -> tuple[Floats, Floats]:
    """Log estimates, and the mean distance to the rows that make up each. The flip is above 0."""
    log_others, means = histograms(queries).geometric_sums(flip / (1 - flip), job())
    log_sums = log_others
    if queries.kept is not None:
        log_sums = np.logaddexp(log_others, log(queries.kept))
        means = means * exp(log_others - log_sums)
    return log_sums + queries.sample.width * np.log1p(-flip) - np.log(queries.totals), means


def screened_sums(
    flips: Floats, queries: Queries, coefficients: Floats | None
) -> tuple[Floats, Floats] | None:
    """Log estimates and expected mismatches, or None where the pairwise engine is faster."""
    if queries.has_gaps:
        return None
    sample = queries.sample
    fewer = min(len(queries), len(sample))
    if fewer < _MIN_SCREENED_ROWS or not 0 < flips.min() <= flips.max() <= 0.5:
        return None
    budget = product_cycles(sample) - scan_cycles(sample)
    if budget < 2 * scan_cycles(sample) or budget * fewer < _SETUP_CYCLES * sample.width:
        return None
    costs = np.maximum(np.log1p(-flips) - np.log(flips), 0)
    screen = _SortedScreen(sample.rows, costs)
    probes = queries.take(slice(None, None, len(queries) // _PROBES))
    *_, computed = screen.sums(probes.rows, probes.pairing(None), few_survive=False)
    exact_cycles = 50 + sample.width / 5
    if computed * exact_cycles > budget * len(probes) * len(sample):
        return None
    pairing, few_survive = queries.pairing(coefficients), computed <= _FEW_SURVIVORS * len(probes)
    blocks = in_blocks(
        _block_screened, reference_of(sample), queries.rows, pairing, screen, few_survive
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
        self, asking: BitMatrix, pairing: "_core.Pairing", *, few_survive: bool
    ) -> tuple[Floats, Floats, int]:
        asked = self._sorted if asking is self.rows else asking[:, self._order]
        log_sums, mismatches, computed = self._screen.sums(
            asked._view(), pairing, few_survive, job()
        )
        return (
            log_sums,
            mismatches if pairing[3] is None else mismatches[np.argsort(self._order)],
            computed,
        )


def _block_screened(
    answering: Answering,
    asking: BitMatrix,
    pairing: "_core.Pairing",
    screen: _SortedScreen,
    few_survive: bool,
) -> tuple[Floats, Floats]:
    if screen.rows is None:
        screen = _SortedScreen(answering.bits, screen.costs)
    return screen.sums(asking, pairing, few_survive=few_survive)[:2]
