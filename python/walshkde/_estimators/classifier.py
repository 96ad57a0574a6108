"""The classifier."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_consistent_length, column_or_1d

from .._data import LabelledObservations, LevelOption, Observations, Weighting
from .._tuning.auto_labels import choose_for_labels
from .._tuning.copies import independent_observations, warn_if_unsmoothed
from .._tuning.fitting import completed_within_classes
from .._tuning.label_tuner import LabelTuner, class_log_densities
from .._tuning.optimizers import Stopping
from .._utils import (
    Array,
    Floats,
    MatrixLike,
    PicklesFields,
    Seed,
    Verbosity,
    cached_property,
    check_indices,
    check_length,
    check_range,
    exp,
    log,
    running,
)
from ..kernels import Kernel, WeightedAitchisonAitken
from ..kernels._evaluators.base import Evaluator
from ..kernels._evaluators.flip import FlipEvaluator
from .base import HandleUnknown, KernelEstimator, Missing, require_y, tuning_generator
from .saved_rows import Fields


@dataclass(frozen=True, eq=False)
class ClassDensities(PicklesFields):
    """A fitted classifier: a fully specified kernel and the rows of each class."""

    kernel: Kernel
    data: LabelledObservations

    @cached_property
    def evaluator(self) -> Evaluator:
        return self.kernel._evaluator_on(
            self.data.pooled.patterns.shape[1], self.data.pooled.levels
        )


class BinaryKDEClassifier(ClassifierMixin, KernelEstimator):  # type: ignore[misc]
    """Bayes' rule over a kernel estimate for each class, tuned to predict the label.

    Parameters
    ----------
    kernel : Kernel or "auto"
        One kernel serves all classes, and it must not be negative. `AitchisonAitken` learns one
        flip. `WeightedAitchisonAitken` learns a weight for each column, shrunk toward that flip.
        "auto" takes the second only if it predicts held-out rows clearly better.
    priors : array of shape (n_classes,), optional
        In the order of `classes_`. By default, the classes' shares of the training weight.
    class_weight : dict or "balanced", optional
        Multiplies each class's prior. "balanced" makes the classes' shares equal.
    binarize, categorical, ordered, handle_unknown, missing
        As for `BinaryKDE`.
    weighting, max_iter, tol, n_jobs, random_state, verbose
        As for `BinaryKDE`.

    Attributes
    ----------
    classes_ : ndarray
    priors_ : ndarray
    kernel_ : Kernel
    feature_importances_ : ndarray of shape (n_features,)
        Each column's share of the evidence: its weight, times how much more often a row differs
        there from its neighbours in other classes than from those in its own. Only for the
        Aitchison-Aitken kernels.
    n_iter_ : int
    converged_ : bool
    levels_ : dict
        The levels of each column that has them, sorted or as declared, by its name or number.
    n_features_in_ : int
    feature_names_in_ : ndarray of str

    Examples
    --------
    >>> X = [[1, 1, 0], [1, 1, 1], [1, 0, 0], [0, 0, 1], [0, 1, 1], [0, 0, 0]] * 2
    >>> BinaryKDEClassifier().fit(X, list("aaabbb" * 2)).predict([[1, 1, 0]]).tolist()
    ['a']
    """

    def __init__(
        self,
        kernel: Kernel | Literal["auto"] = "auto",
        *,
        priors: ArrayLike | None = None,
        class_weight: Mapping[Any, float] | Literal["balanced"] | None = None,
        weighting: Weighting = "auto",
        binarize: float | None = None,
        categorical: LevelOption = None,
        ordered: LevelOption = None,
        handle_unknown: HandleUnknown = "error",
        missing: Missing = "raise",
        max_iter: int = 500,
        tol: float = 1e-5,
        n_jobs: int | None = None,
        random_state: Seed = None,
        verbose: Verbosity = "auto",
    ) -> None:
        self.kernel = kernel
        self.priors = priors
        self.class_weight = class_weight
        self.weighting = weighting
        self.binarize = binarize
        self.categorical = categorical
        self.ordered = ordered
        self.handle_unknown = handle_unknown
        self.missing = missing
        self.max_iter = max_iter
        self.tol = tol
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        # The estimator checks use continuous data, of which thresholding keeps little.
        tags.classifier_tags.poor_score = True
        return tags

    def fit(self, X: MatrixLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Keep a packed copy of X and tune the kernel."""
        stopping = Stopping(self.max_iter, self.tol)
        rng = tuning_generator(self.random_state)
        with running(self.n_jobs, self.verbose, "Tuning"):
            pooled, schema = self._observations(X, sample_weight)
            kernel = self._named_kernel(X, schema)
            classes, labels = _encode(require_y(self, y), pooled)
            data = LabelledObservations(pooled, labels, len(classes))
            priors = self._priors(data, classes)
            if kernel is not None and pooled.gaps is not None:
                kernel._check_gaps("label")
            data = completed_within_classes(data, rng)
            independent = LabelledObservations(
                *independent_observations(data.pooled, data.labels)[:2], len(classes)
            )
            tuner = LabelTuner(independent, stopping, rng)
            evaluator = (kernel or choose_for_labels(independent, stopping, rng))._fit(tuner)
            if not evaluator.non_negative:
                raise ValueError("This kernel may be negative, so it cannot give probabilities.")
            if tuner.passes and independent.pooled.can_leave_out:
                warn_if_unsmoothed(evaluator, tuner.queries)
            importances = _importances(evaluator, tuner)
            if importances is not None and schema is not None:
                importances = schema.spread(importances)
        tuner.warn_if_unfinished()
        self._remember_fit(X, schema, evaluator.kernel(), tuner)
        self._model = ClassDensities(evaluator.kernel(), data)
        self.classes_, self.priors_ = classes, priors
        self.__dict__.pop("feature_importances_", None)
        if importances is not None:
            self.feature_importances_ = importances
        return self

    def predict_log_proba(self, X: MatrixLike) -> Floats:
        """Return the log probability of each class, in the order of `classes_`."""
        with running(self.n_jobs, self.verbose, "Predicting"):
            rows = self._query_rows(X, self.missing)
            joint = class_log_densities(self._model.evaluator, self._model.data, rows) + log(
                self.priors_
            )
        if (unreached := np.isneginf(joint).all(axis=1)).any():
            warnings.warn(
                f"The kernel gives {unreached.sum()} rows no probability in any class, so they "
                "get the priors.",
                RuntimeWarning,
                stacklevel=2,
            )
            joint[unreached] = log(self.priors_)
        joint -= joint.max(axis=1, keepdims=True)
        return np.asarray(joint - log(exp(joint).sum(axis=1, keepdims=True)))

    def predict_proba(self, X: MatrixLike) -> Floats:
        """Return the probability of each class, in the order of `classes_`."""
        return exp(self.predict_log_proba(X))

    def predict(self, X: MatrixLike) -> Array:
        """Return the likeliest class of each row."""
        likeliest = self.predict_log_proba(X).argmax(axis=1)
        return np.asarray(self.classes_[likeliest])

    def _priors(self, data: LabelledObservations, classes: Array) -> Floats:
        priors = data.totals / float(data.totals.sum())
        if self.priors is not None:
            priors = check_range(self.priors, "priors", 0, 1)
            if priors.shape != (data.classes,) or abs(priors.sum() - 1) > 1e-6:
                raise ValueError(
                    f"priors must be {data.classes} numbers that sum to 1, not {priors}."
                )
        if self.class_weight is None:
            return priors
        weighted = priors * _class_weights(self.class_weight, classes, data.totals)
        if not weighted.any():
            raise ValueError("class_weight leaves no class with any weight.")
        return np.asarray(weighted / weighted.sum())

    def _saved_state(self) -> Fields:
        return self._kernel_state(self._model.kernel, self._model.data.pooled) | {
            "labels": self._model.data.labels,
            "classes": self.classes_,
            "priors": self.priors_,
            "importances": getattr(self, "feature_importances_", None),
        }

    def _restore(self, fields: Fields) -> None:
        data, count = self._restore_kernel(fields), len(fields["classes"])
        labels = check_length(check_indices(fields["labels"], count), len(data.row_weights))
        self.classes_ = check_length(fields["classes"], count)
        self.priors_ = check_length(check_range(fields["priors"], "priors", 0, 1), count)
        self._model = ClassDensities(fields["kernel"], LabelledObservations(data, labels, count))
        self._check_layout(self._model.evaluator.width, data.levels)
        if not self.priors_.any():
            raise ValueError("the priors are wrong")
        if fields["importances"] is not None:
            importances = check_range(fields["importances"], "importances", 0, np.inf)
            self.feature_importances_ = check_length(importances, fields["width"])

    def _summary(self) -> dict[str, str]:
        classes = ", ".join(map(str, self.classes_[:10])) + ", ..." * (len(self.classes_) > 10)
        return self._kernel_summary(self._model.data.pooled, classes=classes)

    def _risk_summary(self) -> tuple[str, str, str]:
        data = self._model.data
        shares = data.totals / data.totals.sum()
        loss = LabelTuner(data, Stopping(), np.random.default_rng(0)).risk_of(self._model.evaluator)
        return "log loss of the label", f"{loss:.4f}", f"{-np.sum(shares * np.log(shares)):.4f}"


def _encode(y: ArrayLike, pooled: Observations) -> tuple[Array, Array]:
    labels = column_or_1d(y, warn=True)
    check_consistent_length(labels, pooled.row_weights)
    if labels.dtype.kind == "f" and not np.isfinite(labels).all():
        raise ValueError(f"y holds NaN or infinity at row {np.argmin(np.isfinite(labels))}.")
    check_classification_targets(labels)
    classes, codes = np.unique(labels, return_inverse=True)
    if len(classes) < 2:
        raise ValueError(f"y has only one class, {classes.tolist()[0]!r}; at least two are needed.")
    return classes, codes


def _class_weights(given: Any, classes: Array, totals: Floats) -> Floats:
    if isinstance(given, str) and given == "balanced":
        return np.asarray(np.divide(1, totals, out=np.zeros(len(totals)), where=totals > 0))
    if not isinstance(given, Mapping):
        raise ValueError(f"class_weight must be 'balanced' or a dict, not {given!r}.")
    # As in scikit-learn, a class may be absent from y only if all that are present are listed.
    if (unknown := set(given) - set(classes.tolist())) and not set(classes.tolist()) <= set(given):
        raise ValueError(f"class_weight names {unknown.pop()!r}, which is not a class in y.")
    return check_range(
        [given.get(label, 1) for label in classes.tolist()], "class_weight", 0, 1e100
    )


def _importances(evaluator: Evaluator, tuner: LabelTuner) -> Floats | None:
    if hasattr(evaluator, "importances"):
        evidence = evaluator.importances(tuner.contrast)
    elif isinstance(evaluator, FlipEvaluator):
        evidence = _flip_evidence(evaluator, tuner)
    else:
        return None
    evidence = np.where(evidence > 1e-12, evidence, 0)
    return (
        evidence / evidence.sum() if evidence.any() else np.full(len(evidence), 1 / len(evidence))
    )


def _flip_evidence(evaluator: FlipEvaluator, tuner: LabelTuner) -> Floats:
    flips = np.clip(np.broadcast_to(evaluator.flips, evaluator.width), 1e-12, 0.5)
    by_flip = tuner.contrast(WeightedAitchisonAitken(flips)._evaluator(evaluator.width))
    # The derivative by a flip is the excess of mismatches over its variance.
    return np.asarray(-by_flip * flips * (1 - flips) * (np.log1p(-flips) - np.log(flips)))
