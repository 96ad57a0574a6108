"""Helpers for Walsh terms, which are sets of 0-based columns such as ``(0, 2)``."""

import itertools
from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import ArrayLike

from ._utils.checks import check_count, check_number, check_range
from ._utils.types import Floats

__all__ = ["from_index", "of_order", "oracle_shrinkage", "to_index"]


def to_index(term: Iterable[int], *, base: int = 0) -> int:
    """Return a term's place in a dense shrinkage vector. The paper counts from ``base=1``.

    Examples
    --------
    >>> to_index((0, 2)), to_index((0, 2), base=1)
    (5, 6)
    """
    columns = [check_count(column, "A column", 0) for column in term]
    if len(set(columns)) < len(columns):
        raise ValueError(f"The term {tuple(columns)} repeats a column.")
    return base + sum(1 << column for column in columns)


def from_index(index: int, *, base: int = 0) -> tuple[int, ...]:
    """Invert `to_index`.

    Examples
    --------
    >>> from_index(6, base=1)
    (0, 2)
    """
    bits = check_count(index, "index", base) - base
    return tuple(column for column in range(bits.bit_length()) if bits >> column & 1)


def of_order(n: int, order: int) -> Iterator[tuple[int, ...]]:
    """Yield every term of `order` columns out of n, in lexicographic order.

    Examples
    --------
    >>> list(of_order(3, 2))
    [(0, 1), (0, 2), (1, 2)]
    """
    return itertools.combinations(range(check_count(n, "n", 0)), check_count(order, "order", 0))


def oracle_shrinkage(mean: ArrayLike, n_rows: float) -> Floats:
    """Return the shrinkage with the least expected squared error, given a term's true mean sign.

    Examples
    --------
    >>> oracle_shrinkage([0, 0.5, 1], 5)
    array([0.   , 0.625, 1.   ])
    """
    squared = check_range(mean, "mean", -1, 1) ** 2
    rows = check_number(n_rows, "n_rows", 1, np.inf)
    return rows * squared / ((rows - 1) * squared + 1)
