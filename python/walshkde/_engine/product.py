"""Sums of a kernel that is a product over columns: by pairs, or by butterflies on the table."""

from weakref import WeakKeyDictionary

import numpy as np

from .. import _core
from .._bits import BitMatrix
from .._runtime import job
from .._sample import Memo, Queries, Rows, Sample
from .._signed import exp, log
from .._types import Floats
from . import cube
from .costs import product_cycles, table_is_cheaper
from .sites import Coding, SiteSums, column_coding, first_gap_feature, gap_coding, reference_of
from .spreading import current_spreader

# The table holds plain doubles, which end near e^-700.
_TABLE_DEPTH = 400
# So do the terms of symmetric sums. One tile of probes says whether that is enough.
_SYMMETRIC_DEPTH = 640
_PROBES = 16
_MIN_SYMMETRIC_ROWS = 512


class ProductSums:
    """factors[j, a, b] is P(column j is a | it is b in the sample row)."""

    def __init__(self, factors: Floats) -> None:
        self._factors = np.ascontiguousarray(factors)
        self._prepared: WeakKeyDictionary[Sample, Memo] = WeakKeyDictionary()

    def log_elements(self, a: BitMatrix, b: BitMatrix) -> Floats:
        return self._sites(Sample(b, np.ones(len(b)))).scores(a)

    def table(self, sample: Sample) -> Floats:
        if sample.gaps is not None:
            return exp(self.sums(cube.everywhere(sample), None)[0])
        frequencies = cube.frequency_table(sample)
        table = _core.smooth_others(self._factors, frequencies, job())
        cells = cube.cells_of(sample.rows)
        table[cells] += frequencies[cells] * self._staying(sample.rows)
        return table

    def prefers_table(self, queries: Queries, passes: float = 1) -> bool:
        per_pair = product_cycles(queries.sample)
        if queries.has_gaps or not table_is_cheaper(queries, passes, per_pair):
            return False
        smallest = np.where(self._factors > 0, self._factors, 1).min(axis=(1, 2))
        lightest = queries.sample.weights.min() / queries.sample.total
        return bool(np.log(smallest).sum() + np.log(lightest) > -_TABLE_DEPTH)

    def sums(self, queries: Queries, coefficients: Floats | None) -> tuple[Floats, Floats]:
        """Log estimates and, given coefficients, the expected count of each factor."""
        if self.prefers_table(queries, 1 if coefficients is None else 3):
            log_sums, counts = self._table_sums(queries, coefficients)
        elif coefficients is None and self._is_symmetric(queries):
            log_sums, counts = self._symmetric_sums(queries), np.empty(0)
        else:
            sites = self._sites(queries.sample, gaps=queries.gaps is not None)
            features = Rows(queries.rows, queries.gaps).features
            log_sums, counts = sites.sums(features, queries.pairing(coefficients))
            if coefficients is not None and queries.has_gaps:
                counts = self._without_gaps(counts, queries.sample)
        return log_sums - np.log(queries.totals), counts

    def chances(self, queries: Queries) -> tuple[Floats, Floats]:
        """Log estimates of the known cells, and gap by gap the chance of a 1."""
        if queries.gaps is None:
            return self.sums(queries, None)[0], np.empty(0)
        sample, factors = queries.sample, self._given_sample(queries.sample)
        values = np.concatenate([np.zeros(factors.shape), factors[:, 1:]], axis=1)
        log_sums, chances = self._sites(sample, gaps=True).expectations(
            Rows(queries.rows, queries.gaps).features,
            queries.pairing(np.ones(len(queries))),
            values,
            first_gap_feature(sample.width),
        )
        # Only rounding can carry a mean of probabilities past them.
        return log_sums - np.log(queries.totals), np.clip(chances, 0, 1)

    def _is_symmetric(self, queries: Queries) -> bool:
        return (
            len(queries) >= _MIN_SYMMETRIC_ROWS
            and queries.rows is queries.sample.rows
            and queries.own is not None
            and not queries.has_gaps
            and current_spreader() is None
            and np.array_equal(self._factors[:, 0, 1], self._factors[:, 1, 0])
        )

    def _symmetric_sums(self, queries: Queries) -> Floats:
        """Half of the pairs, and then all pairs of the rows that lie too far from every other."""
        sites = self._sites(queries.sample)

        def one_sided(some: Queries) -> Floats:
            return sites.sums(some.rows, some.pairing(None))[0]

        ceiling = float(log(self._factors.max(axis=(1, 2))).sum())
        probes = one_sided(queries.take(slice(None, None, -(-len(queries) // _PROBES))))
        if np.mean(probes < ceiling - _SYMMETRIC_DEPTH) > 1 / 4:
            return one_sided(queries)
        log_sums = sites.symmetric_sums(queries.rows, queries.pairing(None), ceiling)
        if len(lonely := np.flatnonzero(np.isnan(log_sums))):
            log_sums[lonely] = one_sided(queries.take(lonely))
        return log_sums

    def _filled(self, sample: Sample) -> Floats:
        """[j, a, b] is the chance that a gap in the sample hides b and then becomes a."""
        hidden: Floats = np.stack([1 - sample.frequencies, sample.frequencies], 1)
        return self._factors * hidden[:, None]

    def _given_sample(self, sample: Sample) -> Floats:
        if sample.gaps is None:
            return self._factors
        return np.dstack([self._factors, self._filled(sample).sum(axis=2)])

    def _without_gaps(self, counts: Floats, sample: Sample) -> Floats:
        if sample.gaps is None:
            return counts[:, :2]
        filled = self._filled(sample)
        shares = filled / np.maximum(filled.sum(axis=2, keepdims=True), 1e-300)
        return np.asarray(counts[:, :2, :2] + counts[:, :2, 2:] * shares)

    def _sites(self, sample: Sample, *, gaps: bool = False) -> SiteSums:
        def coding(with_gaps: bool) -> Coding:
            make = gap_coding if with_gaps else column_coding
            return sample.memo.recall(make, lambda: make(sample.width))

        def prepare() -> SiteSums:
            # A gap in the query has the factor 1.
            tables = log(self._given_sample(sample))
            if gaps:
                tables = np.pad(tables, [(0, 0), (0, 1), (0, 0)])
            return SiteSums(
                tables, coding(gaps), coding(sample.gaps is not None), reference_of(sample)
            )

        return self._prepared.setdefault(sample, Memo()).recall(gaps, prepare)

    def _staying(self, rows: BitMatrix) -> Floats:
        """K(x | x), from a table for each half of the columns."""
        stays = self._factors[:, (0, 1), (0, 1)]
        half, cells = len(stays) // 2, cube.cells_of(rows)
        low, high = cube.outer_product(stays[:half]), cube.outer_product(stays[half:])
        return np.asarray(low[cells % len(low)] * high[cells >> half])

    def _table_sums(self, queries: Queries, coefficients: Floats | None) -> tuple[Floats, Floats]:
        sample, cells = queries.sample, cube.cells_of(queries.rows)
        frequencies = cube.frequency_table(sample)
        own = cube.own_weights(queries) / sample.total * self._staying(queries.rows)
        sums = _core.smooth_others(self._factors, frequencies, job())[cells] + own
        log_sums = log(sums) + np.log(sample.total)
        if coefficients is None:
            return log_sums, np.empty(0)
        pull = np.divide(coefficients, sums, out=np.zeros(len(sums)), where=sums > 0)
        pull_table = cube.tabulate(cells, pull, sample.width)
        counts = _core.count_others(self._factors, frequencies, pull_table, job())
        ones = queries.rows._column_sums(pull * own)
        counts[:, 1, 1] += ones
        counts[:, 0, 0] += np.sum(pull * own) - ones
        return log_sums, counts
