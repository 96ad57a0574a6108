import itertools
import os
import re
import signal
import subprocess
import sys
import threading

import numpy as np
import pytest

import walshkde
from support import naive
from walshkde import _core
from walshkde._utils import progress, runtime
from walshkde.kernels import WeightedAitchisonAitken


def python(code, **variables):
    command = [sys.executable, "-c", code]
    return subprocess.run(command, env=os.environ | variables, capture_output=True, text=True)


def test_environment_forces_an_instruction_set(isa):
    assert (
        f"isa: {isa}\n" in python("import walshkde as w; w.show_config()", WALSHKDE_ISA=isa).stdout
    )


def test_unavailable_instruction_set_raises():
    assert (
        "'sse9', but this CPU runs only:" in python("import walshkde", WALSHKDE_ISA="sse9").stderr
    )


def test_transform_imports_nothing_heavy():
    code = "import sys, walshkde as w; w.fwht([1.0]); print({'scipy', 'sklearn'} & {*sys.modules})"
    assert python(code).stdout == "set()\n"


def test_thread_count_respects_the_environment(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    assert [runtime.thread_count(n) for n in (None, -1, 3)] == [1, 1, 3]


def test_the_core_copies_arrays_that_are_not_aligned():
    memory = np.zeros(17, np.uint8)
    words = memory[1:].view(np.uint64).reshape(2, 1)
    assert not words.flags.aligned
    words[:, 0] = 1, 3
    bits = _core.Bits(words, 2)
    memory[:] = 0
    assert _core.column_sums(bits, np.ones(2), runtime.job()).tolist() == [2, 1]


@pytest.mark.slow
@pytest.mark.parametrize("threads", [1, 3])
def test_ctrl_c_stops_the_core_midway(request, threads):
    # A runner in the background starts with SIGINT ignored.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    rows = walshkde.BitMatrix(naive.random_rows(100_000, 640))
    reference = _core.ReferenceIndex(rows._view(), runtime.job())
    polls = []

    def press_ctrl_c(done):
        polls.append(done)
        # Another Python thread can run only if the core has released the GIL.
        if len(polls) == 1:
            threading.Timer(0.01, os.kill, (os.getpid(), signal.SIGINT)).start()

    with pytest.raises(KeyboardInterrupt):
        _core.product_histograms(
            reference, rows._view(), [1.0] * len(rows), None, _core.Job(threads, press_ctrl_c)
        )
    assert polls[-1] < 0.5


@pytest.mark.parametrize(("verbose", "shown"), [(True, True), (False, False), ("auto", False)])
def test_progress_bar(monkeypatch, capsys, verbose, shown):
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    walshkde.BinaryKDE(WeightedAitchisonAitken(), verbose=verbose).fit(naive.WORKED_ROWS)
    assert ("pass 2" in capsys.readouterr().err) == shown


def test_progress_bar_is_automatic_in_a_notebook(monkeypatch):
    monkeypatch.setitem(sys.modules, "ipykernel", object())
    assert progress.wants_progress("auto")


def test_progress_bar_shows_the_whole_fit(monkeypatch, capsys):
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    walshkde.BinaryKDE(verbose=True).fit(naive.clustered_rows(400, 30))
    shown = capsys.readouterr().err
    shares = [int(share) for share in re.findall(r"(\d+)%.*?left, pass", shown)]
    assert len(set(shares)) > 4
    assert re.search(r"\d\d:\d\d left", shown)
    # Within a pass the core may run ahead, but never past that pass's portion.
    assert shares[0] < 40
    assert all(later >= earlier - 10 for earlier, later in itertools.pairwise(shares))
