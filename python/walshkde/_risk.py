"""Leave-one-out risks."""

import math
from dataclasses import dataclass, field
from functools import total_ordering
from numbers import Real
from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from ._bits import BitMatrix
from ._runtime import running
from ._sample import Queries, TrainingSet
from ._signed import Signed, exp, log
from ._types import Floats, MatrixLike
from .kernels._kernel import Kernel, check_kernel
from .kernels._rule import Rule

RiskName = Literal["kl", "se"]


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
    def _of(cls, value: float) -> Self:
        return cls(int(np.sign(value)), float(log(abs(value))))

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


def loo_risk(
    kernel: Kernel,
    X: MatrixLike,
    *,
    risk: RiskName = "kl",
    sample_weight: ArrayLike | None = None,
    n_jobs: int | None = None,
    gradient: bool = False,
) -> Risk:
    """Compute the leave-one-out risk of a kernel whose parameters are all given.

    Parameters
    ----------
    kernel : Kernel
    X : binary matrix of shape (n_rows, n_features)
    risk : {"kl", "se"}
        Minus the mean log estimate at each row from the others, or the squared error up to a
        constant.
    sample_weight : array of shape (n_rows,), optional
        Counts: a weight of 3 is three copies, of which one is left out.
    n_jobs : int, optional
        Threads; by default all the CPUs that the process may use.
    gradient : bool
        Also compute the derivatives by the kernel's parameters, as ``Risk.gradient``.

    Examples
    --------
    >>> from walshkde.kernels import AitchisonAitken
    >>> loo_risk(AitchisonAitken(0.25), [[0], [0], [1]])
    Risk(0.92419624)
    """
    check_risk(risk)
    with running(n_jobs, "auto", "Risk"):
        rows = BitMatrix(X)
        rule = check_kernel(kernel)._rule(rows.shape[1])
        if gradient:
            rule.require_gradient()
        queries, _ = TrainingSet.of(rows, sample_weight).leave_out()
        found = risk_of(rule, queries, risk, gradient=gradient)
    if gradient and found.relative_gradient is None:
        raise ValueError("The KL risk is infinite, since a row gets no probability: no gradient.")
    return found


def check_risk(risk: str) -> None:
    if not isinstance(risk, str) or risk not in ("kl", "se"):
        raise ValueError(f"risk must be 'kl' or 'se', not {risk!r}.")


def log_loss(estimates: Signed, weights: Floats) -> float:
    """The KL risk of these estimates."""
    if np.any(estimates.sign <= 0):
        return math.inf
    return float(-np.sum(weights * estimates.log) / weights.sum())


def risk_of(rule: Rule, queries: Queries, risk: str, *, gradient: bool = False) -> Risk:
    return (_kl_risk if risk == "kl" else _se_risk)(rule, queries, gradient)


def _kl_risk(rule: Rule, queries: Queries, gradient: bool) -> Risk:
    if not gradient:
        return Risk._of(log_loss(rule.estimate(queries), queries.weights))
    estimates, slopes = rule.log_gradient(queries, -queries.weights / queries.weights.sum())
    value = log_loss(estimates, queries.weights)
    found = Risk._of(value)
    if math.isinf(value):
        return found
    return Risk(found.sign, found.log_abs, slopes / (abs(value) or 1))


def _se_risk(rule: Rule, queries: Queries, gradient: bool) -> Risk:
    square, square_gradient = rule.square(queries.sample)
    estimates = rule.estimate(queries)
    pull = Signed.of(-2 * queries.weights / queries.weights.sum())
    value = square + (pull * estimates).sum()
    if not gradient:
        return Risk(int(value.sign), float(value.log))
    log_scale = float(value.log) if value.sign else 0.0
    slopes = square_gradient(log_scale)
    slopes += rule.gradient(queries, estimates, pull.shifted(-log_scale))
    return Risk(int(value.sign), float(value.log), slopes)
