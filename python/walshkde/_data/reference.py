"""The two sides of a kernel sum: reference rows to sum over, and queries to sum at."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from .._utils import Floats, Ints, Memo, Signed, cached_property, log
from .bit_matrix import BitMatrix, MaskedBits
from .levels import Levels


class Pairing(NamedTuple):
    """How the core weighs each pair. All but the first have an entry for each query."""

    log_weights: Floats
    # The reference row that each query is, or -1, and the share of that row's weight that stays in.
    own_rows: Ints | None
    log_kept_shares: Floats | None
    # If given, the gradient of this weighted sum of log estimates is wanted too.
    coefficients: Floats | None

    def of_queries(self, part: slice) -> "Pairing":
        parts: list[Any] = [None if field is None else field[part] for field in self[1:]]
        return Pairing(self.log_weights, *parts)


class ReferenceSet:
    """Distinct rows, in an order that does not depend on the order given, with their weights."""

    def __init__(
        self,
        rows: BitMatrix,
        weights: Floats,
        gaps: BitMatrix | None = None,
        levels: Levels | None = None,
    ) -> None:
        self.rows = rows
        self.levels = levels
        self.gaps = gaps
        self.weights = weights
        self.total = float(weights.sum())
        self.width = rows.shape[1]
        self.memo = Memo()

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def log_weights(self) -> Floats:
        return log(self.weights)

    @property
    def log2_cells(self) -> float:
        """Of the number of possible rows."""
        return self.width if self.levels is None else float(np.log2(self.levels.counts).sum())

    @cached_property
    def value_counts(self) -> Floats:
        """The weight of each column's known zeros and ones."""
        ones = self.rows._column_sums(self.weights)
        unknown = 0 if self.gaps is None else self.gaps._column_sums(self.weights)
        return np.column_stack([np.maximum(self.total - unknown - ones, 0), ones])

    @cached_property
    def frequencies(self) -> Floats:
        """The share of ones among each column's known cells; 1/2 if it has none."""
        ones, known = self.value_counts[:, 1], self.value_counts.sum(axis=1)
        shares: Floats = np.divide(ones, known, out=np.full(self.width, 0.5), where=known > 0)
        return shares

    @cached_property
    def columns(self) -> BitMatrix:
        return self.rows._transposed()

    def drawn_rows(self, picked: Ints, rng: np.random.Generator) -> BitMatrix:
        """These rows, with any gaps drawn at their columns' frequencies."""
        rows, gaps = MaskedBits(self.rows, self.gaps).pick(picked)
        if gaps is None:
            return rows
        return BitMatrix(
            rows.toarray() | gaps.toarray() & (rng.random(rows.shape) < self.frequencies)
        )

    def queries(
        self, rows: BitMatrix, gaps: BitMatrix | None = None, *, repeated: bool = False
    ) -> "QuerySet":
        """Ask for the estimate at other rows."""
        ones = np.ones(len(rows))
        return QuerySet(self, rows, gaps, ones, self.total * ones, repeated=repeated)

    def at_own_rows(self) -> "QuerySet":
        """Ask for the estimate at each distinct row, with nothing left out."""
        own = np.arange(len(self))
        return self.at(own, self.weights, np.zeros(len(self)))

    def at(self, own: Ints, weights: Floats, removed: Floats) -> "QuerySet":
        """Ask at these distinct rows, in order and each at least once, leaving some weight out."""
        rows, memo = MaskedBits(self.rows, self.gaps), self.memo
        if len(own) > len(self):
            rows, memo = rows.pick(own), Memo()
        kept = np.maximum(self.weights[own] - removed, 0)
        return QuerySet(self, *rows, weights, self.total - removed, own, kept, True, memo)


@dataclass(frozen=True, eq=False)
class QuerySet:
    """Rows at which to average the kernel over a reference set."""

    reference: ReferenceSet
    rows: BitMatrix
    gaps: BitMatrix | None
    # How much each query counts in a risk.
    weights: Floats
    # The reference weight that each query averages over.
    totals: Floats
    # For left-out rows: which reference row each is, or -1, and how much of that stays in.
    own: Ints | None = None
    kept: Floats | None = None
    # Whether they will be asked with many kernels, so that it pays to prepare.
    repeated: bool = False
    # Shared with the reference set exactly when the queries are its distinct rows.
    memo: Memo = field(default_factory=Memo)

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def has_gaps(self) -> bool:
        return self.gaps is not None or self.reference.gaps is not None

    @property
    def removed(self) -> Floats:
        """The weight that each query leaves out."""
        if self.kept is None:
            return np.zeros(len(self))
        return self.reference.weights[self.own] - self.kept

    @cached_property
    def columns(self) -> BitMatrix:
        return (
            self.reference.columns if self.rows is self.reference.rows else self.rows._transposed()
        )

    def gap_counts(self) -> Ints:
        if self.gaps is None:
            return np.zeros(len(self), np.int64)
        return np.asarray(np.bitwise_count(self.gaps._words).sum(axis=1, dtype=np.int64))

    def with_chances(self, log_estimates: Floats, chances: Floats) -> tuple[Signed, Signed]:
        """The estimates, and for each gap its row's estimate times its chance of being 1."""
        joint = log(chances) + np.repeat(log_estimates, self.gap_counts())
        return Signed.positive(log_estimates), Signed.positive(joint)

    def take(self, picked: Any) -> "QuerySet":
        own, kept = (None if part is None else part[picked] for part in (self.own, self.kept))
        rows, weights = MaskedBits(self.rows, self.gaps).pick(picked), self.weights[picked]
        return QuerySet(
            self.reference, *rows, weights, self.totals[picked], own, kept, self.repeated
        )

    def leaving_out(self, own: Ints, removed: Floats) -> "QuerySet":
        """Each query leaves out this much of a reference row, unless its row is -1."""
        removed = np.where(own < 0, 0, removed)
        kept = np.maximum(self.reference.weights[own] - removed, 0)
        return replace(self, totals=self.totals - removed, own=own, kept=kept)

    def thinned(self, count: int, rng: np.random.Generator) -> "QuerySet":
        """About `count` queries, reweighted to stand for all. Heavy ones are always among them."""
        if len(self) <= count:
            return self
        chances = count * self.weights / self.weights.sum()
        for _ in range(3):
            chances = np.minimum(chances * count / np.minimum(chances, 1).sum(), 1)
        picked = np.flatnonzero(np.diff(np.floor(np.r_[0, chances.cumsum()] + rng.random())))
        return replace(self.take(picked), weights=self.weights[picked] / chances[picked])

    def pairing(self, coefficients: Floats | None) -> Pairing:
        log_kept = None if self.kept is None else log(self.kept / self.reference.weights[self.own])
        return Pairing(self.reference.log_weights, self.own, log_kept, coefficients)
