import dataclasses
import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.special import log_expit, logit, logsumexp, xlogy
from scipy.stats import chisquare

from support import naive
from walshkde import BinaryKDE, ChainKDE, CopiedRowsWarning
from walshkde._data import MaskedBits, Observations
from walshkde._engine.chain import Chain, ChainKernels, Link, RunningShares
from walshkde._engine.conditionals import Conditionals
from walshkde._engine.copy_kernels import CopyKernels
from walshkde._tuning.chains import _problem
from walshkde._tuning.conditionals.pooled import Pooled
from walshkde._tuning.conditionals.problem import left_out_rows

CHANCES, POWERS = np.array([0.05, 0.2, 0.5, 0.9]), np.array([1, 0.3, 0.5, 1])


def naive_shares(x, X, weights, frequencies, recalibrated, rarer_frequencies=None):
    """At [column, kernel], with logarithms for the weights."""
    logs, shares = np.tile(xlogy(1, weights), (4, 1)), []
    hits, foreseen, misses, explained = np.zeros((4, 4))
    for j, p in enumerate(frequencies):
        share = np.exp(logs - logsumexp(logs, axis=1, keepdims=True)) @ X[:, j]
        flip = p > 0.5
        q, rare, usual = (1 - v if flip else v for v in (share, float(x[j]), p))
        own = usual if rarer_frequencies is None else abs(flip - rarer_frequencies[j])
        odds = own / (1 - own) * (misses + 2) / (explained + 2)
        adjusted = (hits + 1) / (foreseen + 2) * q + (1 - q) * odds / (1 + odds)
        shares.append(np.where(recalibrated, abs(flip - adjusted), share))
        if X[:, j].any():
            hits, foreseen = hits + rare * q, foreseen + q
            misses, explained = misses + rare * (1 - q), explained + usual * (1 - q)
        drawn = (1 - CHANCES[:, None]) * (p if x[j] else 1 - p)
        logs = logs + POWERS[:, None] * np.log(CHANCES[:, None] * (X[:, j] == x[j]) + drawn)
    return np.array(shares)


def naive_score(x, X, weights, conditionals, recalibrated):
    p, coefficients, terms = conditionals
    q = naive_shares(x, X, weights, (weights @ X + 0.5) / (weights.sum() + 1), recalibrated)
    features = logit(0.99 * q + 0.01 * p[:, None]) - logit(p[:, None]), 4 * (q - p[:, None])
    odds = np.sum(np.c_[np.ones(len(x)), *features] * coefficients, axis=1) + terms @ x
    return log_expit(np.where(x, odds, -odds)).sum()


def weighted_tables(rows, columns, last_empty=0):
    X = naive.clustered_rows(rows, columns, noise=0.15) ^ (np.arange(columns) % 3 == 0)
    X[:, columns // 2] = X[:, columns - last_empty :] = 0
    weights = np.random.default_rng(0).integers(1, 4, rows) + 0.01 * np.arange(rows) / rows
    reference = Observations.of(MaskedBits.read(X), weights).reference
    frequencies = (weights @ X + 0.5) / (weights.sum() + 1)
    return CopyKernels(reference), reference.rows.toarray(), reference.weights, frequencies


@pytest.mark.slow
@pytest.mark.parametrize("recalibrated", [[0, 0, 0, 0], [0, 1, 1, 0]])
@pytest.mark.parametrize(("rows", "columns"), [(1, 1), (2, 3), (67, 65), (9, 300), (2100, 70)])
def test_scores_follow_the_formula(isa, rows, columns, recalibrated):
    tables, X, weights, frequencies = weighted_tables(rows, columns)
    rng = np.random.default_rng(1)
    order, coefficients = rng.permutation(columns), rng.normal(0, 0.3, (columns, 9))
    terms = np.tril(
        rng.normal(size=(columns, columns)) * (rng.random((columns, columns)) < 0.1), -1
    )
    p = frequencies[order]
    link = Link(order, Conditionals(p, coefficients, sparse.csr_array(terms)))
    chain = Chain(tables, ChainKernels(CHANCES, np.array(recalibrated, float), POWERS), link)
    queries = np.vstack([X[:1], naive.random_rows(2, columns, 5), frequencies > 0.5])
    expected = [
        naive_score(x, X[:, order], weights, link.conditionals, recalibrated)
        for x in queries[:, order]
    ]
    assert_allclose(chain.log_probabilities(MaskedBits.read(queries).bits), expected, rtol=1e-8)


@pytest.mark.parametrize("odd_one", [None, "coefficient", "frequency", "target", "source"])
@pytest.mark.parametrize(("columns", "empty"), [(2, 2), (20, 1), (49, 33)])
def test_empty_columns_at_the_end_follow_the_formula(isa, columns, empty, odd_one):
    """They are scored as one, unless the last of them differs."""
    tables, X, weights, p = weighted_tables(9, columns, empty)
    coefficients = np.random.default_rng(1).normal(0, 0.3, (columns, 9))
    coefficients[-empty:], terms = coefficients[-1], np.zeros((columns, columns))
    coefficients[-1, 8] += odd_one == "coefficient"
    terms[-1, 0] += odd_one == "target"
    terms[-1, -2] += odd_one == "source"
    recalibrated = np.array([0.0, 1, 1, 0])
    own_frequencies = p + 0.1 * (odd_one == "frequency") * (np.arange(columns) == columns - 1)
    conditionals = Conditionals(own_frequencies, coefficients, sparse.csr_array(terms))
    chain = Chain(
        tables, ChainKernels(CHANCES, recalibrated, POWERS), Link(np.arange(columns), conditionals)
    )
    queries = np.vstack([X[:1], naive.random_rows(3, columns, 5), np.ones(columns, int)])
    expected = [naive_score(x, X, weights, conditionals, recalibrated) for x in queries]
    assert_allclose(chain.log_probabilities(MaskedBits.read(queries).bits), expected, rtol=1e-8)


@pytest.mark.slow
def test_a_left_out_row_is_gone_from_the_shares(isa):
    tables, X, weights, frequencies = weighted_tables(13, 900)
    own, recalibrated = np.array([0, 5, 12]), np.array([1.0, 0, 0, 1])
    removed = np.array([weights[0], 1, 0.5])
    queries = tables.reference.queries(tables.reference.rows[own]).leaving_out(own, removed)
    found = RunningShares(tables, ChainKernels(CHANCES, recalibrated, POWERS), np.arange(900)).at(
        queries
    )
    for place, row in enumerate(own):
        rest = weights - removed[place] * (np.arange(13) == row)
        without = (rest @ X + 0.5) / (rest.sum() + 1)
        expected = naive_shares(X[row], X, rest, frequencies, recalibrated, without)
        assert_allclose(found[:, :, place], expected, atol=1e-6)


@pytest.mark.slow
def test_sparse_shares_survive_a_near_neighbour_that_falls_away(isa):
    """Its weight dwarfs the rest and then collapses, which ruins a total kept by differences."""
    X = naive.random_rows(300, 2500, 0, 0.01)
    X[0, :40], X[1, :10], X[1, 10:40] = 1, 1, 0
    reference = Observations.of(MaskedBits.read(X)).reference
    X, own = reference.rows.toarray(), np.flatnonzero(reference.rows.toarray()[:, :10].all(axis=1))
    queries = reference.queries(reference.rows[own]).leaving_out(own, np.ones(2))
    kernels = ChainKernels(CHANCES, np.zeros(4), POWERS)
    found = RunningShares(CopyKernels(reference), kernels, np.arange(2500)).at(queries)
    for place, row in enumerate(own):
        weights = 1.0 * (np.arange(300) != row)
        expected = naive_shares(X[row], X, weights, (X.sum(axis=0) + 0.5) / 301, [0] * 4)
        assert_allclose(found[:, :, place], expected, atol=1e-6)


@pytest.mark.parametrize("rows", [5, 75])
def test_the_core_makes_the_features_of_the_formula(isa, rows):
    data = Observations.of(MaskedBits.read(naive.clustered_rows(rows, 9)), 1 + np.arange(rows) % 3)
    tables, rng = CopyKernels(data.reference), np.random.default_rng(0)
    kernels = ChainKernels(CHANCES, np.zeros(4), POWERS)
    problem = _problem(tables, kernels, left_out_rows(data, rows, rng), np.arange(9))
    pooled, values = Pooled(problem, rng), problem.targets.bits.toarray()
    pooled._weights = rng.normal(size=(3, 10))
    ones, totals = problem.ones[:, None] - values, problem.totals[:, None] - 1
    p, q = (ones + 0.5) / (totals + 1), problem.shares.transpose(1, 0, 2) * 1.0
    own = np.array([2 * p - 1, logit(p), *logit(0.99 * q + 0.01 * p) - logit(p), *4 * (q - p)])
    traits = [p**0, (1 + np.minimum(ones, totals - ones)) ** -0.5, p**0 * problem.context[:, None]]
    own[1] = np.einsum("atr,af,ftr->tr", traits, pooled._weights, own)
    found = pooled.features(np.array([7, 2]), 9)
    assert_allclose(found, own[1:, [7, 2]].transpose(1, 0, 2), atol=2e-4)


@pytest.fixture(scope="module")
def small():
    X = naive.clustered_rows(300, 7, noise=0.15)
    return ChainKDE().fit(X, sample_weight=np.linspace(0, 2, 300))


@pytest.fixture(scope="module")
def survey():
    rng = np.random.default_rng(0)
    mood = rng.normal(size=400)
    frame = pd.DataFrame(
        {
            "trust": np.digitize(mood + rng.normal(0, 0.5, 400), [-1, 0, 0.3, 1]),
            "region": np.array(["east", "north", "west"])[(mood > 0) + rng.integers(2, size=400)],
            "voted": (mood > rng.normal(size=400)).astype(int),
        }
    )
    levels = {"categorical": {"region": ["east", "north", "west", "south"]}, "ordered": ["trust"]}
    every = itertools.product(range(5), ["east", "north", "west", "south"], [0, 1])
    return ChainKDE(**levels).fit(frame), pd.DataFrame(every, columns=frame.columns)


def test_the_mass_is_one_and_samples_follow_it(isa, small):
    chances = np.exp(small.score_samples(naive.cube(7)))
    assert chances.sum() == pytest.approx(1, abs=1e-11)
    counts = np.bincount(naive.cells(small.sample(20_001, 0)), minlength=128)
    assert chisquare(counts, chances * 20_001).pvalue > 1e-3


def test_the_same_with_constant_columns(isa):
    X = naive.clustered_rows(30, 7, noise=0.15)
    X[:, [0, 3, 6]], X[:, 4] = 0, 1
    model = ChainKDE().fit(X)
    kernels = model._model.kernels._replace(recalibrated=np.ones(4))
    model._model = dataclasses.replace(model._model, kernels=kernels)
    for order, _ in model._model.links:
        assert order[3] == 4
        assert set(order[4:]) == {0, 3, 6}
    chances = np.exp(model.score_samples(naive.cube(7)))
    assert chances.sum() == pytest.approx(1, abs=1e-11)
    drawn = model._model.draw(50_000, np.random.default_rng(0))
    assert_allclose(drawn.mean(axis=0), chances @ naive.cube(7), rtol=0.25)


@pytest.mark.parametrize("recalibrated", [0.0, 1.0])
def test_the_same_with_levels(isa, survey, recalibrated):
    model, every = pickle.loads(pickle.dumps(survey))
    model._model.kernels.recalibrated[:] = recalibrated
    chances = np.exp(model.score_samples(every))
    assert chances.sum() == pytest.approx(1, abs=1e-11)
    counts = model.sample(20_000, 0).value_counts().reindex(every.itertuples(False, None)).fillna(0)
    common = chances > 1e-3
    pooled = [np.append(v[common], v[~common].sum()) for v in (counts.to_numpy(), chances * 20_000)]
    assert chisquare(*pooled).pvalue > 1e-3


@pytest.mark.slow
def test_a_score_depends_on_neither_other_rows_nor_threads():
    X = naive.clustered_rows(330, 90)
    one, three = (ChainKDE(n_jobs=n).fit(X[:300]) for n in (1, 3))
    assert_array_equal(one.score_samples(X[300:]), three.score_samples(X[300:][::-1])[::-1])
    assert_array_equal(one.score_samples(X[301:]), one.score_samples(X[300:])[1:])


@pytest.mark.slow
def test_it_learns_effects_that_add_up():
    rng = np.random.default_rng(0)
    X = naive.random_rows(2500, 30, 0, 0.5)
    for j in range(10, 30):
        X[:, j] = rng.logistic(size=2500) < (X[:, :10] - 0.5) @ rng.choice([-1.5, 1.5], 10)
    chain, kde = (make().fit(X[:2000]).score(X[2000:]) / 500 for make in (ChainKDE, BinaryKDE))
    assert chain > kde + 0.5


@pytest.mark.slow
def test_wide_rows_do_not_underflow():
    X = naive.clustered_rows(45, 10_000, noise=0.05)
    model = ChainKDE().fit(X[:40])
    assert np.all(model.score_samples(X[40:]) > -3000)
    assert np.isfinite(model.score_samples([1 - X[0], np.ones(10_000)])).all()
    assert np.all(np.abs(model.sample(2, 0)[:, None] - X[:40] * 1.0).mean(axis=2).min(axis=1) < 0.2)


def test_copies_get_their_share_and_can_be_excluded():
    X = naive.survey(200, 60)[0]
    model = ChainKDE().fit(np.vstack([X, X[:40]]))
    with pytest.warns(CopiedRowsWarning):
        assert 0.2 < naive.share_copied(model.sample(500, 0), X) < 0.45
    assert naive.share_copied(model.sample(500, 0, exclude_training=True), X) == 0


def test_refusals(small):
    gappy = naive.hidden(naive.cube(7), 0.1)
    for call in ChainKDE().fit, small.score_samples:
        with pytest.raises(ValueError, match=r"gap.*row 0.*BinaryKDE.*BinaryImputer"):
            call(gappy)
    with pytest.raises(ValueError, match="1 sample"):
        ChainKDE().fit([[0, 1]])
    with pytest.raises(ValueError, match="nearly every draw"):
        ChainKDE().fit(naive.cube(2)).sample(exclude_training=True)
    assert small.score_samples(np.empty((0, 7))).shape == (0,)
    assert small.sample(0).shape == (0, 7)
