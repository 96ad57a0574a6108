import os
import warnings

import matplotlib
import pytest
from hypothesis import HealthCheck, settings

from walshkde import _core
from walshkde._cli.main import main
from walshkde._engine import costs

matplotlib.use("Agg")
# The references' matrices are small, and idle BLAS threads would spin on the other workers' cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=12,
    # The instruction set and the route are meant to hold across a test's examples.
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
settings.load_profile("seeded")


# The quick suite takes only the instruction set in use.
ISAS = [
    pytest.param(name, marks=() if name == _core.active_isa() else pytest.mark.slow)
    for name in ("avx512", "avx2", "portable")
]


@pytest.fixture(params=ISAS)
def isa(request):
    if request.param not in _core.supported_isas():
        pytest.skip(f"this CPU lacks {request.param}")
    before = _core.active_isa()
    _core.select_isa(request.param)
    assert _core.active_isa() == request.param
    yield request.param
    _core.select_isa(before)


@pytest.fixture(params=["pairs", "cube"])
def route(request, monkeypatch):
    """Makes the cost model choose this route wherever it applies."""
    monkeypatch.setattr(costs, "_CUBE_PRICE", 0 if request.param == "cube" else float("inf"))
    return request.param


@pytest.fixture
def calls(monkeypatch):
    """Counts calls to a core function, so that a test knows which route it exercised."""

    def watch(name):
        seen = []
        original = getattr(_core, name)

        def counted(*args):
            seen.append(args)
            return original(*args)

        monkeypatch.setattr(_core, name, counted)
        return seen

    return watch


@pytest.fixture
def cli(monkeypatch, capsys):
    """Runs the command in this process, and returns its status, output and messages."""

    def run(arguments):
        monkeypatch.setattr("sys.argv", ["walshkde", *arguments.split()])
        monkeypatch.setattr("signal.signal", lambda *_: None)
        with pytest.raises(SystemExit) as stopped, warnings.catch_warnings():
            main()
        return stopped.value.code, *capsys.readouterr()

    return run
