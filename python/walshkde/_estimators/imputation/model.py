"""A logistic conditional for each column, given the row's other known cells."""

from dataclasses import dataclass
from typing import NamedTuple, Self, cast

import numpy as np
from scipy.special import expit

from ... import _core
from ..._data import MaskedBits, Observations, QuerySet
from ..._engine.cell_shares import CellShares
from ..._engine.conditionals import Conditionals
from ..._engine.logistic import Design
from ..._tuning.conditionals.learner import Learner
from ..._tuning.conditionals.problem import LeftOutRows, Problem, left_out_rows
from ..._tuning.copies import independent_observations
from ..._utils import (
    Array,
    Floats,
    Ints,
    PicklesFields,
    batches,
    cached_property,
    in_portions,
    job,
    portion,
)

# The kernels keep at most this many distinct rows, since each query visits them all.
_MOST_NEIGHBORS = 10_000
# The regressions learn from at most this many cells, but from at least this many rows.
_MOST_CELLS, _LEAST_ROWS = 2e7, 500


class KnownShares(NamedTuple):
    """What the fit found for its own rows, which saves `fit_transform` a second pass."""

    # For each reference row and then for none: its place along the shares' last axis, or -1.
    places: Ints
    shares: Array

    @classmethod
    def of(cls, problem: Problem) -> Self:
        queries = problem.rows.queries
        places, whole = np.full(len(queries.reference) + 1, -1), np.flatnonzero(queries.kept == 0)
        places[cast(Ints, queries.own)[whole]] = whole
        return cls(places, problem.shares)


@dataclass(frozen=True, eq=False)
class Imputation(PicklesFields):
    data: Observations
    conditionals: Conditionals
    # The value that a gap has in the sparse terms, for each decision.
    fills: Floats

    @classmethod
    def learn(
        cls, given: Observations, rng: np.random.Generator, most_cells: float = _MOST_CELLS
    ) -> tuple[Self, KnownShares]:
        data = independent_observations(given).data.merged().thinned(_MOST_NEIGHBORS, rng)
        data = data.only(data.row_weights > 0).compact()
        kernels = CellShares(data.reference)
        rows = training_rows(data, rng, most_cells)
        with portion(0.4):
            problem = problem_of(kernels, rows, kernels.at(rows.queries))
        learner = Learner(problem, rng)
        with portion(0.4):
            paths = learner.choose_penalties()
        return cls(data, learner.fit(paths), problem.design.fills), KnownShares.of(problem)

    @cached_property
    def kernels(self) -> CellShares:
        return CellShares(self.data.reference)

    def queries(self, rows: MaskedBits) -> QuerySet:
        """A training row that equals a query has the same gaps, so it has nothing to tell."""
        reference = self.data.reference
        queries, own = (
            reference.queries(*rows),
            MaskedBits(reference.rows, reference.gaps).find(rows),
        )
        return queries.leaving_out(own, reference.weights[own]) if len(reference) > 1 else queries

    def decision_chances(self, rows: MaskedBits, shares: Array) -> Floats:
        """At [row, decision], from the rows' shares."""
        bits, gaps = self.kernels.decisions.encode(rows)[0]
        cells = bits.toarray().T * 1.0
        if gaps is not None:
            cells += gaps.toarray().T * self.fills[:, None]
        log_odds = self.conditionals.kernel_terms(shares) + self.conditionals.terms @ cells
        return np.asarray(expit(log_odds).T)

    def _shares(self, rows: MaskedBits, known: KnownShares | None) -> Array:
        queries = self.queries(rows)
        if known is None or queries.own is None:
            return self.kernels.at(queries)
        places = known.places[queries.own]
        shares, unknown = known.shares.take(places, axis=2), np.flatnonzero(places < 0)
        if len(unknown):
            shares[:, :, unknown] = self.kernels.at(queries.take(unknown))
        return shares

    def level_chances(self, rows: MaskedBits, known: KnownShares | None = None) -> Floats:
        """At [row, level]. Each column's are given the row's other known cells."""
        firsts, places = _core.distinct_rows(rows.features._view(), job())
        distinct = rows.pick(firsts)
        chances = self.decision_chances(distinct, self._shares(distinct, known))
        return self.kernels.decisions.level_chances(chances)[places]

    def gap_values(
        self, rows: MaskedBits, known: KnownShares | None = None, *, likeliest: bool
    ) -> Floats:
        """For each gap's bit in row order: its chance, or whether it is the likeliest level's."""
        levels, parts = self.kernels.decisions.levels, [np.empty(0)]
        numbers = np.flatnonzero(rows.have_gaps())
        for batch in in_portions(list(batches(len(numbers), levels.width, 1 << 21))):
            some = rows.pick(numbers[batch])
            chances = self.level_chances(some, known)
            if likeliest:
                chances = levels.likeliest(chances)
            parts.append(chances[:, levels.level_of_bit][some.gap_cells()])
        return np.concatenate(parts)


def training_rows(
    data: Observations, rng: np.random.Generator, most_cells: float = _MOST_CELLS
) -> LeftOutRows:
    return left_out_rows(data, max(_LEAST_ROWS, int(most_cells / data.reference.width)), rng)


def problem_of(kernels: CellShares, rows: LeftOutRows, shares: Array) -> Problem:
    decisions, queries = kernels.decisions, rows.queries
    bits, closed = decisions.encode(MaskedBits(queries.rows, queries.gaps))
    design = Design(bits, queries.weights)
    return Problem(
        rows,
        design,
        MaskedBits(design.columns.bits, closed and closed._transposed()),
        shares,
        *decisions.masses(kernels.level_weights),
        excluded=decisions.starts[decisions.column[:, None] + np.arange(2)],
        context=np.zeros(len(decisions)),
    )
