"""The forms that need no table, at widths where no table could exist."""

import math

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import log_expit, logsumexp

from support import naive
from walshkde import BinaryKDE, loo_risk
from walshkde.kernels import (
    AitchisonAitken,
    FourierWalsh,
    Mixture,
    RadialWalsh,
    WeightedAitchisonAitken,
)

N = 10_000


def first_order(w, transform):
    return FourierWalsh({(j,): value for j, value in enumerate(w)}, transform=transform)


def assert_same_risks(kernel, other, X):
    for risk in "kl", "se":
        ours, theirs = (loo_risk(k, X, risk=risk) for k in (kernel, other))
        assert (ours.sign, ours.log_abs) == (theirs.sign, pytest.approx(theirs.log_abs, abs=1e-9))


@pytest.mark.parametrize("rows", [63, 513, 2100])
def test_identity_moments(isa, rows):
    X, rng = naive.random_rows(rows, 300, density=0.2), np.random.default_rng(0)
    terms = {tuple(rng.choice(300, 1 + i % 4, replace=False)): 0.002 * i for i in range(1, 70)}
    signs = np.array([np.prod(2.0 * X[:, term] - 1, axis=1) for term in terms]).T
    expected = 1 + signs * (signs.sum(axis=0) - signs) / (rows - 1) @ [*terms.values()]
    found = BinaryKDE(FourierWalsh(terms), negative="keep").fit(X)._density.left_out_estimates()
    assert_allclose(found.shifted(300 * np.log(2)).values(), expected, rtol=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("shape", [(9, N), (2100, 33)])
def test_logistic(isa, shape):
    X, w = naive.random_rows(*shape, density=0.45), np.linspace(-0.2, 1, shape[1]) ** 3
    X[0] = 1 - X[1]
    signs = 2.0 * X - 1
    logs = log_expit(signs * w @ signs.T) - (shape[1] - 1) * np.log(2)
    kernel = first_order(w, "logistic")
    assert_allclose(kernel.log_elements(X[:9], X), logs[:9], rtol=1e-12)
    np.fill_diagonal(logs, -np.inf)
    expected = logsumexp(logs, axis=1) - np.log(len(X) - 1)
    assert_allclose(BinaryKDE(kernel).fit(X).loo_score_samples(), expected, rtol=1e-12)
    with pytest.raises(ValueError, match="risk='kl'"):
        loo_risk(kernel, X, risk="se")


def test_exp_is_the_weighted_kernel():
    w = np.linspace(0, 1, N)
    weighted = WeightedAitchisonAitken.from_weights(w, math.e)
    assert_same_risks(first_order(w, "exp"), weighted, naive.clustered_rows(9, N))


def test_radial_exp_is_the_plain_kernel():
    radial, plain = RadialWalsh([0, math.log(2)], transform="exp"), AitchisonAitken(0.2)
    assert_same_risks(radial, plain, naive.clustered_rows(6, N))
    assert_same_risks(Mixture([radial, plain], [0.3, 0.7]), plain, naive.clustered_rows(6, N))


def test_radial_identity_does_not_cancel():
    n, X = 300, naive.random_rows(4, 300)
    found = RadialWalsh(0.5 ** np.arange(n + 1)).log_elements(X, X)
    assert_allclose(found, naive.log_flip_elements(np.full(n, 0.25), X, X), rtol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "g"),
    [
        ("identity", lambda x: x),
        ("exp", mpmath.exp),
        ("logistic", lambda x: 1 / (1 + mpmath.exp(-x))),
        ("step", lambda x: mpmath.mpf(x > 0)),
        ("relu", lambda x: max(x, 0)),
        ("tanh", mpmath.tanh),
        ("elu", lambda x: x if x > 0 else mpmath.expm1(x)),
    ],
)
def test_radial_against_mpmath(name, g):
    b = [-700.1 if name in ("logistic", "step", "relu") else 3.1, 0.25, 1e-6]
    X = naive.clustered_rows(5, N, clusters=1)
    with mpmath.workdps(30):
        b0, b1, b2 = map(mpmath.mpf, b)
        values = [g(b0 + b1 * s + b2 * (s * s - N) / 2) for s in range(N, -N - 1, -2)]
        total, ways = 0, mpmath.mpf(1)
        for d, value in enumerate(values):
            total, ways = total + ways * value, ways * (N - d) / (d + 1)
        expected = [float(mpmath.log(values[int((x != X[0]).sum())] / total)) for x in X]
    found = BinaryKDE(RadialWalsh(b, transform=name)).fit(X[:1]).score_samples(X)
    assert_allclose(found, expected, rtol=0, atol=1e-10)


def test_radial_square_skips_only_what_is_negligible():
    n, X = 150, naive.clustered_rows(4, 150, clusters=2)
    profile = [max(n - 2 * d - 30, 0) for d in range(n + 1)]
    total = sum(math.comb(n, d) * value for d, value in enumerate(profile))

    def square(d):
        ways = (
            (i, j, math.comb(d, i) * math.comb(n - d, j))
            for i in range(d + 1)
            for j in range(n - d + 1)
        )
        return sum(w * profile[i + j] * profile[d - i + j] for i, j, w in ways) / total**2

    expected = [[square(int((a != b).sum())) for b in X] for a in X]
    assert_allclose(
        RadialWalsh([-30, 1], transform="relu").squared_elements(X, X), expected, rtol=1e-11
    )


def test_mixture_cross_terms_need_no_table():
    X, flips = naive.random_rows(20, 4), np.array([0.1, 0.2, 0.3, 0.4])

    def risk(width):
        weighted = WeightedAitchisonAitken(np.append(flips, np.full(width - 4, 0.5)))
        kernel = Mixture([weighted, FourierWalsh({(0,): 0.5, (1, 3): 0.3})], [0.6, 0.4])
        return loo_risk(kernel, np.pad(X, [(0, 0), (0, width - 4)]), risk="se")

    assert risk(N).sign == risk(4).sign
    assert risk(N).log_abs == pytest.approx(risk(4).log_abs - (N - 4) * np.log(2), abs=1e-9)
