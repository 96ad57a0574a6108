import pickle

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from statsmodels.nonparametric.kernel_density import KDEMultivariate

from support import naive
from walshkde import BinaryKDE, loo_risk
from walshkde.kernels import AitchisonAitken, WeightedAitchisonAitken


@pytest.mark.parametrize(
    ("kernel", "expected"),
    [
        (AitchisonAitken.from_lambda(0.8), [0.124, 0.224, 2.443758768843, -0.052352]),
        (
            WeightedAitchisonAitken.from_weights([1, 0.5, 0.25], 3),
            [0.099781004653, 0.214813067797, 2.446320647891, -0.067981406091],
        ),
    ],
)
def test_worked_values(isa, route, kernel, expected):
    found = [*BinaryKDE(kernel).fit(naive.WORKED_ROWS).pmf([[0, 0, 0], [1, 1, 0]])]
    found += [float(loo_risk(kernel, naive.WORKED_ROWS, risk=risk)) for risk in ("kl", "se")]
    assert_allclose(found, expected, rtol=1e-10)


@given(n=st.integers(1, 8), rows=st.integers(2, 40), seed=st.integers(0, 999), one=st.booleans())
def test_literal_matrices(isa, route, n, rows, seed, one):
    rng = np.random.default_rng(seed)
    w, gamma = np.ones(n) if one else rng.random(n), rng.uniform(1, 6)
    kernel = WeightedAitchisonAitken.from_weights(w, gamma)
    if one:
        kernel = AitchisonAitken.from_lambda(gamma**2 / (1 + gamma**2))
    Q = naive.paper_matrix(naive.first_order(w), lambda x: gamma**x)
    X, everything = naive.random_rows(rows, n, seed), naive.cube(n)
    weights = np.append(rng.choice([0, 0.3, 1, 2.5], rows - 2), [1, 0.7])

    assert_allclose(kernel.elements(everything, everything), Q, rtol=1e-10)
    assert_allclose(kernel.squared_elements(everything, everything), Q @ Q, rtol=1e-10)
    assert kernel.log_normalizer(n) == pytest.approx(np.log(gamma**w + gamma**-w).sum(), rel=1e-10)
    kde = BinaryKDE(kernel, weighting="count").fit(X, sample_weight=weights)
    assert_allclose(kde.pmf(everything), naive.table(Q, X, weights), rtol=1e-10)
    assert_allclose(kde.pmf_table(), naive.table(Q, X, weights), rtol=1e-10)
    assert_allclose(np.exp(kde.loo_score_samples()), naive.left_out(Q, X, weights), rtol=1e-10)
    for risk in "kl", "se":
        found = float(loo_risk(kernel, X, risk=risk, sample_weight=weights))
        assert found == pytest.approx(naive.risk(Q, X, risk, weights), rel=1e-10)


@pytest.mark.parametrize("risk", ["kl", "se"])
@pytest.mark.parametrize("one", [True, False])
def test_gradient(isa, route, risk, one):
    X, rng = naive.clustered_rows(45, 7), np.random.default_rng(1)
    weights, flips = rng.choice([0.4, 1, 3], 45), rng.uniform(0.05, 0.45, 1 if one else 7)
    kernel = AitchisonAitken(flips[0]) if one else WeightedAitchisonAitken(flips)
    found = loo_risk(kernel, X, risk=risk, sample_weight=weights, gradient=True)
    expected = naive.slopes(
        lambda f: naive.risk(naive.flip_matrix(np.broadcast_to(f, 7)), X, risk, weights), flips
    )
    assert_allclose(found.gradient, expected, rtol=1e-6)


def test_statsmodels_agrees(isa, route):
    X, flips = naive.random_rows(60, 9), np.linspace(0.03, 0.45, 9)
    queries = naive.random_rows(25, 9, seed=1)
    peer = KDEMultivariate(X, "u" * 9, bw=flips, rng=0)
    ours = BinaryKDE(WeightedAitchisonAitken(flips)).fit(X)
    assert_allclose(ours.pmf(queries), peer.pdf(queries), rtol=1e-10)


@pytest.mark.parametrize("density", [0.01, 0.5])
@pytest.mark.parametrize("one", [True, False])
def test_mpmath_at_ten_thousand_columns(isa, density, one):
    X = naive.random_rows(4, 10_000, density=density)
    levels = np.array([0.2] * 5 if one else [0.01, 0.1, 0.2, 0.35, 0.49])
    level_of = np.arange(10_000) % 5
    kernel = AitchisonAitken(0.2) if one else WeightedAitchisonAitken(levels[level_of])

    def element(flips, a, b):
        differing = np.bincount(level_of, a != b).astype(int).tolist()
        return mpmath.fprod(
            f**d * (1 - f) ** (2000 - d) for f, d in zip(flips, differing, strict=True)
        )

    with mpmath.workdps(40):
        once = [mpmath.mpf(f) for f in levels]
        twice = [2 * f * (1 - f) for f in once]
        K = [[element(once, a, b) for b in X] for a in X]
        left_out = [mpmath.fsum(row[:i] + row[i + 1 :]) / 3 for i, row in enumerate(K)]
        kl = -mpmath.fsum(map(mpmath.log, left_out)) / 4
        se = (
            mpmath.fsum(element(twice, a, b) for a in X for b in X) / 16 - mpmath.fsum(left_out) / 2
        )
        logs = [[float(mpmath.log(value)) for value in row] for row in K]
        se_sign, se_log = mpmath.sign(se), float(mpmath.log(abs(se)))

    # An error in the logarithm is the relative error of the value.
    assert_allclose(kernel.log_elements(X, X), logs, rtol=0, atol=1e-10)
    assert float(loo_risk(kernel, X)) == pytest.approx(float(kl), rel=1e-13)
    found = loo_risk(kernel, X, risk="se")
    assert (found.sign, found.log_abs) == (se_sign, pytest.approx(se_log, abs=1e-10))


def test_risks_that_underflow_still_compare():
    X = naive.random_rows(5, 10_000)
    narrow, wide = (loo_risk(AitchisonAitken(flip), X, risk="se") for flip in (0.2, 0.3))
    assert float(narrow) == float(wide) == 0
    assert 0 < wide < narrow
    assert wide != narrow
    assert "e-" in str(wide)


def test_parameter_forms_round_trip():
    w, gamma = WeightedAitchisonAitken.from_weights([0.5, 0.25, 0], 9).to_weights()
    assert_allclose([*w, gamma], [1, 0.5, 0, 3])
    assert AitchisonAitken(0.2).to_lambda() == 0.8


def test_zero_flip_in_some_columns(isa, route):
    flips, X = np.array([0, 0.2, 0, 0.5, 0.1]), naive.random_rows(6, 5)
    found = BinaryKDE(WeightedAitchisonAitken(flips)).fit(X).pmf(naive.cube(5))
    assert (found == 0).any()
    assert_allclose(found, naive.table(naive.flip_matrix(flips), X), rtol=1e-12)


@pytest.mark.parametrize(
    ("kernel", "options", "message"),
    [
        (AitchisonAitken(), {}, "flip=None"),
        (AitchisonAitken(0.6), {}, r"\[0, 0.5\], not 0.6"),
        (AitchisonAitken(np.nan), {}, "not nan"),
        (AitchisonAitken([0.1, 0.1, 0.1]), {}, "one number"),
        (WeightedAitchisonAitken([0.1, 0.2]), {}, "each of the 3 columns"),
        (WeightedAitchisonAitken(0.1, prior=-1), {}, "prior"),
        (AitchisonAitken(0), {"gradient": True}, "above 0"),
        (AitchisonAitken(0.1), {"risk": "KL"}, "'kl' or 'se'"),
        ("auto", {}, "Expected a kernel"),
    ],
)
def test_errors(kernel, options, message):
    with pytest.raises(ValueError, match=message):
        loo_risk(kernel, naive.WORKED_ROWS, **options)


def test_a_risk_is_a_float():
    risk = loo_risk(AitchisonAitken(0.2), naive.WORKED_ROWS, gradient=True)
    assert risk - 2 == pytest.approx(0.443758768843)
    assert np.isfinite(risk)
    assert pickle.loads(pickle.dumps(risk)).gradient == risk.gradient
