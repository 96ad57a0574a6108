"""Moving between rows and the table of all 2^n cells."""

import numpy as np

from .._bits import BitMatrix
from .._sample import Queries, Sample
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


def inner(a: Floats, b: Floats) -> float:
    """Not by BLAS, whose sum depends on its number of threads."""
    return float(np.einsum("i,i->", a, b))


def own_weights(queries: Queries) -> Floats:
    """The weight that stays in each query's own cell."""
    if queries.kept is not None:
        return queries.kept
    # With one word a row, the sample's order is that of its cells.
    sources, cells = cells_of(queries.sample.rows), cells_of(queries.rows)
    nearest = np.minimum(np.searchsorted(sources, cells), len(sources) - 1)
    return np.where(sources[nearest] == cells, queries.sample.weights[nearest], 0)


def draw(cumulative: Floats, count: int, rng: np.random.Generator) -> Ints:
    """Cells at random, given the running total of a table."""
    return np.asarray(np.searchsorted(cumulative, rng.random(count) * cumulative[-1], "right"))


def mass_by_column(table: Floats) -> Floats:
    """For each column, the sum of the cells that have it set."""
    sums = []
    while len(table) > 1:
        low, high = table.reshape(2, -1)
        sums.append(high.sum())
        table = low + high
    return np.array(sums[::-1])


def everywhere(sample: Sample) -> Queries:
    return sample.queries(rows_of(np.arange(1 << sample.width), sample.width))
