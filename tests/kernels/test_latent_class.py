"""The latent class kernel, and the products of bits and reals under it."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import logsumexp
from scipy.stats import chisquare

import walshkde as wk
from support import naive
from support.families import random_kernel
from walshkde import BinaryKDE, BitMatrix, _core, _utils, loo_risk
from walshkde._data import MaskedBits, Observations
from walshkde.kernels import LatentClass
from walshkde.kernels._evaluators import latent_class

close = partial(assert_allclose, rtol=1e-10, atol=1e-13)


@pytest.fixture(params=["whole", "in batches"])
def batching(request, monkeypatch):
    if request.param == "in batches":
        monkeypatch.setattr(latent_class, "batches", partial(_utils.batches, cells=14))


def hide(X, share=0.3):
    return np.where(np.random.default_rng(5).random(X.shape) < share, np.nan, X)


def log_likelihoods(chances, X):
    return (X == 1) @ np.log(chances).T + (X == 0) @ np.log1p(-chances).T


def log_left_out(chances, priors, X, weights):
    likelihoods = log_likelihoods(chances, X)
    joint = likelihoods + np.log(priors)
    posteriors = joint - logsumexp(joint, axis=1, keepdims=True)
    pairs = logsumexp(likelihoods[:, None] + posteriors, axis=2)
    kept = weights - np.diag(np.minimum(weights, 1))
    return logsumexp(_utils.log(kept) + pairs, axis=1) - np.log(kept.sum(axis=1))


@pytest.mark.parametrize(
    ("rows", "columns", "count"), [(1, 1, 1), (33, 65, 16), (1025, 70, 17), (2100, 1100, 35)]
)
def test_products(isa, rows, columns, count):
    rng = np.random.default_rng(0)
    X = rng.random((rows, columns)) < rng.choice([0, 0.003, 0.03, 0.5, 1], columns)
    X[0, 0] = True
    one, three = _core.Job(1, None), _core.Job(3, None)
    index = _core.ReferenceIndex(BitMatrix(X)._view(), one)
    for product, matrix in (_core.bit_product, X.T), (_core.transposed_bit_product, X):
        vectors = rng.normal(size=(count, len(matrix)))
        found = product(index, vectors, one)
        assert_allclose(found, vectors @ matrix, atol=1e-11)
        assert_array_equal(product(index, vectors, three), found)
        assert_array_equal(product(index, vectors[-1:], one), found[-1:])
        with pytest.raises(ValueError, match="length"):
            product(index, np.ones((1, len(matrix) + 1)), one)


@pytest.mark.parametrize("family", ["latent", "latent + asymmetric"])
@pytest.mark.parametrize("n", [1, 5])
def test_literal_matrix(batching, family, n):
    case, everything = random_kernel(family, n, np.random.default_rng(n)), naive.cube(n)
    kernel, Q = case.kernel(case.values), case.matrix(case.values)
    X, weights = naive.random_rows(24, n), np.tile([0.3, 1, 2, 0], 6)
    kde, table = BinaryKDE(kernel).fit(X, sample_weight=weights), naive.table(Q, X, weights)
    close(kernel.elements(everything, everything), Q)
    close(kde.pmf(everything), table)
    close(kde.pmf_table(), table)
    close(kde.marginal([0]).pmf_table(), np.bincount(everything[:, 0], table))

    risk = loo_risk(kernel, X, sample_weight=weights, gradient=True)
    close(float(risk), naive.risk(Q, X, "kl", weights))
    slopes = naive.slopes(lambda v: naive.risk(case.matrix(v), X, "kl", weights), case.values)
    assert_allclose(risk.gradient, slopes, rtol=1e-5, atol=1e-8)

    queries = hide(naive.random_rows(15, n, 1))
    masses = ((queries[:, None] == everything) | np.isnan(queries[:, None])).all(axis=2) * table
    close(kde.pmf(queries, missing="marginalize"), masses.sum(axis=1))
    close(kde.predict_missing(queries), masses @ everything / masses.sum(axis=1, keepdims=True))


@pytest.mark.parametrize("share", [0, 0.3])
def test_leaving_out_the_only_row_of_a_class(batching, share):
    rng = np.random.default_rng(0)
    chances, priors = rng.uniform(0.02, 0.98, (3, 3000)), np.array([0.5, 0.3, 0.2])
    X = hide(rng.random((8, 3000)) < chances[[0, 0, 0, 0, 1, 1, 1, 2]], share)
    weights = np.array([1, 2, 0.5, 1, 1, 1, 3, 1])
    queries, place = Observations.of(MaskedBits.read(X, allow_gaps=True), weights).leave_out()
    evaluator = LatentClass(chances, priors)._evaluator(3000)
    estimates, gradient = evaluator.log_gradient(queries, queries.weights)
    close(estimates.log[place], log_left_out(chances, priors, X, weights))

    step = rng.normal(size=9003) * 1e-7
    up, down = (
        weights @ log_left_out(chances + s[:-3].reshape(3, -1), priors + s[-3:], X, weights)
        for s in (step, -step)
    )
    assert_allclose(gradient @ step, (up - down) / 2, rtol=1e-5)


def test_draws_follow_the_table(batching):
    rng = np.random.default_rng(2)
    case, X = random_kernel("latent", 3, rng), naive.random_rows(4, 3)
    kernel, table = case.kernel(case.values), naive.table(case.matrix(case.values), X)

    def assert_follows(drawn, masses):
        counts = np.bincount(naive.cells(drawn), minlength=8)
        assert not counts[masses == 0].any()
        assert chisquare(counts[masses > 0], masses[masses > 0] / masses.sum() * 3000)[1] > 1e-3

    assert_follows(BinaryKDE(kernel).fit(X).sample(3000, 0), table)
    rows = MaskedBits.read([[1, np.nan, np.nan], [np.nan, 0, np.nan], [0, 1, 1]], allow_gaps=True)
    queries = Observations.of(MaskedBits.read(X)).reference.queries(*rows)
    drawn = kernel._evaluator(3).draw_gaps(queries, 3000, rng)
    assert (drawn.shape, drawn.dtype) == ((3, 3000, 3), np.uint8)
    assert_follows(drawn[0], table * (naive.cube(3)[:, 0] == 1))
    assert_follows(drawn[1], table * (naive.cube(3)[:, 1] == 0))
    assert (drawn[2] == [0, 1, 1]).all()


@pytest.mark.slow
@pytest.mark.parametrize("share", [0, 0.3])
@pytest.mark.parametrize("count", [1, 3, 12])
def test_learning_finds_the_clusters(count, share):
    rng = np.random.default_rng(count)
    chances = np.where(rng.random((count, 600)) < 0.4, 0.85, 0.15)
    X, test = np.split(rng.random((700, 600)) < chances[rng.integers(count, size=700)], [500])
    kde = BinaryKDE(LatentClass(), missing="marginalize", random_state=0).fit(hide(X, share))
    truth = logsumexp(log_likelihoods(chances, test), axis=1, b=1 / count).mean()
    assert len(kde.kernel_.weights) == count
    assert kde.score_samples(test).mean() > truth - 1.5


def test_learning_obeys_its_limit_and_ignores_threads(tmp_path):
    X = naive.clustered_rows(1500, 1100, clusters=8)
    one, three = (
        BinaryKDE(LatentClass(max_classes=5), random_state=0, n_jobs=n).fit(X) for n in (1, 3)
    )
    assert len(one.kernel_.weights) == 5
    assert_array_equal(one.kernel_.probabilities, three.kernel_.probabilities)
    wk.save(one, tmp_path / "model.wkde")
    assert_array_equal(wk.load(tmp_path / "model.wkde").score_samples(X), one.score_samples(X))


def test_learning_the_weights_alone():
    X = np.repeat([[0] * 20, [1] * 20], [30, 10], axis=0)
    kernel = BinaryKDE(LatentClass([[0.1] * 20, [0.9] * 20])).fit(X).kernel_
    close(kernel.weights, [30.5 / 41, 10.5 / 41])


@pytest.mark.filterwarnings("ignore::walshkde.DuplicateRowsWarning")
@pytest.mark.parametrize("weight", [1e-100, 0.01, 1, 1e9, 1e100])
@pytest.mark.parametrize("X", [[[0], [1]], [[1, 0]] * 9, [[0, 1, 1], [0, 1, 0]], np.eye(7)])
def test_learning_from_very_little(X, weight):
    for seed in range(3):
        kde = BinaryKDE(LatentClass(), random_state=seed).fit(X, sample_weight=weight)
        assert kde.pmf_table().min() > 0
        close(kde.pmf_table().sum(), 1)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (BinaryKDE(LatentClass(), risk="se"), "only for the likelihood"),
        (wk.BinaryKDEClassifier(LatentClass()), "only for the likelihood"),
        (BinaryKDE(LatentClass(max_classes=0)), "max_classes"),
        (BinaryKDE(LatentClass(weights=[1])), "no probabilities"),
        (BinaryKDE(LatentClass([0.5, 0.5], [1])), r"expected \(n_classes, 2\)"),
        (BinaryKDE(LatentClass([[0.5, 1]], [1])), "below 1"),
        (BinaryKDE(LatentClass([[0.5, 0.5]], [0.5, 0.5])), "each of the 1"),
        (BinaryKDE(LatentClass([[0.5, 0.5]], [0.5])), "sum to 1"),
    ],
)
def test_errors(model, message):
    with pytest.raises(ValueError, match=message):
        model.fit(naive.random_rows(8, 2), [0, 1] * 4)
