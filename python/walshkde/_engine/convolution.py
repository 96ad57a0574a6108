"""XOR convolutions through the Walsh transform, and knowing where that cannot be trusted."""

import numpy as np

from .. import _core
from .._runtime import job
from .._sample import Sample
from .._types import Floats, Ints
from .cube import frequency_table, inner


def transformed(table: Floats, *, overwrite: bool = False) -> Floats:
    result = table if overwrite else table.copy()
    _core.transform(result, len(result), 1, job())
    return result


def _convolved(table: Floats, other_spectrum: Floats) -> Floats:
    product = transformed(table)
    product *= other_spectrum
    product /= len(product)
    return transformed(product, overwrite=True)


def with_sample(table: Floats, sample: Sample) -> Floats:
    """A table convolved with a sample's frequencies."""
    moments = sample.memo.recall("all moments", lambda: transformed(frequency_table(sample)))
    return _convolved(table, moments)


def noise_floor(table: Floats, weights: Floats) -> float:
    """Cells of a convolution below this may have lost more than five digits to cancellation."""
    return 1e-5 * float(np.sqrt(inner(table, table) * inner(weights, weights)))


def direct(table: Floats, sources: Ints, weights: Floats, cells: Ints, own: Floats) -> Floats:
    """The convolution at some cells, with the weight `own` for the source in that same cell."""
    return _core.xor_sums(table, sources, weights, cells, job()) + own * float(table[0])


def squared(table: Floats, cells: Ints) -> Floats:
    """A table convolved with itself, accurate at each of the cells."""
    wanted, place = np.unique(cells, return_inverse=True)
    values = _convolved(table, transformed(table))[wanted]
    if (doubtful := np.abs(values) < noise_floor(table, table)).any():
        sources, again = np.flatnonzero(table), wanted[doubtful]
        values[doubtful] = direct(table, sources, table[sources], again, table[again])
    return values[place].reshape(cells.shape)
