"""Rows from a file."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from .._utils import Array, Bools, Ints, Words
from .bit_matrix import BitMatrix, MaskedBits
from .texts import Texts

# Not "007" or "+1": two spellings must not become one number. Floats hold 15 digits exactly.
_WHOLE = re.compile(r"0|-?[1-9][0-9]{0,14}")


class Origin(NamedTuple):
    # "baskets", whose items are the columns; or "molecules", as Morgan fingerprints.
    kind: str
    # For molecules: the column of SMILES if there was one, and the fingerprints' radius.
    column: str | None = None
    radius: int | None = None


def text_values(texts: Array) -> Array:
    """A column of texts as numbers if all are whole, with NaN for gaps; otherwise as it is."""
    distinct = set(texts)
    if not all(text is None or _WHOLE.fullmatch(text) for text in distinct):
        return texts
    numbers = {text: np.nan if text is None else int(text) for text in distinct}
    return np.fromiter(map(numbers.get, texts), float if None in distinct else np.int64, len(texts))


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
    texts : mapping of int to ndarray
        The columns with levels, by position: each cell's text, or None for a gap. Their bits are 0.
    """

    ndim = 2
    # How the bits were made, if a model must make those of its queries alike.
    _origin: Origin | None = None
    # Of a chunk of a file: each row's number there, and whether its molecule failed to parse.
    _numbers: Ints | None = None
    _unparsed: Bools | None = None

    def __init__(
        self,
        bits: BitMatrix,
        gaps: BitMatrix | None = None,
        *,
        columns: Sequence[str] | None = None,
        ids: Array | None = None,
        labels: Array | None = None,
        texts: Mapping[int, Array] | None = None,
    ) -> None:
        self.bits, self.gaps = bits, gaps
        self.columns = None if columns is None else tuple(columns)
        self.ids, self.labels = ids, labels
        self.texts = Texts(texts or {})

    @classmethod
    def _stacked(cls, parts: Sequence["Table"]) -> Self:
        def joined(arrays: list[Array | None]) -> Array | None:
            present = [array for array in arrays if array is not None]
            return np.concatenate(present) if present else None

        if any(part.texts.keys() != parts[0].texts.keys() for part in parts):
            raise ValueError("Tables can be stacked only if the same columns have levels.")
        table = cls(
            *MaskedBits.stacked([MaskedBits(part.bits, part.gaps) for part in parts]),
            columns=parts[0].columns,
            ids=joined([part.ids for part in parts]),
            labels=joined([part.labels for part in parts]),
            texts=Texts.stacked([part.texts for part in parts]),
        )
        table._origin, table._numbers = parts[0]._origin, joined([part._numbers for part in parts])
        return table

    @property
    def shape(self) -> tuple[int, int]:
        """Rows and columns."""
        return self.bits.shape

    def toarray(self) -> Array:
        """Return the cells as uint8, or as floats with NaN if there are gaps.

        Levels that are whole numbers are given as numbers. Other levels make an array of objects.
        """
        cells = self._bit_cells()
        values = {place: text_values(texts) for place, texts in self.texts.items()}
        cells = cells.astype(np.result_type(cells, *{v.dtype for v in values.values()}), copy=False)
        for place, column in values.items():
            cells[:, place] = column
        return cells

    def _with_texts(self, places: Iterable[int]) -> Self:
        """With these columns as texts too."""
        table = self[:]
        for place in set(places) - self.texts.keys():
            cells = self[:, [place]]._bit_cells()[:, 0]
            table.texts[place] = np.where(
                cells == 1, "1", np.where(cells == 0, "0", np.array(None))
            )
        return table

    def _bit_cells(self) -> Array:
        cells = self.bits.toarray()
        return cells if self.gaps is None else np.where(self.gaps.toarray(), np.nan, cells)

    def to_frame(self) -> Any:
        """Return the cells as a pandas frame, indexed by id."""
        import pandas as pd

        cells: Any = self._bit_cells()
        if self.texts:
            cells = dict(enumerate(cells.T)) | {j: text_values(t) for j, t in self.texts.items()}
        frame = pd.DataFrame(cells, index=self.ids)
        return frame if self.columns is None else frame.set_axis(list(self.columns), axis=1)

    def __len__(self) -> int:
        return len(self.bits)

    def __getitem__(self, key: Any) -> Self:
        """Pick rows, or rows and then columns, as for `BitMatrix`."""
        rows, columns = key if isinstance(key, tuple) else (key, ...)
        rows = [rows] if isinstance(rows, int | np.integer) else rows
        kept = np.atleast_1d(np.arange(self.shape[1])[columns]).tolist() if self.texts else []
        table = type(self)(
            *MaskedBits(self.bits, self.gaps).pick((rows, columns)),
            columns=self.columns
            and np.atleast_1d(np.array(self.columns, object)[columns]).tolist(),
            ids=None if self.ids is None else self.ids[rows],
            labels=None if self.labels is None else self.labels[rows],
            texts={new: self.texts[old][rows] for new, old in enumerate(kept) if old in self.texts},
        )
        table._origin = self._origin if columns is ... else None
        return table

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        if copy is False:
            raise ValueError("A Table cannot be unpacked without a copy.")
        return np.asarray(self.toarray(), dtype)

    def __repr__(self) -> str:
        gaps = "" if self.gaps is None else ", with gaps"
        return f"<Table of {len(self):,} rows and {self.shape[1]:,} columns{gaps}>"

    def _packed(self) -> tuple[Words, Words | None, int]:
        if self.texts:
            place = min(self.texts)
            name = place if self.columns is None else self.columns[place]
            raise ValueError(f"Column {name!r} has levels, but only binary columns are taken here.")
        return self.bits._words, None if self.gaps is None else self.gaps._words, self.shape[1]
