"""Writing columns back, in the kind of container that they came in."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from importlib import import_module
from typing import Any

import numpy as np

from .._utils import Array, Ints
from .bit_matrix import BitMatrix
from .table import Table

KINDS = ("array", "pandas", "polars", "table")
ORDERED_CATEGORY = "ordered category"

# For the position of each column with levels: those, and each row's place among them.
Chosen = Mapping[int, tuple[Array, Ints]]


@dataclass(frozen=True)
class Container:
    kind: str
    # By name, so that a model file can hold them.
    dtypes: tuple[str, ...]
    labels: tuple[Any, ...] | None = None

    def only(self, positions: Ints) -> "Container":
        labels = self.labels and tuple(self.labels[j] for j in positions)
        return replace(self, dtypes=tuple(self.dtypes[j] for j in positions), labels=labels)

    def positions_by_dtype(self) -> dict[str, list[int]]:
        positions: dict[str, list[int]] = {}
        for position, dtype in enumerate(self.dtypes):
            positions.setdefault(dtype, []).append(position)
        return positions

    def write(self, bits: Array, chosen: Chosen) -> Any:
        """`bits` has a place for every column, and is 0 in those that are chosen from levels."""
        if self.kind == "table":
            texts = {
                j: np.array(list(map(str, levels.tolist())), object)[places]
                for j, (levels, places) in chosen.items()
            }
            return Table(BitMatrix(bits), columns=self.labels, texts=texts)
        writers = {"array": self._array, "pandas": self._pandas, "polars": self._polars}
        return writers[self.kind](bits, chosen)

    def _array(self, bits: Array, chosen: Chosen) -> Array:
        dtype = np.dtype(self.dtypes[0])
        # Declared levels may not fit the dtype of the training rows.
        unfit = [levels for levels, _ in chosen.values() if not _holds(dtype, levels)]
        if unfit:
            numeric = all(kind.kind in "biuf" for kind in [dtype, *(a.dtype for a in unfit)])
            dtype = np.result_type(dtype, *unfit) if numeric else np.dtype(object)
        cells = bits.astype(object if dtype.kind == "U" else dtype)
        for j, (levels, places) in chosen.items():
            cells[:, j] = levels[places]
        return cells.astype(dtype, copy=False)

    def _pandas(self, bits: Array, chosen: Chosen) -> Any:
        pandas, parts = import_module("pandas"), []
        for name, positions in self.positions_by_dtype().items():
            ordered = name == ORDERED_CATEGORY
            category = ordered or name == "category"
            if binary := [j for j in positions if j not in chosen]:
                dtype = pandas.CategoricalDtype([0, 1], ordered) if category else name
                parts.append(pandas.DataFrame(bits[:, binary], columns=binary).astype(dtype))
            for j in chosen.keys() & positions:
                levels, places = chosen[j]
                if category:
                    column = pandas.Categorical.from_codes(places, levels.tolist(), ordered)
                else:
                    column = _pandas_levels(pandas, levels, name).take(places)
                parts.append(pandas.Series(column, name=j, dtype=column.dtype))
        frame = pandas.concat(parts, axis=1)[list(range(len(self.dtypes)))]
        return frame.set_axis(list(self.labels or frame.columns), axis=1)

    def _polars(self, bits: Array, chosen: Chosen) -> Any:
        polars, columns = import_module("polars"), []
        for j, name in enumerate(self.dtypes):
            if j in chosen:
                listed = chosen[j][0].tolist()
                column = polars.Series(listed, strict=False)
                dtype = polars.Enum(listed) if name == "Enum" else getattr(polars, name)
                cast = column.cast(dtype, strict=False)
                column = (cast if cast.to_list() == listed else column).gather(chosen[j][1])
            else:
                column = polars.Series(bits[:, j]).cast(getattr(polars, name))
            columns.append(column.alias(self.labels[j] if self.labels else str(j)))
        return polars.DataFrame(columns)


def frame_like(X: Any, kind: str, names: Sequence[str], numbers: Array) -> Any:
    """The numbers in a frame, if X is one."""
    if kind == "pandas":
        return import_module("pandas").DataFrame(numbers, index=X.index, columns=names)
    if kind == "polars":
        return import_module("polars").DataFrame(numbers, schema=list(names), orient="row")
    return numbers


def like_frame(X: Any, result: Any) -> Any:
    """If X is a frame, a result of the same shape gets its kind, its names and its index."""
    library = type(X).__module__.partition(".")[0]
    if library not in ("pandas", "polars") or not hasattr(X, "columns"):
        return result
    if isinstance(result, np.ndarray):
        return frame_like(X, library, list(X.columns), result)
    return result.set_axis(X.index) if library == "pandas" and hasattr(result, "index") else result


def _holds(dtype: np.dtype[Any], levels: Array) -> bool:
    try:
        return bool(np.array(levels.tolist(), dtype).tolist() == levels.tolist())
    except (TypeError, ValueError, OverflowError):
        return False


def _pandas_levels(pandas: Any, levels: Array, dtype: str) -> Any:
    listed = levels.tolist()
    try:
        column = pandas.Series(listed, dtype=dtype)
    except (TypeError, ValueError, OverflowError):
        column = None
    if column is None or column.tolist() != listed:
        column = pandas.Series(listed)
    return column.array
