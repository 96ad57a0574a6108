"""The rows as the user gave them, in terms of their distinct patterns."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from .. import _core
from .._utils import Bools, Floats, Ints, PicklesFields, cached_property, job
from .bit_matrix import BitMatrix, MaskedBits
from .reference import QuerySet, ReferenceSet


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


@dataclass(frozen=True, eq=False)
class Observations(PicklesFields):
    """Each training row, with its weight. `reference` is the same with copies collapsed."""

    patterns: BitMatrix
    pattern_of_row: Ints
    row_weights: Floats
    gaps: BitMatrix | None = None

    @classmethod
    def of(cls, rows: MaskedBits, sample_weight: Any = None) -> Self:
        if len(rows.bits) == 0:
            raise ValueError(f"X has 0 samples (shape={rows.bits.shape}); at least one is needed.")
        weights = check_weights(sample_weight, len(rows.bits))
        firsts, pattern_of_row = _core.distinct_rows(rows.features._view(), job())
        patterns, gaps = rows.pick(firsts)
        if gaps is not None:
            known = len(gaps) - gaps._column_sums(np.ones(len(gaps)))
            if not known.all():
                raise ValueError(f"Column {known.argmin()} of X has only gaps. Drop it.")
        return cls(patterns, pattern_of_row, weights, gaps)

    @cached_property
    def _pattern_weights(self) -> Floats:
        totals = np.bincount(self.pattern_of_row, self.row_weights, len(self.patterns))
        return np.asarray(totals, np.float64)

    @cached_property
    def reference(self) -> ReferenceSet:
        present, rows = self._pattern_weights > 0, MaskedBits(self.patterns, self.gaps)
        if not present.all():
            rows = rows.pick(present)
        return ReferenceSet(rows.bits, self._pattern_weights[present], rows.gaps)

    def rows(self, picked: Bools) -> MaskedBits:
        return MaskedBits(self.patterns, self.gaps).pick(self.pattern_of_row[picked])

    def with_rows(self, pattern_of_row: Ints, weights: Floats) -> Self:
        return replace(self, pattern_of_row=pattern_of_row, row_weights=weights)

    def only(self, picked: Bools) -> Self:
        return self.with_rows(self.pattern_of_row[picked], self.row_weights[picked])

    def merged(self) -> Self:
        """One row for each pattern."""
        present = np.flatnonzero(self._pattern_weights)
        return self.with_rows(present, self._pattern_weights[present])

    def in_columns(self, columns: Ints) -> "Observations":
        narrow = Observations.of(MaskedBits(self.patterns, self.gaps).pick((slice(None), columns)))
        return narrow.with_rows(narrow.pattern_of_row[self.pattern_of_row], self.row_weights)

    def folds(self, count: int, rng: np.random.Generator) -> list[tuple[Self, Self]]:
        """Pairs of kept and held-out parts. A weight is a count, so its copies go separate ways."""
        whole = np.floor(np.minimum(self.row_weights, 1e15))
        held = rng.multinomial(whole.astype(np.int64), [1 / count] * count).astype(np.float64)
        held[np.arange(len(held)), rng.integers(count, size=len(held))] += self.row_weights - whole
        pairs = [(np.delete(held, fold, 1).sum(axis=1), held[:, fold]) for fold in range(count)]
        return [
            (replace(self, row_weights=kept), replace(self, row_weights=out))
            for kept, out in pairs
            if kept.any() and out.any()
        ]

    @property
    def can_leave_out(self) -> bool:
        return bool(np.count_nonzero(self.row_weights) > 1 or self.row_weights.max() > 1)

    def leave_out(self) -> tuple[QuerySet, Ints]:
        """The leave-one-out queries, and each row's place among them; -1 if its weight is 0."""
        if not self.can_leave_out:
            raise ValueError(
                "Leave-one-out needs at least two rows, but X has 1 sample. Add rows, or give "
                "the kernel all of its parameters."
            )
        reference, counted = self.reference, self.row_weights > 0
        weights = self.row_weights[counted]
        own = (np.cumsum(self._pattern_weights > 0) - 1)[self.pattern_of_row[counted]]
        place = np.full(len(counted), -1)
        if weights.min() >= 1:
            place[counted] = own
            own, removed = np.arange(len(reference)), np.ones(len(reference))
        else:
            # Rows of one pattern ask different questions if they leave out different amounts.
            asked, place[counted] = np.unique(
                own + 1j * np.minimum(weights, 1), return_inverse=True
            )
            own, removed = asked.real.astype(np.int64), asked.imag
        if reference.total - removed.max() <= 1e-9 * reference.total:
            raise ValueError("One row holds nearly all of sample_weight, so none can be left out.")
        return reference.at(
            own, np.asarray(np.bincount(place[counted], weights), float), removed
        ), place


@dataclass(frozen=True, eq=False)
class LabelledObservations(PicklesFields):
    """Training rows with a class number for each."""

    pooled: Observations
    labels: Ints
    classes: int

    @cached_property
    def by_class(self) -> list[Observations]:
        return [self.pooled.only(self.labels == label) for label in range(self.classes)]

    @cached_property
    def totals(self) -> Floats:
        return np.asarray(np.bincount(self.labels, self.pooled.row_weights, self.classes), float)

    def folds(
        self, count: int, rng: np.random.Generator
    ) -> "list[tuple[LabelledObservations, LabelledObservations]]":
        """Pairs of kept and held-out parts."""
        pairs, place = np.unique(
            self.pooled.pattern_of_row * self.classes + self.labels, return_inverse=True
        )
        weights = np.bincount(place, self.pooled.row_weights)
        patterns, labels = np.divmod(pairs[weights > 0], self.classes)
        merged = self.pooled.with_rows(patterns, np.asarray(weights[weights > 0], float))
        return [
            (
                LabelledObservations(kept, labels, self.classes),
                LabelledObservations(held, labels, self.classes),
            )
            for kept, held in merged.folds(count, rng)
        ]
