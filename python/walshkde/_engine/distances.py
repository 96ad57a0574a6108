"""Histograms of Hamming distances, which serve every kernel that depends on the distance alone."""

import numpy as np

from .. import _core
from .._bits import BitMatrix
from .._runtime import job
from .._sample import Queries
from .._signed import exp, log
from .._types import Floats
from .sites import reference_of
from .spreading import Answering, in_blocks

_MAX_SCAN_COLUMNS = 65535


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
