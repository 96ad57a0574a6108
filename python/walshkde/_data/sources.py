"""Reading single columns from frames, arrays, sparse matrices and tables."""

import sys
from typing import Any, NamedTuple

import numpy as np

from .._utils import Array, Bools, Ints, MatrixLike, batches, excerpt
from .bit_matrix import BitMatrix, MaskedBits
from .containers import ORDERED_CATEGORY, Container
from .levels import GAP_CODE
from .packing import as_matrix, check_shape, checked_csr, column_names, is_sparse, pack
from .table import Table


class Cells(NamedTuple):
    """One column, as its distinct values and each row's place among them."""

    values: list[Any]
    # GAP_CODE for a gap.
    places: Ints
    # Whether the dtype lists the values, and whether it orders them.
    declared: bool = False
    ordered: bool = False
    # Whether they are a file's texts, which may stand for numbers.
    from_file: bool = False


class Source:
    """X, a column at a time. This base reads dense arrays."""

    def __init__(self, X: Any) -> None:
        check_shape(X.shape)
        self.X = X
        self.rows, self.width = X.shape
        self.names = column_names(X)

    def key(self, position: int) -> int | str:
        return position if self.names is None else self.names[position]

    def describe(self, position: int) -> str:
        return f"column {position}" + (f" ({excerpt(self.names[position])})" if self.names else "")

    def describe_row(self, row: int) -> str:
        return f"row {row}"

    def container(self) -> Container:
        dtype = self.X.dtype
        name = dtype.name if dtype.kind in "biuf" else "str" if dtype.kind == "U" else "object"
        return Container("array", (name,) * self.width)

    def cells(self, position: int) -> Cells:
        return _distinct(self.X[:, position])

    def not_binary(self) -> Bools:
        """Which columns hold anything but bools, 0, 1 and gaps."""
        if self.X.dtype.kind in "biuf":
            return _other_numbers(self.X)
        return np.array([self._has_levels(j) for j in range(self.width)])

    def bits(self, positions: Ints, binarize: float | None, allow_gaps: bool) -> MaskedBits:
        chosen = self._columns(positions)
        return MaskedBits.of_words(
            *pack(chosen, binarize, allow_gaps=allow_gaps, numbers=positions)
        )

    def _columns(self, positions: Ints) -> Any:
        return self.X[:, positions]

    def _has_levels(self, position: int) -> bool:
        return not set(self.cells(position).values) <= {0, 1}


class _Sparse(Source):
    def __init__(self, X: Any) -> None:
        super().__init__(checked_csr(X).tocsc())

    def cells(self, position: int) -> Cells:
        entries = slice(*self.X.indptr[position : position + 2])
        column = np.zeros(self.rows, self.X.dtype)
        column[self.X.indices[entries]] = self.X.data[entries]
        return _distinct(column)

    def not_binary(self) -> Bools:
        entries = np.flatnonzero(_is_other(self.X.data[: self.X.nnz]))
        return np.isin(np.arange(self.width), np.searchsorted(self.X.indptr, entries, "right") - 1)


class _Pandas(Source):
    def container(self) -> Container:
        dtypes = self.X.dtypes.tolist()
        names = {d: ORDERED_CATEGORY if getattr(d, "ordered", 0) else str(d) for d in set(dtypes)}
        return Container("pandas", tuple(map(names.__getitem__, dtypes)), tuple(self.X.columns))

    def cells(self, position: int) -> Cells:
        column = self.X.iloc[:, position]
        if column.dtype == "category":
            places = column.cat.codes.to_numpy(np.int64)
            return Cells(column.cat.categories.tolist(), places, True, bool(column.cat.ordered))
        places, values = column.factorize()
        return Cells(list(map(_plain, values.tolist())), places)

    def not_binary(self) -> Bools:
        found = np.zeros(self.width, bool)
        for dtype, positions in self.container().positions_by_dtype().items():
            if isinstance(kind := self.X.dtypes.iloc[positions[0]], np.dtype) and kind.kind != "O":
                found[positions] = kind.kind not in "biuf" or _other_numbers(
                    self.X.iloc[:, positions].to_numpy(dtype)
                )
            else:
                found[positions] = [self._has_levels(j) for j in positions]
        return found

    def _columns(self, positions: Ints) -> Any:
        return self.X.iloc[:, positions]


class _Polars(Source):
    def container(self) -> Container:
        dtypes = tuple(dtype.base_type().__name__ for dtype in self.X.dtypes)
        return Container("polars", dtypes, self.names)

    def cells(self, position: int) -> Cells:
        polars, column = sys.modules["polars"], self.X.to_series(position)
        declared = column.dtype == polars.Enum
        if column.dtype in (polars.String, polars.Categorical):
            column = column.cast(polars.String)
            column = column.cast(polars.Enum(column.drop_nulls().unique(maintain_order=True)))
        if column.dtype == polars.Enum:
            places = column.to_physical().cast(polars.Int64).fill_null(GAP_CODE).to_numpy()
            return Cells(column.dtype.categories.to_list(), places, declared, declared)
        exact = column.dtype.is_numeric() and not column.null_count()
        return _distinct(column.to_numpy() if exact else np.fromiter(column.to_list(), object))

    def not_binary(self) -> Bools:
        return np.array(
            [
                _is_other(column.to_numpy()).any()
                if column.dtype.is_integer() or column.dtype.is_float()
                else self._has_levels(j)
                for j, column in enumerate(self.X.get_columns())
            ]
        )

    def _columns(self, positions: Ints) -> Any:
        return self.X[:, positions.tolist()]


class _Table(Source):
    def describe_row(self, row: int) -> str:
        # A table may be one chunk of a file, where only an id finds the row.
        return f"row {row if self.X.ids is None else self.X.ids[row]!s:.40}"

    def container(self) -> Container:
        return Container("table", ("uint8",) * self.width, self.names)

    def cells(self, position: int) -> Cells:
        if position in self.X.texts:
            if numbered := self.X.texts.numbered(position):
                used = np.flatnonzero(np.bincount(numbered.numbers))
                found, places = (
                    _distinct(numbered.levels[used]),
                    np.zeros(len(numbered.levels), np.int64),
                )
                places[used] = found.places
                return Cells(found.values, places[numbered.numbers], from_file=True)
            return _distinct(self.X.texts[position])._replace(from_file=True)
        return _distinct(self._columns(np.array([position])).toarray()[:, 0])

    def not_binary(self) -> Bools:
        return np.isin(np.arange(self.width), list(self.X.texts))

    def _columns(self, positions: Ints) -> Any:
        if texts := self.X.texts.keys() & set(positions.tolist()):
            raise ValueError(
                f"In X, {self.describe(min(texts))} was read as categorical, but the model has "
                "it as binary."
            )
        rows = MaskedBits(self.X.bits, self.X.gaps).pick((slice(None), positions))
        return Table(*rows, columns=self.names and [self.names[j] for j in positions])


def source_of(X: MatrixLike) -> Source:
    if isinstance(X, BitMatrix):
        return _Packed(Table(X))
    if isinstance(X, Table):
        return _Table(X)
    if is_sparse(X):
        return _Sparse(X)
    for library, kind in ("pandas", _Pandas), ("polars", _Polars):
        if library in sys.modules and isinstance(X, sys.modules[library].DataFrame):
            return kind(X)
    return Source(as_matrix(X))


class _Packed(_Table):
    def container(self) -> Container:
        return Container("array", ("uint8",) * self.width)


def _is_other(numbers: Array) -> Bools:
    return np.asarray((numbers != 0) & (numbers != 1) & (numbers == numbers))


def _other_numbers(matrix: Array) -> Bools:
    found = np.zeros(matrix.shape[1], bool)
    for batch in batches(*matrix.shape):
        found |= _is_other(matrix[batch]).any(axis=0)
    return found


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value


def _distinct(column: Array) -> Cells:
    if column.dtype.kind in "biuf":
        values, places = np.unique(column, return_inverse=True)
        known = values == values
        return Cells(values[known].tolist(), np.where(known[places], places, GAP_CODE))
    cells, absent = column.tolist(), getattr(sys.modules.get("pandas"), "NA", None)
    numbers = dict.fromkeys(cells, GAP_CODE)
    found = [value for value in numbers if not (value is None or value is absent or value != value)]
    numbers.update({value: place for place, value in enumerate(found)})
    places = np.fromiter(map(numbers.__getitem__, cells), np.int64, len(cells))
    return Cells(list(map(_plain, found)), places)
