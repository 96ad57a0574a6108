"""Fast, exact kernel density estimation for binary vectors."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from ._engine.fwht import fwht, ifwht
from ._utils.errors import (
    CopiedRowsWarning,
    DuplicateRowsWarning,
    NegativeEstimateWarning,
    StagedSearchWarning,
)
from ._utils.risk_value import Risk
from ._utils.runtime import show_config

if _TYPE_CHECKING:
    from . import cluster, kernels, plots, terms, transforms
    from ._data.bit_matrix import BitMatrix
    from ._data.table import Table
    from ._estimators.chain import ChainKDE
    from ._estimators.classifier import BinaryKDEClassifier
    from ._estimators.detector import BinaryOutlierDetector
    from ._estimators.imputer import BinaryImputer
    from ._estimators.kde import BinaryKDE
    from ._estimators.outliers.explanation import Explanation
    from ._estimators.selector import Interaction, WalshSelector
    from ._estimators.two_sample import TwoSampleResult, two_sample_test
    from ._io.model_file.saving import load, save
    from ._io.reading import read, read_chunks
    from ._tuning.comparison import RiskTable, risk_path, select_kernel
    from ._tuning.risks import loo_risk

__version__ = "0.2.0"

__all__ = [
    "BinaryImputer",
    "BinaryKDE",
    "BinaryKDEClassifier",
    "BinaryOutlierDetector",
    "BitMatrix",
    "ChainKDE",
    "CopiedRowsWarning",
    "DuplicateRowsWarning",
    "Explanation",
    "Interaction",
    "NegativeEstimateWarning",
    "Risk",
    "RiskTable",
    "StagedSearchWarning",
    "Table",
    "TwoSampleResult",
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
    "two_sample_test",
]

# Loaded on first use: scikit-learn takes over a second to import.
_HOMES = {
    "_data": ("BitMatrix", "Table"),
    "_estimators.chain": ("ChainKDE",),
    "_estimators.classifier": ("BinaryKDEClassifier",),
    "_estimators.detector": ("BinaryOutlierDetector",),
    "_estimators.imputer": ("BinaryImputer",),
    "_estimators.kde": ("BinaryKDE",),
    "_estimators.outliers.explanation": ("Explanation",),
    "_estimators.selector": ("Interaction", "WalshSelector"),
    "_estimators.two_sample": ("TwoSampleResult", "two_sample_test"),
    "_io.model_file.saving": ("load", "save"),
    "_io.reading": ("read", "read_chunks"),
    "_tuning.comparison": ("RiskTable", "risk_path", "select_kernel"),
    "_tuning.risks": ("loo_risk",),
}


def __getattr__(name: str) -> object:
    for home, names in _HOMES.items():
        if name in names:
            return globals().setdefault(name, getattr(_import_module(f".{home}", __name__), name))
    if name in __all__:
        return _import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
