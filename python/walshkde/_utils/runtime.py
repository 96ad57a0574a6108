"""The instruction set, and the threads and progress bar of the call under way."""

import math
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from functools import cache
from numbers import Integral
from typing import TypeVar

from .. import _core
from .progress import Progress, wants_progress
from .types import Verbosity

T = TypeVar("T")

_core.select_isa(os.environ.get("WALSHKDE_ISA", ""))

_current: ContextVar[tuple[_core.Job, Progress | None]] = ContextVar("walshkde_job")


@cache
def _container_cpus() -> float:
    try:
        with open("/sys/fs/cgroup/cpu.max") as file:
            quota, period = file.read().split()
        return math.ceil(int(quota) / int(period))
    except (OSError, ValueError):
        return math.inf


def _usable_cpus() -> int:
    cpus = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    # joblib and Dask set this in their workers.
    limit = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    if limit.isdecimal() and int(limit) > 0:
        cpus = min(cpus, int(limit))
    elif (joblib := sys.modules.get("joblib.parallel")) and hasattr(joblib, "get_active_backend"):
        # Its thread workers cannot be told through the environment.
        cpus = 1 if joblib.get_active_backend()[0].nesting_level else cpus
    return int(min(cpus, _container_cpus()))


def thread_count(n_jobs: int | None) -> int:
    if n_jobs is None:
        return _usable_cpus()
    if not isinstance(n_jobs, Integral) or not 0 < abs(int(n_jobs)) <= 65536:
        raise ValueError(f"n_jobs must be None or a non-zero integer up to 65536, not {n_jobs!r}.")
    return int(n_jobs if n_jobs > 0 else max(1, _usable_cpus() + 1 + n_jobs))


def job() -> _core.Job:
    """What the core needs to know of the enclosing `running` block."""
    current = _current.get(None)
    return current[0] if current else _core.Job(thread_count(None), None)


def report(note: str) -> None:
    """Show a note beside the progress bar, if there is one."""
    current = _current.get(None)
    if current and (progress := current[1]):
        progress.note = note
        progress(0.0)


def portion(share: float) -> AbstractContextManager[None]:
    """For the progress bar: the block is this share of what is left of the enclosing portion."""
    current = _current.get(None)
    return current[1].portion(share) if current and current[1] else nullcontext()


def in_portions(items: Sequence[T], costs: Sequence[float] | None = None) -> Iterator[T]:
    """The items, each in its `portion`. By default they cost the same."""
    costs = costs or [1] * len(items)
    for place, item in enumerate(items):
        with portion(costs[place] / sum(costs[place:])):
            yield item


@contextmanager
def running(n_jobs: int | None, verbose: Verbosity = False, label: str = "") -> Iterator[None]:
    progress = Progress(label) if wants_progress(verbose) else None
    token = _current.set((_core.Job(thread_count(n_jobs), progress), progress))
    try:
        yield
    finally:
        _current.reset(token)
        if progress:
            progress.close()


def show_config() -> dict[str, str | int]:
    """Print the instruction set in use, the default thread count and versions; return them too.

    Examples
    --------
    >>> config = show_config()  # doctest: +ELLIPSIS
    isa: ...
    """
    from importlib.metadata import version

    config: dict[str, str | int] = {
        "isa": _core.active_isa(),
        "supported": " ".join(_core.supported_isas()),
        "threads": thread_count(None),
        "compiler": _core.compiler,
        "python": sys.version.split()[0],
    }
    config |= {name: version(name) for name in ("walshkde", "numpy", "scipy", "scikit-learn")}
    for name, value in config.items():
        print(f"{name}: {value}")
    return config
