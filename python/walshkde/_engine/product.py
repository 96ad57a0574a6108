"""Sums of a kernel that is a product over columns: by pairs, or by butterflies on the table."""

from weakref import WeakKeyDictionary

import numpy as np

from .. import _core
from .._bits import BitMatrix
from .._runtime import job
from .._sample import Queries, Sample
from .._signed import log
from .._types import Floats
from . import cube
from .costs import product_cycles, table_is_cheaper
from .sites import SiteSums, column_coding, reference_of

# The table holds plain doubles, which end near e^-700.
_TABLE_DEPTH = 400


class ProductSums:
    """factors[j, a, b] is P(column j is a | it is b in the sample row)."""

    def __init__(self, factors: Floats) -> None:
        self._factors = np.ascontiguousarray(factors)
        self._prepared: WeakKeyDictionary[Sample, SiteSums] = WeakKeyDictionary()

    def log_elements(self, a: BitMatrix, b: BitMatrix) -> Floats:
        return self._sites(Sample(b, np.ones(len(b)))).scores(a)

    def table(self, sample: Sample) -> Floats:
        frequencies = cube.frequency_table(sample)
        table = _core.smooth_others(self._factors, frequencies, job())
        cells = cube.cells_of(sample.rows)
        table[cells] += frequencies[cells] * self._staying(sample.rows)
        return table

    def prefers_table(self, queries: Queries, passes: float = 1) -> bool:
        per_pair = product_cycles(queries.sample)
        if not table_is_cheaper(queries, passes, per_pair):
            return False
        smallest = np.where(self._factors > 0, self._factors, 1).min(axis=(1, 2))
        lightest = queries.sample.weights.min() / queries.sample.total
        return bool(np.log(smallest).sum() + np.log(lightest) > -_TABLE_DEPTH)

    def sums(self, queries: Queries, coefficients: Floats | None) -> tuple[Floats, Floats]:
        """Log estimates and, given coefficients, the expected count of each factor."""
        if self.prefers_table(queries, 1 if coefficients is None else 3):
            log_sums, counts = self._table_sums(queries, coefficients)
        else:
            log_sums, counts = self._sites(queries.sample).sums(
                queries.rows, queries.pairing(coefficients)
            )
        return log_sums - np.log(queries.totals), counts

    def _sites(self, sample: Sample) -> SiteSums:
        if sample not in self._prepared:
            coding = sample.memo.recall("coding", lambda: column_coding(sample.width))
            sites = SiteSums(log(self._factors), coding, coding, reference_of(sample))
            self._prepared[sample] = sites
        return self._prepared[sample]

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
