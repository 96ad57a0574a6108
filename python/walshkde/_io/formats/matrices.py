"""Formats that hold one matrix of numbers: .npy, .npz and Matrix Market."""

import io
from collections.abc import Callable, Iterator, Mapping
from inspect import signature
from typing import Any

import numpy as np

from ..._data import MaskedBits, Table
from ..._utils import MAX_ROWS, Array
from ..request import Request, row_ranges
from ..streams import Source
from ..text.cells import Checker, gaps_in, levels_in
from ..text.records import places_of, shaped_labels
from . import Format


def npy_chunks(source: Source, request: Request) -> Iterator[Table]:
    with source.seekable() as file:
        version = np.lib.format.read_magic(file)
        read_header = getattr(np.lib.format, f"read_array_header_{min(version[0], 2)}_0")
        shape, column_major, dtype = read_header(file)
        offset = file.tell()

        def rows(part: slice) -> Any:
            # Mapped afresh for each chunk, so that the pages already read leave memory.
            order: Any = "F" if column_major else "C"
            return np.array(np.memmap(file, dtype, "r", offset, shape, order)[part])

        yield from _tables(shape, dtype, rows, request)


def npz_chunks(source: Source, request: Request) -> Iterator[Table]:
    from scipy import sparse

    with source.seekable() as file:
        with np.load(file) as arrays:
            if len(arrays.files) != 1 and "format" not in arrays:
                raise request.error("expected a SciPy sparse matrix, or a single array.")
            matrix = arrays[arrays.files[0]] if len(arrays.files) == 1 else None
        file.seek(0)
        yield from _matrix_tables(sparse.load_npz(file) if matrix is None else matrix, request)


def market_chunks(source: Source, request: Request) -> Iterator[Table]:
    from scipy.io import mmread

    text = "".join(line for line in source.lines(request) if line.strip())
    # Newer SciPy warns unless it is told which kind of sparse matrix to give.
    options: Any = {"spmatrix": False} if "spmatrix" in signature(mmread).parameters else {}
    yield from _matrix_tables(mmread(io.BytesIO(text.encode() + b"\n"), **options), request)


def _matrix_tables(matrix: Any, request: Request) -> Iterator[Table]:
    _check(matrix.shape, matrix.dtype, request)
    if not isinstance(matrix, np.ndarray):
        if hasattr(matrix, "check_format"):
            matrix.check_format(full_check=True)
        matrix = matrix.tocsr()
    yield from _tables(matrix.shape, matrix.dtype, matrix.__getitem__, request)


def _check(shape: tuple[int, ...], dtype: Any, request: Request) -> None:
    if len(shape) != 2 or dtype.kind not in "biuf":
        raise request.error(f"expected a matrix of real numbers, not shape {shape} of {dtype}.")
    if not 0 < shape[0] <= MAX_ROWS:
        raise request.error(f"it has {shape[0]:,} rows; expected from 1 to {MAX_ROWS:,}.")


def _tables(
    shape: tuple[int, ...], dtype: Any, rows: Callable[[slice], Any], request: Request
) -> Iterator[Table]:
    _check(shape, dtype, request)
    labels = [request.place_of(label, None, shape[1]) for label in request.label_columns]
    others = list(labels)
    if request.id_column is not None and request.id_column is not False:
        others.append(request.place_of(request.id_column, None, shape[1]))
    passed = {*others, *(request.place_of(column, None, shape[1]) for column in request.drop)}
    request.check_width(shape[1] - len(passed))
    places, checker = np.delete(np.arange(shape[1]), list(passed)), Checker(request)
    kept = request.text_positions(None, shape[1], places.tolist()) if request.levels else []
    for part in row_ranges(shape[0], len(places)):
        block = rows(part)
        texts = number_texts(_dense(block[:, others]))
        columns = _dense(block[:, places[kept]]).T
        levels = {j: _levels(column) for j, column in zip(kept, columns, strict=True)}
        data = block[:, places] if passed else block
        numbers = np.arange(part.start, part.stop)
        yield Table(
            *pack_block(data, checker, "row", numbers, places, levels),
            texts=levels,
            ids=texts[:, -1] if len(others) > len(labels) else None,
            labels=shaped_labels(texts[:, : len(labels)], request, places_of("row", numbers)),
        )


def _dense(block: Any) -> Any:
    return block if isinstance(block, np.ndarray) else block.toarray()


def _levels(numbers: Array) -> Array:
    distinct, places = np.unique(numbers, return_inverse=True)
    return levels_in(number_texts(distinct))[places]


def number_texts(numbers: Any) -> Any:
    whole = (
        np.isfinite(numbers).all()
        and not (numbers % 1).any()
        and np.abs(numbers * 1.0).max(initial=0) < 2**63
    )
    return (numbers.astype(np.int64) if whole else numbers).astype(str).astype(object)


def pack_block(
    block: Any,
    checker: Checker,
    unit: str,
    rows: Any,
    columns: Any,
    texts: Mapping[int, Array] | None = None,
) -> MaskedBits:
    """Of a dense or CSR block, whose rows and columns have these numbers in the file."""
    if not isinstance(block, np.ndarray):
        block.sum_duplicates()
        if not texts and np.isin(block.data, (0, 1)).all():
            return checker.pack_sparse(block)
        block = block.toarray()
    if block.dtype.kind == "f" or not block.dtype.isnative:
        block = block.astype(np.float64, copy=False)

    def describe(row: int, column: int) -> tuple[str, object]:
        return f"{unit} {rows[row]}, column {columns[column]}", block[row, column].item()

    return checker.pack(block, describe, *gaps_in(texts or {}))


MTX = Format("mtx", market_chunks, opening="%%MatrixMarket")
NPY = Format("npy", npy_chunks, magic=b"\x93NUMPY")
NPZ = Format("npz", npz_chunks, magic=rb"PK.{0,294}\.npy")
