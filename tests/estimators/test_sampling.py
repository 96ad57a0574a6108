"""Sampling, and estimates that are not distributions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import chisquare

from support import naive
from support.families import FAMILIES, random_kernel
from walshkde import BinaryKDE, NegativeEstimateWarning, kernels
from walshkde.kernels import FourierWalsh, RadialWalsh

SIGNED = FourierWalsh({(0,): 1, (1,): 1, (2,): 1})


def assert_follows(drawn, masses):
    counts, possible = np.bincount(naive.cells(drawn), minlength=len(masses)), masses > 0
    assert not counts[~possible].any()
    if possible.sum() > 1:
        assert (
            chisquare(counts[possible], len(drawn) * masses[possible] / masses.sum()).pvalue > 1e-3
        )


@pytest.mark.parametrize("family", FAMILIES)
def test_samples_follow_the_table(family):
    case = random_kernel(family, 4, np.random.default_rng(1))
    kde = BinaryKDE(case.kernel(case.values), negative="clip").fit(naive.random_rows(3, 4))
    assert_follows(kde.sample(20_000, 0), kde.pmf_table())


@pytest.mark.parametrize("transform", ["identity", "exp", "logistic"])
def test_wide_samples(transform):
    kernel, X = FourierWalsh({(0,): 0.6, (2,): 0.3}, transform=transform), naive.random_rows(3, 100)
    drawn = BinaryKDE(kernel).fit(X).sample(10_000, 0)
    assert_follows(drawn[:, :4], BinaryKDE(kernel).fit(X[:, :4]).pmf_table())


def test_wide_radial_samples_stay_within_reach():
    drawn = (
        BinaryKDE(RadialWalsh([-9799, 1], transform="step"))
        .fit(np.zeros((1, 10_000)))
        .sample(50, 0)
    )
    assert 95 < drawn.sum(axis=1).min() <= drawn.sum(axis=1).max() == 100


def test_negative_estimates_are_not_hidden():
    kde = BinaryKDE(SIGNED).fit([[0, 0, 0]])
    assert_allclose(kde.pmf([[0, 0, 0], [1, 1, 1]]), [0.5, -0.25])
    with pytest.warns(NegativeEstimateWarning, match="2 of 3 rows") as caught:
        scores = kde.score_samples([[1, 1, 1], [0, 0, 0], [1, 1, 1]])
    assert len(caught) == 1
    assert_allclose(scores, [-np.inf, np.log(0.5), -np.inf])
    with pytest.raises(ValueError, match="negative='clip'"):
        kde.sample()
    with pytest.raises(ValueError, match="1 of these elements are negative"):
        SIGNED.log_elements([[0, 0, 0]], [[1, 1, 1]])


def test_clipping_gives_a_distribution():
    kde = BinaryKDE(SIGNED, negative="clip").fit([[0, 0, 0]])
    expected = [0.4, 0.2, 0.2, 0, 0.2, 0, 0, 0]
    assert_allclose(kde.pmf_table(), expected)
    assert_allclose(np.exp(kde.score_samples(naive.cube(3))), expected)


def test_wide_signed_kernels_say_why():
    with pytest.raises(ValueError, match=r"may be negative.*limit is 26"):
        BinaryKDE(SIGNED).fit(np.zeros((1, 50))).sample()
    with pytest.raises(ValueError, match="negative='clip' needs a table"):
        BinaryKDE(SIGNED, negative="clip").fit(np.zeros((1, 50)))


@pytest.mark.slow
@pytest.mark.parametrize("family", [*FAMILIES, "latent + tree 2"])
def test_given_cells(family):
    case, X = random_kernel(family, 5, np.random.default_rng(5)), naive.random_rows(9, 5)
    kde = BinaryKDE(case.kernel(case.values), negative="clip").fit(X)
    given, cube = np.where([1, 0, 0, 1, 0], X[0], np.nan), naive.cube(5)
    table = kde.pmf_table() * ((cube == given) | np.isnan(given)).all(axis=1)
    assert_follows(kde.sample(8000, 0, given=given), table)
    table[naive.cells(X)] = 0
    assert_follows(kde.sample(8000, 0, given=given, exclude_training=True), table)
    marginal = kde.marginal([4, 0, 2])
    drawn = marginal.sample(8000, 0, given=[[np.nan, X[0, 0], np.nan]])
    assert_follows(drawn, marginal.pmf_table() * (naive.cube(3)[:, 1] == X[0, 0]))


def test_excluding_rows_that_are_nearly_certain():
    kde = BinaryKDE(kernels.AitchisonAitken(1e-9)).fit([[0, 0, 0]])
    assert (kde.sample(50, 0, exclude_training=True).sum(axis=1) == 1).all()


def test_impossible_requests():
    for X, flip in (naive.cube(3), 0.1), (naive.random_rows(5, 40), 0):
        with pytest.raises(ValueError, match="Cannot exclude"):
            BinaryKDE(kernels.AitchisonAitken(flip)).fit(X).sample(exclude_training=True)
    kde = BinaryKDE(kernels.AitchisonAitken(0)).fit([[0, 0]])
    with pytest.raises(ValueError, match="probability 0"):
        kde.sample(given=[1, np.nan])
    with pytest.raises(ValueError, match="one row of 2"):
        kde.sample(given=[[0, np.nan], [0, np.nan]])
