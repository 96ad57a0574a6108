"""A real cluster of two worker processes on the loopback interface."""

import os
import signal
from collections import Counter

import dask.array
import dask.dataframe
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster, get_task_stream
from numpy.testing import assert_allclose

import walshkde as wk
from support import naive
from walshkde import cluster, kernels

X = naive.clustered_rows(300, 40)
FRAME = pd.DataFrame(X).add_prefix("c")


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    options["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0", "dashboard": False}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as local,
        Client(local, set_as_default=False) as client,
    ):
        yield client


def kill_a_worker(client):
    client.wait_for_workers(2)
    os.kill(min(client.run(os.getpid).values()), signal.SIGKILL)


def test_everything_on_one_cluster(client, tmp_path, cli, monkeypatch):
    """One test, because the workers take seconds to start."""
    for check in (
        _arrays_and_frames,
        _tuning,
        _a_worker_dies_during_tuning,
        _a_worker_dies_during_scoring,
    ):
        check(client)
    monkeypatch.chdir(tmp_path)
    _files(client, cli)


def _arrays_and_frames(client):
    kde = wk.BinaryKDE().fit(FRAME)
    lazy = cluster.score_array(kde, dask.dataframe.from_pandas(FRAME, npartitions=5))
    assert_allclose(client.compute(lazy).result(), kde.score_samples(FRAME), rtol=1e-12)
    lazy = cluster.score_array(kde.fit(X), dask.array.from_array(X, chunks=(70, 16)))
    assert_allclose(client.compute(lazy).result(), kde.score_samples(X), rtol=1e-12)


def _tuning(client):
    wide = naive.clustered_rows(600, 4000, clusters=100)
    named = [kernels.AitchisonAitken(), kernels.WeightedAitchisonAitken(), kernels.Tree()]
    for kernel, rows in [*((kernel, X) for kernel in named), (named[1], wide)]:
        with get_task_stream(client) as stream, cluster.spread(client, min_pairs=0):
            remote = wk.BinaryKDE(kernel).fit(rows)
        tasks = Counter(task["key"].split("-")[0] for task in stream.data)
        assert 0 < tasks["_unchanged"] <= 3 < tasks["_call"]
        assert_allclose(
            remote.score_samples(rows),
            wk.BinaryKDE(kernel).fit(rows).score_samples(rows),
            rtol=1e-12,
        )


def _a_worker_dies_during_tuning(client):
    submit, count = client.submit, 0

    def submit_and_kill(*arguments, **options):
        nonlocal count
        future = submit(*arguments, **options)
        if (count := count + 1) == 20:
            kill_a_worker(client)
        return future

    kernel = kernels.WeightedAitchisonAitken()
    with pytest.MonkeyPatch.context() as patch, cluster.spread(client, min_pairs=0):
        patch.setattr(client, "submit", submit_and_kill)
        remote = wk.BinaryKDE(kernel).fit(X)
    assert count > 20
    assert_allclose(remote.kernel_.flip, wk.BinaryKDE(kernel).fit(X).kernel_.flip, rtol=1e-12)


def _a_worker_dies_during_scoring(client):
    client.wait_for_workers(2)
    kde, rows = wk.BinaryKDE(kernels.AitchisonAitken(0.1)).fit(X), naive.random_rows(60_000, 40)
    future = client.compute(cluster.score_array(kde, dask.array.from_array(rows, chunks=(300, 40))))
    kill_a_worker(client)
    assert not future.done()
    assert_allclose(future.result(), kde.score_samples(rows), rtol=1e-12)


def _files(client, cli):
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
