"""Functions g that turn a Walsh series into a kernel.

A name such as ``"exp"`` means the standard function. The classes take a parameter, which is
learned in `fit` if it is None.
"""

import math
from abc import ABCMeta, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, log_expit
from sklearn.base import BaseEstimator

from ._utils.checks import check_number
from ._utils.errors import InvalidKernelError
from ._utils.signed import Signed, exp
from ._utils.types import Floats

__all__ = ["ELU", "Exp", "Identity", "Logistic", "ReLU", "Step", "Tanh", "Transform"]


class Transform(BaseEstimator, metaclass=ABCMeta):  # type: ignore[misc]
    """The base of all transforms; not for subclassing. Any vectorised callable will do instead."""

    # The parameter, if there is one: its name, standard value, valid range and range for tuning.
    _parameter: ClassVar[str | None] = None
    _standard: ClassVar[float] = 0.0
    _valid: ClassVar[tuple[float, float]] = (-math.inf, math.inf)
    _tuned: ClassVar[tuple[float, float]] = (-math.inf, math.inf)
    # Whether learned shrinkage can do all that the parameter does.
    _redundant: ClassVar[bool] = True
    _non_negative: ClassVar[bool] = True
    _smooth: ClassVar[bool] = True

    def __call__(self, x: ArrayLike) -> Floats:
        """Apply the function to each element."""
        return self._values(np.asarray(x, np.float64))

    @abstractmethod
    def _values(self, x: Floats) -> Floats: ...

    @abstractmethod
    def _slope(self, x: Floats, values: Floats) -> Floats:
        """The derivative by x, on the scale of `values`."""

    def _by_parameter(self, x: Floats, slope: Floats) -> Floats:
        """The derivative by the parameter, from that by x. This one is for a threshold."""
        return -slope

    def _scaled(self, x: Floats) -> tuple[Floats, float]:
        """Values within the range of floats, and the log of the factor taken out of them."""
        return self._values(x), 0.0

    def _signed(self, x: Floats) -> Signed:
        return Signed.of(self._values(x))

    def _signed_slopes(self, x: Floats) -> tuple[Signed, Signed]:
        slope = self._slope(x, self._values(x))
        return Signed.of(slope), Signed.of(self._by_parameter(x, slope))

    @property
    def _is_open(self) -> bool:
        return self._parameter is not None and getattr(self, self._parameter) is None

    @property
    def _value(self) -> float:
        name = self._parameter or ""
        if self._is_open:
            raise ValueError(
                f"{type(self).__name__} has {name}=None, which is learned in fit. Give it a value."
            )
        return check_number(getattr(self, name), name, *self._valid)

    def _at(self, values: Floats) -> Self:
        return type(self)(*values.tolist()) if self._parameter else self


class Identity(Transform):
    """g(x) = x. The kernel can be negative."""

    _non_negative = False

    def _values(self, x: Floats) -> Floats:
        return x

    def _slope(self, x: Floats, values: Floats) -> Floats:
        return np.ones(x.shape)


class _WithBase(Transform):
    """A function of x ln(gamma)."""

    _parameter = "gamma"
    _standard = math.e
    _valid = (1, math.inf)
    _tuned = (1 + 1e-9, 1e30)

    def __init__(self, gamma: float | None = None) -> None:
        self.gamma = gamma

    @property
    def _rate(self) -> float:
        return math.log(self._value)

    def _by_parameter(self, x: Floats, slope: Floats) -> Floats:
        if self._rate == 0:
            raise ValueError("The gradient needs gamma to be above 1.")
        return slope * x / (self._rate * self._value)


class _Exponential(_WithBase):
    """A function that underflows, and whose slope is a multiple of its value."""

    def _values(self, x: Floats) -> Floats:
        return exp(self._logs(x))

    @abstractmethod
    def _logs(self, x: Floats) -> Floats: ...

    def _scaled(self, x: Floats) -> tuple[Floats, float]:
        logs = self._logs(x)
        peak = float(logs.max())
        logs -= peak
        return exp(logs), peak

    def _signed(self, x: Floats) -> Signed:
        return Signed.positive(self._logs(x))

    def _signed_slopes(self, x: Floats) -> tuple[Signed, Signed]:
        relative, values = self._slope(x, np.ones(x.shape)), self._signed(x)
        return values * Signed.of(relative), values * Signed.of(self._by_parameter(x, relative))


class Exp(_Exponential):
    """g(x) = gamma ** x, with gamma >= 1. ``"exp"`` has gamma = e."""

    def _logs(self, x: Floats) -> Floats:
        return self._rate * x

    def _slope(self, x: Floats, values: Floats) -> Floats:
        return self._rate * values


class Logistic(_Exponential):
    """g(x) = 1 / (1 + gamma ** -x), with gamma >= 1. ``"logistic"`` has gamma = e."""

    def _logs(self, x: Floats) -> Floats:
        return np.asarray(log_expit(self._rate * x))

    def _slope(self, x: Floats, values: Floats) -> Floats:
        return np.asarray(self._rate * values * expit(-self._rate * x))


class Tanh(_WithBase):
    """g(x) = tanh(x ln gamma). ``"tanh"`` has gamma = e. It needs a positive constant term."""

    _non_negative = False

    def _values(self, x: Floats) -> Floats:
        return np.tanh(self._rate * x)

    def _slope(self, x: Floats, values: Floats) -> Floats:
        slope = values * values
        slope -= 1
        slope *= -self._rate
        return slope


class _WithThreshold(Transform):
    _parameter = "threshold"

    def __init__(self, threshold: float | None = None) -> None:
        self.threshold = threshold


class Step(_WithThreshold):
    """g(x) = 1 if x > threshold, else 0. ``"step"`` has a threshold of 0."""

    _smooth = False

    def _values(self, x: Floats) -> Floats:
        return (x > self._value).astype(np.float64)

    def _slope(self, x: Floats, values: Floats) -> Floats:
        return np.zeros(x.shape)


class ReLU(_WithThreshold):
    """g(x) = max(x - threshold, 0). ``"relu"`` has a threshold of 0."""

    def _values(self, x: Floats) -> Floats:
        return np.maximum(x - self._value, 0)

    def _slope(self, x: Floats, values: Floats) -> Floats:
        return (values > 0).astype(np.float64)


class ELU(Transform):
    """g(x) = x if x > 0, else alpha (e ** x - 1). ``"elu"`` has alpha = 1. It can be negative."""

    _parameter = "alpha"
    _standard = 1.0
    _valid = (0, math.inf)
    _tuned = (0, 100)
    _redundant = False
    _non_negative = False

    def __init__(self, alpha: float | None = None) -> None:
        self.alpha = alpha

    def _values(self, x: Floats) -> Floats:
        return np.maximum(x, 0) + self._value * np.expm1(np.minimum(x, 0))

    def _slope(self, x: Floats, values: Floats) -> Floats:
        return np.where(x > 0, 1, values + self._value)

    def _by_parameter(self, x: Floats, slope: Floats) -> Floats:
        return np.expm1(np.minimum(x, 0))


class _Custom(Transform):
    _non_negative = False

    def __init__(self, function: Callable[[Floats], ArrayLike]) -> None:
        self.function = function

    def _values(self, x: Floats) -> Floats:
        # A copy, in case the function works in place. What overflows is refused below.
        with np.errstate(all="ignore"):
            values = np.asarray(self.function(x.copy()), np.float64)
        if values.shape != x.shape:
            raise ValueError(
                f"The transform must work on each element of an array, but it turned shape "
                f"{x.shape} into {values.shape}."
            )
        if not (finite := np.isfinite(values)).all():
            raise InvalidKernelError(
                f"The transform gives {values[~finite][0]} at {x[~finite][0]}."
            )
        return values

    def _slope(self, x: Floats, values: Floats) -> Floats:
        step = 1e-6 * (1 + np.abs(x))
        return np.asarray((self._values(x + step) - self._values(x - step)) / (2 * step))


_NAMED: dict[str, type[Transform]] = {
    kind.__name__.lower(): kind for kind in (Identity, Exp, Logistic, Step, ReLU, Tanh, ELU)
}


def _resolve(transform: Any) -> Transform:
    if isinstance(transform, Transform):
        return transform
    if isinstance(transform, str) and transform in _NAMED:
        kind = _NAMED[transform]
        return kind(kind._standard) if kind._parameter else kind()
    if callable(transform) and not isinstance(transform, type):
        return _Custom(transform)
    raise ValueError(
        f"transform must be one of {', '.join(_NAMED)}, an object from walshkde.transforms or a "
        f"function, not {transform!r}."
    )
