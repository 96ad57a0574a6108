"""Each fast route against pair-by-pair loops, at sizes around its vector and tile boundaries."""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import logsumexp

from support import naive
from walshkde import BinaryKDE, _core, loo_risk
from walshkde._engine import screening
from walshkde._tuning import fitting
from walshkde.kernels import AitchisonAitken, WeightedAitchisonAitken

# The call into the core that marks each route. A screen that gives way is followed by pairs.
ROUTES = {
    "pairs": "pair_sums",
    "symmetric": "symmetric_sums",
    "screening": "Screen",
    "histograms": "scan_histograms",
    "cube": "smooth_others",
}


@pytest.fixture
def routes_taken(calls, monkeypatch):
    """Returns a function that names the routes that have run in this test."""
    # A fit's search for copied rows scans distances too, which is not the route under test.
    monkeypatch.setattr(
        fitting, "independent_observations", lambda data: SimpleNamespace(data=data)
    )
    seen = {route: calls(name) for route, name in ROUTES.items()}
    return lambda: {route for route in seen if seen[route]}


def check_kl(kernel, X, counts=(0.5, 1, 1, 1, 4)):
    weights = np.random.default_rng(len(X)).choice(counts, len(X))
    flips = np.broadcast_to(kernel.flip, X.shape[1])
    estimates, risk, gradient = naive.flip_kl(flips, X, weights)
    found = loo_risk(kernel, X, sample_weight=weights, gradient=True)
    assert float(found) == pytest.approx(risk, rel=1e-12)
    expected = gradient if np.ndim(kernel.flip) else gradient.sum()
    assert_allclose(found.gradient, expected, rtol=1e-9, atol=1e-10)
    kde = BinaryKDE(kernel, weighting="count").fit(X, sample_weight=weights)
    assert_allclose(kde.loo_score_samples(), estimates, rtol=1e-11)
    queries = X[:150] ^ naive.random_rows(*X[:150].shape, density=0.02)
    logs = naive.log_flip_elements(flips, queries, X)
    expected = logsumexp(logs, b=weights / weights.sum(), axis=1)
    assert_allclose(kde.score_samples(queries), expected, rtol=1e-11)


def random_flips(n, low=0.05, high=0.45):
    return WeightedAitchisonAitken(np.random.default_rng(n).uniform(low, high, n))


def uneven_rows(rows, columns):
    """Common columns beside rare and constant ones."""
    return naive.random_rows(rows, columns, density=np.linspace(0, 1, columns) ** 6)


@pytest.mark.parametrize("rows_of", [naive.random_rows, uneven_rows])
@pytest.mark.parametrize("shape", [(2, 27), (15, 31), (16, 32), (17, 33), (33, 65), (95, 259)])
def test_pairwise_engine(isa, calls, rows_of, shape):
    used = calls("pair_sums")
    check_kl(random_flips(shape[1]), rows_of(*shape))
    assert used


@pytest.mark.slow
def test_pairwise_engine_across_chunks(isa, routes_taken):
    check_kl(
        random_flips(45, 0.001, 0.1), uneven_rows(2200, 45) ^ naive.random_rows(2200, 45, 1, 0.05)
    )
    assert routes_taken() == {"pairs"}


@pytest.mark.slow
@pytest.mark.parametrize("rows", [512, 529, 2049])
def test_symmetric_sums(isa, calls, monkeypatch, rows):
    monkeypatch.setattr(screening, "_MIN_SCREENED_ROWS", np.inf)
    used, X = calls("symmetric_sums"), naive.clustered_rows(rows, 90)
    # These rows are too far from all others for the common scale.
    X[[0, 300, -1]] = naive.random_rows(3, 90, seed=2)
    weights = np.random.default_rng(0).choice([1e-9, 0.5, 1, 1, 1, 1, 3, 1e3], rows)
    weights[[0, 300, -1]] = 1
    for kernel in random_flips(90), random_flips(90, 1e-12, 1e-11):
        found = (
            BinaryKDE(kernel, weighting="count").fit(X, sample_weight=weights).loo_score_samples()
        )
        assert_allclose(found, naive.flip_kl(kernel.flip, X, weights)[0], rtol=1e-11)
    assert len(used) == 2
    assert np.isnan(_core.symmetric_sums(*used[-1])).any()


@pytest.mark.slow
def test_symmetric_sums_give_way_when_all_rows_are_far_apart(calls, monkeypatch):
    monkeypatch.setattr(screening, "_MIN_SCREENED_ROWS", np.inf)
    unused = calls("symmetric_sums")
    check_kl(random_flips(100, 1e-14, 1e-13), naive.random_rows(520, 100), counts=[1])
    assert not unused


@pytest.mark.slow
@pytest.mark.parametrize(
    "shape", [(3, 400), (63, 511), (65, 512), (513, 77), (530, 385), (9, 4096), (33, 8200)]
)
def test_scanned_histograms(isa, calls, shape):
    used = calls("scan_histograms")
    check_kl(AitchisonAitken(0.3), naive.clustered_rows(*shape))
    assert used


def test_scan_reaches_the_greatest_distance(isa, calls):
    X = np.zeros((5, 65_535), np.uint8)
    X[1], X[2, 1:], X[3, :7], X[4, 5] = 1, 1, 1, 1
    used = calls("scan_histograms")
    check_kl(AitchisonAitken(0.49999), X)
    assert used


@pytest.mark.slow
def test_scan_across_bands_of_rows(monkeypatch, routes_taken):
    monkeypatch.setattr(screening, "product_cycles", lambda reference: np.inf)
    X = naive.random_rows(17_000, 40)
    picked = np.lexsort(X.T)[np.r_[:20, 8000:8020, -20:0]]
    for kernel in AitchisonAitken(0.1), random_flips(40, 1e-9, 1e-6):
        logs = naive.log_flip_elements(np.broadcast_to(kernel.flip, 40), X[picked], X)
        logs[range(len(picked)), picked] = -np.inf
        found = BinaryKDE(kernel).fit(X).loo_score_samples()[picked]
        assert_allclose(found, logsumexp(logs, axis=1) - np.log(len(X) - 1), rtol=1e-11)
    assert routes_taken() == {"histograms", "screening"}


@pytest.mark.slow
@pytest.mark.parametrize("shape", [(17, 300), (2100, 60), (5, 66_000)])
def test_histograms_by_product(isa, calls, monkeypatch, shape):
    monkeypatch.setattr(_core, "MAX_SCAN_COLUMNS", 0)
    used = calls("product_histograms")
    check_kl(AitchisonAitken(0.1), naive.random_rows(*shape, density=0.06))
    assert used


@pytest.mark.slow
@pytest.mark.parametrize("rows_of", [naive.random_rows, naive.clustered_rows])
@pytest.mark.parametrize(
    ("shape", "low", "high"),
    [
        ((130, 1023), 0.01, 0.5),
        ((259, 641), 1e-9, 0.1),
        ((140, 70), 0.5, 0.5),
        ((129, 4200), 0.2, 0.4),
    ],
)
def test_screening(isa, routes_taken, monkeypatch, rows_of, shape, low, high):
    monkeypatch.setattr(screening, "product_cycles", lambda reference: np.inf)
    check_kl(random_flips(shape[1], low, high), rows_of(*shape))
    assert routes_taken() == {"screening"}


def test_screening_is_chosen_only_where_it_skips_pairs(calls):
    X, used = naive.clustered_rows(600, 4000, clusters=100), calls("pair_sums")
    loo_risk(random_flips(4000), X)
    assert not used
    loo_risk(random_flips(4000, 0.49, 0.5), X)
    assert used


def test_cube_keeps_isolated_rows_accurate(route, routes_taken):
    X = np.vstack([naive.cube(14)[:64], np.ones((1, 14), np.uint8)])
    check_kl(random_flips(14, 1e-7, 1e-6), X)
    assert routes_taken() == {route}


def test_many_narrow_rows_need_no_pairs(calls):
    unused = calls("pair_sums")
    BinaryKDE(WeightedAitchisonAitken()).fit(naive.clustered_rows(50_000, 13, noise=0.3))
    assert not unused


CASES = {
    "pairs": (uneven_rows(3000, 90), random_flips(90)),
    "screening": (naive.clustered_rows(700, 4000, clusters=100), random_flips(4000)),
    "histograms": (naive.random_rows(900, 700), AitchisonAitken(0.2)),
    "cube": (naive.random_rows(30_000, 17), random_flips(17)),
}


@pytest.mark.parametrize("name", CASES)
def test_same_bits_for_any_thread_count(isa, routes_taken, name):
    X, kernel = CASES[name]
    weights = np.random.default_rng(0).uniform(1, 2, len(X))
    one, *more = (
        loo_risk(kernel, X, sample_weight=weights, gradient=True, n_jobs=n) for n in (1, 2, 7)
    )
    assert routes_taken() == {name}
    for other in more:
        assert other == one
        assert_array_equal(other.gradient, one.gradient)


def test_a_score_does_not_depend_on_its_neighbours(isa):
    X = uneven_rows(300, 200)
    kde = BinaryKDE(random_flips(200)).fit(X[:260])
    alone = [kde.score_samples(row[None])[0] for row in X[260:]]
    assert_array_equal(kde.score_samples(X[260:]), alone)


@pytest.mark.slow
@pytest.mark.parametrize("one_flip", [True, False])
def test_symmetry_between_blocks(isa, monkeypatch, routes_taken, one_flip):
    monkeypatch.setattr(screening, "product_cycles", lambda reference: np.inf)
    kernel = AitchisonAitken(0.2) if one_flip else random_flips(321, 0.001, 0.2)
    check_kl(kernel, naive.clustered_rows(790, 321, clusters=150), counts=[1, 1, 1, 4])
    # With one flip, only the new rows are screened.
    assert routes_taken() == ({"histograms", "screening"} if one_flip else {"screening"})
