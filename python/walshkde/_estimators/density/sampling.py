"""Drawing rows: freely or given some cells, and with or without the training rows."""

import numpy as np

from ... import _core
from ..._data import BitMatrix, MaskedBits, QuerySet, ReferenceSet
from ..._engine import hypercube
from ..._engine.costs import require_cube
from ..._utils import Array, Floats, batches, job
from ...kernels._evaluators.capabilities import Draws, SumsOutGaps
from ..unseen_rows import draw_unseen
from .model import Density

# Up to this width, if rejection fails, rows are drawn from the cube with the training rows removed.
_SMALL_CUBE = 22


def draw_rows(
    density: Density, count: int, given: MaskedBits | None, rng: np.random.Generator
) -> Array:
    """`given` is one row, whose gaps are drawn."""
    if given is not None and density.estimate(given).sign[0] <= 0:
        raise ValueError(
            "The known cells of given have probability 0, so nothing follows from them."
        )
    if not density.evaluator.non_negative:
        return _draw_from_cube(_checked_cube(density), count, given, rng)
    reference = density.data.reference
    shown = slice(None) if density.visible is None else density.visible
    drawn = np.empty((count, np.arange(reference.width)[shown].size), np.uint8)
    if given is None:
        evaluator = density.evaluator.require(Draws)
        sources = rng.choice(len(reference), count, p=reference.weights / reference.total)
        for batch in batches(count, reference.width):
            drawn[batch] = evaluator.draw_near(reference.drawn_rows(sources[batch], rng), rng)[
                :, shown
            ]
    else:
        completer, query = density.evaluator.require(SumsOutGaps), density.queries(given)
        for batch in batches(count, reference.width):
            drawn[batch] = completer.draw_gaps(query, batch.stop - batch.start, rng)[0][:, shown]
    return drawn


def draw_new_rows(
    density: Density, count: int, given: MaskedBits | None, rng: np.random.Generator
) -> Array:
    """The same distribution, but without the training rows."""
    training = _training_rows(density)
    drawn = draw_unseen(lambda size: draw_rows(density, size, given, rng), training, count)
    return _draw_rare_rows(density, training, count, given, rng) if drawn is None else drawn


def _training_rows(density: Density) -> BitMatrix:
    """Distinct and sorted. They include the completed rows, and those of weight 0."""
    parts = [MaskedBits(data.patterns, data.gaps) for data in {density.data, density.training}]
    rows = MaskedBits.stacked([MaskedBits(part.bits[~part.have_gaps()]) for part in parts]).bits
    rows = rows if density.visible is None else rows[:, density.visible]
    return rows[_core.distinct_rows(rows._view(), job())[0]]


def _draw_rare_rows(
    density: Density,
    training: BitMatrix,
    count: int,
    given: MaskedBits | None,
    rng: np.random.Generator,
) -> Array:
    advice = "Use a wider kernel" + (", or give fewer cells." if given is not None else ".")
    if training.shape[1] > _SMALL_CUBE or density.data.levels is not None:
        raise ValueError(f"Cannot exclude the training rows: nearly every draw is one. {advice}")
    cube = _checked_cube(density).copy()
    cube[hypercube.cells_of(training)] = 0
    if not (cube.any() if given is None else hypercube.sum_out(cube, _asked(given))[0].sign[0]):
        raise ValueError("Cannot exclude the training rows: the model allows no other row.")
    return _draw_from_cube(cube, count, given, rng)


def _asked(given: MaskedBits) -> QuerySet:
    return ReferenceSet(given.bits, np.ones(1)).queries(*given)


def _checked_cube(density: Density) -> Floats:
    if not density.evaluator.non_negative:
        what = "This kernel may be negative, so sampling from it"
        require_cube(density.evaluator.width, what, "Use a kernel that cannot be negative.")
    cube = density.cube()
    if negative := np.count_nonzero(cube < 0):
        raise ValueError(
            f"Cannot sample: {negative} of the {len(cube)} rows have a negative estimate. Fit "
            "with negative='clip', or use a kernel that cannot be negative."
        )
    return cube


def _draw_from_cube(
    cube: Floats, count: int, given: MaskedBits | None, rng: np.random.Generator
) -> Array:
    if given is not None:
        return np.asarray(hypercube.draw_gaps(cube, _asked(given), count, rng)[0])
    cells = hypercube.draw(np.cumsum(cube), count, rng)
    return hypercube.rows_of(cells, len(cube).bit_length() - 1).toarray()
