"""Rows of bits, packed, and the same with a mask of gaps."""

import itertools
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple, Self

import numpy as np

from .. import _core
from .._utils import (
    Array,
    Bools,
    Floats,
    Ints,
    MatrixLike,
    Words,
    check_choice,
    check_count,
    check_size,
    job,
)
from .packing import pack

BitOrder = Literal["little", "big"]

_REVERSED_BYTES = np.packbits(
    np.unpackbits(np.arange(256, dtype=np.uint8), bitorder="little"), bitorder="big"
)


class BitMatrix:
    """An immutable binary matrix that takes one bit a cell, accepted wherever X is.

    Parameters
    ----------
    X : array-like, data frame, sparse matrix or BitMatrix of shape (n_rows, n_features)
        Bools, 0/1 or -1/+1.
    binarize : float, optional
        Accept any finite numbers, and set the cells above this threshold.

    Examples
    --------
    >>> bits = BitMatrix([[1, 0, 1], [0, 0, 1]])
    >>> bits[1:].toarray()
    array([[0, 0, 1]], dtype=uint8)
    """

    ndim = 2

    def __init__(self, X: MatrixLike, *, binarize: float | None = None) -> None:
        self._words, _, self._width = pack(X, binarize)

    @classmethod
    def _of(cls, words: Words, width: int) -> Self:
        bits = cls.__new__(cls)
        bits._words, bits._width = np.ascontiguousarray(words), width
        return bits

    @classmethod
    def _from_ones(cls, rows: Sequence[Sequence[int]], width: int) -> Self:
        """From the columns that are set in each row."""
        check_size(len(rows), width)
        numbers = np.repeat(np.arange(len(rows)), [len(row) for row in rows])
        columns = np.fromiter(itertools.chain.from_iterable(rows), np.uint64, len(numbers))
        words = np.zeros((len(rows), -(-width // 64)), np.uint64)
        np.bitwise_or.at(words, (numbers, columns >> 6), np.uint64(1) << (columns & 63))
        return cls._of(words, width)

    @classmethod
    def from_packed(
        cls, data: bytes | Array, n_features: int, bitorder: BitOrder = "little"
    ) -> Self:
        """Copy rows that are already packed, each padded with zeros to whole bytes.

        Parameters
        ----------
        data : bytes or uint8 array
            The rows one after another, or a matrix with a row for each.
        n_features : int
            Bits in a row.
        bitorder : {"little", "big"}
            Whether the first column is a byte's lowest bit, as in FPS files, or its highest,
            as `numpy.packbits` gives by default.
        """
        width = check_count(n_features, "n_features", 1)
        size = -(-width // 8)
        is_buffer = isinstance(data, bytes | bytearray | memoryview)
        packed = np.frombuffer(data, np.uint8) if is_buffer else np.asarray(data)
        if packed.dtype != np.uint8:
            raise TypeError(f"Packed rows must be bytes or uint8, not {packed.dtype}.")
        if packed.ndim == 1 and len(packed) % size == 0:
            packed = packed.reshape(-1, size)
        if packed.shape[1:] != (size,):
            raise ValueError(
                f"Rows of {width} bits take {size} bytes each, but the data has shape "
                f"{packed.shape}."
            )
        check_size(len(packed), width)
        padded = np.zeros((len(packed), -(-width // 64) * 8), np.uint8)
        padded[:, :size] = _in_order(packed, bitorder)
        if width % 8 and (spare := padded[:, size - 1] >> width % 8).any():
            raise ValueError(
                f"Row {np.flatnonzero(spare)[0]} has a bit set past column {width - 1}. "
                "Check n_features and bitorder."
            )
        return cls._of(padded.view(np.uint64), width)

    def to_packed(self, bitorder: BitOrder = "little") -> Array:
        """Return the uint8 matrix that `from_packed` reads."""
        return _in_order(self._words.view(np.uint8)[:, : -(-self._width // 8)], bitorder).copy()

    def toarray(self) -> Array:
        """Return the cells as a uint8 matrix of 0 and 1."""
        packed = self._words.view(np.uint8)
        return np.unpackbits(packed, axis=1, count=self._width, bitorder="little")

    @property
    def shape(self) -> tuple[int, int]:
        """Rows and columns."""
        return len(self._words), self._width

    @property
    def nbytes(self) -> int:
        """Memory that the packed rows take."""
        return self._words.nbytes

    def __len__(self) -> int:
        return len(self._words)

    def __getitem__(self, key: Any) -> Self:
        """Pick rows, or rows and then columns. The result always has two dimensions."""
        rows, columns = key if isinstance(key, tuple) else (key, ...)
        picked = self._of(np.atleast_2d(self._words[rows]), self._width)
        if picked._words.shape[1:] != self._words.shape[1:]:
            raise IndexError("Pick rows with an integer, a slice or a one-dimensional array.")
        if columns is ... or (isinstance(columns, slice) and columns == slice(None)):
            return picked
        return picked._transposed()[columns]._transposed()

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        if copy is False:
            raise ValueError("A BitMatrix cannot be unpacked without a copy.")
        return np.asarray(self.toarray(), dtype)

    def __repr__(self) -> str:
        return f"<BitMatrix of {len(self):,} rows and {self._width:,} columns>"

    def _packed(self) -> tuple[Words, None, int]:
        return self._words, None, self._width

    def _view(self) -> _core.Bits:
        return _core.Bits(self._words, self._width)

    def _transposed(self) -> Self:
        return self._of(_core.transpose(self._view(), job()), len(self))

    def _beside(self, other: "BitMatrix") -> Self:
        """Both side by side; the other's columns start on a new word."""
        words = np.hstack([self._words, other._words])
        return self._of(words, 64 * self._words.shape[1] + other._width)

    def _column_sums(self, weights: Floats) -> Floats:
        return _core.column_sums(self._view(), weights, job())


def _in_order(packed: Array, bitorder: str) -> Array:
    check_choice(bitorder, "bitorder", ("little", "big"))
    return packed if bitorder == "little" else _REVERSED_BYTES[packed]


class MaskedBits(NamedTuple):
    bits: BitMatrix
    # None if there are no gaps. A gap's bit is 0.
    gaps: BitMatrix | None = None

    @classmethod
    def read(
        cls, X: MatrixLike, binarize: float | None = None, *, allow_gaps: bool = False
    ) -> Self:
        return cls.of_words(*pack(X, binarize, allow_gaps=allow_gaps))

    @classmethod
    def of_words(cls, ones: Words, gaps: Words | None, width: int) -> Self:
        return cls(BitMatrix._of(ones, width), None if gaps is None else BitMatrix._of(gaps, width))

    @classmethod
    def stacked(cls, parts: Sequence["MaskedBits"]) -> Self:
        width, gapless = parts[0].bits.shape[1], all(part.gaps is None for part in parts)
        bits = BitMatrix._of(np.vstack([part.bits._words for part in parts]), width)
        if gapless:
            return cls(bits)
        gaps = [p.bits._words * 0 if p.gaps is None else p.gaps._words for p in parts]
        return cls(bits, BitMatrix._of(np.vstack(gaps), width))

    def pick(self, key: Any) -> Self:
        gaps = None if self.gaps is None else self.gaps[key]
        return type(self)(self.bits[key], gaps if gaps is not None and gaps._words.any() else None)

    def find(self, others: "MaskedBits") -> Ints:
        """Each other row's place among these, or -1. These are distinct, in the core's order."""
        if self.gaps is None:
            places = _core.find_rows(self.bits._view(), others.bits._view(), job())
            return np.where(others.have_gaps(), -1, places)
        gaps = others.gaps or BitMatrix._of(np.zeros_like(others.bits._words), others.bits.shape[1])
        return _core.find_rows(self.features._view(), others.bits._beside(gaps)._view(), job())

    def have_gaps(self) -> Bools:
        return (
            np.zeros(len(self.bits), bool)
            if self.gaps is None
            else np.asarray(self.gaps._words.any(axis=1))
        )

    def gap_cells(self) -> Bools:
        return np.zeros(self.bits.shape, bool) if self.gaps is None else self.gaps.toarray() > 0

    def among_gaps(self, columns: Ints, width: int) -> Self:
        """As these columns of wider rows, whose other cells are gaps."""
        count = len(self.bits)
        bits, gaps = np.zeros((2, width, -(-count // 64)), np.uint64)
        gaps[:] = BitMatrix(np.ones((1, count), bool))._words
        bits[columns] = self.bits._transposed()._words
        gaps[columns] = 0 if self.gaps is None else self.gaps._transposed()._words
        return type(self)(*(BitMatrix._of(words, count)._transposed() for words in (bits, gaps)))

    @property
    def features(self) -> BitMatrix:
        return self.bits if self.gaps is None else self.bits._beside(self.gaps)
