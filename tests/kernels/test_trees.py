"""The kernels that follow the data, and kernel="auto"."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.special import logsumexp
from scipy.stats import chisquare
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import mutual_info_score

from support import naive
from support.families import random_parents
from walshkde import BinaryKDE, BinaryKDEClassifier, loo_risk
from walshkde.kernels import AitchisonAitken, Asymmetric, Mixture, Tree, WeightedAitchisonAitken


def chain(rows, columns, seed=0, noise=0.15):
    return np.bitwise_xor.accumulate(naive.random_rows(rows, columns, seed, noise), axis=1)


def independent_score(train, test):
    shares = (train.sum(axis=0) + 0.5) / (len(train) + 1)
    return np.log(np.where(test, shares, 1 - shares)).sum(axis=1).mean()


@pytest.mark.slow
@pytest.mark.parametrize("rare", [False, True])
def test_the_tree_is_the_chow_liu_tree(isa, rare):
    X = chain(3000, 12)[:, np.random.default_rng(0).permutation(12)]
    if rare:
        X = X[:, :12] & naive.random_rows(3000, 1, 1, 0.006) | naive.random_rows(
            3000, 12, 2, 0.0005
        )
    weights, price = 1 + np.arange(3000) % 2, np.log(13)
    copies = np.repeat(X, weights, axis=0)
    gains = np.zeros((12, 12))
    for j, k in itertools.combinations(range(12), 2):
        gains[j, k] = gains[k, j] = max(
            len(copies) * mutual_info_score(copies[:, j], copies[:, k]) - price, 0
        )
    parents = BinaryKDE(Tree()).fit(X, sample_weight=weights).kernel_.parents
    assert np.count_nonzero(parents >= 0) > 8
    assert gains[np.arange(12), parents][parents >= 0].sum() == pytest.approx(
        -minimum_spanning_tree(-gains).sum()
    )


def test_a_second_parent_finds_what_one_cannot():
    X = chain(1000, 4)
    X = np.column_stack([X, X[:, 1] ^ X[:, 2]])
    parents = BinaryKDE(Tree(max_parents=2)).fit(X).kernel_.parents
    assert {1, 2, 4} in [{j, *pair} for j, pair in enumerate(parents.tolist())]


@pytest.mark.parametrize(
    ("shape", "density"), [((33, 65), 0.4), ((20, 10_000), 0.01), ((2100, 40), 0.1)]
)
def test_wide_trees_against_loops(isa, shape, density):
    (rows, n), rng = shape, np.random.default_rng(0)
    X, parents = naive.random_rows(rows, n, density=density), random_parents(min(n, 300), rng)
    parents, chances = (
        np.pad(parents, [(0, n - len(parents)), (0, 0)], constant_values=-1),
        rng.random((n, 2, 2, 2, 2)),
    )
    padded, (first, second) = np.pad(X, [(0, 0), (0, 1)]), parents.T
    kde = BinaryKDE(Tree(parents, chances)).fit(sparse.csr_array(X))
    for x, score in zip(padded[:20], kde.score_samples(X[:20]), strict=True):
        ones = chances[np.arange(n), x[second], x[first], padded[:, first], X]
        logs = np.log(np.where(x[:n], ones, 1 - ones)).sum(axis=1)
        assert score == pytest.approx(logsumexp(logs) - np.log(rows), abs=1e-10)

    gaps = np.unique([*parents[5], 5, 7]) % n
    completions = np.tile(X[3], (2 ** len(gaps), 1))
    completions[:, gaps] = naive.cube(len(gaps))
    logs, query = kde.score_samples(completions), X[3:4].astype(float)
    query[0, gaps] = np.nan
    assert kde.score_samples(query, missing="marginalize") == pytest.approx(
        logsumexp(logs), abs=1e-10
    )
    assert_allclose(
        kde.predict_missing(query)[0], np.exp(logs - logsumexp(logs)) @ completions, rtol=1e-9
    )


def test_certain_and_impossible_values():
    chances = np.array([np.full((2, 2, 2), 0.3), np.broadcast_to([[[0]], [[1]]], (2, 2, 2))])
    kde = BinaryKDE(Tree([-1, 0], chances)).fit([[0, 1], [1, 1]])
    assert_allclose(kde.pmf_table(), [0.7, 0, 0, 0.3])
    assert_allclose(kde.predict_missing([[np.nan, 1], [0, np.nan]]), [[1, 1], [0, 0]])


@pytest.mark.slow
@pytest.mark.parametrize(
    "kernel",
    [
        Asymmetric(),
        Tree(),
        Tree(max_parents=2),
        Mixture([Tree(), Tree(), AitchisonAitken()]),
        "auto",
    ],
    ids=str,
)
def test_learned_models_are_distributions(kernel):
    X = chain(400, 8)
    kde = BinaryKDE(kernel).fit(X, sample_weight=np.linspace(0.5, 2, 400))
    table = kde.pmf(naive.cube(8))
    assert table.sum() == pytest.approx(1, abs=1e-12)
    counts, expected = (
        np.bincount(naive.cells(kde.sample(200_000, 0)), minlength=256),
        200_000 * table,
    )
    # The rarest cells are pooled, so that every group expects a fair count.
    groups = np.where(expected > max(5, expected.min()), np.arange(256), expected.argmin())
    pooled = [np.bincount(groups, part)[np.unique(groups)] for part in (counts, expected)]
    assert chisquare(*pooled).pvalue > 1e-3
    assert (
        kde.score_samples(chain(1000, 8, 1)).mean() > independent_score(X, chain(1000, 8, 1)) + 0.5
    )


@pytest.mark.slow
def test_trees_beat_products_on_a_chain():
    train, test = chain(500, 40), chain(1000, 40, 1)
    kernels = WeightedAitchisonAitken(), Tree(), "auto"
    product, tree, auto = (BinaryKDE(k).fit(train).score_samples(test).mean() for k in kernels)
    truth = 40 * (0.15 * np.log(0.15) + 0.85 * np.log(0.85))
    assert product + 3 < min(tree, auto)
    assert min(tree, auto) > truth - 0.5


@pytest.mark.slow
@pytest.mark.parametrize("shape", [(40, 16), (40, 500), (200, 100), (1000, 300)])
@pytest.mark.parametrize("spread", [0, 0.48])
def test_auto_does_not_overfit_independent_columns(shape, spread):
    shares = 0.5 + np.linspace(-spread, spread, shape[1])
    train, test = naive.random_rows(*shape, 0, shares), naive.random_rows(500, shape[1], 1, shares)
    assert BinaryKDE().fit(train).score_samples(test).mean() > 1.02 * independent_score(train, test)


@pytest.mark.slow
def test_auto_is_repeatable_in_any_row_order_and_on_any_threads():
    X = chain(400, 30)
    scores = BinaryKDE(n_jobs=1).fit(X).score_samples(X)
    assert_array_equal(BinaryKDE(n_jobs=3).fit(X[::-1]).score_samples(X), scores)


@pytest.mark.slow
def test_auto_leaves_out_only_some_of_many_rows(calls):
    used = calls("rough_sums")
    BinaryKDE().fit(chain(12_000, 40))
    assert max(len(pairing[1]) for _, _, pairing, *_ in used if pairing[1] is not None) < 2000


def test_stopping_early_warns():
    with pytest.warns(ConvergenceWarning):
        BinaryKDE(Tree(), max_iter=1).fit(chain(400, 30))


def test_other_risks():
    X = chain(100, 6)
    assert BinaryKDE(Asymmetric(), risk="se").fit(X).risk_ < loo_risk(
        AitchisonAitken(0.5), X, risk="se"
    )
    assert BinaryKDEClassifier(Tree()).fit(X[:, 1:], X[:, 2]).score(X[:, 1:], X[:, 2]) > 0.95
    with pytest.raises(ValueError, match="no closed form"):
        BinaryKDE(Tree(), risk="se").fit(X)


@pytest.mark.parametrize(
    ("kernel", "message"),
    [
        (Tree([1, 2, 0]), "cycle"),
        (Tree([0, -1, -1]), "cycle"),
        (Tree([-1, 0]), r"shape \(3,\)"),
        (Tree([[-1, -1], [-1, -1], [0, 1]]), "Column 2's second parent"),
        (Tree([-1, 0, 1], np.ones(3)), r"expected \(3, 2, 2, 2\)"),
        (Tree(None, np.ones((3, 2, 2, 2))), "parents=None"),
        (Tree(max_parents=3), "1 or 2"),
        (Asymmetric([0.1, 1.2]), "not 1.2"),
        (Asymmetric([0.1] * 3), r"expected \(3, 2\)"),
    ],
)
def test_errors(kernel, message):
    with pytest.raises(ValueError, match=message):
        BinaryKDE(kernel).fit(naive.WORKED_ROWS)
