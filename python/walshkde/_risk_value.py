"""The number that a risk is."""

import math
from dataclasses import dataclass, field
from functools import total_ordering
from numbers import Real
from typing import Self

import numpy as np

from ._signed import exp, log
from ._types import Floats


@total_ordering
@dataclass(frozen=True, eq=False)
class Risk:
    """A risk that still compares correctly when it is too small for a float. Lower is better.

    ``float(risk)`` gives the value. Risks compare with each other and with numbers.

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
    relative_gradient: Floats | None = field(default=None, repr=False)

    @classmethod
    def _of(cls, value: float, gradient: Floats | None = None) -> Self:
        usable = gradient is not None and math.isfinite(value) and np.isfinite(gradient).all()
        relative = gradient / (abs(value) or 1) if gradient is not None and usable else None
        return cls(int(np.sign(value)), float(log(abs(value))), relative)

    @property
    def gradient(self) -> Floats | None:
        """The derivatives by the kernel's parameters, if asked for. They may underflow."""
        if self.relative_gradient is None:
            return None
        return self.relative_gradient * (abs(float(self)) if self.sign else 1)

    def __float__(self) -> float:
        return self.sign * float(exp(self.log_abs))

    def _order(self) -> tuple[int, float]:
        return self.sign, self.sign * self.log_abs if self.sign else 0.0

    def _underflows(self) -> bool:
        return self.sign != 0 and self.log_abs < -700

    def __eq__(self, other: object) -> bool:
        if isinstance(other, Risk):
            return self._order() == other._order()
        if isinstance(other, Real):
            return not self._underflows() and float(self) == float(other)
        return NotImplemented

    def __lt__(self, other: "Risk | float") -> bool:
        if isinstance(other, Risk):
            return self._order() < other._order()
        if isinstance(other, Real):
            return self < Risk._of(float(other)) if self._underflows() else float(self) < other
        return NotImplemented

    def __hash__(self) -> int:
        return hash(float(self))

    def __format__(self, spec: str) -> str:
        if spec:
            return format(float(self), spec)
        if not self._underflows():
            return f"{float(self):.8g}"
        exponent, fraction = divmod(self.log_abs / math.log(10), 1)
        return f"{self.sign * 10**fraction:.6f}e{exponent:.0f}"

    def __str__(self) -> str:
        return format(self)

    def __repr__(self) -> str:
        return f"Risk({self})"
