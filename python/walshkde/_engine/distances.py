"""Routes that start from popcount distances: histograms for one flip, screening for many."""

import numpy as np

from .. import _core
from .._runtime import job
from .._sample import Queries
from .._signed import exp, log
from .._types import Floats
from .costs import product_cycles, scan_cycles
from .sites import reference_of

_MAX_SCAN_COLUMNS = 65535
# Sorting and laying out the columns costs about as much as this many queries in the engine.
_MIN_SCREENED_QUERIES = 128
_PROBES = 8
_FEW_SURVIVORS = 500


def histograms(queries: Queries) -> _core.Histograms:
    """The weight at each distance from each query, without the query's own row."""
    sample = queries.sample

    def compute() -> _core.Histograms:
        rest = (queries.rows._view(), sample.weights, queries.own, job())
        if sample.width <= _MAX_SCAN_COLUMNS and scan_cycles(sample) < product_cycles(sample):
            return _core.scan_histograms(sample.rows._view(), *rest)
        return _core.product_histograms(reference_of(sample), *rest)

    return queries.memo.recall("histograms", compute)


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
    if (
        min(len(queries), len(sample)) < _MIN_SCREENED_QUERIES
        or not 0 < flips.min() <= flips.max() <= 0.5
    ):
        return None
    budget = product_cycles(sample) - scan_cycles(sample)
    if budget < scan_cycles(sample):
        return None
    order = np.argsort(flips, kind="stable")
    sorted_rows = sample.rows[:, order]
    costs = np.maximum(np.log1p(-flips) - np.log(flips), 0)
    screen = _core.Screen(sorted_rows._view(), costs[order], job())
    asked = sorted_rows if queries.rows is sample.rows else queries.rows[:, order]

    some = slice(None, None, len(queries) // _PROBES)
    probes = asked[some]
    *_, computed = screen.sums(probes._view(), queries.take(some).pairing(None), False, job())
    exact_cycles = 50 + sample.width / 5
    if computed * exact_cycles > budget * len(probes) * len(sample):
        return None
    few_survive = computed <= _FEW_SURVIVORS * len(probes)
    pairing = queries.pairing(coefficients)
    log_sums, mismatches, _ = screen.sums(asked._view(), pairing, few_survive, job())
    if coefficients is not None:
        mismatches = mismatches[np.argsort(order)]
    return log_sums + np.log1p(-flips).sum() - np.log(queries.totals), mismatches
