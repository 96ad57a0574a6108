import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from support import naive
from walshkde import fwht, ifwht


def by_halves(a, axis=-1):
    a = np.moveaxis(np.array(a), axis, -1)
    shape, half = a.shape, 1
    while half < shape[-1]:
        low, high = np.moveaxis(a.reshape(*shape[:-1], -1, 2, half), -2, 0)
        a, half = np.stack([low + high, low - high], -2).reshape(shape), 2 * half
    return np.moveaxis(a, -1, axis)


def small_integers(shape, dtype, seed=0):
    real, imaginary = np.random.default_rng(seed).integers(-3, 4, (2, *shape))
    return (real + 1j * imaginary if np.dtype(dtype).kind == "c" else real).astype(dtype)


def test_known_values():
    values = [4, 2, 2, 0, 0, 2, -2, 0]
    assert fwht(values).tolist() == [8, 0, 8, 0, 8, 8, 0, 0]
    assert fwht(values, order="sequency").tolist() == [8, 8, 0, 8, 0, 0, 8, 0]


@pytest.mark.parametrize("n", range(8))
def test_matrix_in_both_orders(isa, n):
    assert_array_equal(fwht(np.eye(2**n)), naive.walsh(n))
    sign_changes = (np.diff(fwht(np.eye(2**n), order="sequency")) != 0).sum(axis=1)
    assert_array_equal(sign_changes, np.arange(2**n))


@pytest.mark.slow
@pytest.mark.parametrize("dtype", ["f4", "f8", "c8", "c16", "i8"])
def test_every_size_and_alignment_in_place(isa, dtype):
    for n in [*range(18), 20]:
        storage = small_integers((2**n + 16,), dtype)
        a = storage[n % 16 :][: 2**n]
        expected = storage.copy()
        expected[n % 16 :][: 2**n] = by_halves(a)
        assert fwht(a, out=a) is a
        assert_array_equal(storage, expected)


@pytest.mark.parametrize("dtype", ["f4", "f8", "c16", "i8"])
@pytest.mark.parametrize(
    ("shape", "axis"),
    [
        ((8, 3), 0),
        ((3, 16, 5), 1),
        ((5, 64, 4), -2),
        ((4096, 67), 0),
        ((2, 70001), 0),
        ((70001, 2), 1),
        ((37, 4096), 1),
        ((3, 1, 7), 1),
        ((0, 8), 1),
    ],
)
def test_axes_and_batches(isa, dtype, shape, axis):
    a = small_integers(shape, dtype)
    result = fwht(a, axis)
    assert result.dtype == a.dtype
    assert_array_equal(result, by_halves(a, axis) if a.size else a)
    assert_array_equal(a, small_integers(shape, dtype))


@pytest.mark.slow
@pytest.mark.parametrize("shape", [(2**22,), (2**19, 3), (4, 300_001), (32, 140_001)])
def test_passes_that_share_a_sweep(isa, shape):
    a = np.random.default_rng(0).integers(-3, 4, shape, np.int32)
    assert_array_equal(fwht(a.astype(float), 0), by_halves(a, 0))


@pytest.mark.parametrize("order", ["natural", "sequency"])
@pytest.mark.parametrize(
    ("norm", "scale"), [("backward", 1), ("ortho", 32**-0.5), ("forward", 1 / 32)]
)
@pytest.mark.parametrize("dtype", ["f8", "c16", "i2"])
def test_norms_and_inverse(order, norm, scale, dtype):
    a = small_integers((3, 32), dtype)
    result = fwht(a, norm=norm, order=order)
    assert_allclose(result, fwht(a, order=order) * scale)
    assert_allclose(ifwht(result, norm=norm, order=order), a, atol=1e-14)


def test_same_bits_for_any_thread_count():
    a = np.random.default_rng(0).normal(size=2**21)
    assert_array_equal(fwht(a, n_jobs=1), fwht(a, n_jobs=5))


def test_integers_neither_truncate_nor_wrap():
    assert fwht(np.full(4, 100, np.int8)).tolist() == [400, 0, 0, 0]
    assert fwht(np.array([0, 255], np.uint8)).tolist() == [255, -255]
    assert fwht([True, True]).tolist() == [2, 0]
    assert fwht([2**62, 1]).tolist() == [2**62 + 1, 2**62 - 1]
    with pytest.raises(OverflowError, match="int64"):
        fwht([2**62, 2**62])
    narrow = np.full(4, 100, np.int8)
    with pytest.raises(OverflowError, match="int8"):
        fwht(narrow, out=narrow)
    odd = np.array([1, 0])
    with pytest.raises(ValueError, match="fractions"):
        ifwht(odd, out=odd)
    assert (narrow.tolist(), odd.tolist()) == ([100] * 4, [1, 0])
    even = np.array([4, 2], np.int32)
    assert ifwht(even, out=even).tolist() == [3, 1]


def test_views():
    base = small_integers((16, 6), "f8")
    expected = base.copy()
    expected[::-2, 1] = by_halves(base[::-2, 1])
    view = base[::-2, 1]
    fwht(view, out=view)
    assert_array_equal(base, expected)
    assert_array_equal(fwht(base.astype(">f8").T), by_halves(base.T))
    base.flags.writeable = False
    assert_array_equal(fwht(base, axis=0), by_halves(base, 0))
    with pytest.raises(ValueError, match="read-only"):
        fwht(base, axis=0, out=base)


def test_overlapping_out():
    storage = np.arange(12.0)
    expected = by_halves(storage[:8])
    assert_array_equal(fwht(storage[:8], out=storage[4:]), expected)


@pytest.mark.parametrize(
    ("a", "options", "error", "message"),
    [
        (np.ones(6), {}, ValueError, "power of two, not 6"),
        ([], {}, ValueError, "power of two, not 0"),
        (np.ones(4), {"axis": 1}, ValueError, "axis 1"),
        (np.ones(4), {"norm": "orth"}, ValueError, "'ortho'"),
        (np.ones(4), {"order": "gray"}, ValueError, "'sequency'"),
        (np.ones(4), {"n_jobs": 0}, ValueError, "n_jobs"),
        (np.ones(4), {"out": np.ones(8)}, ValueError, "shape"),
        (np.ones(4), {"out": np.ones(4, "f4")}, TypeError, "float32"),
        (["a", "b"], {}, TypeError, "dtype"),
    ],
)
def test_errors(a, options, error, message):
    with pytest.raises(error, match=message):
        fwht(a, **options)


def test_n_and_norm_are_as_in_numpy():
    a = np.arange(12.0).reshape(6, 2)
    assert_array_equal(fwht(a, 0, n=4, norm=None), naive.walsh(2) @ a[:4])
    assert_array_equal(ifwht(a, 0, n=8), naive.walsh(3)[:, :6] @ a / 8)
    with pytest.raises(ValueError, match="n must be a power of two"):
        fwht(a, n=3)
