"""Sums of a kernel that is a product over columns: by pairs, or by butterflies on the cube."""

from weakref import WeakKeyDictionary

import numpy as np

from .. import _core
from .._data import BitMatrix, MaskedBits, QuerySet, ReferenceSet
from .._utils import Floats, Ints, Memo, exp, job, log
from . import hypercube
from .costs import cube_is_cheaper, product_cycles
from .sites import Coding, SiteSums, column_coding, first_gap_feature, gap_coding, index_of
from .spreading import current_spreader

# The cube holds plain doubles, which end near e^-700.
_CUBE_DEPTH = 400
# So do the terms of symmetric sums. One tile of probes says whether that is enough.
_SYMMETRIC_DEPTH = 640
_PROBES = 16
_MIN_SYMMETRIC_ROWS = 512


class ProductSums:
    """factors[j, a, b] is P(column j is a | it is b in the reference row)."""

    def __init__(self, factors: Floats) -> None:
        self._factors = np.ascontiguousarray(factors)
        self._only_copies = bool(np.all(self._factors == np.eye(2)))
        self._prepared: WeakKeyDictionary[ReferenceSet, Memo] = WeakKeyDictionary()

    def log_elements(self, a: BitMatrix, b: BitMatrix) -> Floats:
        return self._sites(ReferenceSet(b, np.ones(len(b)))).scores(a)

    def cube(self, reference: ReferenceSet) -> Floats:
        if reference.gaps is not None:
            return exp(self.sums(hypercube.everywhere(reference), None)[0])
        frequencies = hypercube.frequency_cube(reference)
        cube = _core.smooth_others(self._factors, frequencies, job())
        cells = hypercube.cells_of(reference.rows)
        cube[cells] += frequencies[cells] * self._staying(reference.rows)
        return cube

    def prefers_cube(self, queries: QuerySet, passes: float = 1) -> bool:
        per_pair = product_cycles(queries.reference)
        if queries.has_gaps or not cube_is_cheaper(queries, passes, per_pair):
            return False
        smallest = np.where(self._factors > 0, self._factors, 1).min(axis=(1, 2))
        lightest = queries.reference.weights.min() / queries.reference.total
        return bool(np.log(smallest).sum() + np.log(lightest) > -_CUBE_DEPTH)

    def sums(self, queries: QuerySet, coefficients: Floats | None) -> tuple[Floats, Floats]:
        """Log estimates and, given coefficients, the expected count of each factor."""
        if coefficients is None and self._only_copies and not queries.has_gaps:
            log_sums, counts = log(_weights_of_copies(queries)), np.empty(0)
        elif self.prefers_cube(queries, 1 if coefficients is None else 3):
            log_sums, counts = self._cube_sums(queries, coefficients)
        elif coefficients is None and self._is_symmetric(queries):
            log_sums, counts = self._symmetric_sums(queries), np.empty(0)
        else:
            sites = self._sites(queries.reference, gaps=queries.gaps is not None)
            features = MaskedBits(queries.rows, queries.gaps).features
            log_sums, counts = sites.sums(features, queries.pairing(coefficients))
        return log_sums - np.log(queries.totals), counts

    def rough_sums(self, queries: QuerySet, seed: int) -> tuple[Floats, Ints]:
        sites = self._sites(queries.reference)
        log_sums, neighbors = sites.rough_sums(queries.rows, queries.pairing(None), seed)
        return log_sums - np.log(queries.totals), neighbors

    def neighbor_counts(self, queries: QuerySet, neighbors: Ints, coefficients: Floats) -> Floats:
        return self._sites(queries.reference).neighbor_counts(queries.rows, neighbors, coefficients)

    def log_terms(self, queries: QuerySet) -> Floats:
        """At [query, reference row], the logarithm of that row's part in the sum."""
        sites = self._sites(queries.reference, gaps=queries.gaps is not None)
        terms = sites.scores(MaskedBits(queries.rows, queries.gaps).features)
        log_weights, own, log_kept_shares, _ = queries.pairing(None)
        if own is not None and log_kept_shares is not None:
            terms[own >= 0, own[own >= 0]] += log_kept_shares[own >= 0]
        return terms + log_weights

    def chances(self, queries: QuerySet) -> tuple[Floats, Floats]:
        """Log estimates of the known cells, and gap by gap the chance of a 1."""
        if queries.gaps is None:
            return self.sums(queries, None)[0], np.empty(0)
        reference, factors = queries.reference, self._given_reference(queries.reference)
        values = np.concatenate([np.zeros(factors.shape), factors[:, 1:]], axis=1)
        log_sums, chances = self._sites(reference, gaps=True).expectations(
            MaskedBits(queries.rows, queries.gaps).features,
            queries.pairing(np.ones(len(queries))),
            values,
            first_gap_feature(reference.width),
        )
        # Only rounding can carry a mean of probabilities past them.
        return log_sums - np.log(queries.totals), np.clip(chances, 0, 1)

    def _is_symmetric(self, queries: QuerySet) -> bool:
        return (
            len(queries) >= _MIN_SYMMETRIC_ROWS
            and queries.rows is queries.reference.rows
            and queries.own is not None
            and not queries.has_gaps
            and current_spreader() is None
            and np.array_equal(self._factors[:, 0, 1], self._factors[:, 1, 0])
        )

    def _symmetric_sums(self, queries: QuerySet) -> Floats:
        """Half of the pairs, and then all pairs of the rows that lie too far from every other."""
        sites = self._sites(queries.reference)

        def one_sided(some: QuerySet) -> Floats:
            return sites.sums(some.rows, some.pairing(None))[0]

        ceiling = float(log(self._factors.max(axis=(1, 2))).sum())
        probes = one_sided(queries.take(slice(None, None, -(-len(queries) // _PROBES))))
        if np.mean(probes < ceiling - _SYMMETRIC_DEPTH) > 1 / 4:
            return one_sided(queries)
        log_sums = sites.symmetric_sums(queries.rows, queries.pairing(None), ceiling)
        if len(lonely := np.flatnonzero(np.isnan(log_sums))):
            log_sums[lonely] = one_sided(queries.take(lonely))
        return log_sums

    def _given_reference(self, reference: ReferenceSet) -> Floats:
        """Only files of format version 1 have gaps here. A gap stands for its column's share."""
        if reference.gaps is None:
            return self._factors
        hidden = np.stack([1 - reference.frequencies, reference.frequencies], 1)
        return np.dstack([self._factors, np.sum(self._factors * hidden[:, None], axis=2)])

    def _sites(self, reference: ReferenceSet, *, gaps: bool = False) -> SiteSums:
        def coding(with_gaps: bool) -> Coding:
            make = gap_coding if with_gaps else column_coding
            return reference.memo.get_or_compute(make, lambda: make(reference.width))

        def prepare() -> SiteSums:
            # A gap in the query has the factor 1.
            factors = log(self._given_reference(reference))
            if gaps:
                factors = np.pad(factors, [(0, 0), (0, 1), (0, 0)])
            return SiteSums(
                factors, coding(gaps), coding(reference.gaps is not None), index_of(reference)
            )

        return self._prepared.setdefault(reference, Memo()).get_or_compute(gaps, prepare)

    def _staying(self, rows: BitMatrix) -> Floats:
        """K(x | x), from a cube for each half of the columns."""
        stays = self._factors[:, (0, 1), (0, 1)]
        half, cells = len(stays) // 2, hypercube.cells_of(rows)
        low, high = hypercube.outer_product(stays[:half]), hypercube.outer_product(stays[half:])
        return np.asarray(low[cells % len(low)] * high[cells >> half])

    def _cube_sums(self, queries: QuerySet, coefficients: Floats | None) -> tuple[Floats, Floats]:
        reference, cells = queries.reference, hypercube.cells_of(queries.rows)
        frequencies = hypercube.frequency_cube(reference)
        own = hypercube.own_weights(queries) / reference.total * self._staying(queries.rows)
        sums = _core.smooth_others(self._factors, frequencies, job())[cells] + own
        log_sums = log(sums) + np.log(reference.total)
        if coefficients is None:
            return log_sums, np.empty(0)
        upstream = np.divide(coefficients, sums, out=np.zeros(len(sums)), where=sums > 0)
        upstream_cube = hypercube.tabulate(cells, upstream, reference.width)
        counts = _core.count_others(self._factors, frequencies, upstream_cube, job())
        ones = queries.rows._column_sums(upstream * own)
        counts[:, 1, 1] += ones
        counts[:, 0, 0] += np.sum(upstream * own) - ones
        return log_sums, counts


def _weights_of_copies(queries: QuerySet) -> Floats:
    reference = queries.reference
    places = MaskedBits(reference.rows).find(MaskedBits(queries.rows))
    weights = np.where(places < 0, 0, reference.weights[places])
    return (
        weights
        if queries.kept is None
        else np.where((places == queries.own) & (places >= 0), queries.kept, weights)
    )
