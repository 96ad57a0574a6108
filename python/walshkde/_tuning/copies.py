"""Telling copies that are evidence from copies that are not.

In few columns equal rows arise by chance, and each is an observation. But where chance gives copies
it also gives near copies. So the copies of an isolated row are left out together: otherwise they
would predict each other, and tuning would turn the smoothing off.
"""

import math
import warnings
from typing import NamedTuple

import numpy as np

from .._data import Observations, QuerySet, ReferenceSet
from .._engine.distances import histograms
from .._engine.sites import index_of
from .._utils import Bools, DuplicateRowsWarning, Floats, Ints, batches
from ..kernels._evaluators.base import Evaluator

# Two, since one-hot rows that differ at all differ in two columns.
_NEAR = 2
# With fewer distinct rows there is no telling, and every copy counts.
_FEW_PATTERNS = 10
# Round counts that were typed in have a common divisor too, but they leave a small total.
_LEAST_TOTAL = 100
# If most isolated rows repeat, the counts are weights, and a new row is unlikely to be a copy.
_LEAST_SHARE, _MOST_SHARE = 0.01, 0.5


class Independent(NamedTuple):
    data: Observations
    labels: Ints
    # The chance that a new row is a copy that chance does not explain.
    copy_share: float = 0.0


def fills_the_cube(reference: ReferenceSet) -> bool:
    return math.log2(2 * len(reference)) >= reference.log2_cells


def are_isolated(reference: ReferenceSet, rows: Ints) -> Bools:
    """Whether no other row is near each of these reference rows."""
    isolated = np.ones(len(rows), bool)
    for batch in batches(len(rows), 1, 4096) if len(reference) > 1 else ():
        own = rows[batch]
        queries = reference.queries(index_of(reference).bits[own]).leaving_out(
            own, reference.weights[own]
        )
        bins = histograms(queries)
        isolated[batch] = bins.distances[bins.starts[:-1]] > _NEAR
    return isolated


def independent_observations(given: Observations, labels: Ints | None = None) -> Independent:
    """The rows to tune on. Only the ratios of their weights are those given."""
    labels = np.zeros(len(given.counts), np.int64) if labels is None else labels
    reference, unchanged = given.reference, Independent(given, labels)
    if len(reference) < _FEW_PATTERNS or given.counts.sum() <= len(reference):
        return unchanged
    data, labels = given.merged_within(labels)
    # A group is a pattern with a label.
    _, firsts, group = np.unique(
        data.pattern_of_row * (labels.max() + 1) + labels, return_index=True, return_inverse=True
    )
    counts = np.asarray(np.bincount(group, data.counts), np.float64)
    crowded = fills_the_cube(reference)
    divisor = 1 if (counts % 1).any() or counts.max() > 1e15 else np.gcd.reduce(counts.astype(int))
    if crowded and (counts.min() == counts.max() or counts.sum() < _LEAST_TOTAL * divisor):
        divisor = 1
    counts, isolated = counts / divisor, np.zeros(len(counts), bool)
    if not crowded:
        isolated[counts > 1] = are_isolated(reference, data.reference_rows[firsts[counts > 1]])
    if divisor == 1 and not isolated.any():
        return unchanged

    units = divisor * (np.ones(len(group)) if data.units is None else data.units)
    share = min(counts[isolated].sum() / counts.sum(), _MOST_SHARE)
    for label in np.unique(labels[firsts[isolated]]):
        ours = labels[firsts] == label
        if np.mean(counts[ours] > 1) > 1 / 2 and _mostly_repeated(
            data, firsts, counts, isolated, ours
        ):
            # Then the rows that are not isolated carry such weights too.
            typical = counts[ours & isolated]
            units[ours[group]] *= np.sum(typical**2) / typical.sum()
            share = min(share, _LEAST_SHARE)
    # An isolated group becomes one row, and one observation.
    weights = np.where(
        isolated[group], np.bincount(group, data.row_weights)[group], data.row_weights
    )
    units = np.where(isolated[group], weights, np.minimum(units, weights))
    kept = np.union1d(np.flatnonzero(~isolated[group]), firsts)
    weights, units = weights[kept], units[kept]
    # To Kish's effective size, in which a count is that many observations.
    scale = weights.sum() / np.sum(weights * units)
    independent = data.with_rows(data.pattern_of_row[kept], scale * weights, scale * units)
    return Independent(independent, labels[kept], float(share))


def _mostly_repeated(
    data: Observations, firsts: Ints, counts: Floats, isolated: Bools, ours: Bools
) -> bool:
    """Whether more of the isolated rows of a class repeat than do not."""
    singles = are_isolated(data.reference, data.reference_rows[firsts[ours & (counts <= 1)]])
    return bool(np.sum(ours & isolated) > max(singles.sum(), 2))


def warn_if_unsmoothed(evaluator: Evaluator, queries: QuerySet) -> None:
    """Warn if left-out rows owe their estimates to their own copies, while others are unseen."""
    reference = queries.reference
    if (
        queries.has_gaps
        or queries.kept is None
        or not queries.kept.any()
        or fills_the_cube(reference)
    ):
        return
    some = queries.take(slice(None, None, -(-len(queries) // 32)))
    staying = evaluator.elements(some.rows, some.rows)[np.diag_indices(len(some))]
    unsmoothed = np.all(staying.values() > 0.99)
    if not unsmoothed and some.kept is not None and queries.kept.all():
        from_copies = staying.shifted(np.log(some.kept / some.totals))
        unsmoothed = np.all(from_copies.log > evaluator.estimate(some).log + math.log(0.99))
    if unsmoothed:
        warnings.warn(
            f"Only {len(reference)} of {reference.total:g} rows are distinct, and their copies "
            "have driven the smoothing to nearly zero, so unseen rows get almost no probability. "
            "If the copies are not separate observations, drop them.",
            DuplicateRowsWarning,
            stacklevel=3,
        )
