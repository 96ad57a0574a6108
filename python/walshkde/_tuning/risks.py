"""Leave-one-out risks."""

import math
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from .._data import BitMatrix, MaskedBits, Observations, QuerySet, Weighting, column_names
from .._utils import Floats, MatrixLike, Risk, Signed, check_choice, running
from ..kernels import Kernel
from ..kernels._evaluators.base import Evaluator
from ..kernels._evaluators.squares import Squares
from ..kernels._kernel import check_kernel

RiskName = Literal["kl", "se"]


def loo_risk(
    kernel: Kernel,
    X: MatrixLike,
    *,
    risk: RiskName = "kl",
    sample_weight: ArrayLike | None = None,
    weighting: Weighting = "count",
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
    weighting : {"count", "importance", "auto"}
        A count of 3 is three copies, of which one is left out. An importance weight belongs to one
        observation, which is left out whole. "auto" takes whole numbers as counts.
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
        evaluator = check_kernel(kernel)._for_columns(column_names(X))._evaluator(rows.shape[1])
        if gradient:
            evaluator = evaluator.differentiable()
        queries, _ = Observations.of(MaskedBits(rows), sample_weight, weighting).leave_out()
        found = risk_of(evaluator, queries, risk, gradient=gradient)
    if gradient and found.relative_gradient is None:
        raise ValueError("There is no gradient: some row gets no probability, or too little.")
    return found


def check_risk(risk: str) -> None:
    check_choice(risk, "risk", ("kl", "se"))


def log_loss(estimates: Signed, weights: Floats) -> float:
    """The KL risk of these estimates."""
    if np.any(estimates.sign <= 0):
        return math.inf
    return float(-np.sum(weights * estimates.log) / weights.sum())


def risk_of(evaluator: Evaluator, queries: QuerySet, risk: str, *, gradient: bool = False) -> Risk:
    return (_kl_risk if risk == "kl" else _se_risk)(evaluator, queries, gradient)


def _kl_risk(evaluator: Evaluator, queries: QuerySet, gradient: bool) -> Risk:
    if not gradient:
        return Risk._of(log_loss(evaluator.estimate(queries), queries.weights))
    estimates, slopes = evaluator.log_gradient(queries, -queries.weights / queries.weights.sum())
    return Risk._of(log_loss(estimates, queries.weights), slopes)


def _se_risk(evaluator: Evaluator, queries: QuerySet, gradient: bool) -> Risk:
    square, square_gradient = evaluator.require(Squares).square(queries.reference)
    estimates = evaluator.estimate(queries)
    upstream = Signed.of(-2 * queries.weights / queries.weights.sum())
    value = square + (upstream * estimates).sum()
    if not gradient:
        return Risk(int(value.sign), float(value.log))
    log_scale = float(value.log) if value.sign else 0.0
    slopes = square_gradient(log_scale)
    slopes += evaluator.gradient(queries, estimates, upstream.shifted(-log_scale))
    return Risk(int(value.sign), float(value.log), slopes)
