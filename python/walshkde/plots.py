"""Plots, in the style of scikit-learn's displays. They need the ``plot`` extra."""

from collections.abc import Iterable, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from ._estimators.classifier import BinaryKDEClassifier
from ._estimators.detector import BinaryOutlierDetector
from ._estimators.kde import BinaryKDE
from ._estimators.outliers.explanation import Explanation
from ._estimators.selector import Interaction, WalshSelector
from ._tuning.comparison import RiskTable, risk_path
from ._utils.lazy import require_extra
from ._utils.signed import log
from ._utils.types import MatrixLike
from .kernels import AitchisonAitken, Kernel
from .kernels._evaluators.flip import FlipEvaluator

__all__ = ["ColumnWeightsDisplay", "ExplanationDisplay", "InteractionsDisplay", "RiskPathDisplay"]


class _Display:
    def _axes(self, ax: Any, bars: int = 0) -> Any:
        if ax is None:
            pyplot = require_extra("matplotlib.pyplot", "plot")
            ax = pyplot.subplots(figsize=(6.4, max(3.6, 1 + 0.22 * bars)), layout="constrained")[1]
        self.ax_, self.figure_ = ax, ax.figure
        return ax

    def _bars(self, ax: Any, labels: Sequence[str], lengths: Any, style: dict[str, Any]) -> Any:
        ax = self._axes(ax, len(labels))
        self.bars_ = ax.barh(range(len(labels)), lengths, **style)
        ax.set_yticks(range(len(labels)), labels, parse_math=False)
        ax.set_ylim(len(labels) - 0.4, -0.6)
        return ax


class RiskPathDisplay(_Display):
    """The leave-one-out risk along a path of kernels, with the best one marked.

    Parameters
    ----------
    table : RiskTable
    values : array, optional
        Each kernel's place on the horizontal axis; by default its flip, or else its number.

    Attributes
    ----------
    ax_, figure_, line_
        Set by `plot`.
    """

    def __init__(self, table: RiskTable, values: ArrayLike | None = None) -> None:
        self.table = table
        self.values = values

    @classmethod
    def from_kernels(
        cls,
        kernels: Iterable[Kernel],
        X: MatrixLike,
        *,
        values: ArrayLike | None = None,
        ax: Any = None,
        **options: Any,
    ) -> Self:
        """Compute `risk_path`, to which the options go, and plot it."""
        return cls(risk_path(kernels, X, **options), values).plot(ax)

    def plot(self, ax: Any = None, **style: Any) -> Self:
        """Draw on `ax` or on a new figure. The style goes to Matplotlib's `plot`."""
        ax, table = self._axes(ax), self.table
        x, label = np.arange(len(table)), "kernel"
        if self.values is not None:
            x, label = np.asarray(self.values), "parameter"
        elif all(isinstance(kernel, AitchisonAitken) for kernel in table.kernels):
            x, label = np.array([kernel.flip for kernel in table.kernels]), "flip"
        y, name = np.array([float(risk) for risk in table.risks]), f"{table.risk_name.upper()} risk"
        if any(risk.sign and risk.log_abs < -300 for risk in table.risks):
            shift = min(risk.log_abs for risk in table.risks if risk.sign)
            y = np.array([r.sign * np.logaddexp(0, r.log_abs - shift) for r in table.risks])
            name += ", on a signed log scale"
        (self.line_,) = ax.plot(x, y, **{"marker": "."} | style)
        best = table.best_index
        ax.plot(x[best], y[best], "o", color="C3", label=f"best: {label} {x[best]:.3g}")
        ax.set(xlabel=label, ylabel=f"leave-one-out {name}")
        ax.legend()
        return self


class ColumnWeightsDisplay(_Display):
    """The columns in which a mismatch costs most: log((1 - flip) / flip).

    Parameters
    ----------
    weights : array of shape (n_features,)
    names : sequence of str, optional

    Attributes
    ----------
    ax_, figure_, bars_
        Set by `plot`.
    """

    def __init__(self, weights: ArrayLike, names: Sequence[str] | None = None) -> None:
        self.weights = weights
        self.names = names

    @classmethod
    def from_estimator(
        cls, estimator: BinaryKDE | BinaryKDEClassifier, *, top: int = 20, ax: Any = None
    ) -> Self:
        """Plot the weights of an estimator fitted with an Aitchison-Aitken kernel."""
        check_is_fitted(estimator)
        if estimator._levels is not None:
            raise ValueError("Column weights can be plotted only if every column has two levels.")
        names, width = getattr(estimator, "feature_names_in_", None), estimator.n_features_in_
        if (schema := estimator._schema) is not None:
            names, width = None if names is None else schema.column_names, schema.layout.width
        evaluator = estimator.kernel_._evaluator(width)
        if not isinstance(evaluator, FlipEvaluator):
            raise ValueError(
                f"{type(estimator.kernel_).__name__} has no single weight for each column. Fit "
                "with WeightedAitchisonAitken."
            )
        weights = np.broadcast_to(log(evaluator.stays) - log(evaluator.flips), evaluator.width)
        return cls(weights, names).plot(ax, top=top)

    def plot(self, ax: Any = None, *, top: int = 20, **style: Any) -> Self:
        """Draw the `top` heaviest columns. The style goes to Matplotlib's `barh`."""
        weights = np.asarray(self.weights, float)
        shown = np.argsort(-weights, kind="stable")[:top]
        labels = [f"column {j}" if self.names is None else str(self.names[j]) for j in shown]
        infinite = np.isinf(weights[shown])
        labels = [
            f"{text} (infinite)" if off else text
            for text, off in zip(labels, infinite, strict=True)
        ]
        longest = weights.max(where=np.isfinite(weights), initial=1)
        ax = self._bars(ax, labels, np.where(infinite, 1.1 * longest, weights[shown]), style)
        ax.set_xlabel("cost of a mismatch (nats)")
        return self


class InteractionsDisplay(_Display):
    """The strongest terms of a variable search.

    Parameters
    ----------
    interactions : sequence of Interaction

    Attributes
    ----------
    ax_, figure_, bars_
        Set by `plot`.
    """

    def __init__(self, interactions: Sequence[Interaction]) -> None:
        self.interactions = interactions

    @classmethod
    def from_estimator(cls, selector: WalshSelector, *, top: int = 12, ax: Any = None) -> Self:
        """Plot the `interactions_` of a fitted selector."""
        check_is_fitted(selector)
        return cls(selector.interactions_).plot(ax, top=top)

    def plot(self, ax: Any = None, *, top: int = 12, **style: Any) -> Self:
        """Draw the `top` first terms. The style goes to Matplotlib's `barh`."""
        shown = self.interactions[:top]
        labels = [
            f"{_named(term.response, 'y')} ~ {' * '.join(_named(j, 'x') for j in term.columns)}"
            for term in shown
        ]
        ax = self._bars(ax, labels, [term.z for term in shown], style)
        ax.axvline(0, color="black", linewidth=0.8)
        ax.set_xlabel("z score of the covariance")
        return self


class ExplanationDisplay(_Display):
    """Why one row is odd: its most surprising cells, and its nearest training rows.

    Parameters
    ----------
    explanation : Explanation

    Attributes
    ----------
    ax_, figure_, bars_
        Set by `plot`.
    """

    def __init__(self, explanation: Explanation) -> None:
        self.explanation = explanation

    @classmethod
    def from_estimator(
        cls, detector: BinaryOutlierDetector, row: MatrixLike, *, top: int = 8, ax: Any = None
    ) -> Self:
        """Explain `row`, a matrix or frame of shape (1, n_features), and plot that."""
        if len(found := detector.explain(row, n_columns=top, n_neighbors=3)) != 1:
            raise ValueError(f"row must be one row, not {len(found)}.")
        return cls(found[0]).plot(ax)

    def plot(self, ax: Any = None, **style: Any) -> Self:
        """Draw on `ax` or on a new figure. The style goes to Matplotlib's `barh`."""
        told = self.explanation
        labels = [
            f"{_named(column, 'column ')} = {value}"
            for column, value in zip(told.columns, told.values, strict=True)
        ]
        ax = self._bars(ax, labels, -log(np.maximum(told.probabilities, 1e-300)), style)
        ax.bar_label(
            self.bars_, [f"{100 * chance:.2g}%" for chance in told.probabilities], padding=3
        )
        ax.margins(x=0.12)
        ax.set_xlabel("surprise given the row's other cells (nats), and chance")
        nearest = zip(told.neighbors, told.similarities, strict=True)
        listed = ", ".join(f"{row} ({alike:.0%} alike)" for row, alike in nearest)
        title = f"score {told.score:.2f}, p = {told.p_value:.2g}\nnearest rows: {listed}"
        ax.set_title(title, fontsize="medium")
        return self


def _named(name: int | str, prefix: str) -> str:
    return name if isinstance(name, str) else f"{prefix}{name}"
