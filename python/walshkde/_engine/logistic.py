"""Penalised logistic regression on bit columns and a few real features, for many targets."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from .. import _core
from .._data import BitMatrix, MaskedBits, ReferenceSet
from .._utils import MAX_COLUMNS, Array, Floats, Ints, job

# A gap in a column with a smaller share of ones counts as 0, which keeps that column sparse.
_LEAST_FILL = 1 / 32


class Penalty(NamedTuple):
    l1: float
    l2: float
    # How fast the l1 penalty's slope falls as a coefficient grows.
    relaxation: float = 0.0

    def scaled(self, factor: float) -> "Penalty":
        return Penalty(self.l1 * factor, self.l2 * factor, self.relaxation)


class Regressions(NamedTuple):
    """A fitted regression for each target."""

    # [target, column].
    coefficients: sparse.csr_array
    # [target, feature]: the intercept, and then the real features'.
    real_coefficients: Floats
    held_out_losses: Floats

    @classmethod
    def stacked(cls, parts: Sequence["Regressions"]) -> Self:
        coefficients, reals, losses = zip(*parts, strict=True)
        return cls(
            sparse.csr_array(sparse.vstack(coefficients)), np.vstack(reals), np.concatenate(losses)
        )

    def take(self, targets: Ints) -> "Regressions":
        return Regressions(self[0][targets], self[1][targets], self[2][targets])


class Design:
    """Weighted rows, laid out for the solver. A gap enters as its column's mean, `fills`."""

    def __init__(self, rows: MaskedBits, weights: Floats) -> None:
        self.weights, self.width = weights, rows.bits.shape[1]
        shares = ReferenceSet(rows.bits, weights, rows.gaps).frequencies
        self.fills = np.where(shares < _LEAST_FILL, 0, shares)
        self.columns = MaskedBits(rows.bits._transposed(), rows.gaps and rows.gaps._transposed())
        self._core = _core.Design(self.columns.bits._view(), _view(self.columns.gaps), self.fills)

    @classmethod
    def without_columns(cls, weights: Floats) -> Self:
        """For regressions on real features alone."""
        return cls(MaskedBits(BitMatrix(np.zeros((len(weights), 1), bool))), weights)

    def solve(
        self,
        targets: MaskedBits,
        penalties: Sequence[tuple[float, ...]],
        *,
        held_out: BitMatrix | None = None,
        reals: Array | None = None,
        centres: Floats | None = None,
        ridges: Floats | None = None,
        excluded: Ints | None = None,
        tolerance: float = 0.01,
        most_candidates: int = MAX_COLUMNS,
        most_rounds: int = 100,
    ) -> list[Regressions]:
        """The regressions for each `Penalty` in turn, which should grow weaker.

        `targets` and `held_out` are [target, row]; a target's gaps are skipped. `reals` are
        [target, feature, row]. The intercept and their coefficients are drawn toward `centres` by
        `ridges`. See cpp/core/logistic/logistic.hpp for the rest.
        """
        count, rows = targets.bits.shape
        reals = np.empty((count, 0, rows)) if reals is None else reals
        shape = count, 1 + reals.shape[1]
        found = _core.solve_logistic(
            self._core,
            targets.bits._view(),
            _view(targets.gaps),
            _view(held_out),
            self.weights,
            np.asarray(reals, np.float32),
            np.zeros(shape) if centres is None else np.broadcast_to(centres, shape),
            np.zeros(shape[1]) if ridges is None else ridges,
            np.zeros((count, 2), np.int64) if excluded is None else excluded,
            np.array([Penalty(*penalty) for penalty in penalties], np.float64),
            tolerance,
            most_candidates,
            most_rounds,
            job(),
        )
        steps = len(penalties)
        coefficients = sparse.csr_array(found[1:4], (count * steps, self.width))
        coefficients.sort_indices()
        dense, losses = found[0].reshape(count, steps, -1), found[4].reshape(count, steps)
        return [
            Regressions(coefficients[i::steps], dense[:, i], losses[:, i]) for i in range(steps)
        ]


def _view(bits: BitMatrix | None) -> _core.Bits | None:
    return None if bits is None else bits._view()
