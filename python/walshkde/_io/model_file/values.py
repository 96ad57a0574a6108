"""Parameters to JSON and back. Only the classes listed here can come out of a file."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ... import kernels, transforms
from ..._estimators.chain import ChainKDE
from ..._estimators.classifier import BinaryKDEClassifier
from ..._estimators.detector import BinaryOutlierDetector
from ..._estimators.imputer import BinaryImputer
from ..._estimators.kde import BinaryKDE
from ..._estimators.selector import WalshSelector
from ..._utils import Array

ESTIMATORS = (
    BinaryImputer,
    BinaryKDE,
    BinaryKDEClassifier,
    BinaryOutlierDetector,
    ChainKDE,
    WalshSelector,
)
_CLASSES: dict[str, type] = {
    name: getattr(module, name)
    for module in (kernels, transforms)
    for name in module.__all__
    if name not in ("Kernel", "Transform")
} | {kind.__name__: kind for kind in ESTIMATORS}
_GENERATORS = ("PCG64", "PCG64DXSM", "MT19937", "Philox", "SFC64")


def encode(value: Any, arrays: list[Array]) -> Any:
    """Arrays of numbers are appended to `arrays`, and their place is recorded."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return {"float": repr(value)}
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, list):
        return [encode(item, arrays) for item in value]
    if isinstance(value, tuple | range | frozenset):
        return {"tuple": encode(list(value), arrays)}
    if isinstance(value, Mapping):
        return {"dict": [encode(list(pair), arrays) for pair in value.items()]}
    if type(value) in _CLASSES.values():
        params = {name: encode(item, arrays) for name, item in value.get_params(deep=False).items()}
        return {"class": type(value).__name__, "params": params}
    if isinstance(value, np.random.Generator):
        return {"generator": encode(value.bit_generator.state, arrays)}
    if isinstance(value, np.random.RandomState):
        return {"random_state": encode(value.get_state(legacy=False), arrays)}
    if hasattr(value, "__array__") and (array := np.asarray(value)).dtype.kind in "biufOU":
        if array.dtype.str not in ("|u1", "<i8", "<f8"):
            dtype = "str" if array.dtype.kind == "U" else array.dtype.name
            return {"items": encode(array.tolist(), arrays), "dtype": dtype}
        arrays.append(array)
        return {"array": len(arrays) - 1}
    if callable(value):
        raise ValueError(
            f"The model uses the custom function {getattr(value, '__name__', value)!r}, and a "
            "model file holds no code. Use a transform from walshkde.transforms."
        )
    raise ValueError(f"A model file cannot hold {value!r}.")


def decode(value: Any, arrays: list[Array]) -> Any:
    if isinstance(value, list):
        return [decode(item, arrays) for item in value]
    if not isinstance(value, dict):
        return value
    if "class" in value:
        params = {name: decode(item, arrays) for name, item in value["params"].items()}
        return _CLASSES[value["class"]](**params)
    if "items" in value:
        if not value["dtype"].isalnum() or np.dtype(value["dtype"]).itemsize > 16:
            raise ValueError(f"unknown dtype {value['dtype']!r}")
        return np.array(decode(value["items"], arrays), value["dtype"])
    ((tag, content),) = value.items()
    content = decode(content, arrays)
    if tag in ("generator", "random_state"):
        name = _GENERATORS[_GENERATORS.index(content["bit_generator"])]
        source = getattr(np.random, name)()
        source.state = content
        return np.random.Generator(source) if tag == "generator" else np.random.RandomState(source)
    makers: dict[str, Any] = {
        "array": arrays.__getitem__,
        "float": float,
        "tuple": tuple,
        "dict": dict,
    }
    return makers[tag](content)
