"""The classifier."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import entr
from sklearn.base import ClassifierMixin, clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_consistent_length, column_or_1d

from .._data import LabelledObservations, LevelOption, MaskedBits, Observations, Weighting, as_rows
from .._tuning.copies import independent_observations, warn_if_unsmoothed
from .._tuning.fitting import completed_within_classes
from .._tuning.label_tuner import LabelTuner, class_log_densities
from .._tuning.optimizers import Stopping
from .._tuning.stack.learning import learn_stack
from .._tuning.stack.model import Stack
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
from ..kernels import AitchisonAitken, Kernel, WeightedAitchisonAitken
from ..kernels._evaluators.base import Evaluator
from ..kernels._evaluators.flip import FlipEvaluator
from .base import HandleUnknown, KernelEstimator, Missing, require_y, tuning_generator
from .saved_regressions import restored_stack, saved_stack
from .saved_rows import Fields


@dataclass(frozen=True, eq=False)
class ClassDensities(PicklesFields):
    """A fitted classifier: a fully specified kernel, the rows of each class, and maybe a stack."""

    kernel: Kernel
    data: LabelledObservations
    stack: Stack | None = None

    @cached_property
    def evaluator(self) -> Evaluator:
        return self.kernel._evaluator_on(
            self.data.pooled.patterns.shape[1], self.data.pooled.levels
        )

    @cached_property
    def _plain_data(self) -> LabelledObservations:
        return replace(self.data, pooled=replace(self.data.pooled, levels=None))

    def log_likelihoods(self, rows: MaskedBits) -> Floats:
        """At [row, class], up to a constant in each row."""
        if self.stack is None:
            return class_log_densities(self.evaluator, self.data, rows)
        totals = self.data.totals
        return self.stack.log_chances(self._plain_data, rows) - log(np.where(totals, totals, 1))


class _Fitted(NamedTuple):
    model: ClassDensities
    # For each column of the schema, if the model has any.
    importances: Floats | None
    passes: int
    converged: bool


class BinaryKDEClassifier(ClassifierMixin, KernelEstimator):  # type: ignore[misc]
    """Calibrated class probabilities from kernel estimates and linear models.

    Parameters
    ----------
    kernel : Kernel or "auto"
        "auto" is a stack: it weighs kernel estimates, kernel ridge regressions, a logistic
        regression and naive Bayes by how well each predicts rows that it has not seen. A named
        kernel means Bayes' rule alone, with that kernel for all classes; it must not be negative.
        `AitchisonAitken` learns one flip, and `WeightedAitchisonAitken` a weight for each column.
    priors : array of shape (n_classes,), optional
        In the order of `classes_`. By default, the classes' shares of the training weight.
    class_weight : dict or "balanced", optional
        Multiplies each class's prior. "balanced" makes the classes' shares equal.
    binarize
        As for `BinaryKDE`.
    categorical
        As for `BinaryKDE`.
    ordered
        As for `BinaryKDE`.
    handle_unknown
        As for `BinaryKDE`.
    missing
        As for `BinaryKDE`.
    weighting
        As for `BinaryKDE`.
    max_iter
        As for `BinaryKDE`.
    tol
        As for `BinaryKDE`.
    n_jobs
        As for `BinaryKDE`.
    random_state
        As for `BinaryKDE`.
    verbose
        As for `BinaryKDE`.

    Attributes
    ----------
    classes_ : ndarray
    priors_ : ndarray
    kernel_ : Kernel
        Of a stack, the kernel that predicts best on its own.
    feature_importances_ : ndarray of shape (n_features,)
        Each column's share of the evidence. In a stack, that is how far the column moves the
        stack's log odds toward a row's own class. For the Aitchison-Aitken kernels it is the
        column's weight, times how much more often a row differs there from its neighbours in other
        classes than from those in its own. Other kernels have none.
    n_iter_ : int
    converged_ : bool
    levels_ : dict
        The levels of each column that has them, sorted or as declared, by its name or number.
    n_features_in_ : int
    feature_names_in_ : ndarray of str

    See Also
    --------
    BinaryOutlierDetector : Whether a row is of a kind that the classifier has seen.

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
        # The estimator checks use two continuous columns, of which a threshold keeps two bits.
        tags.classifier_tags.poor_score = self.binarize is not None
        return tags

    def fit(self, X: MatrixLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Keep a packed copy of X, and tune the model to predict y.

        Parameters
        ----------
        X : array-like, frame or sparse matrix of shape (n_rows, n_features)
        y : array-like of shape (n_rows,)
        sample_weight : array of shape (n_rows,), optional

        Returns
        -------
        self
        """
        stopping = Stopping(self.max_iter, self.tol)
        rng = tuning_generator(self.random_state)
        X = as_rows(X)
        with running(self.n_jobs, self.verbose, "Tuning"):
            pooled, schema = self._observations(X, sample_weight, self.missing)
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
            if kernel is None:
                fitted = _fit_stack(data, independent, stopping, rng)
            else:
                fitted = _fit_bayes(kernel, data, independent, stopping, rng)
        self._remember_columns(X, schema)
        self._model, self.kernel_ = fitted.model, clone(fitted.model.kernel)
        self.n_iter_, self.converged_ = fitted.passes, fitted.converged
        self.classes_, self.priors_ = classes, priors
        self.__dict__.pop("feature_importances_", None)
        if (shares := fitted.importances) is not None:
            self.feature_importances_ = shares if schema is None else schema.spread(shares)
        return self

    def predict_log_proba(self, X: MatrixLike) -> Floats:
        """Return the log probability of each class, in the order of `classes_`.

        Parameters
        ----------
        X : array-like, frame or sparse matrix of shape (n_rows, n_features)

        Returns
        -------
        array of shape (n_rows, n_classes)
        """
        with running(self.n_jobs, self.verbose, "Predicting"):
            rows = self._query_rows(X, self.missing)
            joint = self._model.log_likelihoods(rows) + log(self.priors_)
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
        """Return the probability of each class, in the order of `classes_`.

        Parameters
        ----------
        X : array-like, frame or sparse matrix of shape (n_rows, n_features)

        Returns
        -------
        array of shape (n_rows, n_classes)
        """
        return exp(self.predict_log_proba(X))

    def predict(self, X: MatrixLike) -> Array:
        """Return the likeliest class of each row.

        Parameters
        ----------
        X : array-like, frame or sparse matrix of shape (n_rows, n_features)

        Returns
        -------
        array of shape (n_rows,)
        """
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
            "stack": self._model.stack and saved_stack(self._model.stack),
        }

    def _restore(self, fields: Fields) -> None:
        data, count = self._restore_kernel(fields), len(fields["classes"])
        labels = check_length(check_indices(fields["labels"], count), len(data.row_weights))
        self.classes_ = check_length(fields["classes"], count)
        self.priors_ = check_length(check_range(fields["priors"], "priors", 0, 1), count)
        stack = fields.get("stack") and restored_stack(
            fields["stack"], data.patterns.shape[1], count
        )
        self._model = ClassDensities(
            fields["kernel"], LabelledObservations(data, labels, count), stack or None
        )
        self._check_layout(self._model.evaluator.width, data.levels)
        if not self.priors_.any():
            raise ValueError("the priors are wrong")
        if fields["importances"] is not None:
            importances = check_range(fields["importances"], "importances", 0, np.inf)
            self.feature_importances_ = check_length(importances, fields["width"])

    def _summary(self) -> dict[str, str]:
        classes = ", ".join(map(str, self.classes_[:10])) + ", ..." * (len(self.classes_) > 10)
        lines = self._kernel_summary(self._model.data.pooled, classes=classes)
        if self._model.stack is not None:
            lines["kernel"] += ", stacked with ridge regressions and linear models"
        return lines

    def _risk_summary(self) -> tuple[str, str, str]:
        data = self._model.data
        shares = data.totals / data.totals.sum()
        if self._model.stack is not None:
            name, loss = "held-out log loss of the label", self._model.stack.loss
        else:
            tuner = LabelTuner(data, Stopping(), np.random.default_rng(0))
            caveat = "; optimistic, since the kernel was tuned on it" * (self.n_iter_ > 0)
            name = f"leave-one-out log loss of the label{caveat}"
            loss = float(tuner.risk_of(self._model.evaluator))
        return name, f"{loss:.4f}", f"{entr(shares).sum():.4f}"


def _fit_stack(
    data: LabelledObservations,
    independent: LabelledObservations,
    stopping: Stopping,
    rng: np.random.Generator,
) -> _Fitted:
    stack, importances, passes, converged = learn_stack(independent, stopping.max_iter, rng)
    if not converged:
        warnings.warn(
            f"The stack's weights did not converge in max_iter={stopping.max_iter} iterations.",
            ConvergenceWarning,
            stacklevel=3,
        )
    if (levels := data.pooled.levels) is not None:
        importances = np.add.reduceat(importances, levels.starts[:-1])
    model = ClassDensities(AitchisonAitken(float(stack.flips[1])), data, stack)
    return _Fitted(model, importances, passes, converged)


def _fit_bayes(
    kernel: Kernel,
    data: LabelledObservations,
    independent: LabelledObservations,
    stopping: Stopping,
    rng: np.random.Generator,
) -> _Fitted:
    tuner = LabelTuner(independent, stopping, rng)
    evaluator = kernel._fit(tuner)
    if not evaluator.non_negative:
        raise ValueError("This kernel may be negative, so it cannot give probabilities.")
    if tuner.passes and independent.pooled.can_leave_out:
        warn_if_unsmoothed(evaluator, tuner.queries)
    importances = _importances(evaluator, tuner)
    tuner.warn_if_unfinished()
    return _Fitted(
        ClassDensities(evaluator.kernel(), data), importances, tuner.passes, tuner.converged
    )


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
