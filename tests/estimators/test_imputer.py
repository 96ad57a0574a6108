import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.stats import norm
from sklearn.impute import KNNImputer
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss
from sklearn.pipeline import make_pipeline

import walshkde as wk
from support import naive
from walshkde import BinaryImputer
from walshkde._data import Observations, learn_schema
from walshkde._engine.cell_shares import CellShares

TRUTH = naive.clustered_rows(300, 20, noise=0.15)
X = naive.hidden(TRUTH, 0.2)
GAPS = np.isnan(X)


def survey(rows=400):
    rng = np.random.default_rng(0)
    region = rng.integers(3, size=rows)
    frame = pd.DataFrame(
        {
            "region": np.array(["north", "south", "west"])[region],
            "trust": 1 + region + rng.integers(2, size=rows),
            "coast": 1.0 * (region == 2),
        },
        index=np.arange(rows) + 100,
    )
    return frame, frame.mask(rng.random(frame.shape) < 0.15)


LEVELS = {"categorical": ["region"], "ordered": ["trust"]}


def naive_shares(codes, counts, ordered, weights, chance):
    """For each row and column, the levels' shares among the other rows, without that column."""
    factors, priors = [], []
    for column, count, is_ordered in zip(codes.T, counts, ordered, strict=True):
        prior = np.bincount(column[column >= 0], weights[column >= 0], count) + 0.5
        priors.append(prior := prior / prior.sum())
        steps = np.abs(np.arange(count)[:, None] - np.arange(count))
        copied = np.exp(-4 * steps / count) if is_ordered and count > 2 else 1.0 * (steps == 0)
        table = np.ones((count + 1, count + 1))
        table[:-1, :-1] = 1 - chance + chance * copied / (copied @ prior)[:, None]
        factors.append(table[column][:, column])
    every = np.prod(factors, axis=0) * (weights - np.diag(np.minimum(weights, 1)))
    every /= every.sum(axis=1, keepdims=True)
    for column, count, own, prior in zip(codes.T, counts, factors, priors, strict=True):
        yield (every / own) @ (column[:, None] == np.arange(count)) + 1e-9 * prior


@pytest.mark.parametrize("counts", [[2] * 67, [2, 5, 3, 2, 4, 4]])
def test_shares_against_a_naive_sum(isa, counts):
    rng = np.random.default_rng(0)
    cells = naive.hidden(rng.integers(counts, size=(53, len(counts))), 0.2)
    options = dict.fromkeys(range(len(counts))), [1]
    rows, schema = learn_schema(cells, *options, None, allow_gaps=True)
    data = Observations.of(rows, rng.integers(1, 3, 53), levels=schema.levels)
    queries = data.leave_out()[0]
    kernels = CellShares(data.reference)
    found, decisions = kernels.at(queries), kernels.decisions
    codes = decisions.levels.decode(type(rows)(queries.rows, queries.gaps))
    for kernel, chance in enumerate(kernels.copy_chances):
        expected = []
        ordered = decisions.levels.ordered
        masses = naive_shares(codes, counts, ordered, data.reference.weights, chance)
        for mass, count, is_ordered in zip(masses, counts, ordered, strict=True):
            for step in range(count - 1):
                stops = mass[:, step] / mass[:, step:].sum(axis=1)
                expected.append(1 - stops if is_ordered or count == 2 else stops)
        assert_allclose(found[:, kernel], expected, atol=2e-6)


def scale_answers(rows, columns):
    rng = np.random.default_rng(0)
    scores = rng.normal(size=(rows, 3)) @ rng.normal(0, 0.6, (3, columns))
    return np.digitize(scores + rng.normal(size=scores.shape), [-1.5, -0.5, 0.5, 1.5])


def naive_moments(codes, weights):
    codes = np.ma.masked_less(codes, 0)
    means, covariance, pairs = np.ma.average(codes, 0, weights).data, np.eye(4), np.ones((4, 4))
    for row, weight in zip(codes - means, weights, strict=True):
        covariance += weight * np.outer(row.filled(0), row.filled(0))
        pairs += weight * np.outer(*[~np.ma.getmaskarray(row)] * 2)
    scale = np.sqrt(np.outer(*[np.diag(covariance / pairs)] * 2))
    values, vectors = np.linalg.eigh(covariance / pairs / scale)
    return means, vectors * (values.clip(0) + 0.05 + 8 / pairs.mean()) @ vectors.T * scale


@pytest.mark.parametrize("missing", [0, 0.3, 0.7])
def test_ordered_shares_are_a_normal_regression_on_the_known_cells(missing):
    cells = naive.hidden(scale_answers(200, 4), missing)
    rows, schema = learn_schema(cells, None, "auto", None, allow_gaps=True)
    data = Observations.of(rows, levels=schema.levels)
    kernels, queries = CellShares(data.reference), data.leave_out()[0]
    found = kernels.at(queries)[:, 0].reshape(4, 4, -1)
    every = schema.levels.decode(type(rows)(data.reference.rows, data.reference.gaps))
    for place, own in list(enumerate(queries.own))[:25]:
        x, others = every[own], np.arange(len(every)) % 10 != own % 10
        means, covariance = naive_moments(every[others], data.reference.weights[others])
        for j in range(4):
            known = (x >= 0) & (np.arange(4) != j)
            slopes = np.linalg.solve(covariance[np.ix_(known, known)], covariance[known, j])
            spread = np.sqrt(covariance[j, j] - slopes @ covariance[known, j])
            edges = [-np.inf, 0.5, 1.5, 2.5, 3.5]
            above = norm.sf(edges, means[j] + slopes @ (x - means)[known], spread)
            assert_allclose(found[j, :, place], above[1:] / above[:-1], atol=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_a_constant_scale_under_huge_weights_is_filled(seed):
    """With so few rows, the weights are not scaled down as copies."""
    cells = naive.hidden(np.c_[scale_answers(9, 2), np.full(9, 3)], 0.1)
    imputer = BinaryImputer(ordered={j: [0, 1, 2, 3, 4] for j in range(3)})
    weights = np.random.default_rng(seed).uniform(1, 100, 9) * 1e17
    assert np.isfinite(imputer.fit(cells, sample_weight=weights).transform(cells)).all()


def test_scales_are_filled_as_well_as_by_regressions_on_the_complete_rows():
    truth = scale_answers(1500, 12)
    cells = naive.hidden(truth, 0.05)
    filled = BinaryImputer(ordered="auto").fit_transform(cells).reshape(1500, 12, 5) @ np.arange(5)
    best = (
        truth - (truth - truth.mean(axis=0)) @ (p := np.linalg.inv(np.cov(truth.T))) / p.diagonal()
    )
    ours, theirs = (np.std((x - truth)[np.isnan(cells)]) for x in (filled, best))
    assert ours < 1.02 * theirs


@pytest.mark.parametrize("copies", [1, 2])
def test_fit_transform_is_fit_and_then_transform(copies):
    cells = np.vstack([X, *[X[:50]] * (copies - 1)])
    weights = np.arange(len(cells)) % 3
    assert_array_equal(
        BinaryImputer().fit_transform(cells, sample_weight=weights),
        BinaryImputer().fit(cells, sample_weight=weights).transform(cells),
    )


def test_it_beats_nearest_neighbours_and_leaves_known_cells_alone():
    ours, theirs = BinaryImputer().fit_transform(X), KNNImputer(n_neighbors=25).fit_transform(X)
    assert_array_equal(ours[~GAPS], X[~GAPS])
    assert log_loss(TRUTH[GAPS], ours[GAPS]) < log_loss(TRUTH[GAPS], theirs[GAPS].clip(0.01, 0.99))
    assert_array_equal(BinaryImputer(output="value").fit_transform(X), ours > 0.5)


def test_a_row_is_not_its_own_neighbour():
    """With itself, a training row would have a neighbour far nearer than a new row's."""
    truth = naive.clustered_rows(400, 300, noise=0.2)
    cells = naive.hidden(truth, 0.2)
    filled, gaps = (
        BinaryImputer().fit(np.tile(cells[:200], (2, 1))).transform(cells),
        np.isnan(cells),
    )
    seen, new = (
        log_loss(truth[p][gaps[p]], filled[p][gaps[p]]) for p in np.split(np.arange(400), 2)
    )
    assert seen == pytest.approx(new, abs=0.02)
    assert new < 0.53


def test_cells_missing_at_random():
    rng = np.random.default_rng(0)
    a = rng.random(5000) < 0.5
    b = np.where(a & (rng.random(5000) < 0.8), np.nan, rng.random(5000) < np.where(a, 0.9, 0.1))
    imputer = BinaryImputer().fit(np.c_[a, b])
    assert imputer.transform([[1, np.nan]])[0, 1] == pytest.approx(0.9, abs=0.03)
    assert imputer.draw([[1, np.nan]] * 500, 4, 0)[..., 1].mean() == pytest.approx(0.9, abs=0.04)


def test_containers_and_codings():
    imputer = BinaryImputer().fit(X)
    expected = imputer.transform(X)
    assert_array_equal(imputer.transform(sparse.csr_array(X)).toarray(), expected)
    assert_allclose(imputer.transform(X[7:8]), expected[7:8], atol=1e-6)
    assert_array_equal(imputer.transform(wk.BitMatrix(TRUTH)), TRUTH)
    signed = BinaryImputer(output="value").fit(2 * X - 1)
    assert_array_equal(signed.transform(2 * X - 1), 2 * (expected > 0.5) - 1)
    assert set(signed.draw(2 * X - 1, 1).ravel()) == {-1, 1}
    assert_array_equal(BinaryImputer(n_jobs=3).fit_transform(X), expected)


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_set_output_in_a_pipeline(library):
    frame = pd.DataFrame(X[:, 1:], columns=[f"q{j}" for j in range(19)], index=np.arange(300) + 9)
    pipeline = make_pipeline(BinaryImputer(), LogisticRegression()).set_output(transform=library)
    assert pipeline.fit(frame, TRUTH[:, 0]).score(frame, TRUTH[:, 0]) > 0.7
    filled = pipeline[0].transform(frame)
    assert isinstance(filled, pl.DataFrame if library == "polars" else pd.DataFrame)
    assert list(filled.columns) == list(frame.columns)
    assert library == "polars" or filled.index.equals(frame.index)


def test_levels():
    truth, frame = survey()
    imputer = BinaryImputer(**LEVELS).fit(frame)
    chances = imputer.transform(frame)
    assert list(chances) == list(imputer.get_feature_names_out())
    assert_allclose(chances.filter(like="trust=").sum(axis=1), 1)
    asked = frame.region.isna() & (frame.coast == 1)
    assert chances["region=west"][asked].min() > 0.85
    for filled in imputer.set_params(output="value").transform(frame), *imputer.draw(frame, 2):
        assert filled.index.equals(frame.index)
        assert ((filled == truth) | frame.isna()).all(axis=None)
        assert set(filled.region) == {"north", "south", "west"}
        assert np.mean((filled.region == "west") == filled.coast) > 0.97


def test_gaps_are_drawn_jointly():
    cells = naive.random_rows(600, 5, 0, 0.5) * 1.0
    cells[:, 1] = cells[:, 0]
    cells[:200, :2] = np.nan
    imputer = BinaryImputer().fit(cells)
    drawn = imputer.draw(cells, 3, random_state=0)
    assert_array_equal(drawn, imputer.draw(cells, 3, random_state=0))
    assert_array_equal(drawn[:, 200:], [cells[200:]] * 3)
    assert np.mean(drawn[:, :200, 0] == drawn[:, :200, 1]) > 0.95
    assert 0.35 < np.mean(drawn[0, :200, 0] == drawn[1, :200, 0]) < 0.65


def test_draws_carry_the_uncertainty_of_the_fit():
    """From 20 known cells, a share is uncertain by about 0.11, however many gaps are drawn."""
    cells = np.c_[
        np.arange(1000) // 2 % 2, np.where(np.arange(1000) < 20, np.arange(1000) % 2, np.nan)
    ]
    shares = BinaryImputer().fit(cells).draw(cells, 20, 0)[..., 1].mean(axis=1)
    assert 0.05 < shares.std() < 0.2


def test_weights_are_copies():
    weights = np.arange(300) % 3
    weighted = BinaryImputer().fit(X, sample_weight=weights)
    assert_allclose(weighted.transform(X), BinaryImputer().fit(X.repeat(weights, 0)).transform(X))


@pytest.mark.parametrize("cells", [[[0, 1], [1, np.nan]], [[1, 1]] * 3, [[1], [0], [np.nan]]])
def test_tiny_tables(cells):
    imputer, blank = BinaryImputer().fit(cells), np.full((1, len(cells[0])), np.nan)
    assert np.all(np.abs(imputer.transform(blank) - 0.5) < 0.5)
    assert set(imputer.draw(blank, 2).ravel()) <= {0, 1}


def test_refusals():
    with pytest.raises(ValueError, match="output must be 'probability' or 'value'"):
        BinaryImputer(output="mean").fit(X)
    with pytest.raises(ValueError, match="at least two rows"):
        BinaryImputer().fit(TRUTH[:1])
    with pytest.raises(ValueError, match="n_draws must be an integer of at least 1"):
        BinaryImputer().fit(X).draw(X, 0)


def test_the_command(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frame = survey()[1]
    frame.to_csv("survey.csv", index_label="id", float_format="%g")
    imputer = BinaryImputer(**LEVELS).fit(frame)
    wk.save(imputer, "model")
    for source in "survey.csv --categorical region --ordered trust", "model survey.csv":
        assert cli(f"impute {source} -o filled.csv")[0] == 0
        assert_allclose(pd.read_csv("filled.csv", index_col=0), imputer.transform(frame), atol=1e-6)
        assert cli(f"impute {source} --values -o filled.csv")[0] == 0
        assert pd.read_csv("filled.csv", index_col=0).region.isin(imputer.levels_["region"]).all()
    assert "Name the DATA" in cli("impute model")[2]
    assert "is for fitting" in cli("impute model survey.csv --seed 1")[2]


def test_draws_keep_what_only_the_kernels_see():
    cells = naive.random_rows(800, 4, 0, 0.5) * 1.0
    cells[:, 0] = parity = (cells[:, 1] + cells[:, 2]) % 2
    cells[:200, 0] = np.nan
    assert np.mean(BinaryImputer().fit(cells).draw(cells, 2, 0)[:, :200, 0] == parity[:200]) > 0.9
