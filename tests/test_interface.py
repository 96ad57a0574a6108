"""The public interface is pinned, documented and layered."""

import ast
import inspect
import re
from pathlib import Path

import walshkde

TESTS = Path(__file__).parent
PACKAGE = Path(walshkde.__file__).parent

# Each may import from itself and from those before it.
LAYERS = [
    "_types _errors _core _checks _lazy _limits _extras _signed _risk_value _progress _runtime",
    "_fwht _packing _bits _sample _table _training",
    "_engine terms transforms",
    "kernels",
    "_risk _optimize _holdout _tuning _label_tuning _auto _auto_labels _selection",
    "_density _estimator _kde _classifier _selector",
    "_io plots cluster",
    "_cli __main__ __init__",
]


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
    assert list(interface()) == (TESTS / "interface.txt").read_text().splitlines()


def test_the_reference_lists_exactly_the_public_names():
    page = (TESTS.parent / "docs" / "api.md").read_text()
    assert sorted(re.findall(r"^\| `([\w.]+)", page, re.MULTILINE)) == sorted(dict(public()))
    assert (PACKAGE / "py.typed").exists()


def test_no_upward_imports():
    level = {name: place for place, names in enumerate(LAYERS) for name in names.split()}
    for path in PACKAGE.rglob("*.py"):
        parts = path.relative_to(PACKAGE).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.level == len(parts):
                names = [node.module.split(".")[0]] if node.module else [a.name for a in node.names]
                assert all(level.get(name, 0) <= level[parts[0]] for name in names), (path, names)
