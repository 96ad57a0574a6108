"""Clocks and memory gauges."""

import ctypes
import gc
import re
import statistics
import time
from pathlib import Path


def best_time(function, rounds=1):
    times = []
    for _ in range(rounds):
        start = time.perf_counter()
        result = function()
        times.append(time.perf_counter() - start)
    return min(times), result


def duration(seconds):
    for unit, size in ("s", 1), ("ms", 1e-3):
        if seconds >= size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds * 1e6:.3g} µs"


def _megabytes(field):
    return int(re.search(rf"{field}:\s+(\d+)", Path("/proc/self/status").read_text())[1]) / 1024


def resident_megabytes():
    gc.collect()
    # Freed memory that stays resident would hide part of a rise.
    ctypes.CDLL(None).malloc_trim(0)
    return _megabytes("VmRSS")


def extra_megabytes(function):
    """How far resident memory rises during a call, and its result. Linux with glibc only."""
    before = resident_megabytes()
    Path("/proc/self/clear_refs").write_text("5")
    result = function()
    return _megabytes("VmHWM") - before, result


def mean_and_error(values, digits=3):
    """With its standard error."""
    error = statistics.stdev(values) / len(values) ** 0.5
    return f"{statistics.mean(values):.{digits}f} ± {error:.{digits}f}"
