"""The logistic solver, against scikit-learn's optimum and the optimality conditions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss

from support import naive
from walshkde import BitMatrix
from walshkde._data import MaskedBits
from walshkde._engine.logistic import Design
from walshkde._utils import running


def problem(rows, width, gaps=0.0):
    rng = np.random.default_rng(rows)
    X = naive.random_rows(rows, width, density=np.geomspace(0.6, 0.02, width))
    reals = rng.normal(size=(2, rows)).astype(np.float32)
    y = rng.random(rows) < expit(X @ rng.normal(size=width) / 2 + reals[0] - 1)
    return naive.hidden(X, gaps), reals, y, rng.uniform(0.5, 2, rows)


@pytest.mark.filterwarnings("ignore::FutureWarning", "ignore:.*l1_ratio:UserWarning")
@pytest.mark.parametrize("gaps", [0, 0.2])
@pytest.mark.parametrize("shape", [(63, 5), (129, 40), (700, 17)])
def test_the_optimum_is_scikit_learns(isa, shape, gaps):
    X, _, y, weights = problem(*shape, gaps)
    design, penalties = (
        Design(MaskedBits.read(X, allow_gaps=True), weights),
        [(0.7, 0), (0.5, 1), (0, 0.5)],
    )
    cells = np.where(np.isnan(X), design.fills, X)
    path = design.solve(MaskedBits.read([y]), penalties, tolerance=1e-7)
    for (l1, l2), ours in zip(penalties, path, strict=True):
        options = {"C": 1 / (l1 + l2), "l1_ratio": l1 / (l1 + l2), "tol": 1e-9, "max_iter": 10**5}
        if LogisticRegression().get_params().get("penalty") == "l2":
            options["penalty"] = "elasticnet"
        theirs = LogisticRegression(solver="saga", random_state=0, **options).fit(cells, y, weights)
        assert_allclose(ours.coefficients.toarray(), theirs.coef_, atol=2e-3)
        assert_allclose(ours.real_coefficients[0], theirs.intercept_, atol=5e-3)


def test_real_features_masks_and_exclusions(isa):
    X, reals, y, weights = problem(500, 30)
    skipped, held = np.arange(500) % 7 == 0, np.arange(500) % 5 == 1
    centres, ridges = np.array([0.2, 1, -1]), np.array([1.0, 3, 50])
    (fit,) = Design(MaskedBits.read(X), weights).solve(
        MaskedBits(BitMatrix([y & ~skipped]), BitMatrix([skipped])),
        [(1.5, 0.1)],
        held_out=BitMatrix([held]),
        reals=reals[None],
        centres=centres,
        ridges=ridges,
        excluded=np.array([[0, 3]]),
        tolerance=1e-7,
    )
    w, a = fit.coefficients.toarray()[0], fit.real_coefficients[0]
    chances = expit(X @ w + a[0] + a[1:] @ reals)
    residuals = weights * (y - chances) * ~(skipped | held)
    assert_allclose(np.r_[residuals.sum(), reals @ residuals], ridges * (a - centres), atol=5e-3)
    slopes = (residuals @ X - 0.1 * w)[3:]
    assert not w[:3].any()
    assert 0 < np.count_nonzero(w) < 27
    assert_allclose(slopes[w[3:] != 0], 1.5 * np.sign(w[w != 0]), atol=5e-3)
    assert np.abs(slopes).max() < 1.505
    judged = held & ~skipped
    expected = log_loss(y[judged], chances[judged], sample_weight=weights[judged], normalize=False)
    assert fit.held_out_losses[0] == pytest.approx(expected, rel=1e-5)


def test_the_same_bits_on_any_threads():
    X = naive.clustered_rows(900, 70, noise=0.2)
    design, own = Design(MaskedBits.read(X), np.ones(900)), np.arange(70)[:, None] + [0, 1]
    fits = []
    for threads in 1, 3:
        with running(threads):
            fits += design.solve(design.columns, [(2, 0)], excluded=own, most_candidates=9)
    assert_array_equal(*(fit.coefficients.toarray() for fit in fits))
    assert np.diff(fits[0].coefficients.indptr).max() in range(5, 10)
    assert not fits[0].coefficients.diagonal().any()
