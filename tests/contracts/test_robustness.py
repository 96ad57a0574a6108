import gc
import multiprocessing
import os
import subprocess
import sys
import weakref
from concurrent.futures import ThreadPoolExecutor
from types import FunctionType, ModuleType

import joblib
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import walshkde as wk
from support import naive
from walshkde import _core, kernels
from walshkde._utils import runtime

X = naive.clustered_rows(400, 50)
GAPPY = np.where(naive.random_rows(40, 50, 1, 0.2), np.nan, X[:40])
ESTIMATORS = [
    "BinaryKDE",
    "BinaryKDEClassifier",
    "BinaryImputer",
    "BinaryOutlierDetector",
    "ChainKDE",
    "WalshSelector",
]


def answers(kde):
    return np.concatenate(
        [kde.score_samples(X), kde.predict_missing(GAPPY).ravel(), kde.sample(5, 0).ravel()]
    )


@pytest.mark.slow
@pytest.mark.parametrize("kernel", ["auto", kernels.AitchisonAitken()])
def test_one_model_serves_many_threads(kernel):
    # Nothing is asked of the shared model beforehand, so the threads race to fill its caches.
    shared, alone = (wk.BinaryKDE(kernel).fit(X) for _ in range(2))
    with ThreadPoolExecutor(8) as pool:
        assert_array_equal(list(pool.map(answers, [shared] * 16)), [answers(alone)] * 16)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_after_fork():
    kde = wk.BinaryKDE(kernels.WeightedAitchisonAitken(), n_jobs=2).fit(
        rows := naive.random_rows(2000, 50)
    )
    expected = kde.score(rows)
    child = multiprocessing.get_context("fork").Process(
        target=lambda: os._exit(kde.score(rows) != expected)
    )
    child.start()
    child.join(120)
    assert child.exitcode == 0


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["loky", "threading"])
def test_joblib_workers_do_not_oversubscribe(backend, monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    counts = joblib.Parallel(2, backend=backend)([joblib.delayed(runtime.thread_count)(None)] * 2)
    assert sum(counts) <= max(2, runtime.thread_count(None))


@pytest.mark.slow
@pytest.mark.parametrize("failure", [KeyboardInterrupt, MemoryError])
@pytest.mark.parametrize("make", [getattr(wk, name) for name in ESTIMATORS])
def test_a_failed_fit_leaves_the_earlier_model(monkeypatch, tmp_path, make, failure):
    model = make().fit(X[:30], X[:30, 0])
    # Saving reads all that a model holds, so a change made in place shows too.
    wk.save(model, tmp_path / "before")
    before = dict(vars(model))

    def fail(*_):
        raise failure

    for name in (
        "pair_sums",
        "rough_sums",
        "strongest_interactions",
        "solve_logistic",
        "scores_to_shares",
    ):
        monkeypatch.setattr(_core, name, fail)
    with pytest.raises(failure):
        model.fit(X[:, :40], X[:, 1])
    assert vars(model).keys() == before.keys()
    assert all(vars(model)[name] is value for name, value in before.items())
    wk.save(model, tmp_path / "after")
    assert (tmp_path / "after").read_bytes() == (tmp_path / "before").read_bytes()


def packed_rows_held_by(root):
    """Weak references to every BitMatrix that can be reached from an object's state."""
    found, seen, waiting = [], set(), [root]
    while waiting:
        item = waiting.pop()
        # Classes, modules and functions lead to the whole interpreter.
        if id(item) not in seen and not isinstance(item, type | ModuleType | FunctionType):
            seen.add(id(item))
            waiting += gc.get_referents(item)
            if isinstance(item, wk.BitMatrix):
                found.append(weakref.ref(item))
    return found


@pytest.mark.slow
@pytest.mark.parametrize("ending", ["refit", "delete"])
@pytest.mark.parametrize(
    "kernel", ["auto", kernels.WeightedAitchisonAitken(), kernels.RadialWalsh()]
)
def test_rows_are_freed_without_the_cycle_collector(kernel, ending):
    gc.disable()
    try:
        kde = wk.BinaryKDE(kernel).fit(X[:60])
        kde.pmf(X)
        held = packed_rows_held_by(kde)
        assert any(rows().shape == (60, 50) for rows in held)
        if ending == "refit":
            kde.fit(X[60:100])
        else:
            del kde
        assert not [rows().shape for rows in held if rows() is not None]
    finally:
        gc.enable()


CAPPED = """
import resource, numpy as np, scipy.sparse, walshkde as wk
from walshkde.kernels import *
wk.BinaryKDE, wk.load
resource.setrlimit(resource.RLIMIT_AS, (2 << 30, 2 << 30))
X = np.random.default_rng(0).random((3000, 3000), np.float32) < 0.3
kde = wk.BinaryKDE(AitchisonAitken(0.1)).fit(X[:50])
with open("huge.wkde", "wb") as file:
    file.write(b"\\x89WKDE\\r\\n\\x1a" + bytes([1] + [0] * 11) + (1 << 40).to_bytes(8, "little"))
for line in input().split(";"):
    try:
        eval(line)
    except Exception as error:
        print(type(error).__name__, str(error))
print("still works", kde.score(X[:5]) < 0)
"""
PAST_A_LIMIT = {
    "kde.pmf_table()": "ValueError.*limit is 26",
    "wk.BinaryKDE(FourierWalsh(transform='relu')).fit(X[:9, :40])": "ValueError.*limit is 26",
    "wk.BinaryKDE(FourierWalsh(max_order=3000)).fit(X[:9])": "ValueError.*limit is 1e",
    "wk.BinaryKDE(FourierWalsh(max_terms=10**9)).fit(X[:9])": "ValueError.*limit is",
    "wk.BitMatrix(scipy.sparse.coo_array((2, 10**10)))": "ValueError.*columns.*limit",
    "wk.BitMatrix(scipy.sparse.coo_array((10**9, 10**6)))": "ValueError.*GiB.*limit",
    "wk.BitMatrix(np.broadcast_to(np.float16(1), (10**7, 10**6)))": "ValueError.*GiB.*limit",
    "wk.load('huge.wkde')": "ValueError.*limit",
    "kde.sample(10**9)": "MemoryError",
    "wk.loo_risk(Asymmetric([0.1, 0.6]), scipy.sparse.eye_array(1500, 4 * 10**6))": "MemoryError",
    "wk.loo_risk(Asymmetric([0.1, 0.6]), X.reshape(-1, 100), n_jobs=5000)": "RuntimeError.*threads",
}


@pytest.mark.slow
@pytest.mark.memory_cap
@pytest.mark.skipif(sys.platform != "linux", reason="needs RLIMIT_AS")
def test_limits_and_exhaustion_are_exceptions(tmp_path):
    done = subprocess.run(
        [sys.executable, "-c", CAPPED],
        input=";".join(PAST_A_LIMIT),
        capture_output=True,
        text=True,
        cwd=tmp_path,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "2"},
    )
    assert done.returncode == 0, done.stderr
    pytest.LineMatcher(done.stdout.splitlines()).re_match_lines(
        [*PAST_A_LIMIT.values(), "still works True"], consecutive=True
    )
