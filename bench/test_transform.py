import subprocess
import sys

import fht_cpu
import numpy as np
import pytest

import walshkde as wk
from measure import duration


@pytest.mark.parametrize("n", range(12, 25, 2))
@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_one_thread(compare, dtype, n):
    a = np.random.default_rng(0).normal(size=2**n).astype(dtype)
    np.testing.assert_allclose(wk.fwht(a), fht_cpu.fht(a, inplace=False), atol=1e-5 * 2 ** (n / 2))
    # Zeros take the same time, and stay finite when transformed again and again.
    a[:] = 0
    calls = range(max(1, 2**18 >> n))
    compare(
        f"fwht, {dtype}, 2^{n}",
        lambda: [wk.fwht(a, out=a, n_jobs=1) for _ in calls],
        "fht-cpu",
        lambda: [fht_cpu.fht(a) for _ in calls],
        rounds=max(40, min(400, 2**28 >> n)),
        calls=len(calls),
    )


def test_two_threads(compare):
    a = np.ones(2**26)
    a[:] = 0
    compare(
        "fwht, float64, 2^26, two threads",
        lambda: wk.fwht(a, out=a, n_jobs=2),
        "one NumPy pass",
        lambda: np.negative(a, out=a),
        rounds=7,
    )


def test_start_up(record):
    code = (
        "import time, numpy; start = time.perf_counter(); import walshkde;"
        "walshkde.fwht([1.0, 2.0]); print(time.perf_counter() - start)"
    )
    seconds = min(float(subprocess.check_output([sys.executable, "-c", code])) for _ in range(5))
    record(
        "Scenarios",
        {"Work": "import walshkde and a first fwht, after NumPy", "Time": duration(seconds)},
    )
