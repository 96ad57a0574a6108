"""The rows as the user gave them, in terms of their distinct patterns."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from .. import _core
from .._utils import Bools, Floats, Ints, PicklesFields, cached_property, job
from .bit_matrix import BitMatrix, MaskedBits
from .levels import Levels
from .reference import QuerySet, ReferenceSet
from .weights import Weighting, are_counts, check_weights, to_effective_size


@dataclass(frozen=True, eq=False)
class Observations(PicklesFields):
    """Each training row, with its weight. `reference` is the same with copies collapsed."""

    patterns: BitMatrix
    pattern_of_row: Ints
    row_weights: Floats
    gaps: BitMatrix | None = None
    # The weight of one observation in each row, which is what leaving out removes. None means 1.
    units: Floats | None = None
    # None if every column is a bit.
    levels: Levels | None = None

    @classmethod
    def of(
        cls,
        rows: MaskedBits,
        sample_weight: Any = None,
        weighting: Weighting = "count",
        levels: Levels | None = None,
    ) -> Self:
        if len(rows.bits) == 0:
            raise ValueError(f"X has 0 samples (shape={rows.bits.shape}); at least one is needed.")
        weights = check_weights(sample_weight, len(rows.bits))
        firsts, pattern_of_row = _core.distinct_rows(rows.features._view(), job())
        patterns, gaps = rows.pick(firsts)
        if are_counts(weights, weighting):
            return cls(patterns, pattern_of_row, weights, gaps, None, levels)
        weights = to_effective_size(weights)
        return cls(
            patterns, pattern_of_row, weights, gaps, np.where(weights > 0, weights, 1), levels
        )

    def empty_columns(self) -> Ints:
        """Those that have only gaps."""
        if self.gaps is None:
            return np.empty(0, np.int64)
        bits = np.flatnonzero(self.gaps._column_sums(np.ones(len(self.gaps))) == len(self.gaps))
        return bits if self.levels is None else np.unique(self.levels.column_of_bit[bits])

    @cached_property
    def removed(self) -> Floats:
        """The weight that each row leaves out."""
        return np.minimum(self.row_weights, 1 if self.units is None else self.units)

    @cached_property
    def counts(self) -> Floats:
        """How many observations each row stands for."""
        return self.row_weights if self.units is None else self.row_weights / self.units

    @cached_property
    def reference_rows(self) -> Ints:
        """Each row's place in `reference`; -1 if its weight is 0."""
        places = (np.cumsum(self._pattern_weights > 0) - 1)[self.pattern_of_row]
        return np.where(self.row_weights > 0, places, -1)

    @cached_property
    def _pattern_weights(self) -> Floats:
        totals = np.bincount(self.pattern_of_row, self.row_weights, len(self.patterns))
        return np.asarray(totals, np.float64)

    @cached_property
    def reference(self) -> ReferenceSet:
        present, rows = self._pattern_weights > 0, MaskedBits(self.patterns, self.gaps)
        if not present.all():
            rows = rows.pick(present)
        return ReferenceSet(rows.bits, self._pattern_weights[present], rows.gaps, self.levels)

    def rows(self, picked: Bools | Ints) -> MaskedBits:
        return MaskedBits(self.patterns, self.gaps).pick(self.pattern_of_row[picked])

    def with_rows(self, pattern_of_row: Ints, weights: Floats, units: Floats | None = None) -> Self:
        return replace(self, pattern_of_row=pattern_of_row, row_weights=weights, units=units)

    def only(self, picked: Bools | Ints) -> Self:
        units = None if self.units is None else self.units[picked]
        return self.with_rows(self.pattern_of_row[picked], self.row_weights[picked], units)

    def compact(self) -> Self:
        """Without the patterns that no row has."""
        used, places = np.unique(self.pattern_of_row, return_inverse=True)
        patterns, gaps = MaskedBits(self.patterns, self.gaps).pick(used)
        return replace(self, patterns=patterns, gaps=gaps, pattern_of_row=places)

    def merged(self) -> Self:
        """Rows that are alike as one, in an order that does not depend on the order given."""
        if self.units is None:
            present = np.flatnonzero(self._pattern_weights)
            return self.with_rows(present, self._pattern_weights[present])
        return self.merged_within(np.zeros(len(self.units), np.int64))[0]

    def merged_within(self, labels: Ints) -> tuple[Self, Ints]:
        """The same, but only rows with one label are alike. Returns the merged rows' labels too."""
        counted = np.flatnonzero(self.row_weights)
        keys = (self.pattern_of_row * (labels.max() + 1) + labels)[counted]
        _, firsts, places = np.unique(
            keys if self.units is None else keys + 1j * self.units[counted],
            return_index=True,
            return_inverse=True,
        )
        weights = np.asarray(np.bincount(places, self.row_weights[counted]), np.float64)
        return replace(self.only(counted[firsts]), row_weights=weights), labels[counted[firsts]]

    def in_columns(self, columns: Ints) -> "Observations":
        levels = self.levels and self.levels.only(columns)
        bits = columns if self.levels is None else self.levels.bits_of(columns)
        rows = MaskedBits(self.patterns, self.gaps).pick((slice(None), bits))
        narrow = Observations.of(rows, levels=levels)
        return narrow.with_rows(
            narrow.pattern_of_row[self.pattern_of_row], self.row_weights, self.units
        )

    def folds(self, count: int, rng: np.random.Generator) -> list[tuple[Self, Self]]:
        """Pairs of kept and held-out parts. A row's observations go separate ways."""
        whole = np.floor(np.minimum(self.counts, 1e15))
        held = rng.multinomial(whole.astype(np.int64), [1 / count] * count).astype(np.float64)
        held[np.arange(len(held)), rng.integers(count, size=len(held))] += self.counts - whole
        held *= 1 if self.units is None else self.units[:, None]
        pairs = [(np.delete(held, fold, 1).sum(axis=1), held[:, fold]) for fold in range(count)]
        return [
            (replace(self, row_weights=kept), replace(self, row_weights=out))
            for kept, out in pairs
            if kept.any() and out.any()
        ]

    def sampled(self, share: float, rng: np.random.Generator) -> Self:
        """Each observation is kept with this chance. A row that loses all has weight 0."""
        whole = np.ceil(np.minimum(self.counts, 1e15)).astype(np.int64)
        kept = rng.binomial(whole, share) / np.maximum(whole, 1)
        return replace(self, row_weights=self.row_weights * kept)

    def thinned(self, most_rows: int, rng: np.random.Generator) -> Self:
        """A sample of the observations that leaves at most this many rows with any weight."""
        data = self
        while (rows := np.count_nonzero(data.row_weights)) > most_rows:
            data = data.sampled(min(most_rows / rows, 0.9), rng)
        return data

    @property
    def can_leave_out(self) -> bool:
        return bool(np.count_nonzero(self.row_weights) > 1 or self.counts.max() > 1)

    def leave_out(self) -> tuple[QuerySet, Ints]:
        """The leave-one-out queries, and each row's place among them; -1 if its weight is 0."""
        if not self.can_leave_out:
            raise ValueError(
                "Leave-one-out needs at least two rows, but X has 1 sample. Add rows, or give "
                "the kernel all of its parameters."
            )
        reference, counted = self.reference, self.row_weights > 0
        weights, own = self.row_weights[counted], self.reference_rows[counted]
        place = np.full(len(counted), -1)
        if np.all(self.removed[counted] == 1):
            place[counted] = own
            own, removed = np.arange(len(reference)), np.ones(len(reference))
        else:
            # Rows of one pattern ask different questions if they leave out different amounts.
            asked, place[counted] = np.unique(own + 1j * self.removed[counted], return_inverse=True)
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
        merged, labels = self.pooled.merged_within(self.labels)
        return [
            (
                LabelledObservations(kept, labels, self.classes),
                LabelledObservations(held, labels, self.classes),
            )
            for kept, held in merged.folds(count, rng)
        ]
