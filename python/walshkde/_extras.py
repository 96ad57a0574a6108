"""Dependencies that only some features need."""

from importlib import import_module
from typing import Any


def require_extra(module: str, extra: str) -> Any:
    try:
        return import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(
            f"This needs {package}: install it, or walshkde's {extra!r} extra."
        ) from error
