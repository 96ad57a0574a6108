"""A fitted stack. Each part scores every class, and the scores' weighted sum is the log odds."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from ... import _core
from ..._data import BitMatrix, LabelledObservations, MaskedBits, ReferenceSet
from ..._engine.sites import index_of
from ..._utils import Floats, PicklesFields, batches, cached_property, exp, in_portions, job, log
from ...kernels import AitchisonAitken
from ...kernels._evaluators.base import Evaluator
from ...kernels._evaluators.capabilities import estimate_known

# Three kernels, two linear models, two forms of each of two ridge regressions, a one-class fit.
SCORES = 10


def squashed(log_odds: Floats) -> Floats:
    """Sums over many columns are far too sure at their extremes."""
    return np.asarray(4 * np.arcsinh(log_odds / 4))


def one_against_rest(joint: Floats) -> Floats:
    """From log joint probabilities at [row, class], each class's log odds."""
    logs = np.maximum(joint - np.maximum(joint.max(axis=1, keepdims=True), -1e300), -300)
    terms = exp(logs)
    others = terms.sum(axis=1, keepdims=True) - terms
    # The largest term would cancel the others.
    rows, largest = np.arange(len(terms)), terms.argmax(axis=1)
    terms[rows, largest] = 0
    others[rows, largest] = terms.sum(axis=1)
    return np.asarray(logs - np.log(others))


def with_noise(chances: Floats, noise: Floats, shares: Floats) -> Floats:
    """Class c's label is redrawn from the classes' shares with chance noise[c].

    That caps the chances, as where even the best scaffold is active only in part of its molecules.
    """
    return np.asarray(chances * (1 - noise) + np.sum(chances * noise, 1, keepdims=True) * shares)


def filled(rows: MaskedBits, means: Floats) -> Floats:
    cells = rows.bits.toarray().astype(np.float64)
    return cells if rows.gaps is None else cells + rows.gaps.toarray() * means


def similarities(cells: Floats, centres: ReferenceSet, cost: float) -> Iterator[Floats]:
    """At [row, centre]: Tanimoto's similarity, and then the Aitchison-Aitken kernel's."""
    shared = _core.bit_product(index_of(centres).core, cells, job())
    sizes = centres.memo.get_or_compute(
        "sizes", lambda: np.bitwise_count(centres.rows._words).sum(axis=1)
    )
    union = cells.sum(axis=1, keepdims=True) + sizes
    union -= shared
    # With a further column that all rows have, so that two empty rows are alike.
    yield (shared + 1) / (union + 1)
    shared -= union
    shared *= cost
    yield exp(shared)


def ridge_scores(tanimoto: Floats, kernel: Floats, one_class: Floats) -> list[Floats]:
    """From estimates of the classes' indicators. The second form suits rare classes."""
    forms = [(4 * p, np.arcsinh(8 * p) - np.arcsinh(8 * (1 - p))) for p in (tanimoto, kernel)]
    return [*forms[0], *forms[1], 4 * one_class]


@dataclass(frozen=True, eq=False)
class Stack(PicklesFields):
    # The Aitchison-Aitken kernels' flips. The second is the best on its own.
    flips: Floats
    # [model, class, column], then an intercept: ridge logistic regression, and naive Bayes.
    linear: Floats
    # Kernel ridge regression: the rows that it uses, its kernel's cost for a mismatch, and at
    # [regression, class] a coefficient for each of those rows, then an intercept. They are
    # on Tanimoto's similarity, on the kernel, and on the kernel within each class alone.
    centres: BitMatrix
    cost: float
    duals: Floats
    # A weight for each score, and an intercept for each class.
    weights: Floats
    intercepts: Floats
    # For each class: see `with_noise`.
    noise: Floats
    # The log loss of the held-out scores that those were learned from.
    loss: float

    @cached_property
    def _centres(self) -> ReferenceSet:
        return ReferenceSet(self.centres, np.ones(len(self.centres)))

    @cached_property
    def _kernels(self) -> list[Evaluator]:
        return [AitchisonAitken(flip)._evaluator(self.centres.shape[1]) for flip in self.flips]

    def log_chances(self, data: LabelledObservations, rows: MaskedBits) -> Floats:
        """At [row, class], under the classes' training shares."""
        total = np.empty((len(rows.bits), data.classes))
        size = len(self.centres) + self.centres.shape[1]
        for batch in in_portions(list(batches(len(total), size))):
            total[batch] = np.einsum("m,mrc->rc", self.weights, self.scores(data, rows.pick(batch)))
        total = np.where(data.totals > 0, total + self.intercepts, -np.inf)
        return log(with_noise(softmax(total, axis=1), self.noise, data.totals / data.totals.sum()))

    def scores(self, data: LabelledObservations, rows: MaskedBits) -> Floats:
        """At [score, row, class]."""
        cells = filled(rows, data.pooled.reference.frequencies)
        scores = self._kernel_scores(data, rows)
        for model in self.linear:
            scores.append(squashed(np.einsum("rj,cj->rc", cells, model[:, :-1]) + model[:, -1]))
        tanimoto, kernel = similarities(cells, self._centres, self.cost)
        estimates = [
            np.einsum("rk,ck->rc", alike, duals[:, :-1]) + duals[:, -1]
            for alike, duals in zip([tanimoto, kernel, kernel], self.duals, strict=True)
        ]
        scores += ridge_scores(*estimates)
        return np.array(scores)

    def _kernel_scores(self, data: LabelledObservations, rows: MaskedBits) -> list[Floats]:
        joint = np.full((len(self.flips), len(rows.bits), data.classes), -np.inf)
        for label in np.flatnonzero(data.totals):
            queries = data.by_class[label].reference.queries(*rows, repeated=True)
            for place, kernel in enumerate(self._kernels):
                joint[place, :, label] = estimate_known(kernel, queries).log + np.log(
                    queries.totals
                )
        return [squashed(one_against_rest(part)) for part in joint]
