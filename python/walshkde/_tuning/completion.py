"""Completing training rows that have gaps, by stochastic expectation-maximisation.

Each observation's gaps are drawn given its known cells, from the best model so far: at first latent
classes or a plain tree, which are cheap to iterate, and then the kernel estimate itself, with the
row left out. This is right if cells are missing at random given the known ones.
"""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._data import BitMatrix, MaskedBits, Observations, QuerySet, ReferenceSet
from .._utils import Floats, Ints, batches, in_portions, portion
from ..kernels import LatentClass, Tree
from ..kernels._evaluators.base import Evaluator
from ..kernels._evaluators.capabilities import estimate_known
from .copies import independent_observations
from .optimizers import Stopping
from .risks import log_loss
from .tuner import LeaveOneOutTuner

# A row that stands for many observations is drawn that often, up to about this many draws in all.
_MOST_DRAWS = 20_000
# The plain tree takes up to this many sweeps, within a budget of cells.
_MOST_SWEEPS, _LEAST_SWEEPS, _SWEPT_CELLS = 30, 3, 4e6
# The draws from a kernel estimate visit about this many pairs, so a large reference set is sampled.
_DRAWN_PAIRS = 1.2e7
_LEAST_REFERENCE_ROWS = 300
_JUDGED_ROWS = 200


class _Imputer(NamedTuple):
    evaluator: Any
    reference: ReferenceSet
    # For each draw, the reference row to leave out or -1, and how much of it.
    own: Ints | None = None
    removed: Floats | None = None


class Completion:
    """`data` has a row for each draw, and `sources` says which given row that stands for."""

    data: Observations

    def __init__(self, given: Observations, rng: np.random.Generator) -> None:
        self._rng = rng
        # In an order that does not depend on the order given.
        order = np.lexsort((given.removed, given.pattern_of_row))
        order = order[given.row_weights[order] > 0]
        scale = min(1, max(_MOST_DRAWS, 2 * len(order)) / given.counts.sum())
        draws = np.maximum(given.counts * scale // 1, 1).astype(np.int64)
        self.sources = np.repeat(order, draws[order])
        self._given = replace(
            given.only(self.sources), row_weights=(given.row_weights / draws)[self.sources]
        )
        self._rows = self._given.rows(np.ones(len(self.sources), bool))
        self._judged = rng.permutation(len(self.sources))[:_JUDGED_ROWS]
        with portion(0.3):
            classes = self._latent_classes(given)
            self._draw(classes)
        self._loss, by_classes = self._loss_of(classes), self.data
        sweeps = np.clip(
            _SWEPT_CELLS / math.prod(self._rows.bits.shape), _LEAST_SWEEPS, _MOST_SWEEPS
        )
        for sweep in in_portions(range(int(sweeps))):
            self._draw(tree := self._plain_tree())
            loss = self._loss_of(tree)
            if sweep == 1 and loss > 1.05 * self._loss:
                break
        if loss > self._loss:
            self.data = by_classes
        self._loss = min(self._loss, loss)

    def improve(self, evaluator: Evaluator) -> bool:
        """Draw again from this kernel's estimate, if that predicts the known cells better."""
        data, reference = self.data, self.data.reference
        own, size = (
            data.reference_rows,
            max(_DRAWN_PAIRS / len(self.sources), _LEAST_REFERENCE_ROWS),
        )
        if size < len(reference):
            picked = self._rng.permutation(len(reference))[: int(size)]
            places = np.full(len(reference), -1)
            places[picked := np.sort(picked)] = np.arange(len(picked))
            own, reference = (
                places[own],
                ReferenceSet(
                    reference.rows[picked], reference.weights[picked], None, reference.levels
                ),
            )
        imputer = _Imputer(evaluator, reference, own, data.removed)
        if (
            not data.can_leave_out
            or not evaluator.is_positive
            or (loss := self._loss_of(imputer)) >= self._loss
        ):
            return False
        self._loss = loss
        self._draw(imputer)
        return True

    def _latent_classes(self, given: Observations) -> _Imputer:
        tuner = LeaveOneOutTuner(independent_observations(given).data, "kl", Stopping(), self._rng)
        return _Imputer(LatentClass()._learn(tuner), given.reference)

    def _plain_tree(self) -> _Imputer:
        """A kernel that ignores its reference row, of which one then suffices."""
        reference = self.data.reference
        tree = Tree(max_parents=2)._start(reference, 1.0).frozen()
        return _Imputer(tree, ReferenceSet(reference.rows[:1], np.ones(1), None, reference.levels))

    def _queries(self, imputer: _Imputer, picked: Ints) -> QuerySet:
        queries = imputer.reference.queries(*self._rows.pick(picked))
        if imputer.own is None or imputer.removed is None:
            return queries
        return queries.leaving_out(imputer.own[picked], imputer.removed[picked])

    def _loss_of(self, imputer: _Imputer) -> float:
        estimates = estimate_known(imputer.evaluator, self._queries(imputer, self._judged))
        return log_loss(estimates, self._given.row_weights[self._judged])

    def _draw(self, imputer: _Imputer) -> None:
        bits = self._rows.bits
        words, incomplete = bits._words.copy(), np.flatnonzero(self._rows.have_gaps())
        for batch in in_portions(list(batches(len(incomplete), bits.shape[1]))):
            picked = incomplete[batch]
            drawn = imputer.evaluator.draw_gaps(self._queries(imputer, picked), 1, self._rng)
            words[picked] = BitMatrix(drawn[:, 0])._words
        complete = Observations.of(
            MaskedBits(BitMatrix._of(words, bits.shape[1])), levels=self._given.levels
        )
        self.data = complete.with_rows(
            complete.pattern_of_row, self._given.row_weights, self._given.units
        )
