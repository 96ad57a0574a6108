import pytest

import peers
import walshkde as wk
from datasets import dense_rows, random_flips
from measure import extra_megabytes

KERNEL = wk.kernels.WeightedAitchisonAitken(random_flips())


def test_dense_risk(compare, record):
    X = dense_rows()
    megabytes, _ = extra_megabytes(lambda: wk.loo_risk(KERNEL, X))
    record("Memory", {"Work": "WAAK KL risk, dense", "Beyond the input": f"{megabytes:.0f} MB"})
    floats = X.astype(float)
    ours, theirs = compare(
        "WAAK KL risk, dense",
        lambda: wk.loo_risk(KERNEL, X),
        "NumPy",
        lambda: peers.numpy_kl_risk(floats, KERNEL.flip),
        rounds=2,
    )
    assert float(ours) == pytest.approx(theirs, rel=1e-10)
