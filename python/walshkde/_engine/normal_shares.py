"""Ordered columns as jointly normal scores: each level's chance given the row's other scores.

Answers on a scale are mostly related by straight lines. A covariance learns those from far fewer
rows than terms for single levels do, and sums the gaps out exactly.
"""

import numpy as np
from scipy.special import log_ndtr

from .._data import Decisions, MaskedBits, ReferenceSet
from .._utils import Array, Floats, Ints, batches

# Each row inverts a covariance, so the columns are taken this many at a time.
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
        # The last has all rows, so that a query without a training row of its own, -1, finds it.
        kept = (folds != fold for fold in range(_FOLDS + 1))
        moments = [_moments(codes[part], weights[part]) for part in kept]
        self._means, self._covariances = map(np.array, zip(*moments, strict=True))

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
        known, covariances = codes >= 0, self._covariances[folds]
        scores = np.where(known, codes - self._means[folds], 0)
        pairs = known[:, :, None] & known[:, None, :]
        precisions = np.linalg.inv(np.where(pairs, covariances, np.eye(codes.shape[1])))
        # A gap is regressed on the known cells. A known cell's own part is taken back out.
        slopes = np.einsum("rij,rj->ri", precisions, scores)
        residual_variances = 1 / np.einsum("rii->ri", precisions)
        crossed = covariances * known[:, :, None]
        unexplained = np.einsum("rii->ri", covariances) - np.sum(
            crossed * (precisions @ crossed), 1
        )
        means = self._means[folds] + np.where(
            known, scores - slopes * residual_variances, np.einsum("rij,ri->rj", crossed, slopes)
        )
        spreads = np.sqrt(np.where(known, residual_variances, unexplained))
        margins = (means[:, self._places] - self._steps - 0.5) / spreads[:, self._places]
        passed = log_ndtr(margins)
        # A level is reached by passing the one below, which is the previous target.
        reached = np.where(self._steps > 0, np.roll(passed, 1, axis=1), 0)
        return np.asarray(np.exp(passed - reached).T)


def _moments(codes: Array, weights: Floats) -> tuple[Floats, Floats]:
    """The means, and a covariance from the rows that know each pair, made positive definite."""
    known = codes >= 0
    counted = known * weights[:, None]
    # One more observation everywhere keeps an empty column or pair defined.
    pairs = np.einsum("ri,rj->ij", counted, known * 1.0) + 1
    means = np.sum(counted * codes, axis=0) / np.maximum(counted.sum(axis=0), 1e-300)
    scores = np.where(known, codes - means, 0)
    products = np.einsum("ri,rj->ij", scores * weights[:, None], scores)
    covariance = (products + np.eye(len(means))) / pairs
    spreads = np.sqrt(np.diag(covariance))
    values, vectors = np.linalg.eigh(covariance / np.outer(spreads, spreads))
    values = np.maximum(values, 0) + _LEAST_RIDGE + 2 * len(means) / pairs.mean()
    return means, np.einsum("ik,jk->ij", vectors * values, vectors) * np.outer(spreads, spreads)
