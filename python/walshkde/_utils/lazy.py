"""Work and imports that wait until they are first needed."""

import functools
import sys
from collections.abc import Callable, Hashable
from importlib import import_module
from typing import TYPE_CHECKING, Any, TypeVar

if TYPE_CHECKING or sys.version_info >= (3, 12):
    from functools import cached_property
else:
    # Without Python 3.11's lock, which all instances of a class share: one model's long computation
    # would block every other's, and a fork during it would hang the child.
    class cached_property(functools.cached_property):
        def __get__(self, instance: Any, owner: Any = None) -> Any:
            if instance is None:
                return self
            return instance.__dict__.setdefault(self.attrname, self.func(instance))


__all__ = ["Memo", "PicklesFields", "cached_property", "require_extra"]

T = TypeVar("T")


class Memo(dict[Hashable, Any]):
    """Work that does not change between passes."""

    def get_or_compute(self, key: Hashable, compute: Callable[[], T]) -> T:
        if key not in self:
            self[key] = compute()
        found: T = self[key]
        return found


class PicklesFields:
    """For a dataclass whose cached properties must not travel with it."""

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), tuple(getattr(self, name) for name in type(self).__annotations__)


def require_extra(module: str, extra: str) -> Any:
    try:
        return import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(
            f"This needs {package}: install it, or walshkde's {extra!r} extra."
        ) from error
