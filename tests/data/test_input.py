import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

from support import naive
from walshkde import BitMatrix

KINDS = {
    "bool": lambda X: X.astype(bool),
    "signs": lambda X: 2 * X.astype(np.int8) - 1,
    "float signs": lambda X: 2.0 * X - 1,
    "lists": np.ndarray.tolist,
    "objects": lambda X: X.astype(object),
    "column-major": np.asfortranarray,
    "strided": lambda X: np.repeat(X[::-1], 2, axis=1)[::-1, ::2],
    "pandas": pd.DataFrame,
    "pandas, mixed": lambda X: pd.DataFrame(X).astype({0: "boolean"}),
    "polars": lambda X: pl.DataFrame(X.astype(bool), orient="row"),
    "csr": sparse.csr_matrix,
    "csc": sparse.csc_array,
    "coo": sparse.coo_array,
    "lil": sparse.lil_array,
    "packed": BitMatrix,
} | {
    dtype: lambda X, dtype=dtype: X.astype(dtype)
    for dtype in ["u1", "u2", "u4", "u8", "i2", "i4", "i8", "f2", "f4", "f8", ">i4", ">f8"]
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("shape", [(1, 1), (3, 63), (65, 64), (130, 129)])
def test_every_kind_packs_alike(kind, shape):
    X = naive.random_rows(*shape)
    bits = BitMatrix(KINDS[kind](X))
    assert bits.shape == shape
    assert_array_equal(bits.toarray(), X)


@pytest.mark.parametrize("value", [2, 0.5, 1000, np.nan, np.inf, -2])
@pytest.mark.parametrize("kind", [np.array, sparse.csr_array, pd.DataFrame])
def test_bad_cell_is_named(value, kind):
    X = naive.random_rows(70, 130).astype(type(value))
    X[66, 100] = value
    with pytest.raises(ValueError, match=f"(?i){value} at row 66, column 100.*binarize"):
        BitMatrix(kind(X))


def test_bad_byte_in_a_whole_word():
    X = np.ones((2, 128), np.uint8)
    X[1, 70] = 3
    with pytest.raises(ValueError, match="3 at row 1, column 70"):
        BitMatrix(X)


@pytest.mark.parametrize(
    ("X", "message"),
    [
        ([[1, 0], [-1, 1]], "both -1, at row 1, column 0, and 0, at row 0, column 1"),
        (sparse.csr_array([[1, 0], [-1, 1]]), "-1, at row 1, column 0"),
        (sparse.csr_array(([1, 1], [1, 1], [0, 2]), shape=(1, 2)), "2 at row 0, column 1"),
        (pd.DataFrame({"a": [1, 0], "b": [1, 7]}), r"row 1, column 1 \('b'\)"),
        (pd.DataFrame({"a": [True, None]}, dtype="boolean"), "NaN at row 1"),
        (np.ma.array([[1, 0]], mask=[[0, 1]]), "NaN at row 0, column 1"),
        ([[1, "yes"]], "'yes' at row 0, column 1"),
        ([[1, 0], [1]], "differ in length"),
        ([1, 0], "Reshape"),
        ([[1j]], "Complex"),
        (np.zeros((2, 0)), "0 feature"),
    ],
)
def test_errors(X, message):
    with pytest.raises(ValueError, match=message):
        BitMatrix(X)


def test_binarize():
    X = np.array([[0, 0.5, 0.7], [-1, 9, 0]])
    for kind in np.array, sparse.csr_array:
        assert BitMatrix(kind(X), binarize=0.5).toarray().tolist() == [[0, 0, 1], [0, 1, 0]]
    with pytest.raises(ValueError, match="negative binarize"):
        BitMatrix(sparse.csr_array(X), binarize=-0.5)
    with pytest.raises(ValueError, match="inf at row 0"):
        BitMatrix([[np.inf]], binarize=0)
    with pytest.raises(ValueError, match="binarize must be"):
        BitMatrix(X, binarize="half")


def test_sparse_input_is_never_made_dense(monkeypatch):
    X = sparse.csr_array(([1, 0, 1], [900, 5, 2], [0, 3, 3]), shape=(2, 1000))
    monkeypatch.setattr(sparse.csr_array, "toarray", None)
    assert np.argwhere(BitMatrix(X).toarray()).tolist() == [[0, 2], [0, 900]]
    assert X.indices.tolist() == [900, 5, 2]


@pytest.mark.parametrize("bitorder", ["little", "big"])
@pytest.mark.parametrize("width", [1, 8, 13, 64, 167])
def test_packed_round_trip(bitorder, width):
    X = naive.random_rows(5, width)
    packed = np.packbits(X, axis=1, bitorder=bitorder)
    for data in packed, packed.tobytes():
        bits = BitMatrix.from_packed(data, width, bitorder=bitorder)
        assert_array_equal(bits.toarray(), X)
        assert_array_equal(bits.to_packed(bitorder), packed)


def test_packed_errors():
    with pytest.raises(ValueError, match="2 bytes each"):
        BitMatrix.from_packed(b"abc", 16)
    with pytest.raises(ValueError, match="Row 1 has a bit set past column 2"):
        BitMatrix.from_packed(b"\x01\x08", 3)


def test_indexing_and_pickling():
    X = naive.random_rows(70, 131)
    bits = pickle.loads(pickle.dumps(BitMatrix(X)))
    assert_array_equal(bits[3], X[3:4])
    assert_array_equal(bits[[5, 2], ...], X[[5, 2]])
    assert_array_equal(bits[X[:, 0] == 1], X[X[:, 0] == 1])
    assert_array_equal(bits[2:, [130, 0, 64]], X[2:, [130, 0, 64]])
