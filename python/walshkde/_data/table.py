"""Rows from a file."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from .._utils import Array, Words
from .bit_matrix import BitMatrix, MaskedBits


class Table:
    """Packed rows with their names, ids and labels, as `read` returns them. Accepted wherever X is.

    Attributes
    ----------
    bits : BitMatrix
        A gap's bit is 0.
    gaps : BitMatrix or None
        Which cells are empty; None if none is.
    columns : tuple of str or None
    ids : ndarray of str or None
    labels : ndarray of str or None
        Of shape (n_rows,) if `label` was one column, else (n_rows, n_labels).
    """

    ndim = 2

    def __init__(
        self,
        bits: BitMatrix,
        gaps: BitMatrix | None = None,
        *,
        columns: Sequence[str] | None = None,
        ids: Array | None = None,
        labels: Array | None = None,
    ) -> None:
        self.bits, self.gaps = bits, gaps
        self.columns = None if columns is None else tuple(columns)
        self.ids, self.labels = ids, labels

    @classmethod
    def _stacked(cls, parts: Sequence["Table"]) -> Self:
        def joined(arrays: list[Array | None]) -> Array | None:
            present = [array for array in arrays if array is not None]
            return np.concatenate(present) if present else None

        return cls(
            *MaskedBits.stacked([MaskedBits(part.bits, part.gaps) for part in parts]),
            columns=parts[0].columns,
            ids=joined([part.ids for part in parts]),
            labels=joined([part.labels for part in parts]),
        )

    @property
    def shape(self) -> tuple[int, int]:
        """Rows and columns."""
        return self.bits.shape

    def toarray(self) -> Array:
        """Return the cells as uint8, or as floats with NaN if there are gaps."""
        cells = self.bits.toarray()
        return cells if self.gaps is None else np.where(self.gaps.toarray(), np.nan, cells)

    def to_frame(self) -> Any:
        """Return the cells as a pandas frame, indexed by id."""
        import pandas as pd

        return pd.DataFrame(self.toarray(), index=self.ids, columns=self.columns)

    def __len__(self) -> int:
        return len(self.bits)

    def __getitem__(self, key: Any) -> Self:
        """Pick rows, or rows and then columns, as for `BitMatrix`."""
        rows, columns = key if isinstance(key, tuple) else (key, ...)
        rows = [rows] if isinstance(rows, int | np.integer) else rows
        return type(self)(
            *MaskedBits(self.bits, self.gaps).pick((rows, columns)),
            columns=self.columns
            and np.atleast_1d(np.array(self.columns, object)[columns]).tolist(),
            ids=None if self.ids is None else self.ids[rows],
            labels=None if self.labels is None else self.labels[rows],
        )

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        if copy is False:
            raise ValueError("A Table cannot be unpacked without a copy.")
        return np.asarray(self.toarray(), dtype)

    def __repr__(self) -> str:
        gaps = "" if self.gaps is None else ", with gaps"
        return f"<Table of {len(self):,} rows and {self.shape[1]:,} columns{gaps}>"

    def _packed(self) -> tuple[Words, Words | None, int]:
        return self.bits._words, None if self.gaps is None else self.gaps._words, self.shape[1]
