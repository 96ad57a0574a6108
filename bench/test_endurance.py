"""Leaks, the time to refuse what is past a limit, and the time to obey Ctrl-C."""

import gc
import multiprocessing
import os
import resource
import signal
import threading
import time

import numpy as np
import pytest
from scipy import sparse

import walshkde as wk
from datasets import dense_rows, random_flips
from measure import duration, resident_megabytes
from walshkde import kernels


def test_no_leak(record):
    X = dense_rows(30, 70)
    cycle = [kernels.WeightedAitchisonAitken(), kernels.RadialWalsh([0, 1], transform="exp")]
    cycle += [wk.BinaryKDE(kernels.Tree()).fit(X).kernel_, kernels.FourierWalsh({(0, 1): 0.5})]
    readings = []
    for cycles in 500, 10_000:
        for i in range(cycles):
            wk.BinaryKDE(cycle[i % 4], tol=1e-2).fit(X).score_samples(X)
        gc.collect()
        readings.append((resident_megabytes(), len(gc.get_objects())))
    megabytes, objects = np.diff(readings, axis=0)[0]
    growth = f"{megabytes:+.1f} MB, {objects:+.0f} objects"
    record("Scenarios", {"Work": "10,000 fit-and-score cycles", "Memory": growth})


def slowest_refusal(folder):
    resource.setrlimit(resource.RLIMIT_AS, (2 << 30, 2 << 30))
    X, model = dense_rows(100, 10_000), folder / "huge.wkde"
    model.write_bytes(b"\x89WKDE\r\n\x1a" + bytes([1] + [0] * 11) + (1 << 40).to_bytes(8, "little"))
    # Imports are not part of a refusal.
    _ = wk.BinaryKDE, wk.load
    slowest = 0
    for attempt in (
        lambda: wk.BinaryKDE(kernels.AitchisonAitken(0.1)).fit(X).pmf_table(),
        lambda: wk.BinaryKDE(kernels.FourierWalsh(transform="relu")).fit(X),
        lambda: wk.BinaryKDE(kernels.FourierWalsh(max_order=10_000)).fit(X),
        lambda: wk.BitMatrix(sparse.coo_array((2, 10**10))),
        lambda: wk.BitMatrix(sparse.coo_array((10**9, 10**6))),
        lambda: wk.load(model),
    ):
        start = time.perf_counter()
        with pytest.raises(ValueError, match="limit"):
            attempt()
        slowest = max(slowest, time.perf_counter() - start)
    return slowest


def test_refusals_are_prompt(record, tmp_path):
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        slowest = pool.apply(slowest_refusal, [tmp_path])
    work = "Slowest refusal past a limit, under a 2 GB cap"
    record("Scenarios", {"Work": work, "Time": duration(slowest)})


def test_ctrl_c(record):
    X, slowest = wk.BitMatrix(dense_rows(20_000, 10_000)), 0
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    for work in (
        lambda: wk.loo_risk(kernels.AitchisonAitken(0.1), X),
        lambda: wk.loo_risk(kernels.WeightedAitchisonAitken(random_flips()), X),
        lambda: wk.loo_risk(kernels.Asymmetric([0.3, 0.6]), X),
        lambda: wk.BinaryKDE().fit(X),
        lambda: wk.WalshSelector().fit(X, np.arange(len(X)) % 2),
    ):
        for delay in 0.3, 1.5:
            threading.Timer(delay, os.kill, (os.getpid(), signal.SIGINT)).start()
            start = time.perf_counter()
            with pytest.raises(KeyboardInterrupt):
                work()
            slowest = max(slowest, time.perf_counter() - start - delay)
    signal.signal(signal.SIGINT, before)
    record("Scenarios", {"Work": "Slowest stop after Ctrl-C, of ten", "Time": duration(slowest)})
