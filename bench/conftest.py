"""Side-by-side benchmarks: each times us and a peer in the same run, and adds a row to a table."""

import json
import os
import subprocess
from functools import cache
from pathlib import Path

import pytest

import default_jobs
from datasets import Datasets
from measure import best_time, duration
from walshkde import _core

_TABLES = pytest.StashKey[dict]()


def pytest_addoption(parser):
    parser.addoption("--data", type=Path, help="folder of real data; without it those rows skip")
    parser.addoption("--release", help="the Python of an environment with an earlier release")
    parser.addoption("--slow", action="store_true", help="also run peers that take minutes")
    parser.addoption("--every-isa", action="store_true", help="also time our other back ends")


def pytest_terminal_summary(terminalreporter, config):
    for title, rows in config.stash.get(_TABLES, {}).items():
        terminalreporter.section(f"{title} ({_core.active_isa()})")
        names = list(dict.fromkeys(name for row in rows for name in row))
        lines = [names, ["---"] * len(names), *([str(r.get(n, "")) for n in names] for r in rows)]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        for line in lines:
            cells = (cell.ljust(width) for cell, width in zip(line, widths, strict=True))
            terminalreporter.write_line(f"| {' | '.join(cells)} |")


@pytest.fixture(scope="session")
def data(request):
    if (folder := request.config.getoption("--data")) is None:
        pytest.skip("needs --data")
    return Datasets(folder)


@pytest.fixture(scope="session")
def release(request, data):
    """release(name) gives default_jobs.run under the earlier release, and runs it once."""
    if (python := request.config.getoption("--release")) is None:
        pytest.skip("needs --release")
    clean = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    command = [python, default_jobs.__file__, data.folder]
    return cache(lambda name: json.loads(subprocess.check_output([*command, name], env=clean)))


@pytest.fixture
def slow(request):
    if not request.config.getoption("--slow"):
        pytest.skip("needs --slow")


@pytest.fixture
def record(request):
    """record(title, {column: value}) adds a row to that table."""
    tables = request.config.stash.setdefault(_TABLES, {})
    return lambda title, row: tables.setdefault(title, []).append(row)


@pytest.fixture
def timed(benchmark):
    """The best time of our function, and its result."""

    def run(function, rounds=1, setup=None):
        result = benchmark.pedantic(function, setup=setup, rounds=rounds)
        return benchmark.stats.stats.min, result

    return run


def _on_other_back_ends(function, rounds):
    active = _core.active_isa()
    try:
        for isa in _core.supported_isas():
            if isa != active:
                _core.select_isa(isa)
                yield isa, best_time(function, rounds)[0]
    finally:
        _core.select_isa(active)


@pytest.fixture
def compare(request, timed, record):
    """Time both sides in turns, since the machine's speed drifts, and return both results."""

    def run(work, ours, peer_name, peer, rounds=2, peer_rounds=None, calls=1):
        turns = []

        def peers_turn():
            if len(turns) < (peer_rounds or rounds):
                # Short calls run twice, so that neither side starts from the other's cache.
                turns.append(best_time(peer, 2 if rounds >= 10 and not peer_rounds else 1))
            if rounds >= 10:
                ours()

        our_time, our_result = timed(ours, rounds, peers_turn)
        peer_time, peer_result = min(turns, key=lambda turn: turn[0])
        row = {"Work": work, "Ours": duration(our_time / calls), "Peer": peer_name}
        row |= {"Its time": duration(peer_time / calls), "Ratio": f"{peer_time / our_time:,.2f}x"}
        if request.config.getoption("--every-isa"):
            for isa, seconds in _on_other_back_ends(ours, rounds):
                row[isa] = f"{peer_time / seconds:,.2f}x"
        record("Speed", row)
        return our_result, peer_result

    return run
