"""Checks of numeric options."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .types import Array, Floats, Ints

_EXCERPT = 40


def check_count(value: Any, name: str, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise ValueError(f"{name} must be an integer of at least {least}, not {value!r}.")
    return int(value)


def check_range(value: Any, name: str, low: float, high: float) -> Floats:
    """A copy as floats, all finite and within [low, high]."""
    try:
        numbers = np.array(value, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be numeric, not {value!r}.") from error
    inside = np.isfinite(numbers) & (numbers >= low) & (numbers <= high)
    if not inside.all():
        raise ValueError(
            f"{name} must be finite and in [{low}, {high}], not {numbers[~inside][0]}."
        )
    return numbers


def check_number(value: Any, name: str, low: float, high: float) -> float:
    number = check_range(value, name, low, high)
    if number.ndim:
        raise ValueError(f"{name} must be one number, but it has shape {number.shape}.")
    return float(number)


def check_choice(value: Any, name: str, choices: tuple[str, ...]) -> None:
    if not isinstance(value, str) or value not in choices:
        listed = ", ".join(map(repr, choices[:-1]))
        raise ValueError(f"{name} must be {listed} or {choices[-1]!r}, not {value!r}.")


def check_column(column: Any, numbers: dict[str, int], width: int) -> int:
    """A column's number, given that or its name."""
    number = numbers.get(column) if isinstance(column, str) else column
    if (
        isinstance(number, bool)
        or not isinstance(number, int | np.integer)
        or not 0 <= number < width
    ):
        raise ValueError(
            f"There is no column {column!r}; expected a column's name, or its number from 0 to "
            f"{width - 1}."
        )
    return int(number)


def check_length(array: Array, length: int) -> Array:
    if array.shape != (length,):
        raise ValueError(f"an array has shape {array.shape} instead of ({length},)")
    return array


def check_indices(array: Array, end: int) -> Ints:
    if array.dtype != np.int64 or array.ndim != 1 or not len(array):
        raise ValueError("expected a list of whole numbers")
    check_range(array, "An index", 0, end - 1)
    return array


def excerpt(value: Any) -> str:
    """A cell or a name for a message, however long it is."""
    if isinstance(value, str | bytes):
        return repr(value) if len(value) <= _EXCERPT else f"{value[:_EXCERPT]!r}..."
    return text if len(text := repr(value)) <= _EXCERPT else f"{text[:_EXCERPT]}..."


def listing(names: Sequence[Any]) -> str:
    more = f" and {len(names) - 5:,} more" if len(names) > 5 else ""
    return ", ".join(map(excerpt, names[:5])) + more
