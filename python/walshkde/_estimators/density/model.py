"""A kernel and the rows that it smooths, apart from any estimator's options."""

from dataclasses import dataclass, replace

import numpy as np

from ..._data import MaskedBits, Observations, QuerySet
from ..._engine import hypercube
from ..._tuning.risks import log_loss, risk_of
from ..._utils import Floats, Ints, PicklesFields, Risk, Signed, cached_property
from ...kernels import Kernel
from ...kernels._evaluators.base import Evaluator
from ...kernels._evaluators.capabilities import SumsOutGaps, estimate_known
from .clipping import Clipping


@dataclass(frozen=True, eq=False)
class Density(PicklesFields):
    kernel: Kernel
    data: Observations
    risk_name: str
    clip: bool = False
    # For a marginal that is not itself a kernel estimate: the bits that are not summed out.
    visible: Ints | None = None
    # If `data` holds completed rows: the rows as given, and a row of `data` for each, or -1.
    given: Observations | None = None
    completions: Ints | None = None

    @cached_property
    def evaluator(self) -> Evaluator:
        return self.kernel._evaluator_on(self.data.reference.width, self.data.levels)

    @cached_property
    def clipping(self) -> Clipping | None:
        """None if there is nothing to clip."""
        signed = self.clip and not self.evaluator.non_negative
        return Clipping(self.evaluator, self.data.reference) if signed else None

    def check(self) -> None:
        """Raise now whatever the first query would."""
        _ = self.evaluator, self.clipping

    @cached_property
    def risk(self) -> Risk:
        queries = self.leave_out()[0]
        if queries.gaps is None:
            return risk_of(self.evaluator, queries, self.risk_name)
        return Risk._of(log_loss(estimate_known(self.evaluator, queries), queries.weights))

    @property
    def training(self) -> Observations:
        """The rows as the user gave them."""
        return self.given or self.data

    def estimate(self, rows: MaskedBits) -> Signed:
        if len(rows.bits) == 0:
            return Signed.of(np.empty(0))
        return self._estimate(self.queries(rows))

    def left_out_estimates(self) -> Signed:
        queries, place = self.leave_out()
        estimates = self._estimate(queries)[place]
        estimates.put(place < 0, self.estimate(self.training.rows(place < 0)))
        return estimates

    def cube(self) -> Floats:
        if self.visible is None:
            return (
                self.clipping.cube() if self.clipping else self.evaluator.cube(self.data.reference)
            )
        width = len(self.visible)
        return self.estimate(MaskedBits(hypercube.rows_of(np.arange(1 << width), width))).values()

    def marginal(self, columns: Ints) -> "Density":
        levels = self.data.levels
        if self.visible is not None:
            shown = self.visible if levels is None else levels.column_of_bit[self.visible]
            columns = shown[np.diff(shown, prepend=-1) != 0][columns]
        bits = columns if levels is None else levels.bits_of(columns)
        if not self.clipping and (
            kernel := self.evaluator.require(SumsOutGaps).restricted(columns)
        ):
            given = self.given and self.given.in_columns(columns)
            return replace(
                self, kernel=kernel, data=self.data.in_columns(columns), clip=False, given=given
            )
        view = replace(self, visible=bits)
        # If the kernel cannot sum columns out at this width, say so now.
        view.estimate(MaskedBits(self.data.patterns[:1, bits]))
        return view

    def queries(self, rows: MaskedBits) -> QuerySet:
        if self.visible is not None:
            rows = rows.among_gaps(self.visible, self.evaluator.width)
        return self.data.reference.queries(*rows)

    def _estimate(self, queries: QuerySet) -> Signed:
        if self.clipping:
            return self.clipping.estimate(queries)
        return estimate_known(self.evaluator, queries)

    def leave_out(self) -> tuple[QuerySet, Ints]:
        if self.visible is not None:
            raise ValueError(
                "This marginal is not itself a kernel estimate, so it has no leave-one-out scores. "
                "Fit a model on its columns instead."
            )
        if self.given is None or self.completions is None:
            return self.data.leave_out()
        queries, place = self.given.leave_out()
        rows = np.zeros(len(queries), np.int64)
        rows[place[place >= 0]] = np.flatnonzero(place >= 0)
        asked = self.data.reference.queries(queries.rows, queries.gaps)
        return self._without(replace(asked, weights=queries.weights), rows), place

    def without_own_rows(self, queries: QuerySet) -> QuerySet:
        """Those queries that are training rows, gaps and all, leave one observation out."""
        training = self.training
        if training.gaps is None or not training.can_leave_out:
            return queries
        counted = np.flatnonzero(training.row_weights)
        # One more, for the place -1.
        row_of_pattern = np.full(len(training.patterns) + 1, -1)
        row_of_pattern[training.pattern_of_row[counted]] = counted
        patterns = MaskedBits(training.patterns, training.gaps)
        return self._without(
            queries, row_of_pattern[patterns.find(MaskedBits(queries.rows, queries.gaps))]
        )

    def _without(self, queries: QuerySet, given_rows: Ints) -> QuerySet:
        rows = given_rows if self.completions is None else self.completions[given_rows]
        own = np.where(given_rows < 0, -1, self.data.reference_rows[rows])
        return queries.leaving_out(own, self.data.removed[rows])
