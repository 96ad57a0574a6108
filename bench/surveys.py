"""Simulated surveys with cells missing at random, and Rubin's rules for a log odds ratio."""

import numpy as np
from scipy import stats
from scipy.special import expit

LOG_ODDS_RATIO = 1.2


def survey(rng, rows=500, items=8):
    """Columns 0 and 1 have the known odds ratio. Whether they are skipped depends on two others."""
    X = np.empty((rows, items))
    X[:, 0] = rng.random(rows) < 0.45
    X[:, 1] = rng.random(rows) < expit(LOG_ODDS_RATIO * X[:, 0] - 0.8)
    for j in range(2, items):
        X[:, j] = rng.random(rows) < expit(1.5 * X[:, j % 2] + 0.8 * X[:, j - 1] - 1.1)
    skipped = rng.random(X.shape) < 0.1
    skipped[:, 0] = rng.random(rows) < 0.1 + 0.35 * X[:, 3]
    skipped[:, 1] = rng.random(rows) < 0.1 + 0.45 * X[:, 2]
    skipped[:, 2:4] = False
    return np.where(skipped, np.nan, X)


def pooled_interval(data_sets):
    """The estimate, and the half-width of its 95% interval."""
    tables = np.array(
        [np.bincount((2 * X[:, 0] + X[:, 1]).astype(int), None, 4) for X in data_sets]
    )
    estimates, within = np.log(tables) @ [1, -1, -1, 1], np.mean(np.sum(1 / tables, axis=1))
    between = (1 + 1 / len(tables)) * estimates.var(ddof=1)
    freedom = (len(tables) - 1) * (1 + within / between) ** 2
    return estimates.mean(), stats.t.ppf(0.975, freedom) * np.sqrt(within + between)
