"""However the same cells lie in memory, the answer is the same."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from support import naive
from walshkde import BitMatrix, fwht, loo_risk
from walshkde.kernels import AitchisonAitken, WeightedAitchisonAitken


def around(*edges):
    return st.sampled_from(sorted({edge + step for edge in edges for step in (-1, 0, 1)}))


DTYPES = st.sampled_from(
    ["?", "u1", "i1", "<i2", ">u2", ">i4", "<u8", "<f2", "<f4", ">f4", "<f8", ">f8"]
)
LAYOUTS = st.sampled_from(
    ["plain", "column-major", "reversed", "strided", "unaligned", "read-only", "mapped"]
)


def laid_out(X, layout, folder):
    if layout == "mapped":
        np.save(path := folder / f"{len(list(folder.iterdir()))}.npy", X)
        return np.load(path, mmap_mode="r")
    if layout in ("unaligned", "read-only"):
        offset = int(layout == "unaligned")
        storage = bytearray(offset) + X.tobytes()
        return np.frombuffer(storage if offset else bytes(storage), X.dtype, offset=offset).reshape(
            X.shape
        )
    return {
        "plain": X,
        "column-major": np.asfortranarray(X),
        "reversed": X[::-1, ::-1].copy()[::-1, ::-1],
        "strided": np.repeat(np.repeat(X, 2, 0), 3, 1)[::2, ::3],
    }[layout]


@settings(max_examples=200)
@given(rows=around(2, 64, 128), columns=around(2, 8, 64, 128), dtype=DTYPES, layout=LAYOUTS)
def test_dense_input(tmp_path, rows, columns, dtype, layout):
    X = naive.random_rows(rows, columns)
    assert_array_equal(BitMatrix(laid_out(X.astype(dtype), layout, tmp_path)), X)


@settings(max_examples=60)
@given(
    rows=around(2, 8, 16),
    n=st.integers(0, 8),
    dtype=DTYPES,
    layout=LAYOUTS,
    transposed=st.booleans(),
)
def test_transform_input(isa, tmp_path, rows, n, dtype, layout, transposed):
    X = naive.random_rows(rows, 2**n)
    expected, axis = X @ naive.walsh(n), int(not transposed)
    a = laid_out(np.ascontiguousarray(X.T if transposed else X, dtype), layout, tmp_path)
    assert_array_equal(fwht(a, axis), expected.T if transposed else expected)
    if a.flags.writeable and a.dtype.kind == "f" and a.itemsize > 2:
        assert_array_equal(fwht(a, axis - 2, out=a), expected.T if transposed else expected)


@settings(max_examples=100)
@given(
    rows=around(2, 64),
    columns=around(2, 64),
    index=st.sampled_from([np.int32, np.int64]),
    kind=st.sampled_from(["csr", "csc", "coo"]),
    seed=st.integers(0, 99),
)
def test_untidy_sparse_input(rows, columns, index, kind, seed):
    """Every cell is stored twice, in random order: zeros explicitly, and ones as two halves."""
    X, rng = naive.random_rows(rows, columns, seed), np.random.default_rng(seed)
    major = X.T if kind == "csc" else X
    minor = rng.permuted(np.tile(np.arange(major.shape[1]), (len(major), 2)), axis=1)
    values = np.take_along_axis(major, minor, 1).ravel() / 2
    starts = np.arange(len(major) + 1) * minor.shape[1]
    matrix = (sparse.csc_array if kind == "csc" else sparse.csr_array)(
        (values, minor.ravel(), starts), X.shape
    )
    matrix.indices, matrix.indptr = matrix.indices.astype(index), matrix.indptr.astype(index)
    matrix = matrix.asformat(kind)
    before = matrix.data.copy()
    assert_array_equal(BitMatrix(matrix), X)
    assert_array_equal(matrix.data, before)


@pytest.mark.parametrize("kind", [sparse.csr_array, sparse.csc_array, sparse.coo_array])
@pytest.mark.parametrize("index", [-1, 3, 2**31 - 1])
def test_damaged_sparse_input(kind, index):
    matrix = kind(np.eye(3))
    (matrix.row if kind is sparse.coo_array else matrix.indices)[1] = index
    with pytest.raises(ValueError, match=r"ind(ex|ices)"):
        BitMatrix(matrix)


@given(
    rows=around(4, 16, 32, 64, 256),
    columns=around(4, 32, 64, 128),
    density=st.sampled_from([0.03, 0.5]),
    one_flip=st.booleans(),
)
def test_risks_around_tile_boundaries(isa, rows, columns, density, one_flip):
    X = naive.random_rows(rows, columns, density=density)
    flips = np.full(columns, 0.2) if one_flip else np.linspace(0.01, 0.5, columns)
    _, risk, gradient = naive.flip_kl(flips, X, np.ones(rows))
    found = loo_risk(
        AitchisonAitken(0.2) if one_flip else WeightedAitchisonAitken(flips), X, gradient=True
    )
    assert_allclose(
        [float(found), *found.gradient],
        [risk, *([gradient.sum()] if one_flip else gradient)],
        1e-9,
        1e-10,
    )
