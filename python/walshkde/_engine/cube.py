"""Moving between rows and the table of all 2^n cells."""

import numpy as np

from .._bits import BitMatrix
from .._sample import Sample
from .._types import Floats, Ints


def cells_of(rows: BitMatrix) -> Ints:
    return rows._words[:, 0].view(np.int64)


def rows_of(cells: Ints, width: int) -> BitMatrix:
    return BitMatrix._of(cells.astype(np.uint64)[:, np.newaxis], width)


def tabulate(cells: Ints, weights: Floats, width: int) -> Floats:
    return np.asarray(np.bincount(cells, weights, 1 << width), np.float64)


def frequency_table(sample: Sample) -> Floats:
    return tabulate(cells_of(sample.rows), sample.weights / sample.total, sample.width)


def outer_product(factors: Floats) -> Floats:
    """The table whose cell x is the product of factors[j, x_j]."""
    table = np.ones(1)
    for pair in factors:
        table = np.outer(pair, table).ravel()
    return table
