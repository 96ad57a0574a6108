"""Every kind of input becomes packed words here, or an error that names the cell at fault."""

import math
import sys
import warnings
from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np

from .. import _core
from .._utils import Array, Ints, MatrixLike, Words, check_size, excerpt
from .cells import pack_cells

_ADVICE = (
    "X must hold bools, 0/1 or -1/+1. To threshold other numbers, set binarize. For columns with "
    "levels, the estimators take categorical."
)
GAP_ADVICE = (
    "If it is a gap, BinaryKDE and BinaryKDEClassifier take missing='marginalize', and "
    "BinaryImputer fills it."
)


def pack(
    X: MatrixLike, binarize: float | None, *, allow_gaps: bool = False, numbers: Ints | None = None
) -> tuple[Words, Words | None, int]:
    """The cells that are set, those that are NaN if there are any, and the width.

    If X is a part of the user's columns, errors give each the number that it has in `numbers`.
    """
    if binarize is not None and not (isinstance(binarize, Real) and math.isfinite(binarize)):
        raise ValueError(f"binarize must be None or a finite number, not {binarize!r}.")
    threshold = None if binarize is None else float(binarize)
    keeps_bits = threshold is None or 0 <= threshold < 1
    if hasattr(type(X), "_packed") and (keeps_bits or getattr(X, "texts", None)):
        packed: tuple[Words, Words | None, int] = X._packed()
        # Otherwise it is unpacked below, which names the gap.
        if allow_gaps or packed[1] is None:
            return packed
    if is_sparse(X):
        return _pack_sparse(X, threshold, allow_gaps, numbers)
    cells = as_matrix(X)
    names = getattr(X, "column_names", getattr(X, "columns", None))

    def locate(row: int, column: int) -> str:
        number = column if numbers is None else numbers[column]
        name = (
            f" ({excerpt(names[column])})" if names is not None and names[column] != number else ""
        )
        return f"row {row}, column {number}{name}"

    return *_pack_cells(cells, threshold, allow_gaps, locate), cells.shape[1]


def with_gaps_filled(X: MatrixLike, values: Array) -> Any:
    """X as floats, sparse if it was, with these values for its NaN cells in row order."""
    if is_sparse(X):
        filled = X.tocsr().astype(np.float64)
        filled.sum_duplicates()
        cells = filled.data
    else:
        filled = cells = np.array(_as_numbers(as_matrix(X), lambda *_: ""), np.float64)
    cells[np.isnan(cells)] = values
    return filled


def is_signed(X: MatrixLike) -> bool:
    """Whether binary cells are coded as -1 and +1."""
    if hasattr(X, "_packed"):
        return False
    cells = X.tocsr().data if is_sparse(X) else _as_numbers(as_matrix(X), lambda *_: "")
    return bool(np.any(cells < 0))


def is_sparse(X: MatrixLike) -> bool:
    # Input can be sparse only if its module is loaded, and loading it is slow.
    sparse = sys.modules.get("scipy.sparse")
    return sparse is not None and sparse.issparse(X)


def column_names(X: MatrixLike) -> tuple[str, ...] | None:
    names = () if (columns := getattr(X, "columns", None)) is None else tuple(columns)
    return names if names and all(isinstance(name, str) for name in names) else None


def as_matrix(X: MatrixLike) -> Array:
    if isinstance(X, np.ma.MaskedArray):
        X = np.ma.filled(X.astype(float), np.nan)
    try:
        cells = np.asarray(X)
    except ValueError as error:
        raise ValueError("X must be a matrix, but its rows differ in length.") from error
    if cells.dtype.kind in "US" and not isinstance(X, np.ndarray):
        # One string makes NumPy turn the numbers beside it into strings too.
        cells = np.asarray(X, dtype=object)
    check_shape(cells.shape)
    return cells


def check_shape(shape: tuple[int, ...]) -> None:
    if len(shape) != 2:
        raise ValueError(
            f"X must have rows and columns, but its shape is {shape}. Reshape your data with "
            "X.reshape(1, -1) if it is one row, or X.reshape(-1, 1) if it is one column."
        )
    if shape[1] == 0:
        raise ValueError(f"X has 0 feature(s) (shape={shape}) while a minimum of 1 is required.")
    check_size(*shape)


def _pack_cells(
    cells: Array,
    threshold: float | None,
    allow_gaps: bool,
    locate: Callable[[int, int], str],
    *,
    beside_zeros: bool = False,
) -> tuple[Words, Words | None]:
    cells = _as_numbers(cells, locate)
    words, gaps, first = pack_cells(cells, threshold)
    if cell := first.get("other"):
        advice = f". {_ADVICE}" if threshold is None else "; binarize takes finite numbers only."
        raise ValueError(f"X holds {cells[cell]} at {locate(*cell)}{advice}")
    if gaps is not None and not allow_gaps:
        raise ValueError(f"X holds NaN at {locate(*first['gap'])}. {_ADVICE} {GAP_ADVICE}")
    if "zero" in first and "minus one" in first:
        minus_one, zero = locate(*first["minus one"]), locate(*first["zero"])
        raise ValueError(f"X holds both -1, at {minus_one}, and 0, at {zero}. {_ADVICE}")
    if threshold is not None:
        ones = int(np.bitwise_count(words).sum())
        known = cells.size - (0 if gaps is None else int(np.bitwise_count(gaps).sum()))
        if known and ones in (0, known + beside_zeros):
            _warn_if_coded(cells, threshold, beside_zeros)
    return words, gaps


def _warn_if_coded(cells: Array, threshold: float, beside_zeros: bool) -> None:
    """For cells that all fall on one side. Two whole numbers are most likely a binary coding."""
    low, high = np.nanmin(cells), np.nanmax(cells)
    if beside_zeros:
        low, high = min(low, 0), max(high, 0)
    if low < high and low % 1 == high % 1 == 0 and not ((cells > low) & (cells < high)).any():
        warnings.warn(
            f"binarize={threshold:g} makes every cell of X a {int(low > threshold)}, though they "
            f"are coded {low:g} and {high:g}. Choose a threshold between them, or use categorical "
            "to keep the codes.",
            UserWarning,
            stacklevel=2,
        )


def _as_numbers(cells: Array, locate: Callable[[int, int], str]) -> Array:
    kind = cells.dtype.kind
    if kind == "b":
        return cells.view(np.uint8)
    if kind == "f" and cells.itemsize not in (4, 8):
        return cells.astype(np.float64)
    if kind in "iuf":
        return cells.astype(cells.dtype.newbyteorder("="), copy=False)
    if kind == "c":
        raise ValueError(f"Complex data not supported. {_ADVICE}")
    if kind not in "OUST":
        raise ValueError(f"X has dtype {cells.dtype}. {_ADVICE}")
    cells = cells.astype(object, copy=False)
    pandas = sys.modules.get("pandas")
    if pandas is not None:
        cells = np.where(pandas.isna(cells), np.nan, cells)
    if any(issubclass(kind, str | bytes) for kind in set(map(type, cells.flat))):
        (row, column), text = next(
            c for c in np.ndenumerate(cells) if isinstance(c[1], str | bytes)
        )
        raise ValueError(f"X holds the text {excerpt(text)} at {locate(row, column)}. {_ADVICE}")
    return cells.astype(np.float64)


def checked_csr(X: Any) -> Any:
    """With valid, sorted and distinct indices."""
    check_shape(X.shape)
    if X.format in ("csr", "csc"):
        # SciPy's own loops trust the indices. The check may swap arrays, so it gets a new shell.
        type(X)((X.data, X.indices, X.indptr), shape=X.shape).check_format(full_check=True)
    elif X.format == "coo":
        type(X)((X.data, X.coords), shape=X.shape)
    matrix = X.tocsr()
    if not matrix.has_canonical_format:
        matrix = matrix.copy()
        matrix.sum_duplicates()
    return matrix


def _pack_sparse(
    X: Any, threshold: float | None, allow_gaps: bool, numbers: Ints | None
) -> tuple[Words, Words | None, int]:
    matrix = checked_csr(X)
    rows, width = X.shape
    values, indices = matrix.data[: matrix.nnz], matrix.indices[: matrix.nnz]

    def locate(_: int, entry: int) -> str:
        column = indices[entry] if numbers is None else numbers[indices[entry]]
        return f"row {np.searchsorted(matrix.indptr, entry, 'right') - 1}, column {column}"

    has_zeros = matrix.nnz < rows * width
    if has_zeros and threshold is not None and threshold < 0:
        raise ValueError("A negative binarize would set every zero of a sparse X. Use 0 or more.")
    if has_zeros and threshold is None and (minus_ones := values == -1).any():
        where = locate(0, int(minus_ones.argmax()))
        raise ValueError(f"X holds -1, at {where}, beside a sparse matrix's zeros. {_ADVICE}")
    ones, gaps = _pack_cells(
        values[np.newaxis], threshold, allow_gaps, locate, beside_zeros=has_zeros
    )

    def spread(chosen: Words) -> Words:
        return _core.pack_entries(matrix.indptr, indices, _core.Bits(chosen, len(values)), width)

    return spread(ones), None if gaps is None else spread(gaps), width
