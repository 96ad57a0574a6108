"""Kernels on columns with levels, against enumeration and statsmodels."""

import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import chisquare
from statsmodels.nonparametric.kernel_density import KDEMultivariate

import walshkde as wk
from support import naive
from walshkde import BinaryKDE, BinaryKDEClassifier, kernels

COUNTS = [3, 2, 5, 1, 4]
EVERY_ROW = np.array(list(itertools.product(*map(range, COUNTS))))
DECLARED = {j: list(range(count)) for j, count in enumerate(COUNTS)}
KERNELS = [
    "auto",
    kernels.AitchisonAitken(),
    kernels.WeightedAitchisonAitken(),
    kernels.Asymmetric(),
    kernels.Tree(),
    kernels.LatentClass(),
    kernels.Mixture([kernels.AitchisonAitken(), kernels.Tree()]),
    kernels.Mixture([kernels.AitchisonAitken(), kernels.WeightedAitchisonAitken()]),
]


def answers(rows, counts=COUNTS, seed=0):
    """Columns that share a trait."""
    rng = np.random.default_rng(seed)
    traits = rng.random((rows, 1)) + rng.normal(0, 0.15, (rows, len(counts)))
    return (traits.clip(0, 0.999) * counts).astype(int)


def indicators(rows):
    return np.hstack([rows[:, [j]] == np.arange(count) for j, count in enumerate(COUNTS)])


def test_statsmodels(isa):
    counts, flips = [3, 2, 6, 17], np.array([0.6, 0.1, 0.3, 0.9])
    X = answers(300, counts)
    kde = BinaryKDE(kernels.WeightedAitchisonAitken(flips), categorical="auto").fit(X)
    theirs = KDEMultivariate(X, "uuuu", bw=flips, rng=0)
    assert_allclose(kde.pmf(X[:50]), theirs.pdf(X[:50]), rtol=1e-10)


@pytest.mark.parametrize("ordered", [None, [2, 4]])
def test_a_given_tree_is_its_tables(isa, ordered):
    rng, parents, X = np.random.default_rng(0), np.array([2, 0, -1, 2, 0]), answers(37)
    tables = [
        rng.dirichlet(np.ones(c), (COUNTS[p] if p >= 0 else 1, c))
        for c, p in zip(COUNTS, parents, strict=True)
    ]
    tables[1][1, 0] = 0, 1
    kde = BinaryKDE(kernels.Tree(parents, tables), categorical=DECLARED, ordered=ordered).fit(X)
    x = np.pad(EVERY_ROW, [(0, 0), (0, 1)])[:, None]
    terms = [table[x[..., parents[j]], X[:, j], x[..., j]] for j, table in enumerate(tables)]
    assert_allclose(kde.pmf(EVERY_ROW), np.prod(terms, axis=0).mean(axis=1), rtol=1e-11)
    left_out = np.prod(terms, axis=0)[np.ravel_multi_index(X.T, COUNTS)] * (1 - np.eye(37))
    assert_allclose(np.exp(kde.loo_score_samples()), left_out.sum(axis=1) / 36, rtol=1e-11)
    check_gaps(kde)


def check_gaps(kde):
    queries = naive.hidden(answers(21, seed=1), 0.4)
    masses = ((queries[:, None] == EVERY_ROW) | np.isnan(queries[:, None])).all(axis=2)
    masses = masses * kde.pmf(EVERY_ROW)
    assert_allclose(kde.pmf(queries, missing="marginalize"), masses.sum(axis=1), rtol=1e-10)
    expected = masses @ indicators(EVERY_ROW) / masses.sum(axis=1, keepdims=True)
    assert_allclose(kde.predict_missing(queries), expected, atol=1e-10)


def assert_follows(drawn, masses):
    counts = np.bincount(
        np.ravel_multi_index(np.asarray(drawn, int).T, COUNTS), minlength=len(masses)
    )
    expected = len(drawn) * masses / masses.sum()
    assert not counts[masses == 0].any()
    groups = np.where(expected > 5, np.arange(len(masses)), masses.argmax())
    found, wanted = np.bincount(groups, counts), np.bincount(groups, expected)
    assert chisquare(found[wanted > 0], wanted[wanted > 0]).pvalue > 1e-4


@pytest.mark.slow
@pytest.mark.parametrize("ordered", [None, [2, 4]])
@pytest.mark.parametrize("kernel", KERNELS)
def test_every_kernel(isa, tmp_path, kernel, ordered):
    X, weights = answers(310), np.linspace(0.5, 2, 310)
    X = naive.hidden(X, 0.1) if ordered else X
    model = BinaryKDE(kernel, categorical=DECLARED, ordered=ordered, missing="marginalize")
    wk.save(model.fit(X, sample_weight=weights), tmp_path / "model")
    kde = wk.load(tmp_path / "model")
    table = kde.pmf(EVERY_ROW)
    assert_allclose(table, model.pmf(EVERY_ROW), rtol=1e-12)
    assert table.sum() == pytest.approx(1, abs=1e-12)
    check_gaps(kde)
    assert_follows(kde.sample(10_000, 0), table)
    given = [np.nan, 1, np.nan, np.nan, 2]
    assert_follows(
        kde.sample(5000, 0, given=given), table * (EVERY_ROW[:, [1, 4]] == [1, 2]).all(1)
    )
    pairs = np.array(list(itertools.product(range(4), range(3))))
    expected = table.reshape(COUNTS).sum(axis=(1, 2, 3)).T.ravel()
    assert_allclose(kde.marginal([4, 0]).pmf(pairs), expected, rtol=1e-10)
    assert_allclose(kde.marginal([4, 0]).marginal([1]).pmf([[2]]), expected[2::3].sum(), rtol=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("kernel", KERNELS[:6])
def test_renaming_levels_changes_nothing(kernel):
    X = pd.DataFrame(answers(200), columns=list("abcde")) + 2
    renamed = X.map(dict(zip(range(2, 7), "dbeac", strict=True)).get)
    first, second = (
        BinaryKDE(kernel, categorical="auto").fit(x).score_samples(x) for x in (X, renamed)
    )
    assert_allclose(first, second, rtol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("kernel", KERNELS[:6])
def test_two_levels_give_the_binary_results(kernel):
    X = naive.survey(100, 7)[0]
    with_levels = BinaryKDE(kernel, categorical="auto").fit(X + 1).score_samples(X + 1)
    assert_allclose(with_levels, BinaryKDE(kernel).fit(X).score_samples(X), rtol=1e-12)


def test_tuned_flips_are_the_optimum():
    X = answers(60, [3, 2, 5, 4] * 3)
    options = {"categorical": "auto", "ordered": [2, 3], "weighting": "importance", "tol": 1e-13}
    X = np.unique(X, axis=0)
    flips = BinaryKDE(kernels.WeightedAitchisonAitken(prior=0), **options).fit(X).kernel_.flip

    def risk(values):
        return float(BinaryKDE(kernels.WeightedAitchisonAitken(values), **options).fit(X).risk_)

    assert_allclose(naive.slopes(risk, flips), 0, atol=1e-3)


@pytest.mark.parametrize("kernel", KERNELS[1:4])
def test_ordered_levels_borrow_from_their_neighbours(kernel):
    X = answers(60, [12] * 4)
    options = {"categorical": dict.fromkeys(range(4), range(12))}
    plain, ordered = (BinaryKDE(kernel, ordered=o, **options).fit(X) for o in (None, "auto"))
    new = answers(500, [12] * 4, seed=1)
    assert ordered.score(new) > plain.score(new) + 0.1 * len(new)


@pytest.mark.parametrize("kernel", ["auto", *KERNELS[1:5]])
def test_the_classifier(kernel):
    X = np.random.default_rng(0).integers(3, size=(900, 3))
    y = X[:, 0] == X[:, 1]
    model = BinaryKDEClassifier(kernel, categorical="auto", missing="marginalize")
    # Tables on levels are learned for the rows' likelihood, which sees no structure here.
    least = 0.85 if hasattr(kernel, "probabilities") else 0.95
    assert model.fit(naive.hidden(X[:600], 0.05), y[:600]).score(X[600:], y[600:]) > least
    if hasattr(model, "feature_importances_"):
        assert model.feature_importances_.argmin() == 2


@pytest.mark.slow
def test_a_thousand_levels_beside_many_bits():
    rng = np.random.default_rng(0)
    X = np.c_[np.arange(3000) % 1000, np.repeat(rng.random((3000, 600)) < 0.02, 2, axis=1)]
    kde = BinaryKDE(categorical=[0]).fit(X)
    drawn = kde.sample(200, 0, exclude_training=True)
    assert np.mean(drawn[:, 1::2] != drawn[:, 2::2]) < 0.005
    assert len(set(drawn[:, 0])) > 100


def test_refusals():
    X = answers(30)
    for kernel in kernels.FourierWalsh(), kernels.Mixture([kernels.RadialWalsh()]):
        with pytest.raises(ValueError, match="binary columns only"):
            BinaryKDE(kernel, categorical="auto").fit(X)
    with pytest.raises(ValueError, match="no SE risk"):
        BinaryKDE(risk="se", categorical="auto").fit(X)
    with pytest.raises(ValueError, match=r"at most \(c - 1\) / c"):
        BinaryKDE(kernels.WeightedAitchisonAitken(0.6), categorical="auto").fit(X)
    with pytest.raises(ValueError, match="an array for each column"):
        BinaryKDE(kernels.Asymmetric([0.1, 0.9]), categorical="auto").fit(X)
