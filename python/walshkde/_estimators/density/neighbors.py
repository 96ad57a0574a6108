"""The training rows that carry most of an estimate."""

import numpy as np
from scipy.special import softmax

from ... import _core
from ..._data import BitMatrix, MaskedBits
from ..._utils import Floats, Ints, batches, in_portions, job
from ...kernels._evaluators.capabilities import SumsOutGaps
from .model import Density

# A row with gaps has the mean of the shares of this many completions.
_COMPLETIONS = 256


def neighbors(density: Density, rows: MaskedBits, count: int) -> tuple[Floats, Ints]:
    if not density.evaluator.non_negative:
        raise ValueError("This kernel may be negative, so the rows have no shares of an estimate.")
    if count > (available := np.count_nonzero(density.training.row_weights)):
        raise ValueError(f"n_neighbors is {count}, but there are only {available} training rows.")
    if (impossible := density.estimate(rows).sign <= 0).any():
        raise ValueError(f"Row {impossible.argmax()} has probability 0, so no row is behind it.")
    data, numbers, starts = density.data, *_given_rows(density)
    counted = np.flatnonzero(data.row_weights)
    sources, log_weights = data.reference_rows[counted], np.log(data.row_weights[counted])

    def shares_of(complete: BitMatrix) -> Floats:
        logs = density.evaluator.elements(complete, data.reference.rows).log[:, sources]
        return np.add.reduceat(softmax(logs + log_weights, axis=1), starts, axis=1)

    shares, places = np.empty((len(rows.bits), count)), np.empty((len(rows.bits), count), np.int64)
    for batch in in_portions(list(batches(len(shares), len(counted)))):
        queries = density.queries(rows.pick(batch))
        found = np.empty((len(queries), len(numbers)))
        if (complete := queries.gap_counts() == 0).any():
            found[complete] = shares_of(queries.rows[complete])
        for row in np.flatnonzero(~complete):
            # The same numbers for each row, so that its answer does not depend on the others.
            drawn = density.evaluator.require(SumsOutGaps).draw_gaps(
                queries.take([row]), _COMPLETIONS, np.random.default_rng(0)
            )[0]
            parts = batches(_COMPLETIONS, len(counted))
            found[row] = sum(shares_of(BitMatrix(drawn[part])).sum(axis=0) for part in parts)
            found[row] /= _COMPLETIONS
        places[batch] = _core.largest_places(found, count, job())
        shares[batch] = np.take_along_axis(found, places[batch], axis=1)
    return shares, numbers[places]


def _given_rows(density: Density) -> tuple[Ints, Ints]:
    """The given rows that count, and where each one's run of smoothed rows starts."""
    numbers = np.flatnonzero(density.training.row_weights)
    if density.completions is None:
        return numbers, np.arange(len(numbers))
    numbers = numbers[np.argsort(density.completions[numbers])]
    return numbers, np.append(0, density.completions[numbers[:-1]] + 1)
