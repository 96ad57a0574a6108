"""Sampling, and estimates that are not distributions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import chisquare

from support import naive
from support.families import FAMILIES, random_kernel
from walshkde import BinaryKDE, NegativeEstimateWarning
from walshkde.kernels import FourierWalsh, RadialWalsh

SIGNED = FourierWalsh({(0,): 1, (1,): 1, (2,): 1})


def assert_follows(drawn, table):
    counts = np.bincount(naive.cells(drawn), minlength=len(table))
    assert not counts[table == 0].any()
    assert chisquare(counts[table > 0], len(drawn) * table[table > 0]).pvalue > 1e-3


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
