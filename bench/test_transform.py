import fht_cpu
import numpy as np
import pytest

import walshkde as wk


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
        rounds=max(10, min(200, 2**27 >> n)),
        calls=len(calls),
    )
