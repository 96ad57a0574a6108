"""Training rows with duplicates collapsed, and the questions that are put to them."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self, TypeVar

import numpy as np

from . import _core
from ._bits import BitMatrix
from ._runtime import job
from ._signed import log
from ._types import Floats, Ints

T = TypeVar("T")


class Memo(dict[Hashable, Any]):
    """Work that does not change between passes."""

    def recall(self, key: Hashable, compute: Callable[[], T]) -> T:
        if key not in self:
            self[key] = compute()
        found: T = self[key]
        return found


def check_weights(sample_weight: Any, n_rows: int) -> Floats:
    if sample_weight is None:
        return np.ones(n_rows)
    weights = np.array(sample_weight, dtype=np.float64)
    if weights.ndim == 0:
        weights = np.full(n_rows, weights)
    if weights.shape != (n_rows,):
        raise ValueError(f"sample_weight has shape {weights.shape}; expected ({n_rows},).")
    if (bad := np.flatnonzero(~np.isfinite(weights) | (weights < 0))).size:
        raise ValueError(
            f"sample_weight is {weights[bad[0]]} at row {bad[0]}; weights are counts, so they "
            "must be finite and not negative."
        )
    if not weights.any():
        raise ValueError("sample_weight is zero for every row; at least one must be positive.")
    if weights.max() > 1e100 or weights[weights > 0].min() < 1e-100:
        raise ValueError("sample_weight must be 0 or between 1e-100 and 1e100.")
    return weights


class Sample:
    """Distinct rows, in an order that does not depend on the order given, with their weights."""

    def __init__(self, rows: BitMatrix, weights: Floats) -> None:
        self.rows = rows
        self.weights = weights
        self.total = float(weights.sum())
        self.width = rows.shape[1]
        self.memo = Memo()

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def log_weights(self) -> Floats:
        return log(self.weights)

    @cached_property
    def frequencies(self) -> Floats:
        return np.minimum(self.rows._column_sums(self.weights) / self.total, 1)

    @cached_property
    def columns(self) -> BitMatrix:
        return self.rows._transposed()

    def queries(self, rows: BitMatrix) -> "Queries":
        """Ask for the estimate at other rows."""
        return Queries(self, rows, np.ones(len(rows)), np.full(len(rows), self.total))

    def at_own_rows(self) -> "Queries":
        """Ask for the estimate at each distinct row, with nothing left out."""
        totals = np.full(len(self), self.total)
        own = np.arange(len(self))
        return Queries(self, self.rows, self.weights, totals, own, self.weights, self.memo)


@dataclass(frozen=True, eq=False)
class Queries:
    """Rows at which to average the kernel over a sample."""

    sample: Sample
    rows: BitMatrix
    # How much each query counts in a risk.
    weights: Floats
    # The sample weight that each query averages over.
    totals: Floats
    # For queries from the sample: which distinct row each is, and how much of that stays in.
    own: Ints | None = None
    kept: Floats | None = None
    # Shared with the sample exactly when the queries are its distinct rows.
    memo: Memo = field(default_factory=Memo)

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def removed(self) -> Floats:
        """The weight that each query leaves out."""
        return (
            np.zeros(len(self)) if self.kept is None else self.sample.weights[self.own] - self.kept
        )

    @cached_property
    def columns(self) -> BitMatrix:
        return self.sample.columns if self.rows is self.sample.rows else self.rows._transposed()

    def take(self, picked: Any) -> "Queries":
        own, kept = (None if part is None else part[picked] for part in (self.own, self.kept))
        weights, totals = self.weights[picked], self.totals[picked]
        return Queries(self.sample, self.rows[picked], weights, totals, own, kept)

    def pairing(self, coefficients: Floats | None) -> "_core.Pairing":
        log_kept = None if self.kept is None else log(self.kept / self.sample.weights[self.own])
        return self.sample.log_weights, self.own, log_kept, coefficients


@dataclass(frozen=True, eq=False)
class TrainingSet:
    """The rows as the user gave them, in terms of their distinct patterns."""

    patterns: BitMatrix
    pattern_of_row: Ints
    row_weights: Floats

    @classmethod
    def of(cls, rows: BitMatrix, sample_weight: Any = None) -> Self:
        if len(rows) == 0:
            raise ValueError(f"X has 0 samples (shape={rows.shape}); at least one row is needed.")
        weights = check_weights(sample_weight, len(rows))
        firsts, pattern_of_row = _core.distinct_rows(rows._view(), job())
        return cls(rows[firsts], pattern_of_row, weights)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.patterns, self.pattern_of_row, self.row_weights)

    @cached_property
    def _pattern_weights(self) -> Floats:
        totals = np.bincount(self.pattern_of_row, self.row_weights, len(self.patterns))
        return np.asarray(totals, np.float64)

    @cached_property
    def sample(self) -> Sample:
        present = self._pattern_weights > 0
        rows = self.patterns if present.all() else self.patterns[present]
        return Sample(rows, self._pattern_weights[present])

    def leave_out(self) -> tuple[Queries, Ints]:
        """The leave-one-out queries, and each row's place among them; -1 if its weight is 0."""
        sample = self.sample
        counted = self.row_weights > 0
        weights = self.row_weights[counted]
        if len(weights) == 1 and weights[0] <= 1:
            raise ValueError(
                "Leave-one-out needs at least two rows, but X has 1 sample. Add rows, or give "
                "the kernel all of its parameters."
            )
        own = (np.cumsum(self._pattern_weights > 0) - 1)[self.pattern_of_row[counted]]
        place = np.full(len(counted), -1)
        if weights.min() >= 1:
            place[counted] = own
            own, removed = np.arange(len(sample)), np.ones(len(sample))
        else:
            # Rows of one pattern ask different questions if they leave out different amounts.
            asked, place[counted] = np.unique(
                own + 1j * np.minimum(weights, 1), return_inverse=True
            )
            own, removed = asked.real.astype(np.int64), asked.imag
        totals = sample.total - removed
        if totals.min() <= 1e-9 * sample.total:
            raise ValueError("One row holds nearly all of sample_weight, so none can be left out.")
        rows, memo = (sample.rows, sample.memo)
        if len(own) > len(sample):
            rows, memo = sample.rows[own], Memo()
        asked_weights = np.asarray(np.bincount(place[counted], weights), np.float64)
        kept = sample.weights[own] - removed
        return Queries(sample, rows, asked_weights, totals, own, kept, memo), place
