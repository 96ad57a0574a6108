"""Type aliases."""

from typing import Any, Literal, TypeAlias

import numpy as np

Floats: TypeAlias = np.ndarray[Any, np.dtype[np.float64]]
Ints: TypeAlias = np.ndarray[Any, np.dtype[np.int64]]
Bools: TypeAlias = np.ndarray[Any, np.dtype[np.bool_]]
Words: TypeAlias = np.ndarray[Any, np.dtype[np.uint64]]
Array: TypeAlias = np.ndarray[Any, np.dtype[Any]]

# Arrays, nested lists, data frames, sparse matrices and BitMatrix share no static type.
MatrixLike: TypeAlias = Any
Seed: TypeAlias = "int | np.random.Generator | np.random.RandomState | None"
Verbosity: TypeAlias = bool | Literal["auto"]
