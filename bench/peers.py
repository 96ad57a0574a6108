"""The same quantities with NumPy and SciPy, written to be as fast as they allow."""

import numpy as np
from rdkit import DataStructs

from measure import best_time


def _softmax_rows(scores):
    """In place, without the division. Returns each row's log sum, and its sum."""
    peaks = scores.max(axis=1)
    scores -= peaks[:, None]
    # NumPy's exp is several times slower where it underflows.
    np.exp(np.maximum(scores, -300, out=scores), out=scores)
    sums = scores.sum(axis=1)
    return peaks + np.log(sums), sums


def numpy_kl_risk(X, flips, gradient=False):
    """X is float64 already. Z @ Z.T goes to BLAS's symmetric product."""
    costs = np.log1p(-flips) - np.log(flips)
    Z = X * np.sqrt(2 * costs)
    scores, own = Z @ Z.T, X @ costs
    np.fill_diagonal(scores, -np.inf)
    log_sums = np.empty(len(X))
    for start in range(0, len(X), 8):
        block = scores[start : start + 8]
        block -= own
        log_sums[start : start + 8], sums = _softmax_rows(block)
        if gradient:
            block /= sums[:, None]
    risk = -np.mean(log_sums - own) - np.log1p(-flips).sum() + np.log(len(X) - 1)
    if not gradient:
        return risk
    both = np.einsum("ij,ij->j", X, np.matmul(scores, X, out=Z))
    mismatches = ((1 + scores.sum(axis=0)) @ X - 2 * both) / len(X)
    return risk, (flips - mismatches) / (flips * (1 - flips))


def scipy_kl_risk(X, flips, block=128):
    """X is a CSR matrix of floats."""
    costs = np.log1p(-flips) - np.log(flips)
    weighted, transposed, own = (X.multiply(2 * costs)).tocsr(), X.T.tocsr(), X @ costs
    log_sums = np.empty(X.shape[0])
    for start in range(0, X.shape[0], block):
        scores = (weighted[start : start + block] @ transposed).toarray()
        np.fill_diagonal(scores[:, start:], -np.inf)
        for row in range(0, len(scores), 2):
            log_sums[start + row : start + row + 2] = _softmax_rows(scores[row : row + 2] - own)[0]
    return -np.mean(log_sums - own) - np.log1p(-flips).sum() + np.log(X.shape[0] - 1)


def numpy_scorer(X, flips):
    """Scores one row by a matrix-vector product, with all else done beforehand."""
    costs = np.log1p(-flips) - np.log(flips)
    own, constant = X @ costs, np.log1p(-flips).sum() - np.log(len(X))
    return lambda x: _softmax_rows((X @ (2 * costs * x) - own)[None])[0][0] - x @ costs + constant


def _fingerprints(rows):
    vectors = [DataStructs.ExplicitBitVect(rows.shape[1]) for _ in range(rows.shape[0])]
    for vector, ones in zip(vectors, np.split(rows.indices, rows.indptr[1:-1]), strict=True):
        vector.SetBitsFromList(ones.tolist())
    return vectors


def rdkit_rows_a_second(train, test):
    library, queries = _fingerprints(train), _fingerprints(test)
    seconds, _ = best_time(
        lambda: [DataStructs.BulkTanimotoSimilarity(query, library) for query in queries], 2
    )
    return len(queries) / seconds
