"""Sums of a kernel on columns with levels.

A query gives each bit of a reference row a score, so the pairs' scores are a product of real
vectors and a bit matrix. The transposed product gives the share of a query's sum that each level
carries.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .. import _core
from .._data import GAP_CODE, BitMatrix, Levels, MaskedBits, Pairing, QuerySet
from .._utils import (
    Array,
    Floats,
    Ints,
    PicklesFields,
    batches,
    cached_property,
    draw_places,
    job,
    log,
)
from .level_tree import LevelTree
from .sites import index_of
from .spreading import ReferenceIndex, in_blocks

# The scores of this many pairs are held at a time.
_PAIRS_AT_ONCE = 1 << 20


@dataclass(frozen=True, eq=False)
class LevelSums(PicklesFields):
    tree: LevelTree
    probabilities: Floats

    def sums(self, queries: QuerySet, *, masses: bool = False) -> tuple[Floats, Floats]:
        """Log estimates and, if asked, each bit's share of each: that of the rows that have it."""
        if queries.gaps is None:
            index, pairing = index_of(queries.reference), queries.pairing(None)
            blocks = in_blocks(_block_sums, index, queries.rows, pairing, self, masses)
        else:
            blocks = [(log_sums, np.empty((0, 0))) for _, _, log_sums, _ in self._shares(queries)]
        log_sums, shares = (np.concatenate(part) for part in zip(*blocks, strict=True))
        return log_sums - np.log(queries.totals), shares

    def counts(self, queries: QuerySet, masses: Floats, coefficients: Floats) -> Floats:
        """How often each cell occurs in the pairs of these complete queries, given their masses."""
        levels, counts = self.tree.levels, np.zeros(len(self.probabilities))
        column = np.repeat(np.arange(len(levels)), levels.counts)
        steps = (np.arange(len(column)) - levels.level_starts[column]) * levels.counts[column]
        for batch in batches(len(queries), len(column)):
            cells = self.tree.first_cells(levels.decode(MaskedBits(queries.rows[batch])))[:, column]
            amounts = levels.by_level(masses[batch], 1.0) * coefficients[batch, None]
            counts += np.bincount((cells + steps).ravel(), amounts.ravel(), len(counts))
        return counts

    def chances(self, queries: QuerySet) -> tuple[Floats, Floats]:
        """Log estimates of the known cells, and for each gap's bit the chance that it is set."""
        levels, logs, chances = self.tree.levels, [], []
        for codes, shares, log_sums, rows in self._shares(queries):
            found = _core.level_gap_chances(shares, self._arrays, rows, codes, job())
            chances.append(
                found[:, levels.level_of_bit][codes[:, levels.column_of_bit] == GAP_CODE]
            )
            logs.append(log_sums)
        return np.concatenate(logs) - np.log(queries.totals), np.concatenate(chances).clip(0, 1)

    def draw_gaps(self, queries: QuerySet, count: int, rng: np.random.Generator) -> Array:
        """Codes at [query and draw, column]."""
        parts = []
        for codes, shares, _, rows in self._shares(queries):
            sources = draw_places(log(shares), count, rng).ravel()
            parts.append(self.draw(np.repeat(codes, count, axis=0), rows, sources, rng))
        return np.concatenate(parts)

    def draw(self, codes: Array, rows: Array, sources: Ints, rng: np.random.Generator) -> Array:
        """The codes, with each one's gaps drawn given its source among the rows."""
        return _core.draw_level_gaps(
            sources, rng.random((len(codes), codes.shape[1])), self._arrays, rows, codes, job()
        )

    def scores(self, index: ReferenceIndex, codes: Array) -> Floats:
        """At [query, reference row], the logarithm of the factors that no gap touches."""
        logs, forbidden = self._logs
        scores = self._product(logs, index, codes)
        if forbidden is not None:
            scores[self._product(forbidden, index, codes) > 0.5] = -np.inf
        return scores

    def _shares(self, queries: QuerySet) -> Iterator[tuple[Array, Floats, Floats, Array]]:
        """Batch by batch: the queries' codes, the rows' shares, log sums, and the rows' codes."""
        levels, reference, pairing = self.tree.levels, queries.reference, queries.pairing(None)
        rows = reference.memo.get_or_compute(
            "codes", lambda: levels.decode(MaskedBits(reference.rows))
        )
        for batch in _batches(len(queries), len(reference), levels):
            codes = levels.decode(MaskedBits(queries.rows, queries.gaps).pick(batch))
            scores = self.scores(index_of(reference), codes)
            _core.add_gap_scores(scores, self._arrays, rows, codes, job())
            yield (
                codes,
                scores,
                _core.scores_to_shares(scores, pairing.of_queries(batch), job()),
                rows,
            )

    def _product(self, values: Floats, index: ReferenceIndex, codes: Array) -> Floats:
        """Sums `values` over the cells that each pair has."""
        levels, parents = self.tree.levels, self.tree.parents
        untouched = (codes != GAP_CODE) & ((parents < 0) | (codes[:, parents] != GAP_CODE))
        first, column = self.tree.first_cells(np.maximum(codes, 0)), levels.column_of_bit
        # A column of two levels has no bit for its first, which is therefore the starting point.
        base = np.where(untouched & (levels.counts == 2), values[first], 0)
        by_bit = values[first[:, column] + levels.code_of_bit * levels.counts[column]]
        vectors = np.where(untouched[:, column], by_bit - base[:, column], 0)
        scores = _core.bit_product(index.core, vectors, job())
        scores += base.sum(axis=1, keepdims=True)
        return scores

    @cached_property
    def _logs(self) -> tuple[Floats, Floats | None]:
        """Infinities would not survive the differences, so cells of 0 are counted apart."""
        zeros = self.probabilities == 0
        return log(np.where(zeros, 1, self.probabilities)), zeros * 1.0 if zeros.any() else None

    @property
    def _arrays(self) -> "_core.LevelTree":
        tree = self.tree
        return tree.order, tree.parents, tree.levels.counts, tree.starts, self.probabilities


def _batches(queries: int, rows: int, levels: Levels) -> Iterator[slice]:
    # At least two tiles, for the threads.
    return batches(queries, min(rows + levels.width, _PAIRS_AT_ONCE // 32), _PAIRS_AT_ONCE)


def _block_sums(
    index: ReferenceIndex, query_bits: BitMatrix, pairing: Pairing, sums: LevelSums, masses: bool
) -> tuple[Floats, Floats]:
    levels = sums.tree.levels
    log_sums, by_bit = np.empty(len(query_bits)), np.empty((len(query_bits), levels.width * masses))
    for batch in _batches(len(query_bits), len(index.bits), levels):
        scores = sums.scores(index, levels.decode(MaskedBits(query_bits[batch])))
        log_sums[batch] = _core.scores_to_shares(scores, pairing.of_queries(batch), job())
        if masses:
            by_bit[batch] = _core.transposed_bit_product(index.core, scores, job())
    return log_sums, by_bit
