"""Stacks and logistic conditionals as fields of a model file, named as in docs/format.md."""

import numpy as np
from scipy import sparse

from .._data import BitMatrix
from .._engine.conditionals import FEATURES, Conditionals
from .._tuning.stack.model import SCORES, Stack
from .._utils import Array, Floats, check_number, check_range
from .saved_rows import Fields

# Far above any fitted coefficient, and small enough that no sum of them overflows.
_LARGEST = 1e30


def saved_stack(stack: Stack) -> Fields:
    fields = {name: getattr(stack, name) for name in Stack.__annotations__}
    return fields | {"centres": stack.centres.to_packed()}


def restored_stack(fields: Fields, width: int, classes: int) -> Stack:
    centres = BitMatrix.from_packed(fields["centres"], width)
    if fields["weights"].shape == (SCORES - 1,):
        # It has no one-class regression.
        duals = np.concatenate([fields["duals"], np.zeros_like(fields["duals"][:1])])
        fields = fields | {"weights": np.append(fields["weights"], 0), "duals": duals}
    return Stack(
        checked_array(fields, "flips", (3,), 1e-300, 0.5),
        checked_array(fields, "linear", (2, classes, width + 1)),
        centres,
        check_number(fields["cost"], "cost", 0, 2),
        checked_array(fields, "duals", (3, classes, len(centres) + 1)),
        checked_array(fields, "weights", (SCORES,)),
        checked_array(fields, "intercepts", (classes,)),
        checked_array(fields, "noise", (classes,), 1e-300, 1),
        check_number(fields["loss"], "loss", 0, _LARGEST),
    )


def saved_conditionals(conditionals: Conditionals) -> Fields:
    terms = conditionals.terms
    return {
        "frequencies": conditionals.frequencies,
        "coefficients": conditionals.coefficients,
        "term_starts": terms.indptr.astype(np.int64),
        "term_columns": terms.indices.astype(np.int64),
        "term_values": terms.data,
    }


def restored_conditionals(fields: Fields, targets: int, width: int) -> Conditionals:
    columns, starts = fields["term_columns"], fields["term_starts"]
    if columns.dtype != np.int64 or starts.dtype != np.int64:
        raise ValueError("expected lists of whole numbers")
    checked_array(fields, "term_columns", (len(columns),), 0, width - 1)
    checked_array(fields, "term_starts", (targets + 1,), 0, len(columns))
    if np.any(np.diff(starts) < 0):
        raise ValueError("term_starts must ascend")
    values = checked_array(fields, "term_values", (len(columns),))
    return Conditionals(
        checked_array(fields, "frequencies", (targets,), 1e-100, 1 - 1e-15),
        checked_array(fields, "coefficients", (targets, 1 + FEATURES)),
        sparse.csr_array((values, columns, starts), (targets, width)),
    )


def checked_array(
    fields: Fields,
    name: str,
    shape: tuple[int, ...],
    low: float = -_LARGEST,
    high: float = _LARGEST,
) -> Floats:
    array: Array = fields[name]
    if array.shape != shape:
        raise ValueError(f"{name} has shape {array.shape} instead of {shape}")
    return check_range(array, name, low, high)
