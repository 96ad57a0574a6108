"""Histograms of Hamming distances, which serve every kernel that depends on the distance alone."""

import numpy as np

from .. import _core
from .._data import BitMatrix, Pairing, QuerySet
from .._utils import Floats, exp, job, log
from .sites import index_of
from .spreading import ReferenceIndex, in_blocks


def histograms(queries: QuerySet) -> _core.Histograms:
    """The weight at each distance from each query, without the query's own row."""
    reference = queries.reference

    def compute() -> _core.Histograms:
        # Histograms add up the weights themselves, not their logarithms.
        pairing = Pairing(reference.weights, queries.own, None, None)
        blocks = in_blocks(_block_histograms, index_of(reference), queries.rows, pairing)
        return blocks[0] if len(blocks) == 1 else _core.join_histograms(blocks)

    return queries.memo.get_or_compute("histograms", compute)


def _block_histograms(
    index: ReferenceIndex, query_bits: BitMatrix, pairing: Pairing
) -> _core.Histograms:
    rest = (query_bits._view(), pairing.log_weights, pairing.own_rows, job())
    if query_bits.shape[1] <= _core.MAX_SCAN_COLUMNS:
        return _core.scan_histograms(index.bits._view(), *rest)
    return _core.product_histograms(index.core, *rest)


def one_flip_sums(flip: float, queries: QuerySet) -> tuple[Floats, Floats]:
    """Log estimates, and the mean distance to the rows that make up each. The flip is above 0."""
    log_others, means = histograms(queries).geometric_sums(flip / (1 - flip), job())
    log_sums = log_others
    if queries.kept is not None:
        log_sums = np.logaddexp(log_others, log(queries.kept))
        means = means * exp(log_others - log_sums)
    return log_sums + queries.reference.width * np.log1p(-flip) - np.log(queries.totals), means
