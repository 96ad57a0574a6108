"""Ordered columns as jointly normal scores: each level's chance given the row's other scores.

Answers on a scale are mostly related by straight lines. A covariance learns those from far fewer
rows than terms for single levels do, and sums the gaps out exactly.
"""

import numpy as np
from scipy.special import log_ndtr

from .._data import Decisions, MaskedBits, ReferenceSet
from .._utils import Array, Bools, Floats, Ints, batches

# Each row inverts a matrix as large as its gaps, so the columns are taken this many at a time.
_MOST_COLUMNS = 64
# A training row is judged by the rows of the other folds.
_FOLDS = 10
_LEAST_RIDGE = 0.05


class NormalShares:
    def __init__(self, codes: Array, weights: Floats, decisions: Decisions, columns: Ints) -> None:
        self._columns, self.targets = columns, decisions.of_columns(columns)
        self._places = np.searchsorted(columns, decisions.column[self.targets])
        self._steps = decisions.step[self.targets]
        # About as many numbers as a query takes.
        self.cells = len(columns) ** 2 + len(self.targets)
        codes, folds = codes[:, columns], np.arange(len(codes)) % _FOLDS
        sums = np.array([_pair_sums(codes[folds == k], weights[folds == k]) for k in range(_FOLDS)])
        # The last has all rows, so that a query without a training row of its own, -1, finds it.
        others = (np.arange(_FOLDS) != fold for fold in range(_FOLDS + 1))
        means, covariances = zip(
            *(_moments(sums[kept].sum(axis=0)) for kept in others), strict=True
        )
        self._means, self._precisions = np.array(means), np.linalg.inv(covariances)

    @classmethod
    def of(cls, reference: ReferenceSet, decisions: Decisions) -> list["NormalShares"]:
        levels = decisions.levels
        columns = np.flatnonzero(levels.ordered & (levels.counts > 2))
        if len(columns) < 2:
            return []
        rows = MaskedBits(reference.rows, reference.gaps)
        some = map(rows.pick, batches(len(reference), levels.width))
        codes = np.vstack([levels.decode(part) for part in some])
        parts = np.array_split(columns, -(-len(columns) // _MOST_COLUMNS))
        return [cls(codes, reference.weights, decisions, part) for part in parts]

    def at(self, codes: Array, own: Ints) -> Floats:
        """From codes at [query, column], the chance of passing each level, at [target, query]."""
        codes, folds = codes[:, self._columns], np.where(own < 0, -1, own % _FOLDS)
        known = codes >= 0
        scores = np.where(known, codes - self._means[folds], 0)
        means, variances = _given_the_others(scores, known, self._precisions[folds])
        means, spreads = means + self._means[folds], np.sqrt(variances)
        margins = (means[:, self._places] - self._steps - 0.5) / spreads[:, self._places]
        passed = log_ndtr(margins)
        # A level is reached by passing the one below, which is the previous target.
        reached = np.where(self._steps > 0, np.roll(passed, 1, axis=1), 0)
        return np.asarray(np.exp(passed - reached).T)


def _given_the_others(scores: Floats, known: Bools, precisions: Floats) -> tuple[Floats, Floats]:
    """Each cell's mean and variance given the row's other known cells. `scores` is 0 in gaps.

    Only the gaps' block of a row's precision matrix is inverted, which gives their covariance.
    """
    rows, most = np.arange(len(known))[:, None], int(np.sum(~known, axis=1).max())
    # Each row's gaps, padded with known columns that take no part.
    gaps = np.argsort(known, axis=1, kind="stable")[:, :most]
    is_gap = ~known[rows, gaps]
    crossed = precisions[rows, gaps] * is_gap[:, :, None]
    block = np.take_along_axis(crossed, gaps[:, None, :], axis=2)
    covariances = np.linalg.inv(np.where(is_gap[:, :, None] & is_gap[:, None], block, np.eye(most)))
    slopes = covariances @ crossed
    filled = scores.copy()
    filled[rows, gaps] -= np.einsum("rgj,rj->rg", slopes, scores)
    # With the gaps summed out, a known cell's precision loses what it shared with them.
    own = np.einsum("rii->ri", precisions) - np.einsum("rgj,rgj->rj", slopes, crossed)
    variances = 1 / np.where(known, own, 1)
    variances[~known] = np.einsum("rgg->rg", covariances)[is_gap]
    # This correction is 0 in the gaps, which are at their means already.
    return filled - variances * np.einsum("rij,rj->ri", precisions, filled) * known, variances


def _pair_sums(codes: Array, weights: Floats) -> Floats:
    """At [i, j], over the rows that know both: the sums of 1, of code i, and of code i times j."""
    known, values = 1.0 * (codes >= 0), 1.0 * np.maximum(codes, 0)
    pairs = (known, known), (values, known), (values, values)
    return np.array([np.einsum("ri,rj->ij", a * weights[:, None], b) for a, b in pairs])


def _moments(pair_sums: Floats) -> tuple[Floats, Floats]:
    """The means, and a covariance from the rows that know each pair, made positive definite."""
    counts, sums, products = pair_sums
    means = np.diag(sums) / np.maximum(np.diag(counts), 1e-300)
    centred = products - sums * means - (sums * means).T + counts * np.outer(means, means)
    # Under huge weights, rounding could leave a constant column a negative variance.
    np.fill_diagonal(centred, np.maximum(np.diag(centred), 0))
    # One more observation everywhere keeps an empty column or pair defined.
    pairs = counts + 1
    covariance = (centred + np.eye(len(means))) / pairs
    spreads = np.sqrt(np.diag(covariance))
    values, vectors = np.linalg.eigh(covariance / np.outer(spreads, spreads))
    values = np.maximum(values, 0) + _LEAST_RIDGE + 2 * len(means) / pairs.mean()
    return means, np.einsum("ik,jk->ij", vectors * values, vectors) * np.outer(spreads, spreads)
