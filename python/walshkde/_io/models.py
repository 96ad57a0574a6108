"""Saving and loading fitted estimators. The field names here are the file format."""

import os
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from .._bits import BitMatrix
from .._checks import check_count, check_number, check_range
from .._classifier import BinaryKDEClassifier, ClassDensities
from .._density import Density
from .._kde import BinaryKDE
from .._label_tuning import LabelledSet
from .._risk import check_risk
from .._sample import Rows
from .._selector import Interaction, WalshSelector
from .._training import TrainingSet, check_weights
from .._types import Array, Ints
from ..kernels._kernel import check_kernel
from . import container
from .values import decode, encode

Model = BinaryKDE | BinaryKDEClassifier | WalshSelector


def save(model: Model, path: str | os.PathLike[str]) -> None:
    """Write a fitted estimator to one file, which every later release can load.

    The file holds the training rows, and no code. An earlier file at `path` stays whole unless the
    new one is complete.
    """
    if type(model) not in _FIELDS:
        raise TypeError(f"Expected an estimator of walshkde, not {type(model).__name__}.")
    check_is_fitted(model)
    fields: dict[str, Any] = {"estimator": model, "width": model.n_features_in_}
    fields["names"] = (
        model.feature_names_in_.tolist() if hasattr(model, "feature_names_in_") else None
    )
    arrays: list[Array] = []
    fields |= _FIELDS[type(model)][0](model)
    container.write(path, {name: encode(value, arrays) for name, value in fields.items()}, arrays)


def load(path: str | os.PathLike[str]) -> Any:
    """Return the estimator that `save` wrote. Nothing in the file is run.

    Raises
    ------
    ValueError
        If the file is not a model, is truncated or damaged, or comes from a newer release.
    """
    try:
        content, arrays = container.read(path)
    except ValueError as error:
        raise ValueError(f"{os.fspath(path)} {error}") from error
    try:
        fields = {name: decode(value, arrays) for name, value in content.items()}
        model = fields["estimator"]
        model.n_features_in_ = check_count(fields["width"], "width", 1)
        if fields["names"] is not None:
            if not all(isinstance(name, str) for name in fields["names"]):
                raise ValueError("a column's name is not text")
            model.feature_names_in_ = _sized(np.array(fields["names"], object), fields["width"])
        _FIELDS[type(model)][1](model, fields)
    except (
        ValueError,
        TypeError,
        LookupError,
        AttributeError,
        ArithmeticError,
        RecursionError,
    ) as error:
        raise ValueError(f"{os.fspath(path)} is damaged: {error!r}") from error
    return model


def _sized(array: Array, length: int) -> Array:
    if array.shape != (length,):
        raise ValueError(f"an array has shape {array.shape} instead of ({length},)")
    return array


def _numbers_below(array: Array, end: int) -> Ints:
    if array.dtype != np.int64 or array.ndim != 1 or not len(array):
        raise ValueError("expected a list of whole numbers")
    check_range(array, "An index", 0, end - 1)
    return array


def _tuned_fields(
    model: BinaryKDE | BinaryKDEClassifier, kernel: Any, data: TrainingSet
) -> dict[str, Any]:
    return {
        "kernel": kernel,
        "passes": model.n_iter_,
        "converged": model.converged_,
        "pattern_width": data.patterns.shape[1],
        "patterns": data.patterns.to_packed(),
        "gaps": None if data.gaps is None else data.gaps.to_packed(),
        "pattern_of_row": data.pattern_of_row,
        "row_weights": data.row_weights,
    }


def _restore_tuned(model: BinaryKDE | BinaryKDEClassifier, fields: dict[str, Any]) -> TrainingSet:
    model.kernel_ = clone(check_kernel(fields["kernel"]))
    model.n_iter_, model.converged_ = (
        check_count(fields["passes"], "passes", 0),
        bool(fields["converged"]),
    )
    bits = BitMatrix.from_packed(fields["patterns"], fields["pattern_width"])
    gaps = None if fields["gaps"] is None else BitMatrix.from_packed(fields["gaps"], bits.shape[1])
    if gaps is not None and (
        gaps.shape != bits.shape
        or (gaps._words & bits._words).any()
        or not model.kernel_._fits_gaps()
    ):
        raise ValueError("the gaps do not suit the rows or the kernel")
    # Collapsed again, so that the file need not follow the engine's order of rows.
    data = TrainingSet.of(Rows(bits, gaps))
    rows = data.pattern_of_row[_numbers_below(fields["pattern_of_row"], len(bits))]
    return data.with_rows(rows, check_weights(_sized(fields["row_weights"], len(rows)), len(rows)))


def _density_fields(model: BinaryKDE) -> dict[str, Any]:
    density = model._density
    own = {"risk": density.risk_name, "clip": density.clip, "visible": density.visible}
    return _tuned_fields(model, density.kernel, density.data) | own


def _restore_density(model: BinaryKDE, fields: dict[str, Any]) -> None:
    data, visible = _restore_tuned(model, fields), fields["visible"]
    check_risk(fields["risk"])
    width = data.patterns.shape[1]
    _sized(
        np.arange(width) if visible is None else np.unique(_numbers_below(visible, width)),
        fields["width"],
    )
    if visible is not None:
        _sized(visible, fields["width"])
    model._density = Density(fields["kernel"], data, fields["risk"], bool(fields["clip"]), visible)
    model._density.check()


def _classifier_fields(model: BinaryKDEClassifier) -> dict[str, Any]:
    return _tuned_fields(model, model._model.kernel, model._model.data.pooled) | {
        "labels": model._model.data.labels,
        "classes": model.classes_,
        "priors": model.priors_,
        "importances": getattr(model, "feature_importances_", None),
    }


def _restore_classifier(model: BinaryKDEClassifier, fields: dict[str, Any]) -> None:
    data, count = _restore_tuned(model, fields), len(fields["classes"])
    labels = _sized(_numbers_below(fields["labels"], count), len(data.row_weights))
    model.classes_ = _sized(fields["classes"], count)
    model.priors_ = _sized(check_range(fields["priors"], "priors", 0, 1), count)
    model._model = ClassDensities(fields["kernel"], LabelledSet(data, labels, count))
    if model._model.rule.width != fields["width"] or not model.priors_.any():
        raise ValueError("the width or the priors are wrong")
    if fields["importances"] is not None:
        importances = check_range(fields["importances"], "importances", 0, np.inf)
        model.feature_importances_ = _sized(importances, fields["width"])


def _selector_fields(model: WalshSelector) -> dict[str, Any]:
    interactions = [list(interaction) for interaction in model.interactions_]
    return {"scores": model.scores_, "interactions": interactions, "searched": model.n_searched_}


def _restore_selector(model: WalshSelector, fields: dict[str, Any]) -> None:
    model.scores_ = _sized(check_range(fields["scores"], "scores", 0, np.inf), fields["width"])
    model.interactions_ = [
        Interaction(
            columns, response, *(check_number(x, "A score", -np.inf, np.inf) for x in numbers)
        )
        for columns, response, *numbers in fields["interactions"]
    ]
    model.n_searched_ = dict(fields["searched"])


_FIELDS: dict[type, tuple[Any, Any]] = {
    BinaryKDE: (_density_fields, _restore_density),
    BinaryKDEClassifier: (_classifier_fields, _restore_classifier),
    WalshSelector: (_selector_fields, _restore_selector),
}
