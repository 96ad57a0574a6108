import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import chisquare
from sklearn.exceptions import ConvergenceWarning, NotFittedError

from support import naive
from walshkde import BinaryKDE, loo_risk
from walshkde.kernels import AitchisonAitken, Asymmetric, WeightedAitchisonAitken

LEARNERS = [AitchisonAitken(), WeightedAitchisonAitken(), Asymmetric(), "auto"]


def fixed(flip=0.1):
    return BinaryKDE(AitchisonAitken(flip))


@pytest.mark.parametrize(("zero", "one"), [(0, 1), (-1, 1), (False, True)])
def test_codings(zero, one):
    assert fixed().fit([[zero]] * 4 + [[one]]).pmf([[zero]]) == pytest.approx(0.74)


def test_other_codings_are_refused():
    with pytest.raises(ValueError, match="1000 at row 4, column 0"):
        fixed().fit([[0]] * 4 + [[1000]])


@pytest.mark.slow
@pytest.mark.parametrize("risk", ["kl", "se"])
@pytest.mark.parametrize("kernel", LEARNERS)
def test_constant_and_nearly_constant_columns(kernel, risk):
    X = [[0, 0], [0, 1], [0, 1]]
    assert fixed().fit(X).pmf([[1, 1]]) == pytest.approx(0.19 / 3)
    assert np.isfinite(BinaryKDE(kernel, risk=risk).fit(X).score([[1, 1]]))
    X = naive.clustered_rows(30, 5)
    X[:, 2] = np.arange(30) == 7
    assert np.isfinite(float(BinaryKDE(kernel, risk=risk).fit(X).risk_))


def test_without_a_prior_a_constant_column_never_flips():
    kde = BinaryKDE(WeightedAitchisonAitken(prior=0)).fit([[1, 0], [1, 1], [1, 1]])
    assert kde.kernel_.flip[0] == 0
    assert kde.score([[0, 1]]) == -np.inf


def test_weights_are_counts():
    assert fixed().fit([[0, 0], [1, 1]], sample_weight=[3, 1]).pmf([[0, 0]]) == pytest.approx(0.61)
    for risk in "kl", "se":
        weighted = loo_risk(AitchisonAitken(0.1), [[0, 0], [1, 1]], risk=risk, sample_weight=[3, 1])
        assert weighted == loo_risk(AitchisonAitken(0.1), [[0, 0]] * 3 + [[1, 1]], risk=risk)


@pytest.mark.parametrize("kernel", LEARNERS)
def test_a_row_of_weight_zero_is_absent(kernel):
    X = np.array([[0, 0, 1], [1, 1, 1], [0, 1, 1]])
    weighted = BinaryKDE(kernel).fit(X, sample_weight=[1, 0, 1])
    assert_array_equal(weighted.pmf_table(), BinaryKDE(kernel).fit(X[::2]).pmf_table())


@pytest.mark.parametrize(
    ("weights", "message"),
    [([1, -1], "-1.0 at row 1"), ([0, 0], "zero"), ([1, np.nan], "nan"), ([1], "shape")],
)
def test_bad_weights(weights, message):
    with pytest.raises(ValueError, match=message):
        fixed().fit([[0], [1]], sample_weight=weights)


@pytest.mark.slow
@pytest.mark.parametrize("risk", ["kl", "se"])
@pytest.mark.parametrize("kernel", LEARNERS)
@pytest.mark.parametrize("width", [100, 3000])
def test_more_columns_than_rows(kernel, risk, width):
    X = naive.random_rows(4, width)
    assert np.isfinite(BinaryKDE(kernel, risk=risk).fit(X[:3]).score_samples(X)).all()


def test_one_wide_row():
    scores = fixed().fit(np.zeros((1, 10_000))).score_samples([[1] * 10_000, [0] * 10_000])
    assert_allclose(scores, [-23025.8509, -1053.6052], atol=1e-4)


def test_zero_flip_gives_frequencies(route):
    kde = fixed(0).fit(naive.WORKED_ROWS)
    assert_allclose(kde.score_samples([[1, 1, 0], [0, 0, 1]]), [np.log(1 / 3), -np.inf])
    assert kde.risk_ == np.inf


@pytest.mark.parametrize("risk", ["kl", "se"])
@pytest.mark.parametrize(("X", "flip"), [(np.ones((5, 3)), 0), (naive.cube(3), 0.5)])
@pytest.mark.filterwarnings("ignore::walshkde.DuplicateRowsWarning")
def test_tuned_flip_stays_in_range(X, flip, risk):
    assert BinaryKDE(AitchisonAitken(), risk=risk).fit(X).kernel_.flip == pytest.approx(flip)
    flips = BinaryKDE(WeightedAitchisonAitken(), risk=risk).fit(X).kernel_.flip
    assert ((flips > 0) & (flips <= 0.5)).all()


@pytest.mark.slow
@pytest.mark.parametrize("risk", ["kl", "se"])
@pytest.mark.parametrize("seed", range(4))
def test_one_flip_beats_a_fine_grid_in_any_row_order(seed, risk):
    X = naive.clustered_rows(10, 5, seed, noise=0.15, clusters=2)
    kde = BinaryKDE(AitchisonAitken(), risk=risk)
    flip, found = kde.fit(X).kernel_.flip, float(kde.risk_)
    assert kde.fit(X[::-1]).kernel_.flip == flip
    grid = [naive.risk(naive.flip_matrix([f] * 5), X, risk) for f in np.linspace(0, 0.5, 201)]
    assert found <= min(grid) + 1e-12


@pytest.mark.slow
@pytest.mark.parametrize("risk", ["kl", "se"])
def test_all_flips_reach_a_stationary_point(route, risk):
    X = naive.clustered_rows(200, 8, noise=np.linspace(0.05, 0.4, 8))
    kde = BinaryKDE(WeightedAitchisonAitken(prior=0), risk=risk, tol=1e-12).fit(X)
    flips = kde.kernel_.flip
    gradient = loo_risk(kde.kernel_, X, risk=risk, gradient=True).relative_gradient
    assert kde.converged_
    assert np.abs(gradient * flips)[flips < 0.499].max() < 1e-4
    assert kde.risk_ < BinaryKDE(AitchisonAitken(), risk=risk).fit(X).risk_


def test_a_million_narrow_rows_collapse(calls):
    used = calls("pair_sums")
    kde = BinaryKDE(WeightedAitchisonAitken()).fit(naive.random_rows(10**6, 3, density=0.2))
    assert kde.pmf([[0, 0, 0]]) == pytest.approx(0.8**3, rel=0.01)
    assert all(len(pairing[0]) == 8 for *_, pairing, _ in used)


@pytest.mark.parametrize("kernel", LEARNERS)
def test_one_row_cannot_be_tuned(kernel):
    with pytest.raises(ValueError, match="at least two rows"):
        BinaryKDE(kernel).fit([[0, 1]])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kernel": "waak"}, "'auto' or a kernel"),
        ({"risk": "mse"}, "'kl' or 'se'"),
        ({"max_iter": 0}, "max_iter"),
        ({"tol": -1}, "tol"),
        ({"n_jobs": 1.5}, "n_jobs"),
        ({"n_jobs": 2**70}, "n_jobs"),
        ({"verbose": "yes"}, "verbose"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        BinaryKDE(**options).fit(naive.WORKED_ROWS)


def test_queries_must_match():
    frame = pd.DataFrame(naive.WORKED_ROWS, columns=list("abc"))
    with pytest.raises(NotFittedError):
        fixed().score_samples(frame)
    with pytest.raises(ValueError, match="expecting 3 features"):
        fixed().fit(naive.WORKED_ROWS).score_samples([[0, 1]])
    with pytest.raises(ValueError, match="same order"):
        fixed().fit(frame).score_samples(frame[list("cab")])
    assert fixed().fit(frame).score_samples(frame[:0]).shape == (0,)


def test_fits_are_independent_of_each_other_and_of_their_inputs():
    kernel, X = WeightedAitchisonAitken(), naive.clustered_rows(50, 6)
    kde = BinaryKDE(kernel).fit(naive.random_rows(30, 4)).fit(X)
    expected = BinaryKDE(WeightedAitchisonAitken()).fit(X).pmf_table()
    X[:] = 0
    with pytest.raises(ValueError, match="holds 2"):
        kde.fit([[2, 0], [1, 1]])
    assert kernel.flip is None
    assert_array_equal(kde.pmf_table(), expected)


def test_pickle():
    X = naive.clustered_rows(60, 40)
    kde = BinaryKDE().fit(X, sample_weight=np.linspace(0, 3, 60))
    scores = kde.score_samples(X)
    copy = pickle.loads(pickle.dumps(kde))
    assert_array_equal(copy.score_samples(X), scores)
    assert_array_equal(copy.loo_score_samples(), kde.loo_score_samples())


def test_samples_follow_the_table():
    kde = BinaryKDE(WeightedAitchisonAitken([0.1, 0.3, 0.2]))
    kde.fit(naive.WORKED_ROWS, sample_weight=np.arange(6))
    drawn = kde.sample(20_000, random_state=0)
    assert chisquare(np.bincount(naive.cells(drawn)), 20_000 * kde.pmf_table()).pvalue > 0.01
    assert_array_equal(drawn, kde.sample(20_000, random_state=0))


@pytest.mark.parametrize("risk", ["kl", "se"])
def test_stopping_early_warns(risk):
    with pytest.warns(ConvergenceWarning, match="max_iter=1"):
        kde = BinaryKDE(WeightedAitchisonAitken(), risk=risk, max_iter=1).fit(
            naive.clustered_rows(80, 9)
        )
    assert not kde.converged_


def test_a_wide_table_is_refused():
    with pytest.raises(ValueError, match="limit is 26 columns"):
        fixed().fit(np.zeros((1, 27))).pmf_table()
