import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.metrics import roc_auc_score

from support import naive
from walshkde import BinaryKDE, BinaryOutlierDetector, kernels, two_sample_test
from walshkde._data import Observations, learn_schema
from walshkde._engine.likeness import Likeness

CRITERIA = pytest.mark.parametrize("criterion", ["rarity", "domain"])


@pytest.mark.parametrize("levels", [2, 3])
@pytest.mark.parametrize("gaps", [0, 0.2])
def test_measures_match_loops(isa, levels, gaps):
    rng = np.random.default_rng(0)
    X, weights = naive.hidden(rng.integers(levels, size=(37, 67)), gaps), rng.uniform(1, 3, 37)
    rows, schema = learn_schema(X, "auto", None, None, allow_gaps=True)
    data = Observations.of(rows, weights, levels=schema and schema.levels)
    queries = data.reference.queries(*rows).leaving_out(data.reference_rows, data.removed)
    ((_, pairs),) = Likeness(data.reference).in_batches(queries)
    for row in 0, 36:
        rest, x = weights - (np.arange(37) == row), X[row]
        both, equal = ~np.isnan(X + x), x == X
        p = (rest @ equal + 0.5) / (rest @ ~np.isnan(X) + levels / 2)
        ratio = rest @ np.where(both, 0.7 + 0.3 * equal / p, 1).prod(axis=1) / rest.sum()
        ones = (lambda cells: cells == 1) if levels == 2 else (lambda cells: cells == cells)
        shared = np.sum(equal & ones(X), axis=1)
        union = np.sum(both * (1 * ones(X) + ones(x)), axis=1) - shared
        assert pairs.log_independent()[row] == pytest.approx(np.log(p[x == x]).sum())
        assert pairs.log_ratio(0.3)[row] == pytest.approx(np.log(ratio))
        assert_allclose(pairs.tanimoto()[row, data.reference_rows], shared / union, atol=1e-8)
        assert_allclose(pairs.agreement()[row, data.reference_rows], equal.sum(1) / np.sum(x == x))


def test_an_extreme_row_entered_twice_is_oddest():
    X = naive.survey(300, 60)[0]
    extreme = (X.mean(axis=0) < 0.5).astype(np.uint8)
    model = BinaryOutlierDetector().fit(np.vstack([X, extreme, extreme]))
    assert set(np.argsort(model.training_scores_)[:2]) == {300, 301}


def test_scores_do_not_follow_the_number_of_answers():
    rng, X = np.random.default_rng(0), naive.survey(600, 60)[0] * 1.0
    X[:20] = rng.random((20, 60)) < 0.5
    X[rng.random(X.shape) < rng.uniform(0, 0.6, (600, 1))] = np.nan
    scores, gaps = BinaryOutlierDetector().fit(X).training_scores_, np.isnan(X).sum(axis=1)
    assert abs(np.corrcoef(scores[20:], gaps[20:])[0, 1]) < 0.15
    assert roc_auc_score(np.arange(600) >= 20, scores) > 0.97


def sparse_rows(count, seed, width=500):
    rng = np.random.default_rng(seed)
    centres = np.random.default_rng(9).random((10, width)) < 0.06
    kept = centres[rng.integers(10, size=count)] & (rng.random((count, width)) < 0.7)
    return kept | (rng.random((count, width)) < 0.01)


@pytest.mark.slow
@CRITERIA
@pytest.mark.parametrize("width", [12, 10_000])
def test_p_values_hold_their_level(criterion, width):
    X = naive.clustered_rows(1200, width) if width < 100 else sparse_rows(1200, 0, width)
    found = BinaryOutlierDetector(criterion=criterion).fit(X[:600]).p_values(X[600:])
    assert 0.015 < np.mean(found < 0.05) < 0.08
    assert 0.4 < np.mean(found < 0.5) < 0.57


def test_small_and_empty_rows_are_outside_the_domain():
    model = BinaryOutlierDetector(criterion="domain").fit(sparse_rows(300, 0))
    strangers = np.vstack([np.zeros(500), naive.random_rows(20, 500, 3, 0.005)])
    assert_array_equal(model.predict(strangers), -1)
    assert np.mean(model.predict(sparse_rows(200, 1)) == 1) > 0.88


@CRITERIA
def test_decisions_follow_contamination(criterion):
    X = naive.survey(200, 40)[0]
    model = BinaryOutlierDetector(criterion=criterion, contamination=0.1)
    assert np.sum(model.fit_predict(X) == -1) == 20
    assert_array_equal(model.score_samples(X), model.training_scores_)
    assert model.score_samples(np.full((1, 40), np.nan)) == 0


def test_weights():
    X, weights = naive.survey(100, 30)[0], np.linspace(0.5, 2, 100)
    scores = [
        BinaryOutlierDetector().fit(X, sample_weight=s * weights).training_scores_ for s in (1, 70)
    ]
    assert_allclose(*scores, atol=1e-9)
    absent = BinaryOutlierDetector().fit(X, sample_weight=np.arange(100) > 0)
    assert_allclose(absent.training_scores_, BinaryOutlierDetector().fit(X[1:]).score_samples(X))


def test_an_explanation_names_the_broken_rule():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(naive.random_rows(400, 12), columns=list("abcdefghijkl"))
    frame["pet"] = np.where(frame["a"], "cat", rng.choice(["dog", "fish"], 400))
    model = BinaryOutlierDetector(categorical=["pet"]).fit(frame)
    row = frame[frame["a"] == 1][:1].assign(pet="fish", b=np.nan)
    (told,) = model.explain(row, n_columns=20, n_neighbors=3)
    assert set(zip(told.columns[:2], told.values, strict=False)) == {("a", 1), ("pet", "fish")}
    assert told.probabilities[1] < 0.05 < told.probabilities[2]
    assert "b" not in told.columns
    assert "pet=fish" in str(told)
    agreement = (frame == row.iloc[0]).sum(axis=1).to_numpy() / 12
    assert_allclose(told.similarities, agreement[told.neighbors])
    assert told.similarities[0] == pytest.approx(agreement.max())
    assert 7 not in model.explain(frame[7:8])[0].neighbors


def test_refusals():
    for options, message in ({"criterion": "odd"}, "criterion"), ({"contamination": 0.7}, "contam"):
        with pytest.raises(ValueError, match=message):
            BinaryOutlierDetector(**options).fit(naive.cube(3))
    with pytest.raises(ValueError, match="1 sample"):
        BinaryOutlierDetector().fit([[0, 1]])


def test_neighbors_are_the_largest_terms_of_the_estimate():
    X, weights = naive.clustered_rows(30, 6), np.arange(30) / 7
    kde = BinaryKDE(kernels.AitchisonAitken(0.2), missing="marginalize").fit(
        X, sample_weight=weights
    )
    for queries, error in (naive.cube(6), 1e-12), (naive.hidden(naive.cube(6)[:9], 0.3), 0.03):
        terms = np.where(np.isnan(queries)[:, None], 1, np.where(queries[:, None] == X, 0.8, 0.2))
        expected = terms.prod(axis=2) * weights
        expected /= expected.sum(axis=1, keepdims=True)
        shares, indices = kde.neighbors(queries, 4)
        assert_allclose(shares, np.take_along_axis(expected, indices, axis=1), atol=error)
        assert_allclose(shares, -np.sort(-expected, axis=1)[:, :4], atol=error)
    with pytest.raises(ValueError, match="only 29 training rows"):
        kde.neighbors(X, 30)


def test_neighbors_are_rows_as_given_when_those_had_gaps():
    X = naive.random_rows(40, 80)
    kde = BinaryKDE(kernels.AitchisonAitken(0.1), missing="marginalize")
    kde.fit(naive.hidden(X, 0.1), sample_weight=np.arange(40) % 3)
    assert_array_equal(kde.neighbors(X[[1, 2, 38]], 1)[1].ravel(), [1, 2, 38])


@pytest.mark.slow
@pytest.mark.parametrize("width", [4, 200])
def test_two_samples_hold_the_level(width):
    found = [
        two_sample_test(X[:25], X[25:], n_permutations=99, random_state=seed).pvalue
        for seed in range(100)
        for X in [naive.hidden(naive.clustered_rows(80, width, seed), 0.05, seed + 1)]
    ]
    assert np.mean(np.array(found) <= 0.1) < 0.18
    assert 0.4 < np.mean(found) < 0.6


@pytest.mark.parametrize("block_rows", [4000, 200])
def test_two_samples_differ_in_dependence_alone(monkeypatch, block_rows):
    monkeypatch.setattr("walshkde._estimators.two_sample._BLOCK_ROWS", block_rows)
    A = naive.random_rows(500, 20, 0, 0.5)
    A[:, 1] = A[:, 0]
    B = np.random.default_rng(1).permuted(A, axis=0)
    assert two_sample_test(A, B).pvalue < 0.01


def test_two_samples_with_levels_and_faults():
    A = pd.DataFrame({"pet": ["cat", "dog"] * 20, "x": [0, 1] * 20})
    assert two_sample_test(A, A.assign(pet="fish"), categorical="auto").pvalue == 0.001
    assert two_sample_test([[1]] * 5, [[1]] * 3) == (0, 1)
    assert two_sample_test([{"a"}, {"b"}] * 9, [{"c"}] * 9).pvalue == 0.001
    for B, message in (A[["x", "pet"]], "same order"), (A[["x"]], "has 1"), (A[:1], "two rows"):
        with pytest.raises(ValueError, match=message):
            two_sample_test(A, B, categorical="auto")
