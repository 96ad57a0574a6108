"""A real cluster of two worker processes on the loopback interface."""

import os
import signal
import time
from collections import Counter

import dask.array
import dask.dataframe
import numpy as np
import pandas as pd
import pytest
from distributed import Client, Event, LocalCluster, Queue, get_task_stream
from numpy.testing import assert_allclose

import walshkde as wk
from support import naive
from walshkde import cluster, kernels

X = naive.clustered_rows(300, 40)
FRAME = pd.DataFrame(X).add_prefix("c")
# Seconds after which a wait fails rather than hangs.
PATIENCE = 120

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def shared_client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    options["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0", "dashboard": False}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as local,
        Client(local, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture
def client(shared_client):
    """The workers take seconds to start, so the tests share them."""
    wait_until(lambda: len(shared_client.nthreads()) == 2)
    return shared_client


def test_a_chain_scores_files_whose_rows_are_numbered_throughout(client, tmp_path):
    chain, paths = wk.ChainKDE().fit(FRAME), [tmp_path / name for name in "abc"]
    for number, path in enumerate(paths):
        FRAME[100 * number : 100 * (number + 1)].to_csv(path, index=False)
    found = cluster.score_files(chain, paths).compute(scheduler=client)
    assert found["id"].tolist() == list(map(str, range(300)))
    assert found["log_probability"].tolist() == chain.score_samples(FRAME).tolist()


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline, "The cluster does not have its two workers."
        time.sleep(0.05)


def kill(client, pid):
    """Returns once the scheduler has seen the worker go, and another has taken its place."""
    (address,) = (address for address, found in client.run(os.getpid).items() if found == pid)
    os.kill(pid, signal.SIGKILL)
    wait_until(lambda: address not in (workers := client.nthreads()) and len(workers) == 2)


def test_arrays_and_frames(client):
    kde = wk.BinaryKDE().fit(FRAME)
    lazy = cluster.score_array(kde, dask.dataframe.from_pandas(FRAME, npartitions=5))
    assert_allclose(client.compute(lazy).result(), kde.score_samples(FRAME), rtol=1e-12)
    lazy = cluster.score_array(kde.fit(X), dask.array.from_array(X, chunks=(70, 16)))
    assert_allclose(client.compute(lazy).result(), kde.score_samples(X), rtol=1e-12)


@pytest.mark.parametrize(
    ("kernel", "rows"),
    [
        (kernels.AitchisonAitken(), X),
        (kernels.WeightedAitchisonAitken(), X),
        (kernels.Tree(), X),
        (kernels.WeightedAitchisonAitken(), naive.clustered_rows(600, 4000, clusters=100)),
    ],
    ids=["one flip", "flips", "tree", "wide rows"],
)
def test_tuning(client, kernel, rows):
    with get_task_stream(client) as stream, cluster.spread(client, min_pairs=0):
        remote = wk.BinaryKDE(kernel).fit(rows)
    tasks = Counter(task["key"].split("-")[0] for task in stream.data)
    assert 0 < tasks["_unchanged"] <= 4 < tasks["_call"]
    local = wk.BinaryKDE(kernel).fit(rows)
    assert_allclose(remote.score_samples(rows), local.score_samples(rows), rtol=1e-12)


def test_a_worker_dies_during_tuning(client):
    submit, count = client.submit, 0

    def submit_and_kill(*arguments, **options):
        nonlocal count
        future = submit(*arguments, **options)
        if (count := count + 1) == 20:
            kill(client, min(client.run(os.getpid).values()))
        return future

    kernel = kernels.WeightedAitchisonAitken()
    with pytest.MonkeyPatch.context() as patch, cluster.spread(client, min_pairs=0):
        patch.setattr(client, "submit", submit_and_kill)
        remote = wk.BinaryKDE(kernel).fit(X)
    assert count > 20
    assert_allclose(remote.kernel_.flip, wk.BinaryKDE(kernel).fit(X).kernel_.flip, rtol=1e-12)


def test_a_worker_dies_during_scoring(client):
    holders, released = Queue("holders", client), Event("released", client)

    def hold(block, block_id):
        """Keeps one block unfinished until its worker has been killed."""
        if block_id == (5, 0):
            Queue("holders").put(os.getpid())
            Event("released").wait(PATIENCE)
        return block

    kde, rows = wk.BinaryKDE(kernels.AitchisonAitken(0.1)).fit(X), naive.random_rows(3000, 40)
    blocks = dask.array.from_array(rows, chunks=(300, 40)).map_blocks(hold, meta=rows[:0])
    future = client.compute(cluster.score_array(kde, blocks))
    kill(client, first := holders.get(PATIENCE))
    assert not future.done()
    released.set()
    assert_allclose(future.result(PATIENCE), kde.score_samples(rows), rtol=1e-12)
    assert holders.get(PATIENCE) != first


def test_files(client, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    FRAME[:100].to_csv("first.csv")
    FRAME[100:].iloc[:, ::-1].to_csv("second.csv")
    assert cli(
        f"fit first.csv -o model -q --kernel waak --scheduler {client.scheduler.address}"
    ) == (0, "", "")
    kde, paths = wk.load("model"), [os.path.abspath(name) for name in ("first.csv", "second.csv")]
    found = client.compute(cluster.score_files(kde, paths)).result()
    assert found["id"].tolist() == list(map(str, np.arange(300)))
    assert_allclose(found["log_probability"], kde.score_samples(FRAME), rtol=1e-12)
    local = cli("score model first.csv second.csv")
    assert cli(f"score model first.csv second.csv --scheduler {client.scheduler.address}") == local
