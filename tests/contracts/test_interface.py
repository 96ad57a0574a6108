"""The public interface is pinned and documented."""

import ast
import inspect
import re
from importlib.util import resolve_name
from pathlib import Path

import walshkde

HERE = Path(__file__).parent
PACKAGE = Path(walshkde.__file__).parent


def public(module=walshkde, prefix=""):
    for name in module.__all__:
        value = getattr(module, name)
        yield from (
            public(value, f"{name}.") if inspect.ismodule(value) else [(prefix + name, value)]
        )


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    return str(inspect.Signature([p.replace(annotation=p.empty) for p in parameters]))


def interface():
    for name, value in public():
        if inspect.isclass(value) and issubclass(value, Warning):
            yield name
            continue
        yield name + signature(value)
        bases = [
            base for base in getattr(value, "__mro__", ()) if base.__module__.startswith("walshkde")
        ]
        for member in sorted(
            {m for base in bases for m in vars(base) if not m.startswith(("_", "set_"))}
        ):
            found = getattr(value, member)
            yield f"{name}.{member}{signature(found) if callable(found) else ''}"


def test_signatures():
    """Lines may be added to the file, or gain optional arguments. Programs rely on the rest."""
    assert list(interface()) == (HERE / "interface.txt").read_text().splitlines()


def test_the_reference_lists_exactly_the_public_names():
    page = (HERE.parents[1] / "docs" / "api.md").read_text()
    assert sorted(re.findall(r"^\| `([\w.]+)", page, re.MULTILINE)) == sorted(dict(public()))
    assert (PACKAGE / "py.typed").exists()


def test_no_module_takes_a_public_name_from_the_top_of_the_package():
    """That would skip the layers, and import-linter cannot tell it from importing the core."""
    taken = set()
    for path in PACKAGE.rglob("*.py"):
        package = ".".join(path.relative_to(PACKAGE.parent).parent.parts)
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                assert "walshkde" not in [alias.name for alias in node.names], path
            elif isinstance(node, ast.ImportFrom):
                source = resolve_name("." * node.level + (node.module or ""), package)
                taken |= {alias.name for alias in node.names if source == "walshkde"}
    assert "_core" in taken
    assert not taken & dict(public()).keys()
