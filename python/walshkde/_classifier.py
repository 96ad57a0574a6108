"""The classifier."""

import warnings
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_consistent_length, column_or_1d

from ._auto_labels import choose_for_labels
from ._checks import check_range
from ._estimator import KernelEstimator, Missing, require_y, tuning_generator
from ._label_tuning import LabelledSet, LabelTuner
from ._lazy import cached_property
from ._optimize import Stopping
from ._runtime import running
from ._signed import exp, log
from ._training import TrainingSet
from ._types import Array, Floats, MatrixLike, Seed, Verbosity
from .kernels import Kernel, WeightedAitchisonAitken
from .kernels._flip_rule import FlipRule
from .kernels._rule import Rule


class ClassDensities:
    """A fitted classifier: a fully specified kernel and the rows of each class."""

    def __init__(self, kernel: Kernel, data: LabelledSet) -> None:
        self.kernel = kernel
        self.data = data

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.kernel, self.data)

    @cached_property
    def rule(self) -> Rule:
        return self.kernel._rule(self.data.pooled.patterns.shape[1])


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
    binarize, missing, max_iter, tol, n_jobs, random_state, verbose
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
        binarize: float | None = None,
        missing: Missing = "raise",
        max_iter: int = 500,
        tol: float = 1e-5,
        n_jobs: int | None = None,
        random_state: Seed = None,
        verbose: Verbosity = "auto",
    ) -> None:
        self.kernel = kernel
        self.priors = priors
        self.binarize = binarize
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
        """Keep a packed copy of X and tune the kernel. `sample_weight` holds counts."""
        kernel, stopping = self._named_kernel(X), Stopping(self.max_iter, self.tol)
        rng = tuning_generator(self.random_state)
        with running(self.n_jobs, self.verbose, "Tuning"):
            pooled = TrainingSet.of(self._read(X, self.missing), sample_weight)
            classes, labels = _encode(require_y(self, y), pooled)
            data = LabelledSet(pooled, labels, len(classes))
            priors = self._priors(data)
            tuner = LabelTuner(data, stopping, rng)
            rule = (kernel or choose_for_labels(data, stopping, rng))._fit(tuner)
            if not rule.non_negative:
                raise ValueError("This kernel may be negative, so it cannot give probabilities.")
            importances = _importances(rule, tuner) if isinstance(rule, FlipRule) else None
        tuner.warn_if_unfinished()
        self._remember_fit(X, rule.kernel(), tuner)
        self._model = ClassDensities(rule.kernel(), data)
        self.classes_, self.priors_ = classes, priors
        self.__dict__.pop("feature_importances_", None)
        if importances is not None:
            self.feature_importances_ = importances
        return self

    def predict_log_proba(self, X: MatrixLike) -> Floats:
        """Return the log probability of each class, in the order of `classes_`."""
        with running(self.n_jobs, self.verbose, "Predicting"):
            rows = self._query_rows(X, self.missing)
            joint = self._model.data.log_densities(self._model.rule, rows) + log(self.priors_)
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

    def _priors(self, data: LabelledSet) -> Floats:
        if self.priors is None:
            return data.totals / float(data.totals.sum())
        priors = check_range(self.priors, "priors", 0, 1)
        if priors.shape != (data.classes,) or abs(priors.sum() - 1) > 1e-6:
            raise ValueError(f"priors must be {data.classes} numbers that sum to 1, not {priors}.")
        return priors


def _encode(y: ArrayLike, pooled: TrainingSet) -> tuple[Array, Array]:
    labels = column_or_1d(y, warn=True)
    check_consistent_length(labels, pooled.row_weights)
    if labels.dtype.kind == "f" and not np.isfinite(labels).all():
        raise ValueError(f"y holds NaN or infinity at row {np.argmin(np.isfinite(labels))}.")
    check_classification_targets(labels)
    classes, codes = np.unique(labels, return_inverse=True)
    if len(classes) < 2:
        raise ValueError(f"y has only one class, {classes.tolist()[0]!r}; at least two are needed.")
    return classes, codes


def _importances(rule: FlipRule, tuner: LabelTuner) -> Floats:
    flips = np.clip(np.broadcast_to(rule.flips, rule.width), 1e-12, 0.5)
    by_flip = tuner.contrast(WeightedAitchisonAitken(flips)._rule(rule.width))
    # The derivative by a flip is the excess of mismatches over its variance.
    evidence = -by_flip * flips * (1 - flips) * (np.log1p(-flips) - np.log(flips))
    evidence = np.where(evidence > 1e-12, evidence, 0)
    return evidence / evidence.sum() if evidence.any() else np.full(rule.width, 1 / rule.width)
