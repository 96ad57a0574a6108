"""The number that a risk is."""

import math
import operator
from collections.abc import Callable
from numbers import Real
from typing import Any, Self

import numpy as np

from .signed import exp, log
from .types import Floats


def _comparison(holds: Callable[[Any, Any], bool]) -> Any:
    def compare(self: "Risk", other: object) -> Any:
        if not isinstance(other, Real):
            return NotImplemented
        if not math.isnan(other) and (_underflows(self) or _underflows(other)):
            return holds(
                self._order(),
                (other if isinstance(other, Risk) else Risk._of(float(other)))._order(),
            )
        return holds(float(self), float(other))

    return compare


def _underflows(number: object) -> bool:
    return isinstance(number, Risk) and number.sign != 0 and number.log_abs < -700


class Risk(float):
    """A float that still compares correctly when it is too small to hold. Lower is better.

    Arithmetic gives plain floats.

    Attributes
    ----------
    sign : int
        -1, 0 or 1.
    log_abs : float
        The logarithm of the magnitude.
    relative_gradient : ndarray or None
        If asked for, the gradient divided by the magnitude (by 1 if that is 0).
    """

    sign: int
    log_abs: float
    relative_gradient: Floats | None

    def __new__(cls, sign: int, log_abs: float, relative_gradient: Floats | None = None) -> Self:
        risk = super().__new__(cls, sign * float(exp(log_abs)))
        risk.sign, risk.log_abs, risk.relative_gradient = sign, log_abs, relative_gradient
        return risk

    @classmethod
    def _of(cls, value: float, gradient: Floats | None = None) -> Self:
        usable = gradient is not None and math.isfinite(value) and np.isfinite(gradient).all()
        relative = gradient / (abs(value) or 1) if gradient is not None and usable else None
        return cls(int(np.sign(value)), float(log(abs(value))), relative)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.sign, self.log_abs, self.relative_gradient)

    @property
    def gradient(self) -> Floats | None:
        """The derivatives by the kernel's parameters, if asked for. They may underflow."""
        if self.relative_gradient is None:
            return None
        return self.relative_gradient * (abs(self) if self.sign else 1)

    def _order(self) -> tuple[int, float]:
        return self.sign, self.sign * self.log_abs if self.sign else 0.0

    __eq__, __ne__ = _comparison(operator.eq), _comparison(operator.ne)
    __lt__, __le__ = _comparison(operator.lt), _comparison(operator.le)
    __gt__, __ge__ = _comparison(operator.gt), _comparison(operator.ge)
    __hash__ = float.__hash__

    def __format__(self, spec: str) -> str:
        if spec or not _underflows(self):
            return format(float(self), spec or ".8g")
        exponent, fraction = divmod(self.log_abs / math.log(10), 1)
        return f"{self.sign * 10**fraction:.6f}e{exponent:.0f}"

    def __str__(self) -> str:
        return format(self)

    def __repr__(self) -> str:
        return f"Risk({self})"
