"""Drawing rows."""

import numpy as np

from ..._data import BitMatrix, MaskedBits
from ..._engine import hypercube
from ..._engine.costs import require_cube
from ..._utils import Array, batches
from ...kernels._evaluators.capabilities import Draws
from .model import Density


def draw_rows(density: Density, count: int, rng: np.random.Generator) -> Array:
    if not density.evaluator.non_negative:
        return _draw_from_cube(density, count, rng)
    evaluator, reference = density.evaluator.require(Draws), density.data.reference
    shown = slice(None) if density.visible is None else density.visible
    drawn = np.empty((count, np.arange(reference.width)[shown].size), np.uint8)
    sources = rng.choice(len(reference), count, p=reference.weights / reference.total)
    for batch in batches(count, reference.width):
        rows, gaps = MaskedBits(reference.rows, reference.gaps).pick(sources[batch])
        if gaps is not None:
            hidden = rng.random(rows.shape) < reference.frequencies
            rows = BitMatrix(rows.toarray() | gaps.toarray() & hidden)
        drawn[batch] = evaluator.draw_near(rows, rng)[:, shown]
    return drawn


def _draw_from_cube(density: Density, count: int, rng: np.random.Generator) -> Array:
    what = "This kernel may be negative, so sampling from it"
    require_cube(density.evaluator.width, what, "Use a kernel that cannot be negative.")
    cube = density.cube()
    if negative := np.count_nonzero(cube < 0):
        raise ValueError(
            f"Cannot sample: {negative} of the {len(cube)} rows have a negative estimate. Fit "
            "with negative='clip', or use a kernel that cannot be negative."
        )
    cells = hypercube.draw(np.cumsum(cube), count, rng)
    return hypercube.rows_of(cells, len(cube).bit_length() - 1).toarray()
