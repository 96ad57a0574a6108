import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.special import logsumexp, softmax

from support import naive
from walshkde import BinaryKDEClassifier
from walshkde.kernels import (
    AitchisonAitken,
    FourierWalsh,
    Mixture,
    RadialWalsh,
    WeightedAitchisonAitken,
)


def label_loss(flips, X, y):
    K = np.exp(naive.log_flip_elements(flips, X, X)) * (1 - np.eye(len(X)))
    return -np.log((K * (y[:, None] == y)).sum(axis=1) / K.sum(axis=1)).sum()


def three_classes(rows=90, columns=8, seed=0):
    X = naive.random_rows(rows, columns, seed, 0.5)
    noise = naive.random_rows(rows, 1, seed + 1, 0.1)[:, 0]
    return X, X[:, 0] + (X[:, 1] ^ noise)


@pytest.mark.parametrize("priors", [None, [0.7, 0.2, 0.1]])
def test_bayes_rule(route, priors):
    (X, y), flips = three_classes(), np.linspace(0.1, 0.4, 8)
    weights, names = np.linspace(0, 2, 90), np.array(["ant", "bee", "cat"])
    model = BinaryKDEClassifier(WeightedAitchisonAitken(flips), priors=priors).fit(
        X, names[y], weights
    )
    densities = [
        naive.table(naive.flip_matrix(flips), X[y == c], weights[y == c]) for c in range(3)
    ]
    joint = np.transpose(densities) * (priors or np.bincount(y, weights))
    assert_allclose(model.predict_proba(naive.cube(8)), joint / joint.sum(axis=1, keepdims=True))
    assert model.predict(naive.cube(8)).tolist() == names[joint.argmax(axis=1)].tolist()


@pytest.mark.slow
def test_tuning_minimises_the_label_loss(isa):
    X, y = three_classes()
    flip = BinaryKDEClassifier(AitchisonAitken()).fit(X, y).kernel_.flip
    grid = [label_loss(np.full(8, f), X, y) for f in np.linspace(0.01, 0.5, 50)]
    assert label_loss(np.full(8, flip), X, y) <= min(grid)

    centre = np.log(np.log((1 - flip) / flip))
    best = minimize(
        lambda t: label_loss(1 / (1 + np.exp(np.exp(t))), X, y) + np.sum((t - centre) ** 2) / 2,
        np.full(8, centre),
    )
    found = BinaryKDEClassifier(WeightedAitchisonAitken(), tol=1e-12).fit(X, y).kernel_.flip
    assert_allclose(np.log(np.log((1 - found) / found)), best.x, atol=1e-3)


def test_one_flip_still_ranks_columns():
    model = BinaryKDEClassifier(AitchisonAitken()).fit(*three_classes(400, 12))
    assert set(np.argsort(model.feature_importances_)[-2:]) == {0, 1}


@pytest.mark.parametrize(
    "kernel",
    [RadialWalsh(transform="exp"), Mixture([AitchisonAitken(), WeightedAitchisonAitken()])],
)
def test_other_kernels_are_tuned_for_the_label(kernel):
    assert BinaryKDEClassifier(kernel).fit(*three_classes(300)).score(*three_classes(seed=3)) > 0.75


def log_density_with_gaps(flips, queries, X):
    """A query's gap is summed out; a training row's is 1 as often as its column's known cells."""
    known = np.sum(~np.isnan(X), axis=0)
    shares = np.where(known > 0, np.nansum(X, axis=0) / np.maximum(known, 1), 0.5)
    ones = np.where(np.isnan(X), shares, X)
    ones = ones * (1 - flips) + (1 - ones) * flips
    logs = [np.nansum(np.log(q * ones + (1 - q) * (1 - ones)), axis=1) for q in queries]
    return logsumexp(logs, axis=1) - np.log(len(X))


@pytest.mark.slow
def test_rare_classes_gaps_and_wide_rows():
    X, y = three_classes(30, 1200)
    X, y[0] = np.where(naive.random_rows(30, 1200, 7, 0.1), np.nan, X), 7
    queries = np.vstack([X, naive.random_rows(10, 1200, 3, 0.5)])
    model = BinaryKDEClassifier(AitchisonAitken(0.48), missing="marginalize").fit(X, y)
    assert model.classes_.tolist() == [0, 1, 2, 7]
    data = model._model.data
    completed = data.pooled.rows(np.arange(30)).bits.toarray()
    for row, label in zip(X, y, strict=True):
        alike = completed[model.classes_[data.labels] == label]
        assert ((alike == row) | np.isnan(row)).all(axis=1).any()
    joint = [
        log_density_with_gaps(model.kernel_.flip, queries, completed[data.labels == place])
        + np.log(np.mean(y == label))
        for place, label in enumerate(model.classes_)
    ]
    assert_allclose(model.predict_proba(queries), softmax(joint, axis=0).T, rtol=1e-8)


def test_refusals():
    X, y = three_classes()
    with pytest.raises(ValueError, match="3 numbers that sum to 1"):
        BinaryKDEClassifier(priors=[0.5, 0.5]).fit(X, y)
    with pytest.raises(ValueError, match="only one class"):
        BinaryKDEClassifier().fit(X, 0 * y)
    with pytest.raises(ValueError, match="may be negative"):
        BinaryKDEClassifier(FourierWalsh({(0,): 2})).fit(X, y)
    with pytest.warns(RuntimeWarning, match="get the priors"):
        chances = (
            BinaryKDEClassifier(AitchisonAitken(0))
            .fit([[0, 0], [0, 1]], [0, 1])
            .predict_proba([[1, 1]])
        )
    assert_allclose(chances, 0.5)
