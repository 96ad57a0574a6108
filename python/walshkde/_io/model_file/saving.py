"""Saving and loading fitted estimators."""

import os
from typing import Any

from sklearn.utils.validation import check_is_fitted

from ..._estimators.base import BinaryEstimator
from ..._utils import Array
from . import container
from .values import ESTIMATORS, decode, encode

# What a field of the wrong kind may raise.
_DAMAGE = ValueError, TypeError, LookupError, AttributeError, ArithmeticError, RecursionError


def save(model: BinaryEstimator, path: str | os.PathLike[str]) -> None:
    """Write a fitted estimator to one file, which every later release can load.

    The file holds the training rows, and no code. An earlier file at `path` stays whole unless the
    new one is complete.
    """
    if type(model) not in ESTIMATORS:
        raise TypeError(f"Expected an estimator of walshkde, not {type(model).__name__}.")
    check_is_fitted(model)
    fields = {"estimator": model} | model._saved_state()
    arrays: list[Array] = []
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
        model._restore(fields)
    except _DAMAGE as error:
        raise ValueError(f"{os.fspath(path)} is damaged: {error!r}") from error
    return model
