"""Moving between rows and a cube: an array with a number for each of the 2^n possible rows."""

import numpy as np

from .. import _core
from .._data import BitMatrix, QuerySet, ReferenceSet
from .._utils import Array, Floats, Ints, Signed, job


def cells_of(rows: BitMatrix) -> Ints:
    return rows._words[:, 0].view(np.int64)


def rows_of(cells: Ints, width: int) -> BitMatrix:
    return BitMatrix._of(cells.astype(np.uint64)[:, np.newaxis], width)


def tabulate(cells: Ints, weights: Floats, width: int) -> Floats:
    return np.asarray(np.bincount(cells, weights, 1 << width), np.float64)


def frequency_cube(reference: ReferenceSet) -> Floats:
    return tabulate(cells_of(reference.rows), reference.weights / reference.total, reference.width)


def outer_product(factors: Floats) -> Floats:
    """The cube whose cell x is the product of factors[j, x_j]."""
    cube = np.ones(1)
    for pair in factors:
        cube = np.outer(pair, cube).ravel()
    return cube


def inner(a: Floats, b: Floats) -> float:
    """Not by BLAS, whose sum depends on its number of threads."""
    return float(np.einsum("i,i->", a, b))


def own_weights(queries: QuerySet) -> Floats:
    """The weight that stays in each query's own cell."""
    if queries.kept is not None:
        return queries.kept
    # With one word a row, the reference set's order is that of its cells.
    sources, cells = cells_of(queries.reference.rows), cells_of(queries.rows)
    nearest = np.minimum(np.searchsorted(sources, cells), len(sources) - 1)
    return np.where(sources[nearest] == cells, queries.reference.weights[nearest], 0)


def draw(cumulative: Floats, count: int, rng: np.random.Generator) -> Ints:
    """Cells at random, given the running total of a cube."""
    return np.asarray(np.searchsorted(cumulative, rng.random(count) * cumulative[-1], "right"))


def mass_by_column(cube: Floats) -> Floats:
    """For each column, the sum of the cells that have it set."""
    sums = []
    while len(cube) > 1:
        low, high = cube.reshape(2, -1)
        sums.append(high.sum())
        cube = low + high
    return np.array(sums[::-1])


def everywhere(reference: ReferenceSet) -> QuerySet:
    return reference.queries(rows_of(np.arange(1 << reference.width), reference.width))


def sum_out(cube: Floats, queries: QuerySet) -> tuple[Signed, Signed]:
    """Each query's total over its gaps; and gap by gap, the part of that in which the gap is 1."""
    cells = cells_of(queries.rows)
    gaps = np.zeros_like(cells) if queries.gaps is None else cells_of(queries.gaps)
    totals, ones = _core.sum_out(cube, cells, gaps, job())
    return Signed.of(totals), Signed.of(ones)


def draw_gaps(cube: Floats, queries: QuerySet, count: int, rng: np.random.Generator) -> Array:
    """Completed rows, as uint8 [query, draw, column], from a cube without negative cells."""
    width, drawn = queries.rows.shape[1], []
    gaps = np.zeros(queries.rows.shape) if queries.gaps is None else queries.gaps.toarray()
    for known, columns in zip(cells_of(queries.rows), gaps, strict=True):
        cells = np.array([known])
        for column in np.flatnonzero(columns):
            cells = np.append(cells, cells | 1 << column)
        drawn.append(cells[draw(np.cumsum(cube[cells]), count, rng)])
    return rows_of(np.concatenate(drawn), width).toarray().reshape(len(queries), count, width)
