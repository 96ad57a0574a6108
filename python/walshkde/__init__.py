"""Fast, exact kernel density estimation for binary vectors."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from ._errors import DuplicateRowsWarning, NegativeEstimateWarning, StagedSearchWarning
from ._fwht import fwht, ifwht
from ._runtime import show_config

if _TYPE_CHECKING:
    from . import cluster, kernels, plots, terms, transforms
    from ._bits import BitMatrix
    from ._classifier import BinaryKDEClassifier
    from ._io.models import load, save
    from ._io.reading import read, read_chunks
    from ._kde import BinaryKDE
    from ._risk import loo_risk
    from ._risk_value import Risk
    from ._selection import RiskTable, risk_path, select_kernel
    from ._selector import Interaction, WalshSelector
    from ._table import Table

__version__ = "0.1.0"

__all__ = [
    "BinaryKDE",
    "BinaryKDEClassifier",
    "BitMatrix",
    "DuplicateRowsWarning",
    "Interaction",
    "NegativeEstimateWarning",
    "Risk",
    "RiskTable",
    "StagedSearchWarning",
    "Table",
    "WalshSelector",
    "cluster",
    "fwht",
    "ifwht",
    "kernels",
    "load",
    "loo_risk",
    "plots",
    "read",
    "read_chunks",
    "risk_path",
    "save",
    "select_kernel",
    "show_config",
    "terms",
    "transforms",
]

# Loaded on first use: scikit-learn takes over a second to import.
_HOMES = {
    "BinaryKDE": "_kde",
    "BinaryKDEClassifier": "_classifier",
    "BitMatrix": "_bits",
    "Interaction": "_selector",
    "WalshSelector": "_selector",
    "Risk": "_risk_value",
    "RiskTable": "_selection",
    "risk_path": "_selection",
    "select_kernel": "_selection",
    "Table": "_table",
    "load": "_io.models",
    "loo_risk": "_risk",
    "read": "_io.reading",
    "read_chunks": "_io.reading",
    "save": "_io.models",
}


def __getattr__(name: str) -> object:
    if name in _HOMES:
        globals()[name] = getattr(_import_module(f"{__name__}.{_HOMES[name]}"), name)
        return globals()[name]
    if name in __all__:
        return _import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
