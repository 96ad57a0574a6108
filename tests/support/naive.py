"""Slow references that share no code with the library: the paper's literal matrices, and loops."""

from functools import reduce

import numpy as np
from scipy.special import logsumexp

WORKED_ROWS = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [1, 1, 0], [1, 1, 1], [0, 1, 1]])


def random_rows(rows, columns, seed=0, density=0.4):
    return (np.random.default_rng(seed).random((rows, columns)) < density).astype(np.uint8)


def clustered_rows(rows, columns, seed=0, noise=0.1, clusters=4):
    rng = np.random.default_rng(seed)
    centres = rng.random((clusters, columns)) < 0.4
    noisy = centres[rng.integers(clusters, size=rows)] ^ (rng.random((rows, columns)) < noise)
    return noisy.astype(np.uint8)


def cube(n):
    return (np.arange(2**n)[:, None] >> np.arange(n) & 1).astype(np.uint8)


def cells(X):
    return np.asarray(X, dtype=np.int64) @ (1 << np.arange(np.shape(X)[1]))


def walsh(n):
    return reduce(np.kron, [np.array([[1, 1], [1, -1]])] * n, np.ones((1, 1), int))


def paper_matrix(b, g=lambda x: x):
    """The paper's general estimator: g(W diag(b) W) over its normaliser."""
    W = walsh(len(b).bit_length() - 1)
    return g(W @ np.diag(b) @ W) / g(b @ W).sum()


def first_order(w):
    b = np.zeros(2 ** len(w))
    b[1 << np.arange(len(w))] = w
    return b


def flip_matrix(flips):
    return reduce(np.kron, [np.array([[1 - f, f], [f, 1 - f]]) for f in flips[::-1]])


def table(Q, X, weights=None):
    weights = np.ones(len(X)) if weights is None else np.asarray(weights, float)
    return Q[:, cells(X)] @ weights / weights.sum()


def left_out(Q, X, weights=None):
    weights = np.ones(len(X)) if weights is None else np.asarray(weights, float)
    estimates = []
    for i, cell in enumerate(cells(X)):
        rest = weights.copy()
        rest[i] -= min(rest[i], 1)
        estimates.append(table(Q, X, rest)[cell])
    return np.array(estimates)


def risk(Q, X, name, weights=None):
    weights = np.ones(len(X)) if weights is None else np.asarray(weights, float)
    estimates, counted = left_out(Q, X, weights)[weights > 0], weights[weights > 0]
    if name == "se":
        return np.sum(table(Q, X, weights) ** 2) - 2 * np.average(estimates, weights=counted)
    return -np.average(np.log(estimates), weights=counted) if estimates.min() > 0 else np.inf


def log_flip_elements(flips, A, B):
    with np.errstate(divide="ignore"):
        flipped, stayed = np.log(flips), np.log1p(-flips)
    return np.array([np.where(a != B, flipped, stayed).sum(axis=1) for a in A])


def remembered(function):
    """Each instruction set asks for the same slow reference."""
    results = {}

    def recall(*arrays):
        key = tuple((a.shape, a.tobytes()) for a in arrays)
        if key not in results:
            results[key] = function(*arrays)
        return results[key]

    return recall


@remembered
def flip_kl(flips, X, weights):
    """The left-out log estimates, the KL risk and its gradient, pair by pair at any width."""
    rest = np.tile(weights, (len(X), 1)) - np.diag(np.minimum(weights, 1))
    with np.errstate(divide="ignore"):
        logs = log_flip_elements(flips, X, X) + np.log(rest / rest.sum(axis=1, keepdims=True))
    estimates = logsumexp(logs, axis=1)
    shares = np.exp(logs - estimates[:, None]) * (weights / weights.sum())[:, None]
    mismatches = sum(share @ (x != X) for x, share in zip(X, shares, strict=True))
    gradient = -(mismatches - flips) / (flips * (1 - flips))
    return estimates, -np.average(estimates, weights=weights), gradient


def slopes(function, point, step=1e-6):
    """Central differences."""
    moves = step * np.eye(len(point))
    return np.array([(function(point + d) - function(point - d)) / (2 * step) for d in moves])


def survey(rows, columns, seed=0):
    """Rows from three latent classes, and each row's class."""
    rng = np.random.default_rng(seed)
    chances, classes = rng.beta(0.6, 0.6, (3, columns)).clip(0.1, 0.9), rng.integers(3, size=rows)
    return (rng.random((rows, columns)) < chances[classes]).view(np.uint8), classes


def hidden(X, share, seed=0):
    return np.where(np.random.default_rng(seed).random(np.shape(X)) < share, np.nan, X)


def share_copied(drawn, X):
    seen = {row.tobytes() for row in np.asarray(X, np.uint8)}
    return np.mean([row.tobytes() in seen for row in np.asarray(drawn, np.uint8)])
