"""What the default learns, and what it leaves untried."""

import numpy as np
import pytest

from walshkde import BinaryKDE, kernels


def noisy_centres(rows, width, rng):
    centres = rng.random((5, width)) < 0.4
    return centres[rng.integers(5, size=rows)] ^ (rng.random((rows, width)) < 0.15)


def entropy(p):
    return -p * np.log(p) - (1 - p) * np.log1p(-p)


def test_wide_clusters_need_no_tree(calls):
    X, grown = noisy_centres(400, 2000, np.random.default_rng(0)), calls("grow_forest")
    kde = BinaryKDE().fit(X[:300])
    assert not grown
    assert kde.score_samples(X[300:]).mean() > -1.01 * 2000 * entropy(0.15)


@pytest.mark.slow
def test_wide_chains_get_their_tree():
    X = np.cumsum(np.random.default_rng(0).random((400, 2000)) < 0.2, axis=1) % 2
    assert BinaryKDE().fit(X[:300]).score_samples(X[300:]).mean() > -1.02 * 2000 * entropy(0.2)


def test_rare_columns_learn_from_each_other():
    """No column has enough ones to learn on its own how often a one is copied."""
    rng = np.random.default_rng(0)
    originals = rng.random((100, 3000)) < 0.01
    X = originals[np.arange(400) % 100] & (rng.random((400, 3000)) < 0.9)
    chances = BinaryKDE(kernels.Asymmetric()).fit(X).kernel_.probabilities
    assert np.median(chances[X.any(axis=0), 1]) == pytest.approx(0.9, abs=0.05)
