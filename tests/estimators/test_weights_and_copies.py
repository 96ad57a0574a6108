"""Weights and repeated rows must not make a row its own neighbour."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import logsumexp
from sklearn.metrics import log_loss

import walshkde as wk
from support import naive
from walshkde import BinaryKDE, BinaryKDEClassifier, kernels

KERNELS = ["auto", kernels.AitchisonAitken(), kernels.WeightedAitchisonAitken()]


def lognormal(count):
    weights = np.random.default_rng(1).lognormal(0, 0.7, count)
    return weights / weights.mean()


def two_classes(sizes, columns=30, seed=0):
    """The classes overlap, so that sure calls are wrong calls."""
    rng = np.random.default_rng(seed)
    chances = np.random.default_rng(9).uniform(0.3, 0.7, (2, columns))
    y = np.repeat([0, 1], sizes)
    return (rng.random((len(y), columns)) < chances[y]).view(np.uint8), y


def test_an_importance_weight_is_left_out_whole():
    X, weights = naive.clustered_rows(30, 4), 5 * lognormal(30)
    kernel, others = kernels.AitchisonAitken(0.2), weights * (1 - np.eye(30))
    logs = naive.log_flip_elements(np.full(4, 0.2), X, X)
    expected = logsumexp(logs, b=others / others.sum(axis=1, keepdims=True), axis=1)
    assert_allclose(BinaryKDE(kernel).fit(X, sample_weight=weights).loo_score_samples(), expected)
    options = {"sample_weight": weights, "weighting": "importance"}
    risk = pytest.approx(-np.average(expected, weights=weights))
    assert float(wk.loo_risk(kernel, X, **options)) == risk
    assert float(wk.select_kernel([kernel], X, **options)[1].risks[0]) == risk
    assert float(wk.loo_risk(kernel, X, sample_weight=weights)) != risk


@pytest.mark.slow
def test_survey_weights():
    X, weights = naive.survey(2500, 40)[0], lognormal(500)
    kde = BinaryKDE().fit(X[:500], sample_weight=weights)
    assert naive.share_copied(kde.sample(1000, 0), X[:500]) < 0.005
    unweighted = BinaryKDE().fit(X[:500]).score_samples(X[500:]).mean()
    assert kde.score_samples(X[500:]).mean() == pytest.approx(unweighted, abs=0.2)
    whole = BinaryKDE().fit(X[:500], sample_weight=np.ceil(2000 * weights))
    assert whole.score_samples(X[500:]).mean() == pytest.approx(unweighted, abs=0.25)


@pytest.mark.slow
@pytest.mark.parametrize("kernel", KERNELS)
def test_only_the_ratios_matter(kernel):
    X, weights = naive.survey(600, 40)[0], lognormal(500)
    fits = [
        BinaryKDE(kernel, missing="marginalize").fit(
            naive.hidden(X[:500], 0.05), None, scale * weights
        )
        for scale in (1, 2000, 1e-6)
    ]
    for fit in fits[1:]:
        assert_allclose(fit.score_samples(X[500:]), fits[0].score_samples(X[500:]), rtol=1e-6)
    assert fits[0].score_samples(X[500:]).mean() > -23


@pytest.mark.slow
@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("weights", [(0.556, 5.0), (1, 9)])
def test_balancing_weights_act_as_priors(kernel, weights):
    (X, y), (new, truth) = two_classes([450, 50]), two_classes([500, 500], seed=1)
    by_priors = BinaryKDEClassifier(kernel, priors=[0.5, 0.5]).fit(X, y).predict_proba(new)
    weighted = BinaryKDEClassifier(kernel).fit(X, y, np.take(weights, y)).predict_proba(new)
    assert log_loss(truth, weighted) < log_loss(truth, by_priors) + 0.06
    balanced = BinaryKDEClassifier(kernel, class_weight="balanced").fit(X, y)
    assert_allclose(balanced.predict_proba(new), by_priors)


def test_class_weight():
    X, y = two_classes([30, 10])
    assert_allclose(BinaryKDEClassifier(class_weight={1: 9}).fit(X, y).priors_, [0.25, 0.75])
    for bad in {2: 1}, {0: -1}, {0: 0, 1: 0}, "even":
        with pytest.raises(ValueError, match="class_weight"):
            BinaryKDEClassifier(class_weight=bad).fit(X, y)


@pytest.mark.slow
@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("columns", [6, 12, 60])
def test_tripling_every_row(kernel, columns):
    (X, y), (new, truth) = two_classes([200, 200], columns), two_classes([500, 500], columns, 1)
    once = BinaryKDEClassifier(kernel).fit(X, y).predict_proba(new)
    thrice = BinaryKDEClassifier(kernel).fit(np.tile(X, (3, 1)), np.tile(y, 3)).predict_proba(new)
    assert log_loss(truth, thrice) == pytest.approx(log_loss(truth, once), abs=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("kernel", KERNELS)
def test_whole_weights_that_differ(kernel):
    (X, y), (new, truth) = two_classes([200, 200]), two_classes([500, 500], seed=1)
    weights = np.random.default_rng(0).integers(1, 6, 400)
    once = BinaryKDEClassifier(kernel).fit(X, y).predict_proba(new)
    weighted = BinaryKDEClassifier(kernel).fit(X, y, weights).predict_proba(new)
    assert log_loss(truth, weighted) < log_loss(truth, once) + 0.06


@pytest.mark.parametrize("X", [naive.random_rows(2000, 4), np.tile(naive.cube(4), (125, 1))])
def test_chance_copies_remain_evidence(X):
    model = BinaryKDEClassifier().fit(X, X.sum(axis=1) % 2)
    assert log_loss(naive.cube(4).sum(axis=1) % 2, model.predict_proba(naive.cube(4))) < 0.05


def test_one_row_a_class():
    model = BinaryKDEClassifier().fit(naive.random_rows(3, 50), [0, 1, 2])
    assert model.predict_proba(naive.random_rows(1000, 50, 1)).max() < 0.99


@pytest.mark.slow
def test_rows_entered_twice():
    X = naive.survey(1400, 60)[0]
    kde = BinaryKDE().fit(np.vstack([X[:400], X[:40]]))
    with pytest.warns(wk.CopiedRowsWarning, match="exclude_training"):
        kde.sample(500, 0)
    assert naive.share_copied(kde.sample(2000, 0, exclude_training=True), X[:400]) == 0
    assert kde.score(X[400:]) / 1000 > BinaryKDE().fit(X[:400]).score(X[400:]) / 1000 - 0.3
    # A row that came twice may well come again.
    assert kde.score_samples(X[:40]).min() > -8


@pytest.mark.parametrize("gaps", [0, 0.01])
def test_few_rows_many_times_warn(gaps):
    X = naive.hidden(np.tile(naive.random_rows(6, 12), (200, 1)), gaps)
    with pytest.warns(wk.DuplicateRowsWarning):
        BinaryKDE(kernels.AitchisonAitken(), missing="marginalize").fit(X)
    with pytest.warns(wk.DuplicateRowsWarning):
        BinaryKDEClassifier(kernels.AitchisonAitken(), missing="marginalize").fit(
            X, np.arange(1200) % 2
        )


def test_the_selector_takes_weights():
    X, rng = naive.random_rows(300, 12), np.random.default_rng(0)
    y, counts = X[:, 3] ^ X[:, 7], rng.integers(3, size=300)
    repeated = wk.WalshSelector().fit(np.repeat(X, counts, 0), np.repeat(y, counts))
    assert_allclose(wk.WalshSelector().fit(X, y, counts).scores_, repeated.scores_)
    scores = [wk.WalshSelector().fit(X, y, scale * lognormal(300)).scores_ for scale in (1, 1000)]
    assert_allclose(*scores)
    # Uneven weights are worth fewer rows, never more.
    assert 0.3 < scores[0][3] / wk.WalshSelector().fit(X, y).scores_[3] < 0.9


@pytest.mark.parametrize("bad", [-1, np.nan, "heavy", None])
def test_a_bad_weight_is_named(bad):
    with pytest.raises(ValueError, match="at row 2"):
        BinaryKDE().fit(naive.WORKED_ROWS, sample_weight=[1, 1, bad, 1, 1, 1])


@pytest.mark.slow
def test_importance_weights_are_saved(tmp_path):
    kde = BinaryKDE().fit(naive.survey(50, 9)[0], sample_weight=3 * lognormal(50))
    wk.save(kde, tmp_path / "model")
    assert_allclose(wk.load(tmp_path / "model").loo_score_samples(), kde.loo_score_samples())
