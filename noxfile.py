"""The project's checks. They run in the active environment, which CONTRIBUTING.md sets up."""

from pathlib import Path

import nox

# A new environment for each session would compile the whole core each time.
nox.options.default_venv_backend = "none"
nox.options.sessions = ["lint", "tests"]


@nox.session
def tests(session: nox.Session) -> None:
    """Run the quick tests. Arguments go to pytest; `-m ""` adds the slow tests."""
    session.run("pytest", "-m", "not slow", *session.posargs)


@nox.session
def coverage(session: nox.Session) -> None:
    """Run all tests, and list the lines and branches of Python that they miss."""
    session.run("pytest", "--cov", "--cov-report=term", "--cov-report=html", *session.posargs)


@nox.session
def docs(session: nox.Session) -> None:
    """Run the documentation's snippets, examples and doctests, and check its links."""
    session.run("pytest", "--dist=load", "tests/contracts/test_docs.py", *session.posargs)


@nox.session
def site(session: nox.Session) -> None:
    """Build the documentation site in build/site. A warning is an error."""
    session.run("mkdocs", "build", *session.posargs)


@nox.session
def lint(session: nox.Session) -> None:
    """Check style, layers and types."""
    cpp_files = [path for folder in ("cpp", "tests") for path in Path(folder).rglob("*.[ch]pp")]
    session.run("ruff", "check", ".")
    session.run("ruff", "format", "--check", ".")
    session.log("clang-format on %d files", len(cpp_files))
    session.run("clang-format", "--dry-run", "--Werror", *cpp_files, log=False)
    # The sources, not a copy that may be installed.
    session.run("lint-imports", "--no-logo", env={"PYTHONPATH": "python"})
    session.run("mypy")


@nox.session
def tidy(session: nox.Session) -> None:
    """Run clang-tidy, which is too slow for every commit."""
    session.run(".ci/tidy")
