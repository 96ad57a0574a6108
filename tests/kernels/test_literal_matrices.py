"""Every kernel against its literal matrix."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from support import naive
from support.families import FAMILIES, random_kernel
from walshkde import BinaryKDE, loo_risk, transforms
from walshkde.kernels import FourierWalsh, Mixture, RadialWalsh, WeightedAitchisonAitken

A = WeightedAitchisonAitken.from_weights([1, 0.5, 0.25], 3)
B = FourierWalsh({(0,): 0.5, (1,): 0.25, (0, 1): 0.2})


@pytest.mark.parametrize(
    ("kernel", "expected"),
    [
        (B, [0.102083333333, 0.164583333333, 2.188464518097, -0.104270833333]),
        (
            FourierWalsh({(0,): 1, (1,): 0.5, (2,): 0.25}, transform=transforms.Logistic(3)),
            [0.100174399211, 0.156035409633, 2.160004308136, -0.108833617882],
        ),
        (
            FourierWalsh({(0,): 0.5, (1,): 0.25, (0, 2): 0.75}, transform="relu"),
            [0.083333333333, 0.25, np.inf, -0.045679012346],
        ),
        (
            Mixture([A, B], [0.75, 0.25]),
            [0.100356586823, 0.202255634181, 2.361103487265, -0.077938355032],
        ),
    ],
)
def test_worked_values(isa, route, kernel, expected):
    found = [*BinaryKDE(kernel).fit(naive.WORKED_ROWS).pmf([[0, 0, 0], [1, 1, 0]])]
    found += [float(loo_risk(kernel, naive.WORKED_ROWS, risk=risk)) for risk in ("kl", "se")]
    assert_allclose(found, expected, rtol=1e-10)


def risks_of(family):
    return ["kl"] if "tree" in family else ["kl", "se"]


def close(found, expected):
    assert_allclose(found, expected, rtol=1e-10, atol=1e-14)


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
@given(n=st.integers(2, 6), seed=st.integers(0, 999))
def test_literal_matrices(route, family, n, seed):
    rng = np.random.default_rng(seed)
    case, everything = random_kernel(family, n, rng), naive.cube(n)
    kernel, Q = case.kernel(case.values), case.matrix(case.values)
    X, weights = naive.random_rows(12, n, seed), np.append(rng.choice([0, 0.3, 1, 2], 10), [1, 1])

    close(kernel.elements(everything, everything), Q)
    if "tree" not in family:
        close(kernel.squared_elements(everything, everything), Q.T @ Q)
    kde = BinaryKDE(kernel).fit(X, sample_weight=weights)
    close(kde.pmf(everything), naive.table(Q, X, weights))
    close(kde.pmf_table(), naive.table(Q, X, weights))
    close(kde.pmf_table().sum(), 1)
    for risk in risks_of(family):
        found = float(loo_risk(kernel, X, risk=risk, sample_weight=weights))
        close(found, naive.risk(Q, X, risk, weights))


@cache
def gradient_case(family, risk):
    X, weights = naive.clustered_rows(70, 5, noise=0.2), np.tile([0.5, 1], 35)
    case = random_kernel(family, 5, np.random.default_rng(3))
    expected = naive.slopes(lambda v: naive.risk(case.matrix(v), X, risk, weights), case.values)
    return case.kernel(case.values), X, weights, expected


@pytest.mark.slow
@pytest.mark.parametrize(("family", "risk"), [(f, r) for f in FAMILIES for r in risks_of(f)])
def test_gradients(isa, route, family, risk):
    kernel, X, weights, expected = gradient_case(family, risk)
    found = loo_risk(kernel, X, risk=risk, sample_weight=weights, gradient=True)
    assert_allclose(found.gradient, expected, rtol=1e-5, atol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
def test_pooling_two_data_sets(family):
    case = random_kernel(family, 4, np.random.default_rng(0))
    X = naive.random_rows(20, 4)
    first, second, both = (
        BinaryKDE(case.kernel(case.values)).fit(rows).pmf_table() for rows in (X[:7], X[7:], X)
    )
    close(both, (7 * first + 13 * second) / 20)


@pytest.mark.parametrize(
    "family", [name for name in FAMILIES if "asymmetric" not in name and "tree" not in name]
)
def test_symmetry(family):
    case = random_kernel(family, 4, np.random.default_rng(0))
    Q = case.kernel(case.values).elements(naive.cube(4), naive.cube(4))
    close(Q, Q.T)


def test_extremes_of_shrinkage(route):
    frequencies = np.bincount(naive.cells(naive.WORKED_ROWS), minlength=8) / 6
    every_term = {tuple(np.flatnonzero(row)): 1 for row in naive.cube(3)}
    for kernel in FourierWalsh(np.ones(8)), FourierWalsh(every_term), RadialWalsh(np.ones(4)):
        found = BinaryKDE(kernel).fit(naive.WORKED_ROWS).pmf(naive.cube(3))
        assert_allclose(found, frequencies, rtol=1e-12)
    for kernel in FourierWalsh(np.eye(8)[0]), FourierWalsh({}), RadialWalsh([1]):
        close(BinaryKDE(kernel).fit(naive.WORKED_ROWS).pmf_table(), 1 / 8)


def test_weighted_kernel_is_positive_definite():
    assert np.linalg.eigvalsh(A.elements(naive.cube(3), naive.cube(3))).min() > 0


@pytest.mark.parametrize("slope", [3, 60])
def test_isolated_rows_survive_the_table(route, slope):
    X = np.vstack([naive.cube(10)[:8], np.ones((1, 10), np.uint8)])
    flips = np.full(10, 1 / (1 + np.exp(2.0 * slope)))
    expected = naive.flip_kl(flips, X, np.ones(9))[0]
    dense = FourierWalsh(naive.first_order(np.full(10, slope)), transform="exp")
    for kernel in dense, RadialWalsh([0, slope], transform="exp"):
        kde = BinaryKDE(kernel).fit(X)
        assert_allclose(kde.loo_score_samples(), expected, rtol=1e-11)
        assert_allclose(
            kde.pmf_table(), naive.table(naive.flip_matrix(flips), X), rtol=1e-10, atol=1e-300
        )


def test_normalizers():
    b = {(0,): 0.3, (1, 2): 0.4, (): 0.1}
    dense = np.array([0.1, 0.3, 0, 0, 0, 0, 0.4, 0]) @ naive.walsh(3)
    close(FourierWalsh(b, transform="exp").log_normalizer(3), np.log(np.exp(dense).sum()))
    close(B.log_normalizer(10_000), 10_000 * np.log(2))
    close(FourierWalsh({(0,): 2}, transform="logistic").log_normalizer(10_000), 9999 * np.log(2))
    expected = np.log(2 * np.cosh(2)) + 9999 * np.log(2)
    close(FourierWalsh({(0,): 2}, transform="exp").log_normalizer(10_000), expected)


@pytest.mark.parametrize(
    ("kernel", "width", "message"),
    [
        (FourierWalsh({(0,): 0.3, (1,): 0.7}, transform="tanh"), 3, "no normaliser"),
        (RadialWalsh([0, 0.1], transform="tanh"), 1001, "no normaliser"),
        (FourierWalsh({(): -5, (0,): 1}, transform="relu"), 3, "no normaliser"),
        (FourierWalsh({(): 0, (0,): 1}), 40, "no normaliser"),
        (FourierWalsh({(0,): 1}, transform="relu"), 27, "limit is 26.*RadialWalsh"),
        (FourierWalsh({(): 1, (0,): 1}, transform="logistic"), 100, "limit is 26"),
        (FourierWalsh(transform="elu"), 100, "limit is 26.*RadialWalsh"),
        (FourierWalsh(max_order=4), 2000, "Lower max_order"),
        (FourierWalsh(np.ones(4)), 3, r"2\^3 = 8 values"),
        (FourierWalsh({(3,): 1}), 3, "from 0 to 2"),
        (FourierWalsh({("a",): 1}), 3, "'a'; expected a column's name"),
        (FourierWalsh({(0, 0): 1}), 3, "repeats"),
        (FourierWalsh({(0, 1): 1, (1, 0): 1}), 3, "repeats"),
        (FourierWalsh({(0,): np.nan}), 3, "finite"),
        (FourierWalsh({(0,): 1}, transform="sigmoid"), 3, "one of identity, exp"),
        (FourierWalsh({(0,): 1}, transform=np.sum), 3, "each element"),
        (FourierWalsh({(0,): 1}, transform=np.log), 3, "gives nan"),
        (FourierWalsh({(0,): 1}, transform=transforms.Exp(0.5)), 3, "gamma"),
        (RadialWalsh(np.ones(5)), 3, "at most 3"),
        (RadialWalsh(np.ones(500)), 10_000, "fewer orders"),
        (Mixture([]), 3, "one or more"),
        (Mixture([A, B], [0.5, 0.6]), 3, "sum to 1"),
        (Mixture([A, B], [1]), 3, "each of the 2"),
    ],
)
def test_errors(kernel, width, message):
    with pytest.raises(ValueError, match=message):
        BinaryKDE(kernel).fit(naive.random_rows(4, width))


def test_open_transform_is_not_fully_specified():
    with pytest.raises(ValueError, match="gamma=None"):
        loo_risk(FourierWalsh({(0,): 1}, transform=transforms.Exp()), naive.WORKED_ROWS)
