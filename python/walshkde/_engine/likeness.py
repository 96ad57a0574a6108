"""How a row resembles each training row, by measures with no fitted number but the frequencies.

Those are exact without the query's own row. A left-out training row is therefore scored just as a
new row is, however many columns there are. A gap on either side takes its column out of the pair.
"""

import math
from collections.abc import Iterator

import numpy as np

from .. import _core
from .._data import MaskedBits, QuerySet, ReferenceSet
from .._utils import Floats, Ints, batches, cached_property, in_portions, job
from .bit_products import BitProducts


class Likeness:
    def __init__(self, reference: ReferenceSet) -> None:
        self.reference, levels = reference, reference.levels
        self.products = BitProducts.of(MaskedBits(reference.rows, reference.gaps), reference)
        # For each bit: its column's number of levels, and whether it has that column to itself.
        counts = (
            np.full(reference.width, 2) if levels is None else levels.counts[levels.column_of_bit]
        )
        self.counts, self.lone = counts, counts == 2
        self._last_product: tuple[Floats, Floats] | None = None

    @cached_property
    def entropies(self) -> Floats:
        """Each bit's part of its column's entropy."""
        counts = self.reference.value_counts
        chances = (counts + 0.5) / (counts.sum(axis=1) + self.counts / 2)[:, None]
        terms = -chances * np.log(chances)
        return np.asarray(terms[:, 1] + self.lone * terms[:, 0])

    @cached_property
    def sizes(self) -> Floats:
        return np.asarray(np.bitwise_count(self.reference.rows._words).sum(axis=1), np.float64)

    def product_with(self, vector: Floats) -> Floats:
        """Of the reference rows. The last is remembered, since batches ask for the same."""
        last = self._last_product
        if last is None or not np.array_equal(last[0], vector):
            last = self._last_product = vector, _core.bit_product(self.products.ones, vector, job())
        return last[1]

    def in_batches(self, queries: QuerySet) -> Iterator[tuple[slice, "Comparison"]]:
        size = min(len(self.reference) + 4 * self.reference.width, 1 << 15)
        for batch in in_portions(list(batches(len(queries), size, 1 << 21))):
            yield batch, Comparison(self, queries.take(batch))


class Comparison:
    """A few queries beside all the reference rows."""

    def __init__(self, likeness: Likeness, queries: QuerySet) -> None:
        self._likeness, self._queries = likeness, queries
        self._ones = queries.rows.toarray().view(bool)
        self._gaps = None if queries.gaps is None else queries.gaps.toarray().view(bool)
        # The frequencies of a 1 and of a 0 at [query, bit], or once if all leave out the same.
        zeros, ones = likeness.reference.value_counts.T
        removed = queries.removed[: None if np.ptp(queries.removed) else 1, None]
        totals = np.maximum(zeros + ones - removed, 0) + likeness.counts / 2
        self._frequencies = [(np.maximum(n - removed, 0) + 0.5) / totals for n in (ones, zeros)]

    def _by_cell(self, if_one: Floats | float, if_zero: Floats | float) -> Floats:
        """At [query, bit]: a number on one bit of each known cell, its only or its set one."""
        values: Floats = np.where(self._ones, if_one, if_zero * self._likeness.lone)
        return values if self._gaps is None else values * ~self._gaps

    @cached_property
    def known_entropy(self) -> Floats:
        entropies = self._likeness.entropies
        if self._gaps is None:
            return np.full(len(self._ones), entropies.sum())
        return np.asarray(np.sum(~self._gaps * entropies, axis=1))

    def log_independent(self) -> Floats:
        """The log probability of the known cells, were the columns independent."""
        return np.asarray(self._by_cell(*map(np.log, self._frequencies)).sum(axis=1))

    def log_ratio(self, copy_chance: float) -> Floats:
        """How far a kernel estimate exceeds that. The kernel copies a cell, or else draws it."""
        if_one, if_zero = (np.log1p(copy_chance / (1 - copy_chance) / p) for p in self._frequencies)
        cost, pairing = math.log1p(-copy_chance), self._queries.pairing(None)
        likeness, constants = self._likeness, np.zeros(len(self._ones))
        if self._gaps is None and likeness.products.gaps is None and len(if_zero) == 1:
            # Sparse queries differ little from the empty one, and the core skips zeros.
            if_zero = if_zero * likeness.lone
            scores = _core.bit_product(
                likeness.products.ones, self._ones * (if_one + if_zero), job()
            )
            of_empty = likeness.product_with(-if_zero)[0]
            pairing = pairing._replace(log_weights=pairing.log_weights + of_empty)
            constants = self._by_cell(cost, cost + if_zero).sum(axis=1)
        else:
            scores = self._on_matches(if_one, if_zero, cost)
        log_sums = _core.scores_to_shares(scores, pairing, job()) + constants
        return np.asarray(log_sums - np.log(self._queries.totals))

    def agreement(self) -> Floats:
        """At [query, reference row]: the share of the query's known cells that the row has too."""
        cells = self._by_cell(1.0, 1.0).sum(axis=1, keepdims=True)
        return np.asarray(self._on_matches(1.0, 1.0, 0.0) / np.maximum(cells, 1))

    def tanimoto(self) -> Floats:
        """At [query, reference row]: the ones that both have, over those that either has."""
        ones, products = self._ones.astype(np.float64), self._likeness.products
        shared = _core.bit_product(products.ones, ones, job())
        unknown = None
        if self._gaps is not None:
            unknown = _core.bit_product(products.ones, self._gaps.astype(np.float64), job())
        if products.gaps is not None:
            theirs = _core.bit_product(products.gaps, ones, job())
            unknown = theirs if unknown is None else unknown + theirs
        _core.to_tanimoto(shared, ones.sum(axis=1), self._likeness.sizes, unknown, job())
        return shared

    def nearest(self, similarities: Floats, count: int) -> tuple[Floats, Ints, Floats]:
        """The greatest similarities in descending order, their rows, and those rows' weights."""
        queries = self._queries
        if queries.own is not None:
            gone = np.flatnonzero((queries.own >= 0) & (queries.kept == 0))
            similarities[gone, queries.own[gone]] = -1
        rows = _core.largest_places(similarities, count, job())
        weights = queries.reference.weights[rows]
        if queries.own is not None:
            weights -= (rows == queries.own[:, None]) * queries.removed[:, None]
        return np.take_along_axis(similarities, rows, axis=1), rows, weights

    def _on_matches(self, if_one: Floats | float, if_zero: Floats | float, cost: float) -> Floats:
        """Sums the cost over the cells that a pair knows, and a gain over those that are equal."""
        for_known = self._by_cell(cost, cost + if_zero)
        return self._likeness.products.sums(for_known, self._by_cell(if_one, -if_zero))
