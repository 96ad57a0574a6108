"""Containers that are not yet matrices: lazy or Arrow frames, and a column of whole rows."""

import sys
from collections.abc import Sequence
from importlib.util import find_spec
from typing import Any

import numpy as np

from .._utils import MatrixLike, excerpt
from .baskets import Catalogue, sorted_items
from .bit_matrix import BitMatrix


def as_rows(X: MatrixLike, items: Sequence[Any] | None = None) -> MatrixLike:
    """X in a container that the rest of the library knows, which most already are.

    Sets become a table of these items, or else of their own.
    """
    library = type(X).__module__.partition(".")[0]
    if library == "dask" and hasattr(X, "columns"):
        return as_rows(X.compute(), items)
    if library == "pyarrow" and hasattr(X, "to_pandas") and find_spec("pandas"):
        return as_rows(X.to_pandas(), items)
    rows = _only_column(X, library)
    first = next((row for row in rows if not _is_absent(row)), None)
    if isinstance(first, set | frozenset):
        _require_each(rows, set | frozenset, "a set")
        if not len(names := sorted_items(rows) if items is None else items):
            raise ValueError("X has no item in any of its sets.")
        table = (catalogue := Catalogue(names)).table(rows)
        catalogue.report("X")
        return table
    if hasattr(first, "GetOnBits"):
        _require_each(rows, type(first), "a fingerprint")
        return _fingerprints(rows)
    if isinstance(first, np.ndarray | list | tuple) and not isinstance(X, list | tuple):
        _require_each(rows, np.ndarray | list | tuple, "a row of cells")
        return rows
    return X


def _only_column(X: Any, library: str) -> Sequence[Any]:
    """The objects of a sequence, or of a frame's only column. Of any other X, none."""
    if isinstance(X, list | tuple):
        return X
    if library not in ("numpy", "pandas", "polars") or getattr(X, "shape", (0, 0))[1:] not in (
        (),
        (1,),
    ):
        return ()
    if library == "polars":
        column = X.to_series() if hasattr(X, "columns") else X
        return (
            list(column.to_list()) if column.dtype.is_nested() or column.dtype.is_object() else ()
        )
    cells = np.asarray(X)
    return list(cells.ravel()) if cells.dtype == object else ()


def _is_absent(row: Any) -> bool:
    missing = getattr(sys.modules.get("pandas"), "NA", None)
    return row is None or row is missing or (isinstance(row, float) and row != row)


def _require_each(rows: Sequence[Any], kind: Any, name: str) -> None:
    for number, row in enumerate(rows):
        if not isinstance(row, kind):
            raise ValueError(f"Row {number} of X is {excerpt(row)}, not {name}. Drop that row.")


def _fingerprints(vectors: Sequence[Any]) -> BitMatrix:
    """From RDKit's bit vectors."""
    width = vectors[0].GetNumBits()
    for number, vector in enumerate(vectors):
        if vector.GetNumBits() != width:
            raise ValueError(f"Row {number} of X has {vector.GetNumBits()} bits, not {width}.")
    return BitMatrix._from_ones([list(vector.GetOnBits()) for vector in vectors], width)
