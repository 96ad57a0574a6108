"""Multiple imputation by chained equations.

Sparse terms are fitted on completed training rows, so that they learn how gaps depend on each
other, and then redraw those gaps by Gibbs sampling. The kernels see only a row's known cells, so
they are added last: otherwise they would take the place of terms that tie two gaps together. Each
data set has its own Bayesian bootstrap, which carries the fit's uncertainty into Rubin's rules.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..._data import BitMatrix, MaskedBits
from ..._engine.conditionals import Conditionals
from ..._engine.logistic import Design
from ..._tuning.conditionals.learner import Learner, with_kernels
from ..._tuning.conditionals.problem import LeftOutRows
from ..._utils import Array, Floats, in_portions, portion
from .model import Imputation, problem_of, training_rows

# Rounds of fitting and redrawing, before the first data set and for each.
_BURN_IN, _ROUNDS = 4, 2
# Gibbs sweeps over the gaps of the rows that were asked for.
_SWEEPS = 5
# A row that stands for many observations is completed that often, up to about this many in all.
_MOST_COMPLETIONS = 20_000
# Shrinkage that suits prediction would pull the analyst's estimates toward independence.
_PENALTY_SHARE = 0.5


class _Completion:
    """Rows whose gaps hold a draw."""

    def __init__(
        self, model: Imputation, rows: MaskedBits, shares: Array, rng: np.random.Generator
    ) -> None:
        self._decisions, self._shares, self._rng = model.kernels.decisions, shares, rng
        bits, gaps = self._decisions.encode(rows)[0]
        # [decision, row].
        self.cells = bits._transposed().toarray()
        firsts = self._decisions.starts[:-1]
        self._gaps = (
            [] if gaps is None else list(map(np.flatnonzero, gaps._transposed()[firsts].toarray()))
        )
        chances = model.decision_chances(rows, shares).T.clip(1e-12, 1 - 1e-12)
        self._sweep(np.log(chances / (1 - chances)), None)

    def redraw(self, conditionals: Conditionals, sweeps: int) -> None:
        from_kernels = conditionals.kernel_terms(self._shares[:, : conditionals.kernels])
        for _ in range(sweeps):
            self._sweep(from_kernels, conditionals)

    def _sweep(self, log_odds: Floats, conditionals: Conditionals | None) -> None:
        decisions = self._decisions
        for column, rows in enumerate(self._gaps):
            is_open = np.ones(len(rows), bool)
            for decision in range(*decisions.starts[column : column + 2]) if len(rows) else ():
                odds = log_odds[decision, rows]
                if conditionals is not None:
                    terms = conditionals.terms
                    own = slice(*terms.indptr[decision : decision + 2])
                    context = self.cells[np.ix_(terms.indices[own], rows)]
                    odds = odds + np.einsum("j,jr->r", terms.data[own], context)
                ones = (self._rng.logistic(size=len(rows)) < odds) & is_open
                self.cells[decision, rows] = ones
                is_open &= ones != decisions.stops_at_one[decision]

    def design(self, weights: Floats) -> Design:
        return Design(MaskedBits(BitMatrix(self.cells)._transposed()), weights)


def completed_rows(
    model: Imputation, rows: MaskedBits, count: int, rng: np.random.Generator
) -> Iterator[Array]:
    """`count` times, the unpacked bits of the rows with their gaps drawn."""
    numbers, cells = np.flatnonzero(rows.have_gaps()), rows.bits.toarray()
    if not len(numbers):
        yield from (cells.copy() for _ in range(count))
        return
    decisions = model.kernels.decisions
    with portion(0.05):
        shares = model.kernels.at(model.queries(incomplete := rows.pick(numbers)))
    for conditionals in _posterior(model, count, rng):
        completion = _Completion(model, incomplete, shares, rng)
        completion.redraw(conditionals, _SWEEPS)
        cells[numbers] = decisions.decode(completion.cells.T)
        yield cells.copy()


def _posterior(model: Imputation, count: int, rng: np.random.Generator) -> Iterator[Conditionals]:
    """Conditionals given complete rows, each as plausible as the next."""
    queries, held_out = training_rows(model.data, rng)
    observations = queries.weights / queries.removed
    repeats = np.maximum(observations * min(1, _MOST_COMPLETIONS / observations.sum()), 1)
    source = np.repeat(np.arange(len(queries)), repeats := repeats.round().astype(np.int64))
    with portion(0.05):
        shares = model.kernels.at(queries)
    if len(source) > len(queries):
        shares = shares[:, :, source]
    queries = replace(queries.take(source), weights=(queries.weights / repeats)[source])
    observations = (observations / repeats)[source]
    completion = _Completion(model, MaskedBits(queries.rows, queries.gaps), shares, rng)
    problem = problem_of(model.kernels, LeftOutRows(queries, held_out[source]), shares)
    learner = Learner(
        replace(problem, design=completion.design(queries.weights), shares=shares[:, :0]), rng
    )
    with portion(0.05):
        paths = [path.scaled(_PENALTY_SHARE) for path in learner.choose_penalties()]
    rounds = [_ROUNDS + _BURN_IN, *[_ROUNDS] * (count - 1)] if queries.has_gaps else [1] * count
    for steps in in_portions(rounds, rounds):
        weights = queries.weights * rng.gamma(observations) / observations
        for _ in in_portions(range(steps)):
            linear = learner.fit(paths, completion.design(weights))
            completion.redraw(linear, 1)
        yield with_kernels(linear, problem, completion.cells.astype(np.float32), weights)
