"""Gaps in training rows are learned from the rest of the row."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.impute import KNNImputer
from sklearn.metrics import log_loss

import walshkde as wk
from support import naive
from support.families import random_kernel
from walshkde import BinaryKDE, BinaryKDEClassifier, kernels

KERNELS = ["auto", kernels.WeightedAitchisonAitken(), kernels.Asymmetric(), kernels.Tree()]


def fitted(X, kernel="auto", **options):
    return BinaryKDE(kernel, missing="marginalize").fit(X, **options)


@pytest.mark.slow
@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("share", [0.1, 0.3, 0.5])
def test_equal_columns_stay_equal(kernel, share):
    X = naive.hidden(naive.random_rows(20_000, 2)[:, [0, 0, 1]], share, seed=1)
    assert fitted(X, kernel).predict_missing([[1, np.nan, np.nan]])[0, 1] >= 0.97


@pytest.mark.slow
def test_many_pairs_of_equal_columns():
    X = naive.hidden(np.repeat(naive.random_rows(3000, 12), 2, axis=1), 0.4, seed=1)
    filled = fitted(X).predict_missing([[1, np.nan] * 12])
    assert filled[0, 1::2].min() >= 0.97


@pytest.mark.slow
@pytest.mark.parametrize("kernel", KERNELS)
def test_skipping_that_depends_on_an_answer(kernel):
    rng = np.random.default_rng(0)
    a = rng.random(10_000) < 0.5
    b = np.where(a & (rng.random(10_000) < 0.8), np.nan, rng.random(10_000) < np.where(a, 0.9, 0.2))
    filled = fitted(np.c_[a, b], kernel).predict_missing([[1, np.nan]])
    assert filled[0, 1] == pytest.approx(0.9, abs=0.03)


@pytest.mark.slow
def test_a_count_is_that_many_rows():
    X, counts = naive.hidden(naive.survey(40, 5)[0], 0.2), np.arange(40) % 4
    repeated = fitted(np.repeat(X, counts, axis=0)[::-1])
    assert_allclose(fitted(X, sample_weight=counts).pmf_table(), repeated.pmf_table())


@pytest.mark.parametrize("family", ["flips", "asymmetric + one-flip", "tree 2"])
def test_a_row_is_left_out_with_its_completion(isa, family, tmp_path):
    case = random_kernel(family, 5, np.random.default_rng(0))
    X = naive.hidden(naive.clustered_rows(70, 5), 0.3)
    X = np.unique(np.nan_to_num(X, nan=2), axis=0)
    X[X == 2] = np.nan
    wk.save(fitted(X, case.kernel(case.values)), tmp_path / "model")
    kde, cube = wk.load(tmp_path / "model"), naive.cube(5)
    completed = kde._density.data.rows(kde._density.completions).bits.toarray()
    assert ((completed == X) | np.isnan(X)).all()
    spread = case.matrix(case.values)[:, naive.cells(completed)].T
    assert_allclose(kde.pmf_table(), spread.mean(axis=0), rtol=1e-10)
    matches = ((X[:, None] == cube) | np.isnan(X[:, None])).all(axis=2)
    masses = matches * (spread.sum(axis=0) - spread) / (len(X) - 1)
    assert_allclose(np.exp(kde.loo_score_samples()), masses.sum(axis=1), rtol=1e-10)
    assert float(kde.risk_) == pytest.approx(-np.log(masses.sum(axis=1)).mean())
    expected = masses @ cube / masses.sum(axis=1, keepdims=True)
    assert_allclose(kde.predict_missing(X, leave_out=True), expected, atol=1e-12)


@pytest.mark.slow
def test_filling_beats_nearest_neighbours():
    X = naive.survey(600, 30)[0]
    gappy = naive.hidden(X, 0.2)
    gaps = np.isnan(gappy)
    ours = fitted(gappy).predict_missing(gappy, leave_out=True)
    theirs = KNNImputer(n_neighbors=25).fit_transform(gappy).clip(1e-4, 1 - 1e-4)
    assert log_loss(X[gaps], ours[gaps]) < log_loss(X[gaps], theirs[gaps])


@pytest.mark.slow
@pytest.mark.parametrize("kernel", ["auto", kernels.AitchisonAitken()])
def test_the_classifier_keeps_an_interaction(kernel):
    X = naive.random_rows(3000, 3)
    model = BinaryKDEClassifier(kernel, missing="marginalize")
    model.fit(naive.hidden(X, 0.3, seed=1), X[:, 0] ^ X[:, 1])
    assert log_loss(X[:, 0] ^ X[:, 1], model.predict_proba(X)) < 0.1
