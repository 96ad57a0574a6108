"""Every example, snippet and docstring runs."""

import doctest
import importlib
import pkgutil
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest
from matplotlib import pyplot

import walshkde

ROOT = Path(__file__).parents[2]
SNIPPET = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
SHELL = re.compile(r"^```sh\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [p for p in [ROOT / "README.md", *ROOT.glob("docs/*.md")] if SNIPPET.search(p.read_text())]


@pytest.mark.slow
@pytest.mark.parametrize("page", sorted(PAGES), ids=lambda page: page.name)
def test_page(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(compile("\n".join(SNIPPET.findall(page.read_text())), page.name, "exec"), {})


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*non-interactive")
@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.name)
def test_example(script, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.argv", [script.name])
    runpy.run_path(str(script), run_name="__main__")
    pyplot.close("all")
    assert capsys.readouterr().out


def run_lines(script, cli):
    """Returns how many were commands of walshkde. Those run in this process, to start faster."""
    lines = list(filter(None, script.splitlines()))
    for line in lines:
        if line.startswith("walshkde "):
            status, _, messages = cli(line.removeprefix("walshkde "))
            assert status == 0, (line, messages)
        else:
            subprocess.run(["bash", "-ec", line], check=True)
    return sum(line.startswith("walshkde ") for line in lines)


@pytest.mark.slow
def test_the_readmes_job(tmp_path):
    job = SHELL.findall((ROOT / "README.md").read_text())[0].partition("pip install . && ")[2]
    prelude = (
        f'python() {{ "{sys.executable}" "$@"; }}; walshkde() {{ python -m walshkde "$@"; }}\n'
    )
    script = prelude + job.replace("examples/", f"{ROOT}/examples/")
    done = subprocess.run(["bash", "-ec", script], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "its negative,-" in done.stdout


@pytest.mark.slow
def test_the_commands_on_the_page_on_files(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert run_lines(SHELL.findall((ROOT / "docs/files.md").read_text())[0], cli) > 8


@pytest.mark.slow
def test_the_batch_job(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert run_lines(SHELL.findall((ROOT / "docs/batch.md").read_text())[0], cli) == 4


def test_links():
    for page in [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")]:
        for target in re.findall(r"\]\(([\w./-]+)\)", page.read_text()):
            assert (page.parent / target).exists(), (page.name, target)


@pytest.mark.slow
def test_docstrings():
    names = [module.name for module in pkgutil.walk_packages(walshkde.__path__, "walshkde.")]
    results = [doctest.testmod(importlib.import_module(name)) for name in names]
    assert sum(result.attempted for result in results) > 0
    assert sum(result.failed for result in results) == 0
