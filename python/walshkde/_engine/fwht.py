"""The fast Walsh-Hadamard transform."""

import math
from typing import TYPE_CHECKING, Literal

import numpy as np
from numpy.lib.array_utils import normalize_axis_index

from .. import _core
from .._utils import Array, check_choice, check_count, thread_count

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

Norm = Literal["backward", "ortho", "forward"]
Order = Literal["natural", "sequency"]

_ONE_THREAD = _core.Job(1, None)
# The core starts no thread for less, so there is no need to count the CPUs.
_SERIAL_BYTES = 1 << 20
_FORWARD_POWER = {"backward": 0.0, "ortho": 0.5, "forward": 1.0}


def fwht(
    a: "ArrayLike",
    axis: int = -1,
    *,
    n: int | None = None,
    out: Array | None = None,
    norm: Norm | None = "backward",
    order: Order = "natural",
    n_jobs: int | None = None,
) -> Array:
    """Compute the Walsh-Hadamard transform along one axis.

    Parameters
    ----------
    a : array_like
        Its length along `axis` must be a power of two. Floats and complex numbers keep their type.
        Integers and bools give an exact int64 result, or float64 if `norm` scales it.
    axis : int
        The axis to transform; the others are batches.
    n : int, optional
        Cut `a` to this length along `axis`, or pad it with zeros, first.
    out : ndarray, optional
        Where to put the result. ``out=a`` works in place.
    norm : {"backward", "ortho", "forward"}
        Which direction is divided by the length, as in `numpy.fft`. None is "backward".
    order : {"natural", "sequency"}
        Hadamard order, or by the number of sign changes.
    n_jobs : int, optional
        Threads; by default all the CPUs that the process may use.

    Returns
    -------
    ndarray
        Of the shape of `a`, but with length `n` along `axis` if that is given.

    Raises
    ------
    OverflowError
        If an integer result might not fit. `out` is then unchanged.

    Examples
    --------
    >>> fwht([4, 2, 2, 0, 0, 2, -2, 0])
    array([8, 0, 8, 0, 8, 8, 0, 0])
    """
    if (
        out is a
        and type(out) is np.ndarray
        and (axis, n, norm, order) == (-1, None, "backward", "natural")
        and (n_jobs == 1 or (n_jobs is None and out.nbytes <= _SERIAL_BYTES))
        and _core.try_transform_rows(out, _ONE_THREAD)
    ):
        return out
    return _transform(_resized(a, axis, n), axis, out, _forward_power(norm), order, n_jobs)


def ifwht(
    a: "ArrayLike",
    axis: int = -1,
    *,
    n: int | None = None,
    out: Array | None = None,
    norm: Norm | None = "backward",
    order: Order = "natural",
    n_jobs: int | None = None,
) -> Array:
    """Invert `fwht` with the same arguments.

    Examples
    --------
    >>> ifwht([8, 0, 8, 0, 8, 8, 0, 0])
    array([ 4.,  2.,  2.,  0.,  0.,  2., -2.,  0.])
    """
    # The matrix is symmetric in either order, so only the scale differs.
    return _transform(_resized(a, axis, n), axis, out, 1 - _forward_power(norm), order, n_jobs)


def _resized(a: "ArrayLike", axis: int, n: int | None) -> "ArrayLike":
    if n is None:
        return a
    if check_count(n, "n", 1) & (n - 1):
        raise ValueError(f"n must be a power of two, not {n}.")
    values = np.moveaxis(np.asarray(a), axis, -1)
    resized = np.zeros((*values.shape[:-1], n), values.dtype)
    resized[..., : values.shape[-1]] = values[..., :n]
    return np.moveaxis(resized, -1, axis)


def _forward_power(norm: str | None) -> float:
    norm = "backward" if norm is None else norm
    check_choice(norm, "norm", tuple(_FORWARD_POWER))
    return _FORWARD_POWER[norm]


def _transform(
    a: "ArrayLike", axis: int, out: Array | None, power: float, order: str, n_jobs: int | None
) -> Array:
    check_choice(order, "order", ("natural", "sequency"))
    job = _core.Job(thread_count(n_jobs), None)
    values = np.asarray(a)
    axis = normalize_axis_index(axis, values.ndim)
    length = values.shape[axis]
    if length == 0 or length & (length - 1):
        raise ValueError(f"The length along axis {axis} must be a power of two, not {length}.")
    dtype = _working_type(values, axis)
    if out is not None:
        _check_out(out, values.shape, dtype)

    if out is not None and out.dtype == dtype and dtype.kind != "i" and out.flags.carray:
        work = np.asarray(out)
        if out is not a:
            np.copyto(work, values)
    else:
        work = np.array(values, dtype, order="C")
    if work.size:
        reals = work.view(work.real.dtype)
        inner = math.prod(work.shape[axis + 1 :]) * (2 if dtype.kind == "c" else 1)
        _core.transform(reals, length, inner, job)
    if order == "sequency":
        work[...] = work.take(_sequency_order(length), axis)
    if power and dtype.kind == "i":
        work = _scale_integers(work, length**power, out)
    elif power:
        work *= length**-power
    return work if out is None else _deliver(work, out)


def _working_type(values: Array, axis: int) -> "np.dtype[np.generic]":
    kind, size = values.dtype.kind, values.dtype.itemsize
    if kind in "biu":
        _check_integer_range(values, axis)
        return np.dtype(np.int64)
    if (kind == "f" and size <= 8) or (kind == "c" and size <= 16):
        return np.result_type(values.dtype.newbyteorder("="), np.float32)
    raise TypeError(
        f"Cannot transform dtype {values.dtype}: expected bool, integers, floats or complex "
        "numbers of at most 64 bits a part."
    )


def _check_integer_range(values: Array, axis: int) -> None:
    """No partial sum exceeds the sum of magnitudes."""
    limit = np.iinfo(np.int64).max
    largest = max(int(values.max(initial=0)), -int(values.min(initial=0)))
    if largest * values.shape[axis] <= limit:
        return
    if np.max(np.abs(values.astype(object)).sum(axis)) > limit:
        raise OverflowError(
            "The magnitudes of these integers sum to 2**63 or more, so their transform may not "
            "fit int64. Convert them to float64."
        )


def _check_out(out: Array, shape: tuple[int, ...], dtype: "np.dtype[np.generic]") -> None:
    if not isinstance(out, np.ndarray):
        raise TypeError(f"out must be a NumPy array, not {type(out).__name__}.")
    if out.shape != shape:
        raise ValueError(f"out has shape {out.shape}; expected {shape}.")
    if not out.flags.writeable:
        raise ValueError("out is read-only. Leave it out to get a new array.")
    if not (dtype.kind == "i" and out.dtype.kind in "iu") and not np.can_cast(dtype, out.dtype):
        raise TypeError(f"out has dtype {out.dtype}, which cannot hold a result of {dtype}.")


def _sequency_order(length: int) -> Array:
    """Bit-reversed Gray codes, built by reflection."""
    order = np.zeros(1, np.intp)
    while len(order) < length:
        order = np.concatenate([order, order[::-1] + length // (2 * len(order))])
    return order


def _scale_integers(work: Array, divisor: float, out: Array | None) -> Array:
    if out is None or out.dtype.kind not in "iu":
        return work / divisor
    if divisor != int(divisor) or np.any(work % int(divisor)):
        raise ValueError(f"The result has fractions, which out (dtype {out.dtype}) cannot hold.")
    return work // int(divisor)


def _deliver(work: Array, out: Array) -> Array:
    if out.dtype.kind in "iu" and work.size:
        info = np.iinfo(out.dtype)
        if int(work.min()) < info.min or int(work.max()) > info.max:
            raise OverflowError(f"The result does not fit out (dtype {out.dtype}). Use int64.")
    if not np.may_share_memory(work, out):
        np.copyto(out, work, casting="unsafe")
    return out
