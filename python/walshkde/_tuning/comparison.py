"""Comparing many kernels on one data set."""

import html
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._data import MaskedBits, Observations, Weighting, column_names
from .._utils import MatrixLike, Risk, Verbosity, running
from ..kernels import Kernel
from ..kernels._kernel import check_kernel
from .copies import warn_if_unsmoothed
from .optimizers import Stopping
from .risks import RiskName, check_risk
from .tuner import LeaveOneOutTuner

_LABEL_WIDTH = 72


@dataclass(frozen=True, eq=False, repr=False)
class RiskTable:
    """Kernels and their leave-one-out risks, in the order given. Its items are (kernel, risk).

    Attributes
    ----------
    kernels : list of Kernel
        With every parameter filled in.
    risks : list of Risk
    risk_name : {"kl", "se"}
    """

    kernels: list[Kernel]
    risks: list[Risk]
    risk_name: str

    @property
    def best_index(self) -> int:
        """The place of the first kernel with the lowest risk."""
        return self.risks.index(min(self.risks))

    @property
    def best_kernel(self) -> Kernel:
        """The first kernel with the lowest risk."""
        return self.kernels[self.best_index]

    def to_frame(self) -> Any:
        """Return a pandas frame with the columns kernel, risk, sign, log_abs and best."""
        import pandas as pd

        return pd.DataFrame(
            {
                "kernel": self.kernels,
                "risk": [float(risk) for risk in self.risks],
                "sign": [risk.sign for risk in self.risks],
                "log_abs": [risk.log_abs for risk in self.risks],
                "best": np.arange(len(self)) == self.best_index,
            }
        )

    def __len__(self) -> int:
        return len(self.kernels)

    def __getitem__(self, place: int) -> tuple[Kernel, Risk]:
        return self.kernels[place], self.risks[place]

    def __iter__(self) -> Iterator[tuple[Kernel, Risk]]:
        return zip(self.kernels, self.risks, strict=True)

    def __repr__(self) -> str:
        rows = self._cells()
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)

    def _repr_html_(self) -> str:
        rows = ("".join(f"<td>{html.escape(cell)}</td>" for cell in row) for row in self._cells())
        return f"<table>{''.join(f'<tr>{row}</tr>' for row in rows)}</table>"

    def _cells(self) -> list[tuple[str, ...]]:
        best = self.best_index
        rows: list[tuple[str, ...]] = [("", "kernel", f"{self.risk_name.upper()} risk", "")]
        for place, (kernel, risk) in enumerate(self):
            rows.append((str(place), _label(kernel), str(risk), "best" if place == best else ""))
        return rows


def _label(kernel: Kernel) -> str:
    with np.printoptions(precision=3, threshold=4, edgeitems=2):
        text = " ".join(repr(kernel).split())
    return text if len(text) <= _LABEL_WIDTH else text[: _LABEL_WIDTH - 3] + "..."


def risk_path(
    kernels: Iterable[Kernel],
    X: MatrixLike,
    *,
    risk: RiskName = "kl",
    sample_weight: ArrayLike | None = None,
    weighting: Weighting = "count",
    n_jobs: int | None = None,
    verbose: Verbosity = "auto",
) -> RiskTable:
    """Compute the leave-one-out risk of each kernel, sharing distances and moments between them.

    Parameters that are None are tuned first. The other arguments are those of `loo_risk`.

    Examples
    --------
    >>> from walshkde.kernels import AitchisonAitken
    >>> risk_path([AitchisonAitken(f) for f in (0.1, 0.4)], [[0, 0], [0, 0], [0, 1], [1, 1]])
       kernel                     KL risk
    0  AitchisonAitken(flip=0.1)  2.0249197
    1  AitchisonAitken(flip=0.4)  1.4629114  best
    """
    check_risk(risk)
    if isinstance(kernels, Kernel) or not (candidates := list(kernels)):
        raise ValueError("kernels must be a list of one or more kernels.")
    candidates = [check_kernel(kernel)._for_columns(column_names(X)) for kernel in candidates]
    fitted, risks = [], []
    with running(n_jobs, verbose, "Comparing"):
        tuner = LeaveOneOutTuner(
            Observations.of(MaskedBits.read(X), sample_weight, weighting),
            risk,
            Stopping(),
            np.random.default_rng(0),
        )
        for kernel in candidates:
            evaluator = kernel._learn(tuner)
            evaluator.log_normalizer()
            fitted.append(evaluator.kernel())
            risks.append(tuner.risk_of(evaluator))
        table = RiskTable(fitted, risks, risk)
        warn_if_unsmoothed(table.best_kernel._evaluator(tuner.reference.width), tuner.queries)
    tuner.warn_if_unfinished()
    return table


def select_kernel(
    kernels: Iterable[Kernel],
    X: MatrixLike,
    *,
    risk: RiskName = "kl",
    sample_weight: ArrayLike | None = None,
    weighting: Weighting = "count",
    n_jobs: int | None = None,
    verbose: Verbosity = "auto",
) -> tuple[Kernel, RiskTable]:
    """Return the kernel with the lowest risk, and the whole table of `risk_path`.

    Examples
    --------
    >>> from walshkde.kernels import AitchisonAitken
    >>> X = [[0, 0], [0, 0], [0, 1], [1, 1]]
    >>> select_kernel([AitchisonAitken(0.1), AitchisonAitken(0.4)], X)[0]
    AitchisonAitken(flip=0.4)
    """
    table = risk_path(
        kernels,
        X,
        risk=risk,
        sample_weight=sample_weight,
        weighting=weighting,
        n_jobs=n_jobs,
        verbose=verbose,
    )
    return table.best_kernel, table
