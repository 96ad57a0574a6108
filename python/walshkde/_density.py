"""A fitted estimate, apart from any estimator's options."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ._bits import BitMatrix
from ._engine import cube
from ._engine.costs import require_table
from ._engine.gaps import sum_out
from ._lazy import cached_property
from ._risk import risk_of
from ._risk_value import Risk
from ._sample import Queries, Rows
from ._signed import Signed
from ._training import TrainingSet
from ._types import Array, Floats, Ints
from .kernels import Kernel
from .kernels._rule import Rule

# Sampling and imputation need floats for each cell, so they work through this many at a time.
_CELLS_AT_ONCE = 1 << 22


@dataclass(frozen=True, eq=False)
class Density:
    """A fitted estimate: a fully specified kernel and the rows that it smooths."""

    kernel: Kernel
    data: TrainingSet
    risk_name: str
    clip: bool = False
    # For a marginal that is not itself a kernel estimate: the columns that are not summed out.
    visible: Ints | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.kernel, self.data, self.risk_name, self.clip, self.visible)

    @cached_property
    def rule(self) -> Rule:
        return self.kernel._rule(self.data.sample.width)

    @cached_property
    def risk(self) -> Risk:
        return risk_of(self.rule, self._leave_out()[0], self.risk_name)

    @cached_property
    def clipped_mass(self) -> float | None:
        """The total of the positive estimates; None if there is nothing to clip."""
        if not self.clip or self.rule.non_negative:
            return None
        advice = (
            "At this width use a kernel that cannot be negative, such as RadialWalsh with relu."
        )
        require_table(self.rule.width, "negative='clip'", advice)
        return float(np.maximum(self.rule.rough_table(self.data.sample), 0).sum())

    def check(self) -> None:
        """Raise now whatever the first query would."""
        _ = self.rule, self.clipped_mass

    def marginal(self, columns: Ints) -> "Density":
        if self.visible is not None:
            columns = self.visible[columns]
        if self.clipped_mass is None and (kernel := self.rule.restricted(columns)):
            return Density(kernel, self.data.in_columns(columns), self.risk_name)
        view = replace(self, visible=columns)
        # If the kernel cannot sum columns out at this width, say so now.
        view.estimate(Rows(self.data.patterns[:1, columns]))
        return view

    def estimate(self, rows: Rows) -> Signed:
        if len(rows.bits) == 0:
            return Signed.of(np.empty(0))
        queries = self._queries(rows)
        if self.clipped_mass is not None and queries.gaps is not None:
            return sum_out(self._whole_table(), queries)[0]
        return self._clipped(self.rule.estimate_any(queries))

    def chances(self, rows: Rows, *, leave_out: bool) -> Floats:
        """For each gap in row order, the chance of a 1 given the row's known cells."""
        parts = [np.empty(0)]
        for batch in self._batches_with_gaps(rows):
            queries = self._queries(some := rows.pick(batch))
            if leave_out and queries.sample.gaps is not None and self.data.can_leave_out:
                queries = queries.without_own_rows()
            parts.append(self._chances(queries, some, batch))
        return np.concatenate(parts)

    def left_out_estimates(self) -> Signed:
        queries, place = self._leave_out()
        estimates = self._clipped(self.rule.estimate(queries))[place]
        estimates.put(place < 0, self.estimate(self.data.rows(place < 0)))
        return estimates

    def table(self) -> Floats:
        if self.visible is None:
            return self._whole_table()
        width = len(self.visible)
        return self.estimate(Rows(cube.rows_of(np.arange(1 << width), width))).values()

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        shown = slice(None) if self.visible is None else self.visible
        if not self.rule.non_negative:
            return self._draw_from_table(count, rng)
        sample = self.data.sample
        drawn = np.empty((count, np.arange(sample.width)[shown].size), np.uint8)
        sources = rng.choice(len(sample), count, p=sample.weights / sample.total)
        step = max(1, _CELLS_AT_ONCE // sample.width)
        for start in range(0, count, step):
            rows, gaps = Rows(sample.rows, sample.gaps).pick(sources[start : start + step])
            if gaps is not None:
                hidden = rng.random(rows.shape) < sample.frequencies
                rows = BitMatrix(rows.toarray() | gaps.toarray() & hidden)
            drawn[start : start + step] = self.rule.perturb(rows, rng)[:, shown]
        return drawn

    def _draw_from_table(self, count: int, rng: np.random.Generator) -> Array:
        what = "This kernel may be negative, so sampling from it"
        require_table(self.rule.width, what, "Use a kernel that cannot be negative.")
        table = self.table()
        if negative := np.count_nonzero(table < 0):
            raise ValueError(
                f"Cannot sample: {negative} of the {len(table)} rows have a negative estimate. Fit "
                "with negative='clip', or use a kernel that cannot be negative."
            )
        cells = cube.draw(np.cumsum(table), count, rng)
        return cube.rows_of(cells, len(table).bit_length() - 1).toarray()

    def _leave_out(self) -> tuple[Queries, Ints]:
        if self.visible is not None:
            raise ValueError(
                "This marginal is not itself a kernel estimate, so it has no leave-one-out scores. "
                "Fit a model on its columns instead."
            )
        return self.data.leave_out()

    def _queries(self, rows: Rows) -> Queries:
        if self.visible is None:
            return self.data.sample.queries(*rows)
        bits, gaps = np.zeros((2, self.rule.width, -(-len(rows.bits) // 64)), np.uint64)
        gaps[:] = BitMatrix(np.ones((1, len(rows.bits)), bool))._words
        bits[self.visible] = rows.bits._transposed()._words
        gaps[self.visible] = 0 if rows.gaps is None else rows.gaps._transposed()._words
        wide = (BitMatrix._of(words, len(rows.bits))._transposed() for words in (bits, gaps))
        return self.data.sample.queries(next(wide), next(wide))

    def _batches_with_gaps(self, rows: Rows) -> list[Ints]:
        if rows.gaps is None:
            return []
        numbers = np.flatnonzero(rows.gaps._words.any(axis=1))
        step = max(1, _CELLS_AT_ONCE // self.rule.width)
        return [numbers[start : start + step] for start in range(0, len(numbers), step)]

    def _chances(self, queries: Queries, rows: Rows, numbers: Ints) -> Floats:
        clipped = self.clipped_mass is not None
        known, joint = sum_out(self._whole_table(), queries) if clipped else self.rule.fill(queries)
        if not known.sign.all():
            raise ValueError(
                f"The known cells of row {numbers[np.argmin(known.sign != 0)]} have probability 0 "
                "under this kernel, so nothing follows about its gaps. Use a wider kernel."
            )
        known = known[np.repeat(np.arange(len(queries)), queries.gap_counts())]
        chances = (joint * Signed(known.sign, -known.log)).values()
        if self.rule.non_negative or clipped:
            chances = np.minimum(chances, 1)
        if self.visible is None or queries.gaps is None or rows.gaps is None:
            return chances
        everywhere = np.zeros(queries.gaps.shape)
        everywhere[queries.gaps.toarray() > 0] = chances
        return everywhere[:, self.visible][rows.gaps.toarray() > 0]

    def _whole_table(self) -> Floats:
        table = self.rule.table(self.data.sample)
        return table if self.clipped_mass is None else np.maximum(table, 0) / self.clipped_mass

    def _clipped(self, estimates: Signed) -> Signed:
        if self.clipped_mass is None:
            return estimates
        logs = np.where(estimates.sign > 0, estimates.log, -np.inf)
        return Signed.positive(logs - np.log(self.clipped_mass))
