"""Threads, growth, and how near each hot loop comes to the CPU's limit."""

import ctypes
import subprocess

import numpy as np
import pytest
from scipy import sparse

import walshkde as wk
from datasets import dense_rows, random_flips
from measure import best_time, duration, extra_megabytes
from walshkde import _core
from walshkde.kernels import AitchisonAitken, WeightedAitchisonAitken


def sparse_rows(rows, columns):
    return sparse.random_array((rows, columns), density=0.004, format="csr", rng=0) > 0


def wide_flips(columns):
    """So wide that no pair is negligible."""
    return WeightedAitchisonAitken(0.5 - random_flips(columns) / 100)


# Each route's rows, kernel and small shape.
ROUTES = {
    "histograms": (dense_rows, lambda n: AitchisonAitken(0.2), (1000, 4000)),
    "screening": (dense_rows, lambda n: WeightedAitchisonAitken(random_flips(n)), (1000, 4000)),
    "engine, dense": (dense_rows, wide_flips, (1000, 500)),
    "engine, sparse": (sparse_rows, wide_flips, (2000, 4000)),
}


def risk_call(route, rows, columns, **options):
    make_rows, make_kernel, _ = ROUTES[route]
    X, kernel = wk.BitMatrix(make_rows(rows, columns)), make_kernel(columns)
    return lambda: wk.loo_risk(kernel, X, **options)


@pytest.mark.parametrize("route", ROUTES)
def test_threads(record, route):
    rows, columns = ROUTES[route][2]
    calls = [risk_call(route, 8 * rows, columns, n_jobs=n) for n in (1, 2)]
    times = np.array([[best_time(call)[0] for call in calls] for _ in range(15)])
    one, two = times.min(axis=0)
    row = {"Route": route, "One": duration(one), "Two": duration(two), "Gain": f"{one / two:.2f}x"}
    # On a shared host one core is quiet more often than both, which lowers the gain at best.
    record("Threads", row | {"Median of rounds": f"{np.median(times[:, 0] / times[:, 1]):.2f}x"})


def test_small_calls_start_no_threads(record):
    one, many = (best_time(risk_call("engine, dense", 100, 64, n_jobs=n), 300)[0] for n in (1, 64))
    row = {
        "One": duration(one),
        "Two": f"{duration(many)} (64 allowed)",
        "Gain": f"{one / many:.2f}x",
    }
    record("Threads", {"Route": "100 rows of 64 columns"} | row)


@pytest.mark.parametrize("route", ROUTES)
def test_growth(record, route):
    rows, columns = ROUTES[route][2]
    calls = [
        risk_call(route, *shape)
        for shape in ((rows, columns), (10 * rows, columns), (rows, 10 * columns))
    ]
    memory = [extra_megabytes(call)[0] for call in calls]
    times = [best_time(call, 2)[0] for call in calls]
    row = {"Route": route, "From": f"{rows} x {columns}: {duration(times[0])}, {memory[0]:.1f} MB"}
    for place, name in (1, "10x rows"), (2, "10x columns"):
        row[name] = f"time {times[place] / times[0]:.0f}x, memory {memory[place] / memory[0]:.1f}x"
    record("Growth", row)


@pytest.fixture(scope="module")
def clock(tmp_path_factory):
    """Cycles a second, from a chain of multiplications that each take three."""
    source = """
        void spin(long n) {
            for (long x = 1, y = n | 1; n--;) {
                #pragma GCC unroll 16
                for (int i = 0; i < 16; i++) { x *= y; __asm__ volatile("" : "+r"(x)); }
            }
        }"""
    library = tmp_path_factory.mktemp("clock") / "spin.so"
    subprocess.run(
        ["cc", "-O2", "-shared", "-xc", "-", "-o", library], input=source.encode(), check=True
    )
    spin = ctypes.CDLL(library).spin
    return 48e6 / best_time(lambda: spin(10**6), 20)[0]


def test_share_of_the_limit(record, clock):
    if not (lanes := {"avx2": 4, "avx512": 8}.get(_core.active_isa())):
        pytest.skip("the limits are those of AVX2 and AVX-512")

    def add(loop, limit, least_seconds, seconds):
        record(
            f"Limits, one thread at {clock / 1e9:.2f} GHz",
            {"Loop": loop, "Limit": limit, "Reached": f"{least_seconds / seconds:.0%}"},
        )

    seconds, _ = best_time(risk_call("histograms", 8192, 20_480, n_jobs=1), 3)
    planes = 8192 * (16 + 1) / 2 * 0.3 * 20_480
    add("distance scan", "a cache line from level 2 every two cycles", 2 * planes / clock, seconds)
    seconds, _ = best_time(risk_call("engine, dense", 4096, 2048, n_jobs=1), 3)
    add(
        "table product",
        f"two loads and additions a cycle: {8 * lanes} bit pairs",
        4096**2 / 2 * 2048 / (8 * lanes) / clock,
        seconds,
    )
    a = np.ones((8, 2**12)) * 0
    seconds, _ = best_time(lambda: wk.fwht(a, out=a, n_jobs=1), 1000)
    # A stage within a vector takes a shuffle too.
    operations = a.size / lanes * (12 + np.log2(lanes))
    add("fwht in cache", "two vector operations a cycle", operations / 2 / clock, seconds)
    a = np.ones(2**23) * 0
    sweep, _ = best_time(lambda: np.negative(a, out=a), 5)
    seconds, _ = best_time(lambda: wk.fwht(a, out=a, n_jobs=1), 5)
    add("fwht in memory", "one core's bandwidth, for its two sweeps", 2 * sweep, seconds)
