"""A fitted model in a few lines."""

import math
from collections import Counter
from typing import Any

import numpy as np

from .._classifier import BinaryKDEClassifier
from .._kde import BinaryKDE
from .._label_tuning import LabelTuner
from .._optimize import Stopping
from .._risk import log_loss
from .._risk_value import Risk
from .._runtime import running
from .._sample import Queries
from .._signed import Signed
from ..kernels import AitchisonAitken, Kernel, Mixture

# The summary must not cost more than the fit.
_MOST_LEFT_OUT = 2000


def description(model: Any) -> dict[str, str]:
    lines = {"model": type(model).__name__}
    if hasattr(model, "kernel_"):
        data = model._density.data if isinstance(model, BinaryKDE) else model._model.data.pooled
        lines["rows"] = f"{len(data.row_weights):,} ({len(data.patterns):,} distinct)"
    lines["columns"] = f"{model.n_features_in_:,}"
    if hasattr(model, "classes_"):
        lines["classes"] = ", ".join(map(str, model.classes_[:10])) + ", ..." * (
            len(model.classes_) > 10
        )
    if hasattr(model, "kernel_"):
        lines["kernel"] = _kernel_name(model.kernel_)
    return lines


def _kernel_name(kernel: Kernel) -> str:
    if isinstance(kernel, Mixture):
        counts = Counter(type(member).__name__ for member in kernel.kernels)
        return "Mixture of " + " and ".join(f"{count} {name}" for name, count in counts.items())
    if isinstance(kernel, AitchisonAitken):
        return f"AitchisonAitken, flip {kernel.flip:.4g}"
    return type(kernel).__name__


def risks(model: BinaryKDE | BinaryKDEClassifier) -> dict[str, str]:
    """The leave-one-out risk, beside that of a model in which everything is independent."""
    rng = np.random.default_rng(0)
    with running(model.n_jobs, model.verbose, "Risk"):
        if isinstance(model, BinaryKDEClassifier):
            shares = model._model.data.totals / model._model.data.totals.sum()
            loss = LabelTuner(model._model.data, Stopping(), rng).risk_of(model._model.rule)
            return _beside(
                "log loss of the label", f"{loss:.4f}", f"{-np.sum(shares * np.log(shares)):.4f}"
            )
        if not model._density.data.can_leave_out:
            return {}
        everyone = model._density.data.leave_out()[0]
        if model.risk == "se":
            return _beside("SE", str(model.risk_), str(_independent_squared_error(everyone)))
        some = everyone.thinned(_MOST_LEFT_OUT, rng)
        ours, theirs = (
            log_loss(e, some.weights)
            for e in (model._density.rule.estimate(some), _independent(some))
        )
    return _beside(
        "KL" if some is everyone else f"KL on {len(some):,} rows", f"{ours:.3f}", f"{theirs:.3f}"
    )


def _beside(name: str, ours: str, theirs: str) -> dict[str, str]:
    return {"risk": f"{ours}, against {theirs} for the independent model (leave-one-out {name})"}


def _independent(queries: Queries) -> Signed:
    """Every row has the weight 1, which it takes out of the counts."""
    counts = queries.sample.value_counts
    logs = np.log(np.maximum(counts - 0.5, 0.5) / np.maximum(counts.sum(axis=1, keepdims=True), 1))
    sums = np.zeros(len(queries))
    for i in range(len(queries)):
        terms = np.where(queries.rows[i].toarray()[0], logs[:, 1], logs[:, 0])
        sums[i] = terms.sum(
            where=True if queries.gaps is None else queries.gaps[i].toarray()[0] == 0
        )
    return Signed.positive(sums)


def _independent_squared_error(queries: Queries) -> Risk:
    chances = (queries.sample.value_counts + 0.5) / (queries.sample.total + 1)
    square = Signed.positive(np.log(np.sum(chances**2, axis=1)).sum())
    value = square + -_independent(queries).shifted(
        np.log(queries.weights / queries.weights.sum())
    ).sum().shifted(math.log(2))
    return Risk(int(value.sign), float(value.log))
