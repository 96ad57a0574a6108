"""Training rows with duplicates collapsed, and the questions that are put to them."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np

from . import _core
from ._bits import BitMatrix
from ._lazy import cached_property
from ._packing import pack
from ._runtime import job
from ._signed import Signed, log
from ._types import Floats, Ints, MatrixLike

T = TypeVar("T")


class Memo(dict[Hashable, Any]):
    """Work that does not change between passes."""

    def recall(self, key: Hashable, compute: Callable[[], T]) -> T:
        if key not in self:
            self[key] = compute()
        found: T = self[key]
        return found


class Rows(NamedTuple):
    bits: BitMatrix
    # None if there are no gaps. A gap's bit is 0.
    gaps: BitMatrix | None = None

    @classmethod
    def read(
        cls, X: MatrixLike, binarize: float | None = None, *, allow_gaps: bool = False
    ) -> Self:
        ones, gaps, width = pack(X, binarize, allow_gaps=allow_gaps)
        return cls(BitMatrix._of(ones, width), None if gaps is None else BitMatrix._of(gaps, width))

    @classmethod
    def stacked(cls, parts: Sequence["Rows"]) -> Self:
        width, gapless = parts[0].bits.shape[1], all(part.gaps is None for part in parts)
        bits = BitMatrix._of(np.vstack([part.bits._words for part in parts]), width)
        if gapless:
            return cls(bits)
        gaps = [p.bits._words * 0 if p.gaps is None else p.gaps._words for p in parts]
        return cls(bits, BitMatrix._of(np.vstack(gaps), width))

    def pick(self, key: Any) -> Self:
        gaps = None if self.gaps is None else self.gaps[key]
        return type(self)(self.bits[key], gaps if gaps is not None and gaps._words.any() else None)

    @property
    def features(self) -> BitMatrix:
        return self.bits if self.gaps is None else self.bits._beside(self.gaps)


class Sample:
    """Distinct rows, in an order that does not depend on the order given, with their weights."""

    def __init__(self, rows: BitMatrix, weights: Floats, gaps: BitMatrix | None = None) -> None:
        self.rows = rows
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

    def queries(
        self, rows: BitMatrix, gaps: BitMatrix | None = None, *, repeated: bool = False
    ) -> "Queries":
        """Ask for the estimate at other rows."""
        ones = np.ones(len(rows))
        return Queries(self, rows, gaps, ones, self.total * ones, repeated=repeated)

    def at_own_rows(self) -> "Queries":
        """Ask for the estimate at each distinct row, with nothing left out."""
        own = np.arange(len(self))
        return self.at(own, self.weights, np.zeros(len(self)))

    def at(self, own: Ints, weights: Floats, removed: Floats) -> "Queries":
        """Ask at these distinct rows, in order and each at least once, leaving some weight out."""
        rows, memo = Rows(self.rows, self.gaps), self.memo
        if len(own) > len(self):
            rows, memo = rows.pick(own), Memo()
        kept = self.weights[own] - removed
        return Queries(self, *rows, weights, self.total - removed, own, kept, True, memo)


@dataclass(frozen=True, eq=False)
class Queries:
    """Rows at which to average the kernel over a sample."""

    sample: Sample
    rows: BitMatrix
    gaps: BitMatrix | None
    # How much each query counts in a risk.
    weights: Floats
    # The sample weight that each query averages over.
    totals: Floats
    # For queries from the sample: which distinct row each is, or -1, and how much of that stays in.
    own: Ints | None = None
    kept: Floats | None = None
    # Whether they will be asked with many kernels, so that it pays to prepare.
    repeated: bool = False
    # Shared with the sample exactly when the queries are its distinct rows.
    memo: Memo = field(default_factory=Memo)

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def has_gaps(self) -> bool:
        return self.gaps is not None or self.sample.gaps is not None

    @property
    def removed(self) -> Floats:
        """The weight that each query leaves out."""
        if self.kept is None:
            return np.zeros(len(self))
        return self.sample.weights[self.own] - self.kept

    @cached_property
    def columns(self) -> BitMatrix:
        return self.sample.columns if self.rows is self.sample.rows else self.rows._transposed()

    def gap_counts(self) -> Ints:
        if self.gaps is None:
            return np.zeros(len(self), np.int64)
        return np.asarray(np.bitwise_count(self.gaps._words).sum(axis=1, dtype=np.int64))

    def with_chances(self, log_estimates: Floats, chances: Floats) -> tuple[Signed, Signed]:
        """The estimates, and for each gap its row's estimate times its chance of being 1."""
        joint = log(chances) + np.repeat(log_estimates, self.gap_counts())
        return Signed.positive(log_estimates), Signed.positive(joint)

    def take(self, picked: Any) -> "Queries":
        own, kept = (None if part is None else part[picked] for part in (self.own, self.kept))
        rows, weights = Rows(self.rows, self.gaps).pick(picked), self.weights[picked]
        return Queries(self.sample, *rows, weights, self.totals[picked], own, kept, self.repeated)

    def without_own_rows(self) -> "Queries":
        """Those queries that are in the sample leave one observation of themselves out."""
        sample = self.sample
        both = Rows.stacked([Rows(sample.rows, sample.gaps), Rows(self.rows, self.gaps)])
        firsts, patterns = _core.distinct_rows(both.features._view(), job())
        own = firsts[patterns[len(sample) :]]
        own[own >= len(sample)] = -1
        removed = np.where(own < 0, 0, np.minimum(sample.weights[own], 1))
        return replace(
            self, totals=self.totals - removed, own=own, kept=sample.weights[own] - removed
        )

    def thinned(self, count: int, rng: np.random.Generator) -> "Queries":
        """About `count` queries, reweighted to stand for all. Heavy ones are always among them."""
        if len(self) <= count:
            return self
        chances = count * self.weights / self.weights.sum()
        for _ in range(3):
            chances = np.minimum(chances * count / np.minimum(chances, 1).sum(), 1)
        picked = np.flatnonzero(np.diff(np.floor(np.r_[0, chances.cumsum()] + rng.random())))
        return replace(self.take(picked), weights=self.weights[picked] / chances[picked])

    def pairing(self, coefficients: Floats | None) -> "_core.Pairing":
        log_kept = None if self.kept is None else log(self.kept / self.sample.weights[self.own])
        return self.sample.log_weights, self.own, log_kept, coefficients
