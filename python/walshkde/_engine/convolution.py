"""XOR convolutions through the Walsh transform, and knowing where that cannot be trusted."""

import numpy as np

from .. import _core
from .._data import ReferenceSet
from .._utils import Floats, Ints, job
from .hypercube import frequency_cube, inner


def transformed(cube: Floats, *, overwrite: bool = False) -> Floats:
    result = cube if overwrite else cube.copy()
    _core.transform(result, len(result), 1, job())
    return result


def _convolved(cube: Floats, other_spectrum: Floats) -> Floats:
    product = transformed(cube)
    product *= other_spectrum
    product /= len(product)
    return transformed(product, overwrite=True)


def with_reference(cube: Floats, reference: ReferenceSet) -> Floats:
    """A cube convolved with a reference set's frequencies."""
    moments = reference.memo.get_or_compute(
        "all moments", lambda: transformed(frequency_cube(reference))
    )
    return _convolved(cube, moments)


def noise_floor(cube: Floats, weights: Floats) -> float:
    """Cells of a convolution below this may have lost more than five digits to cancellation."""
    return 1e-5 * float(np.sqrt(inner(cube, cube) * inner(weights, weights)))


def direct(cube: Floats, sources: Ints, weights: Floats, cells: Ints, own: Floats) -> Floats:
    """The convolution at some cells, with the weight `own` for the source in that same cell."""
    return _core.xor_sums(cube, sources, weights, cells, job()) + own * float(cube[0])


def squared(cube: Floats, cells: Ints) -> Floats:
    """A cube convolved with itself, accurate at each of the cells."""
    wanted, place = np.unique(cells, return_inverse=True)
    values = _convolved(cube, transformed(cube))[wanted]
    if (doubtful := np.abs(values) < noise_floor(cube, cube)).any():
        sources, again = np.flatnonzero(cube), wanted[doubtful]
        values[doubtful] = direct(cube, sources, cube[sources], again, cube[again])
    return values[place].reshape(cells.shape)
