"""The classifier's default."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit, softmax
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss

from support import naive
from walshkde import BinaryKDEClassifier
from walshkde._data import LabelledObservations, MaskedBits, Observations
from walshkde._tuning.stack.parts import kernel_ridges
from walshkde.kernels import AitchisonAitken


def additive(rows, seed):
    X = naive.random_rows(rows, 60, seed, 0.5)
    chances = expit((X[:, :30] - 0.5) @ np.resize([1, -1], 30))
    return X, np.random.default_rng(seed + 1).random(rows) < chances


def clustered(rows, seed):
    """The label is that of the nearest of many centres, which no linear model can follow."""
    rng = np.random.default_rng(seed)
    centre = rng.integers(80, size=rows)
    return naive.random_rows(80, 24, 7, 0.5)[centre] ^ (rng.random((rows, 24)) < 0.04), centre % 2


@pytest.mark.parametrize("make", [additive, clustered])
def test_the_stack_is_as_good_as_its_better_part(make):
    (X, y), (new, truth) = make(600, 0), make(2000, 5)
    stack, *parts = (
        log_loss(truth, model.fit(X, y).predict_proba(new))
        for model in (
            BinaryKDEClassifier(),
            BinaryKDEClassifier(AitchisonAitken()),
            LogisticRegression(C=0.3),
        )
    )
    assert stack < min(parts) + 0.015
    assert stack < max(parts) - 0.05


def similarities(A, B, cost):
    shared = A @ B.T
    union = A.sum(axis=1)[:, None] + B.sum(axis=1) - shared
    return (shared + 1) / (union + 1), np.exp(-cost * (union - shared))


def test_probabilities_follow_the_formula(isa):
    X = naive.clustered_rows(131, 67, noise=0.25) * 1.0
    y, new = (X[:, 0] + X[:, 1]).astype(int), naive.random_rows(33, 67, 3) * 1.0
    model = BinaryKDEClassifier(priors=[0.2, 0.3, 0.5]).fit(X, y)
    stack, scores = model._model.stack, []
    # So that every part counts.
    stack.weights[:] = np.linspace(0.1, 0.3, 10)
    for flip in stack.flips:
        joint = np.exp(naive.log_flip_elements(np.full(67, flip), new, X)) @ np.eye(3)[y]
        scores.append(np.log(joint / (joint @ (1 - np.eye(3)))))
    scores += [new @ linear[:, :-1].T + linear[:, -1] for linear in stack.linear]
    scores = [4 * np.arcsinh(score / 4) for score in scores]
    alike = similarities(new, stack.centres.toarray() * 1.0, stack.cost)
    for kernel, duals in zip(alike, stack.duals[:2], strict=True):
        ridge = kernel @ duals[:, :-1].T + duals[:, -1]
        scores += [4 * ridge, np.arcsinh(8 * ridge) - np.arcsinh(8 - 8 * ridge)]
    scores.append(4 * alike[1] @ stack.duals[2, :, :-1].T)
    logs = np.tensordot(stack.weights, scores, 1) + stack.intercepts
    relabelled = np.diag(1 - stack.noise) + np.outer(stack.noise, np.bincount(y) / len(y))
    expected = softmax(logs, axis=1) @ relabelled * model.priors_ / np.bincount(y)
    expected /= expected.sum(axis=1, keepdims=True)
    assert_allclose(model.predict_proba(new), expected, rtol=1e-9)


def test_chances_level_off_where_the_labels_do():
    X, kind = clustered(3000, 0)
    y = kind * (np.random.default_rng(1).random(3000) < 0.6)
    chances = BinaryKDEClassifier().fit(X[:1500], y[:1500]).predict_proba(X[1500:])[:, 1]
    assert np.sort(chances)[-100:].mean() == pytest.approx(0.6, abs=0.1)


def test_a_sample_of_repeated_rows_does_not_give_their_labels_away(monkeypatch):
    monkeypatch.setattr("walshkde._tuning.stack.learning._MOST_ROWS", 300)
    X = naive.random_rows(20_000, 10, 0, 0.4)
    chances = expit((X - 0.4) @ np.linspace(-1.5, 1.5, 10))
    y = np.random.default_rng(1).random(20_000) < chances
    found = BinaryKDEClassifier().fit(X[:10_000], y[:10_000]).predict_proba(X[10_000:])
    assert log_loss(y[10_000:], found) < log_loss(y[10_000:], chances[10_000:]) + 0.02


def test_ridge_estimates_leave_the_row_out():
    X = naive.random_rows(40, 30) * 1.0
    y = X[:, 0].astype(np.int64)
    data = LabelledObservations(Observations.of(MaskedBits.read(X)), y, 2)
    *estimates, one_class = kernel_ridges(data, np.arange(40), 0.1)[1]
    for gram, ridge, found in zip(similarities(X, X, 0.1), (0.5, 0.3), estimates, strict=True):
        for row in 0, 17:
            rest = np.arange(40) != row
            duals = np.linalg.solve(gram[rest][:, rest] + ridge * np.eye(39), y[rest] - y.mean())
            assert found[row, 1] == pytest.approx(gram[row, rest] @ duals + y.mean(), abs=1e-4)
    for row, label in np.ndindex(3, 2):
        ours = (y == label) & (np.arange(40) != row)
        duals = np.linalg.inv(gram[ours][:, ours] + 0.3 * np.eye(ours.sum())).sum(axis=1)
        assert one_class[row, label] == pytest.approx(gram[row, ours] @ duals, abs=1e-4)


def test_importances_follow_the_predictions():
    X, y = additive(800, 0)
    model = BinaryKDEClassifier().fit(X, y)
    assert model.feature_importances_.sum() == pytest.approx(1)
    assert model.feature_importances_[:30].sum() > 0.85
    parity = naive.random_rows(1000, 6, 1, 0.5)
    found = BinaryKDEClassifier().fit(parity, parity[:, 2] ^ parity[:, 4]).feature_importances_
    assert set(np.argsort(found)[-2:]) == {2, 4}


@pytest.mark.parametrize("seed", range(3))
def test_noise_gives_no_confidence(seed):
    X, y = naive.random_rows(150, 400, seed), naive.random_rows(150, 1, seed + 9, 0.5)[:, 0]
    chances = BinaryKDEClassifier().fit(X, y).predict_proba(naive.random_rows(300, 400, 77))
    assert np.abs(chances - 0.5).mean() < 0.12


@pytest.mark.slow
@pytest.mark.parametrize("rare", [1, 2])
def test_a_tiny_class_and_gaps(rare):
    X, y = additive(200, 0)
    y = np.where(np.arange(200) < rare, 2, y)
    model = BinaryKDEClassifier(missing="marginalize").fit(naive.hidden(X, 0.1), y)
    chances = model.predict_proba(naive.hidden(additive(500, 3)[0], 0.1))
    assert_allclose(chances.sum(axis=1), 1)
    assert 0 < chances[:, 2].min() < chances[:, 2].mean() < 0.05
    assert chances[:, 2].max() < 0.5


def test_threads_do_not_change_it():
    X, y = clustered(500, 0)
    assert_array_equal(*(BinaryKDEClassifier(n_jobs=n).fit(X, y).predict_proba(X) for n in (1, 3)))


def test_an_unfinished_fit_warns():
    with pytest.warns(ConvergenceWarning, match="max_iter=1"):
        assert not BinaryKDEClassifier(max_iter=1).fit(*additive(200, 0)).converged_
