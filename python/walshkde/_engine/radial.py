"""Functions of the Hamming distance alone."""

import math
from functools import lru_cache

import numpy as np

from .. import _core
from .._data import BitMatrix, QuerySet, ReferenceSet
from .._utils import Array, Floats, Ints, Signed, exp, job, log
from .distances import histograms
from .sites import SiteSums, column_coding, index_of

# Histograms of new rows are used once, so only this many are held at a time.
_QUERIES_AT_ONCE = 4096


@lru_cache(maxsize=4)
def log_binomials(n: int) -> Floats:
    """From exact integers: differences of log-gammas would lose three digits at n = 10^4."""
    logs, ways = np.empty(n + 1), 1
    for d in range(n // 2 + 1):
        logs[d] = logs[n - d] = math.log(ways)
        ways = ways * (n - d) // (d + 1)
    return logs


@lru_cache(maxsize=4)
def _krawtchouk(n: int, orders: int) -> Array:
    """P_k(d) as Python integers, for k below `orders` and d from 0 to n."""
    first = (n - 2 * np.arange(n + 1)).astype(object)
    rows = [np.ones(n + 1, object), first]
    for k in range(1, orders - 1):
        rows.append((first * rows[k] - (n - k + 1) * rows[k - 1]) // (k + 1))
    return np.array(rows[:orders])


@lru_cache(maxsize=4)
def krawtchouk(n: int, orders: int) -> Floats:
    return _krawtchouk(n, orders).astype(np.float64)


def krawtchouk_series(n: int, coefficients: Floats) -> Floats:
    """The sum of b_k P_k(d), rounded once, since its terms can cancel by hundreds of digits."""
    ratios = [value.as_integer_ratio() for value in coefficients.tolist()]
    common = max(denominator for _, denominator in ratios)
    whole = np.array([top * (common // bottom) for top, bottom in ratios], object)
    return np.asarray(whole @ _krawtchouk(n, len(ratios)) / common, np.float64)


def hamming_distances(a: BitMatrix, b: BitMatrix) -> Ints:
    coding = column_coding(a.shape[1])
    differ = np.broadcast_to(1 - np.eye(2), (a.shape[1], 2, 2))
    sums = SiteSums(differ, coding, coding, index_of(ReferenceSet(b, np.ones(len(b)))))
    return sums.scores(a).astype(np.int64)


def occurring_distances(queries: QuerySet) -> Ints:
    return np.union1d(np.flatnonzero(np.bincount(histograms(queries).distances)), [0])


def profile_product(a: Signed, b: Signed, distances: Ints) -> Signed:
    """The profile of two kernels' matrix product, filled in at these distances only."""
    rows = (np.stack([profile.sign, profile.log]) for profile in (a, b))
    product = Signed.of(np.zeros(len(a.log)))
    product.put(distances, Signed(*_core.radial_product(next(rows), next(rows), distances, job())))
    return product


def profile_estimate(profile: Signed, queries: QuerySet) -> Signed:
    if not queries.repeated and len(queries) > _QUERIES_AT_ONCE:
        estimates = Signed.of(np.zeros(len(queries)))
        for start in range(0, len(queries), _QUERIES_AT_ONCE):
            part = slice(start, start + _QUERIES_AT_ONCE)
            estimates.put(part, profile_estimate(profile, queries.take(part)))
        return estimates
    bins = histograms(queries)
    sums = Signed.of(np.zeros(len(queries)))
    # Only a reference set of one distinct row leaves histograms empty, and then it leaves all so.
    if len(bins.weights):
        starts, logs = bins.starts[:-1], profile.log[bins.distances]
        peaks = np.nan_to_num(np.maximum.reduceat(logs, starts), neginf=0)
        terms = exp(logs - np.repeat(peaks, np.diff(bins.starts))) * bins.weights
        sums = Signed.of(np.add.reduceat(terms * profile.sign[bins.distances], starts)).shifted(
            peaks
        )
    if queries.kept is not None:
        sums += profile[np.zeros(len(queries), int)].shifted(log(queries.kept))
    return sums.shifted(-np.log(queries.totals))


def profile_gradient(slopes: list[Signed], queries: QuerySet, upstream: Signed) -> Floats:
    return np.array(
        [(upstream * profile_estimate(slope, queries)).sum().values() for slope in slopes]
    )


def largest_gap(queries: QuerySet) -> int:
    """The distance from the most isolated left-out row to its nearest neighbour."""
    bins = histograms(queries)
    if queries.kept is None or not len(bins.weights):
        return 0
    return int(bins.distances[bins.starts[:-1]].max(where=queries.kept == 0, initial=0))
