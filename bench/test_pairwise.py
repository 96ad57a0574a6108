import faiss
import numpy as np
import pytest
from statsmodels.nonparametric.kernel_density import KDEMultivariate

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
        peer_rounds=1,
    )
    assert float(ours) == pytest.approx(theirs, rel=1e-10)


def test_dense_gradient(compare):
    X, floats = dense_rows(), dense_rows().astype(float)
    ours, (_, theirs) = compare(
        "The same with its gradient",
        lambda: wk.loo_risk(KERNEL, X, gradient=True),
        "NumPy",
        lambda: peers.numpy_kl_risk(floats, KERNEL.flip, gradient=True),
        peer_rounds=1,
    )
    np.testing.assert_allclose(ours.gradient, theirs, atol=1e-9)


def test_dense_one_flip(compare):
    bits = wk.BitMatrix(dense_rows())
    # faiss at its fastest: whole vectors, and only the nearest neighbour, which is less than we do.
    packed, index = np.pad(bits.to_packed(), [(0, 0), (0, 30)]), faiss.IndexBinaryFlat(10_240)
    index.add(packed)
    ours, (distances, _) = compare(
        "AA risk, dense, packed",
        lambda: wk.loo_risk(wk.kernels.AitchisonAitken(1e-9), bits),
        "faiss",
        lambda: index.search(packed, 2),
        peer_rounds=1,
    )
    assert float(ours) / np.log(1e9) == pytest.approx(distances[:, 1].mean(), abs=1)


def test_sparse_risk(data, slow, compare):
    X = data.whole("hiv")
    floats = X.astype(float)
    ours, theirs = compare(
        "WAAK KL risk, hiv",
        lambda: wk.loo_risk(KERNEL, X),
        "SciPy",
        lambda: peers.scipy_kl_risk(floats, KERNEL.flip),
        peer_rounds=1,
    )
    assert float(ours) == pytest.approx(theirs, rel=1e-10)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_tuning(data, slow, compare, record):
    X = data.split("nltcs")[0][:200]
    ours, theirs = compare(
        "Tuning WAAK, 200 rows of nltcs",
        lambda: wk.BinaryKDE(wk.kernels.WeightedAitchisonAitken(prior=0)).fit(X),
        "statsmodels",
        lambda: KDEMultivariate(X, "u" * 16, bw="cv_ml", rng=0),
        rounds=20,
        peer_rounds=1,
    )
    their_risk = wk.loo_risk(wk.kernels.Asymmetric(np.abs([0, 1] - theirs.bw[:, None])), X)
    record("Risk after tuning", {"Ours": f"{ours.risk_:.4f}", "statsmodels": f"{their_risk:.4f}"})
    assert ours.risk_ <= their_risk


def test_one_row(data, compare):
    train, test = data.split("bace")
    kde, row = wk.BinaryKDE(wk.kernels.WeightedAitchisonAitken()).fit(train), test[:1].toarray()
    peer, floats = peers.numpy_scorer(train.toarray().astype(float), kde.kernel_.flip), row[0] * 1.0
    ours, theirs = compare(
        "One row against WAAK on bace",
        lambda: kde.score_samples(row),
        "NumPy",
        lambda: peer(floats),
        200,
    )
    assert ours[0] == pytest.approx(theirs, rel=1e-10)
