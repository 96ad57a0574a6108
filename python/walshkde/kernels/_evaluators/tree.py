"""The arithmetic of `Tree`."""

from collections.abc import Iterator
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from ... import _core
from ..._data import BitMatrix, QuerySet, ReferenceSet
from ..._engine import hypercube
from ..._engine.forest import Forest
from ..._engine.sites import SiteSums
from ..._engine.spreading import ReferenceIndex
from ..._utils import Array, Floats, Ints, Signed, cached_property, job, log
from .back_off import BackOff
from .base import Description
from .capabilities import Draws, SumsOutGaps
from .conditional import ConditionalEvaluator

# Queries are turned into features this many cells at a time.
_CELLS_AT_ONCE = 1 << 25


class TreeEvaluator(ConditionalEvaluator, Draws, SumsOutGaps):
    def __init__(
        self,
        description: Description,
        forest: Forest,
        chances: Floats,
        back_off: BackOff | None = None,
    ) -> None:
        self._forest = forest
        self._parent_count = chances.shape[1] // 2
        self._codings = forest.coding(self._parent_count), forest.coding(1)
        self._references: WeakKeyDictionary[ReferenceSet, ReferenceIndex] = WeakKeyDictionary()
        super().__init__(description, chances, back_off)

    def kernel(self) -> Description:
        count, parents = self._parent_count, self._forest.parents
        return self._description._with_params(
            parents=(parents if count == 2 else parents[:, 0]).copy(),
            probabilities=self.chances.reshape(-1, *[2] * (count + 2)).copy(),
            max_parents=count,
        )

    def elements(self, a: BitMatrix, b: BitMatrix) -> Signed:
        features = self._forest.features(a, self._parent_count)
        return Signed.positive(self._sites(ReferenceSet(b, np.ones(len(b)))).scores(features))

    def estimate(self, queries: QuerySet) -> Signed:
        return Signed.positive(np.concatenate([logs for logs, _ in self._sums(queries, None)]))

    def cube(self, reference: ReferenceSet) -> Floats:
        return self.estimate(hypercube.everywhere(reference)).values()

    def estimate_known(self, queries: QuerySet) -> Signed:
        gappy = queries.gap_counts() > 0
        estimates = Signed.positive(np.zeros(len(queries)))
        if gappy.any():
            estimates.put(
                gappy, Signed.positive(self._messages(queries.take(gappy), fill=False)[0])
            )
        if not gappy.all():
            estimates.put(~gappy, self.estimate(queries.take(~gappy)))
        return estimates

    def fill(self, queries: QuerySet) -> tuple[Signed, Signed]:
        return queries.with_chances(*self._messages(queries, fill=True))

    def draw_gaps(self, queries: QuerySet, count: int, rng: np.random.Generator) -> Array:
        """Rows completed by exact draws given their known cells: uint8 [query, draw, column]."""
        if queries.gaps is None:
            return np.repeat(queries.rows.toarray().astype(np.uint8)[:, None], count, axis=1)
        uniforms = rng.random(count * (len(queries) + int(queries.gap_counts().sum())))
        log_sums, rows = _core.tree_gap_draws(*self._gap_problem(queries), count, uniforms, job())
        if np.isneginf(log_sums).any():
            raise ValueError(
                f"The known cells of row {log_sums.argmin()} have probability 0, so its gaps "
                "cannot be drawn."
            )
        return rows

    def draw_near(self, rows: BitMatrix, rng: np.random.Generator) -> Array:
        # The last row stays 0, for the parents that are -1.
        old, new = np.zeros((2, self.width + 1, len(rows)), np.uint8)
        old[:-1] = rows._transposed().toarray()
        for j in self._forest.order.tolist():
            first, second = self._forest.parents[j]
            chances = self.chances[j, new[first] + 2 * new[second], old[j] + 2 * old[first]]
            new[j] = rng.random(len(rows)) < chances
        return new[:-1].T

    def _expected_counts(self, queries: QuerySet, coefficients: Floats) -> tuple[Floats, Floats]:
        logs, total = [], np.zeros(self._factors.shape)
        for part, counts in self._sums(queries, coefficients):
            logs.append(part)
            total += counts
        return np.concatenate(logs), total.reshape(self.width, -1, 2, 4)

    def rough_estimate(self, queries: QuerySet, seed: int) -> tuple[Floats, Ints]:
        sites, pairing = self._sites(queries.reference), queries.pairing(None)
        log_sums, neighbors = sites.rough_sums(self._features(queries), pairing, seed)
        return log_sums - np.log(queries.totals), neighbors

    def _neighbor_counts(self, queries: QuerySet, neighbors: Ints, coefficients: Floats) -> Floats:
        sites = self._sites(queries.reference)
        counts = sites.neighbor_counts(self._features(queries), neighbors, coefficients)
        return counts.reshape(self.width, -1, 2, 4)

    def _features(self, queries: QuerySet) -> BitMatrix:
        return queries.memo.get_or_compute(
            self._forest, lambda: self._forest.features(queries.rows, self._parent_count)
        )

    @cached_property
    def _factors(self) -> Floats:
        return np.stack([1 - self.chances, self.chances], axis=2).reshape(self.width, -1, 4)

    @cached_property
    def _prepared(self) -> WeakKeyDictionary[ReferenceSet, SiteSums]:
        return WeakKeyDictionary()

    def _index(self, reference: ReferenceSet) -> ReferenceIndex:
        if reference not in self._references:
            self._references[reference] = self._forest.index(reference, self._parent_count)
        return self._references[reference]

    def _sites(self, reference: ReferenceSet) -> SiteSums:
        if reference not in self._prepared:
            factors = log(self._factors)
            self._prepared[reference] = SiteSums(factors, *self._codings, self._index(reference))
        return self._prepared[reference]

    def _sums(self, queries: QuerySet, coefficients: Floats | None) -> Iterator[tuple[Floats, Any]]:
        step = max(256, _CELLS_AT_ONCE // max(self.width, 64))
        for start in range(0, len(queries), step):
            part = slice(start, start + step)
            some = queries if len(queries) <= step else queries.take(part)
            features = self._forest.features(some.rows, self._parent_count)
            pairing = some.pairing(None if coefficients is None else coefficients[part])
            log_sums, counts = self._sites(queries.reference).sums(features, pairing)
            yield log_sums - np.log(some.totals), counts

    def _messages(self, queries: QuerySet, *, fill: bool) -> tuple[Floats, Floats]:
        log_sums, chances = _core.tree_gap_sums(*self._gap_problem(queries), fill, job())
        return log_sums - np.log(queries.totals), chances

    def _gap_problem(self, queries: QuerySet) -> tuple[Any, Any, _core.Bits, _core.Bits, Any]:
        """The arguments with which the core's functions for gaps begin."""
        assert queries.gaps is not None
        reference = queries.reference
        tables = np.tile(self._factors, (2 // self._parent_count, 1))
        return (
            (self._forest.order, self._forest.parents, tables),
            (reference.columns._view(), self._index(reference).core, self._codings[1].features),
            queries.rows._view(),
            queries.gaps._view(),
            queries.pairing(None),
        )
