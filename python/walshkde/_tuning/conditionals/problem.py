"""What the conditionals learn from: left-out rows, with their targets and kernel shares."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._data import MaskedBits, Observations, QuerySet
from ..._engine.logistic import Design
from ..._utils import Array, Bools, Floats, Ints, cached_property

_HELD_OUT = 0.2


class LeftOutRows(NamedTuple):
    """Training rows as queries without themselves. A row may occur both held out and not."""

    queries: QuerySet
    held_out: Bools


def left_out_rows(data: Observations, most_rows: int, rng: np.random.Generator) -> LeftOutRows:
    if not data.can_leave_out:
        raise ValueError("Leave-one-out needs at least two rows, but X has 1 sample.")
    some = data.thinned(most_rows, rng)
    held = some.sampled(_HELD_OUT, rng).row_weights
    weights = np.array([some.row_weights - held, held])
    held_out, rows = np.nonzero(weights)
    queries = data.reference.queries(*data.rows(rows)).leaving_out(
        data.reference_rows[rows], data.removed[rows]
    )
    return LeftOutRows(replace(queries, weights=weights[held_out, rows]), held_out > 0)


@dataclass(frozen=True, eq=False)
class Problem:
    rows: LeftOutRows
    design: Design
    # [target, row]. A gap is a cell that does not count.
    targets: MaskedBits
    # [target, kernel, row]. With no kernels, the conditionals have only sparse terms.
    shares: Array
    # For each target, over the whole reference set: the weight of its ones, and of all its cells.
    ones: Floats
    totals: Floats
    # [target, 2]: the range of the design's columns that it may not use.
    excluded: Ints
    # How much of the row each target sees, from 0 to 1.
    context: Floats

    @cached_property
    def rarer(self) -> Floats:
        return np.maximum(np.minimum(self.ones, self.totals - self.ones), 0)

    @property
    def reals(self) -> int:
        """How many real features each target's regression has, with the intercept."""
        return 2 + 2 * int(self.shares.shape[1])

    def cells(self, targets: Ints) -> tuple[Array, Array]:
        """At [target, row]: the values, and whether they count."""
        bits, gaps = self.targets.pick(targets)
        return bits.toarray(), np.ones(bits.shape, bool) if gaps is None else gaps.toarray() == 0
