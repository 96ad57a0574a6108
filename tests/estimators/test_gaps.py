"""Marginals, conditionals and fits with gaps, against enumeration."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.special import logsumexp

from support import naive
from support.families import FAMILIES, random_kernel
from walshkde import BinaryKDE, NegativeEstimateWarning
from walshkde.kernels import (
    AitchisonAitken,
    FourierWalsh,
    Mixture,
    RadialWalsh,
    WeightedAitchisonAitken,
)


def with_gaps(X, share=0.35, seed=0):
    return np.where(np.random.default_rng(seed).random(np.shape(X)) < share, np.nan, X)


def matches(queries):
    cells = naive.cube(queries.shape[1])
    return ((queries[:, None] == cells) | np.isnan(queries[:, None])).all(axis=2)


def check_against(table, kde, queries):
    masses = matches(queries) * table
    assert_allclose(
        kde.pmf(queries, missing="marginalize"), masses.sum(axis=1), rtol=1e-10, atol=1e-15
    )
    likely = np.abs(masses.sum(axis=1)) > 1e-12
    expected = (
        masses[likely] @ naive.cube(queries.shape[1]) / masses[likely].sum(axis=1, keepdims=True)
    )
    assert_allclose(kde.predict_missing(queries[likely]), expected, rtol=1e-9, atol=1e-12)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::walshkde.NegativeEstimateWarning")
@pytest.mark.parametrize("negative", ["keep", "clip"])
@pytest.mark.parametrize("n", [3, 8])
@pytest.mark.parametrize("family", FAMILIES)
def test_conditionals_and_marginals(isa, family, n, negative):
    case, X = random_kernel(family, n, np.random.default_rng(n)), naive.random_rows(19, n)
    kde = BinaryKDE(case.kernel(case.values), negative=negative).fit(X)
    table = naive.table(case.matrix(case.values), X)
    if negative == "clip":
        table = np.maximum(table, 0) / np.maximum(table, 0).sum()
    queries = with_gaps(naive.random_rows(37, n, 1))
    queries[0], queries[1] = np.nan, X[0]
    check_against(table, kde, queries)

    columns = [n - 1, 0, 1][: n - 1]
    marginal = kde.marginal(columns)
    expected = np.bincount(naive.cells(naive.cube(n)[:, columns]), table)
    assert_allclose(marginal.pmf_table(), expected, rtol=1e-10, atol=1e-15)
    assert_allclose(
        marginal.marginal([1]).pmf_table(), np.bincount(naive.cube(n)[:, 0], table), rtol=1e-10
    )
    check_against(expected, marginal, queries[:, columns])


@pytest.mark.parametrize("density", [0.01, 0.4])
def test_ten_thousand_columns(isa, density):
    X, rng = naive.random_rows(20, 10_000, density=density), np.random.default_rng(0)
    flips = [rng.uniform(0.4, 0.5, 10_000), rng.uniform(0.42, 0.48, 10_000)]
    kde = BinaryKDE(Mixture([*map(WeightedAitchisonAitken, flips)], [0.3, 0.7])).fit(X)
    queries = with_gaps(naive.random_rows(18, 10_000, 1, density), np.linspace(0, 1, 18)[:, None])
    scores, filled = kde.score_samples(queries, missing="marginalize"), kde.predict_missing(queries)
    ones = np.vstack([np.where(X, 1 - f, f) for f in flips])
    for query, score, row in zip(queries, scores, filled, strict=True):
        known = ~np.isnan(query)
        logs = np.log(np.where(query == 1, ones, 1 - ones)[:, known]).sum(axis=1)
        logs += np.log(np.repeat([0.3, 0.7], 20) / 20)
        assert score == pytest.approx(logsumexp(logs), abs=1e-10)
        assert_allclose(row[~known], (np.exp(logs - logsumexp(logs)) @ ones)[~known], rtol=1e-10)
    assert kde.marginal([5, 9000]).kernel_.kernels[0].flip.tolist() == flips[0][[5, 9000]].tolist()


def test_kinds_of_input():
    frame = pd.DataFrame(naive.WORKED_ROWS, columns=list("abc"))
    kde = BinaryKDE(AitchisonAitken(0.2)).fit(frame)
    queries = np.array([[np.nan, 1, 0], [0, np.nan, np.nan]])
    filled = kde.predict_missing(pd.DataFrame(queries, columns=list("abc")).astype("boolean"))
    unnamed = BinaryKDE(AitchisonAitken(0.2)).fit(naive.WORKED_ROWS)
    assert_allclose(unnamed.predict_missing(sparse.csc_array(queries)).toarray(), filled)
    assert kde.marginal(["c", "a"]).feature_names_in_.tolist() == ["c", "a"]
    assert kde.marginal([True, False, True]).feature_names_in_.tolist() == ["a", "c"]
    for columns in ["d"], [3], [0, "a"], []:
        with pytest.raises(ValueError, match="column"):
            kde.marginal(columns)


def test_refusals():
    X = with_gaps(naive.WORKED_ROWS, 0.2)
    with pytest.raises(ValueError, match=r"NaN at row 0, column 2.*missing='marginalize'"):
        BinaryKDE().fit(X)
    with pytest.raises(ValueError, match="missing='marginalize'"):
        BinaryKDE().fit(naive.WORKED_ROWS).score_samples(X)
    for options in {"kernel": RadialWalsh()}, {"risk": "se"}:
        with pytest.raises(ValueError, match="product over columns"):
            BinaryKDE(missing="marginalize", **options).fit(X)
    with pytest.warns(UserWarning, match="only gaps in column 1"):
        BinaryKDE(missing="marginalize").fit([[0, np.nan], [1, np.nan]])
    with pytest.raises(ValueError, match="row 1 have probability 0"):
        BinaryKDE(AitchisonAitken(0)).fit([[0, 0]]).predict_missing([[0, 0], [1, np.nan]])
    with pytest.warns(NegativeEstimateWarning, match="outside"):
        BinaryKDE(FourierWalsh({(0,): 2})).fit([[0, 0]]).predict_missing([[np.nan, 0]])
    wide = BinaryKDE(RadialWalsh([0, 1], transform="relu")).fit(np.zeros((1, 40)))
    with pytest.raises(ValueError, match="limit is 26"):
        wide.marginal([0])
    with pytest.raises(ValueError, match="limit is 26"):
        wide.predict_missing(np.full((1, 40), np.nan))


def test_gaps_are_not_screened_as_zeros():
    X, flips = naive.clustered_rows(600, 4000, clusters=100), np.linspace(0.05, 0.45, 4000)
    queries = np.where(np.arange(4000) < 1000, np.nan, X[:200])
    kde = BinaryKDE(WeightedAitchisonAitken(flips)).fit(X)
    expected = kde.marginal(range(1000, 4000)).score_samples(X[:200, 1000:])
    assert_allclose(kde.score_samples(queries, missing="marginalize"), expected, rtol=1e-12)
