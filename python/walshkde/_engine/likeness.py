"""How a row resembles each training row, by measures with no fitted number but the frequencies.

Those are exact without the query's own row. A left-out training row is therefore scored just as a
new row is, however many columns there are. A gap on either side takes its column out of the pair.
"""

import math
from collections.abc import Iterator

import numpy as np

from .. import _core
from .._data import MaskedBits, QuerySet, ReferenceSet
from .._utils import Array, Floats, Ints, batches, cached_property, in_portions, job
from .bit_products import BitProducts

# Added to both sides of Tanimoto's ratio, so that two rows without ones are alike.
_EMPTY = 2.0**-30


class Likeness:
    def __init__(self, reference: ReferenceSet) -> None:
        self.reference, levels = reference, reference.levels
        self.products = BitProducts.of(MaskedBits(reference.rows, reference.gaps), reference)
        # For each bit: its column's number of levels, and whether it has that column to itself.
        counts = (
            np.full(reference.width, 2) if levels is None else levels.counts[levels.column_of_bit]
        )
        self.counts, self.lone = counts, counts == 2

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

    def in_batches(self, queries: QuerySet) -> Iterator[tuple[slice, "Comparison"]]:
        size = min(len(self.reference) + 4 * self.reference.width, 1 << 15)
        for batch in in_portions(list(batches(len(queries), size, 1 << 20))):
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
        scores = self._on_matches(if_one, if_zero, math.log1p(-copy_chance))
        log_sums = _core.scores_to_shares(scores, self._queries.pairing(None), job())
        return np.asarray(log_sums - np.log(self._queries.totals))

    def agreement(self) -> Floats:
        """At [query, reference row]: the share of the query's known cells that the row has too."""
        cells = self._by_cell(1.0, 1.0).sum(axis=1, keepdims=True)
        return np.asarray(self._on_matches(1.0, 1.0, 0.0) / np.maximum(cells, 1))

    def tanimoto(self) -> Floats:
        """At [query, reference row]: the ones that both have, over those that either has."""
        ones, products = self._ones.astype(np.float64), self._likeness.products
        shared = _core.bit_product(products.ones, ones, job())
        union = self._likeness.sizes + (ones.sum(axis=1, keepdims=True) + _EMPTY)
        if self._gaps is not None:
            union -= _core.bit_product(products.ones, self._gaps.astype(np.float64), job())
        if products.gaps is not None:
            union -= _core.bit_product(products.gaps, ones, job())
        union -= shared
        shared += _EMPTY
        shared /= union
        return shared

    def nearest(self, similarities: Floats, count: int) -> tuple[Floats, Ints, Floats]:
        """The greatest similarities in descending order, their rows, and those rows' weights."""
        queries = self._queries
        if queries.own is not None:
            gone = np.flatnonzero((queries.own >= 0) & (queries.kept == 0))
            similarities[gone, queries.own[gone]] = -1
        rows = largest(similarities, count)
        weights = queries.reference.weights[rows]
        if queries.own is not None:
            weights -= (rows == queries.own[:, None]) * queries.removed[:, None]
        return np.take_along_axis(similarities, rows, axis=1), rows, weights

    def _on_matches(self, if_one: Floats | float, if_zero: Floats | float, cost: float) -> Floats:
        """Sums the cost over the cells that a pair knows, and a gain over those that are equal."""
        for_known = self._by_cell(cost, cost + if_zero)
        return self._likeness.products.sums(for_known, self._by_cell(if_one, -if_zero))


def largest(values: Array, count: int) -> Ints:
    """The places of each row's greatest values, in descending order."""
    first = max(values.shape[1] - count, 0)
    places = np.sort(np.argpartition(values, first, axis=1)[:, first:], axis=1)
    order = np.argsort(-np.take_along_axis(values, places, axis=1), axis=1, kind="stable")
    return np.take_along_axis(places, order, axis=1)
