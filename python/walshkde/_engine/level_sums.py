"""Sums of a kernel on columns with levels.

A query has one feature for each column: its level there, in the context of its parent's. Each cell
of the kernel pairs such a feature with a bit of the reference row, which makes the engine's
bilinear form. Queries with gaps pass messages instead.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from .. import _core
from .._data import GAP_CODE, BitMatrix, Levels, MaskedBits, QuerySet, ReferenceSet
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
from .bilinear import BilinearSums
from .level_tree import LevelTree
from .sites import index_of
from .spreading import ReferenceIndex

# The scores of this many pairs are held at a time.
_PAIRS_AT_ONCE = 1 << 20


@dataclass(frozen=True, eq=False)
class LevelSums(PicklesFields):
    tree: LevelTree
    probabilities: Floats

    def sums(self, queries: QuerySet, coefficients: Floats | None = None) -> tuple[Floats, Floats]:
        """Log estimates and, given coefficients, how often each cell occurs in the pairs."""
        if queries.gaps is not None:
            log_sums = np.concatenate([part for _, _, part, _ in self._shares(queries)])
            return log_sums - np.log(queries.totals), np.empty(0)
        engine = self._engine(queries.reference)
        log_sums, moments = engine.sums(self._features(queries), queries.pairing(coefficients))
        counts = moments if coefficients is None else self._counts(moments)
        return log_sums - np.log(queries.totals), counts

    def rough_sums(self, queries: QuerySet, seed: int) -> tuple[Floats, Ints]:
        """Log estimates to about 0.01, and neighbours drawn by their shares."""
        engine = self._engine(queries.reference)
        log_sums, drawn = engine.rough_sums(self._features(queries), queries.pairing(None), seed)
        return log_sums - np.log(queries.totals), drawn

    def neighbor_counts(self, queries: QuerySet, neighbors: Ints, coefficients: Floats) -> Floats:
        engine = self._engine(queries.reference)
        return self._counts(
            engine.neighbor_moments(self._features(queries), neighbors, coefficients)
        )

    def _engine(self, reference: ReferenceSet) -> BilinearSums:
        if (engine := self._engines.get(reference)) is None:
            (logs, forbidden), entries = self._logs, self.tree.entries
            masked = None if forbidden is None else self._by_entry(forbidden)
            layout = int(self.tree.feature_starts[-1]), entries.feature, entries.bit
            engine = BilinearSums(index_of(reference), layout, self._by_entry(logs), masked)
        return self._engines.setdefault(reference, engine)

    @cached_property
    def _engines(self) -> WeakKeyDictionary[ReferenceSet, BilinearSums]:
        return WeakKeyDictionary()

    def _by_entry(self, by_cell: Floats) -> Floats:
        values, seconds = by_cell.copy(), self.tree.entries.seconds
        values[seconds] -= by_cell[seconds - 2]
        return values

    def _counts(self, moments: Floats) -> Floats:
        counts, seconds = moments.copy(), self.tree.entries.seconds
        counts[seconds - 2] -= moments[seconds]
        return np.where(self.probabilities == 0, 0, counts)

    def _features(self, queries: QuerySet) -> BitMatrix:
        key = "level features", self.tree.parents.tobytes()
        return queries.memo.get_or_compute(key, lambda: self.tree.features(queries.rows))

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
