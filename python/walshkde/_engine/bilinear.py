"""The pairwise engine: sums of exp(score) over reference rows, for a score bilinear in bits."""

from typing import Any

import numpy as np

from .. import _core
from .._data import BitMatrix, Pairing
from .._utils import Array, Floats, Ints, job
from .spreading import ReferenceIndex, in_blocks, joined

# Neighbours drawn for each query. With this many, the choice of queries is the larger noise.
_DRAWS = 16


class _BilinearForms:
    """The engine's entries, which are plain arrays and so can travel, and its forms of them."""

    def __init__(
        self,
        layout: tuple[int, Array, Array],
        values: Floats,
        masked: Floats | None,
        frequent: Ints,
    ) -> None:
        self._arguments = layout, values, masked, frequent
        self._built: tuple[_core.BilinearForm, _core.BilinearForm | None] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self._arguments

    def on(self, index: ReferenceIndex) -> tuple[_core.BilinearForm, _core.BilinearForm | None]:
        if self._built is None:
            (layout, values, masked, frequent), core = self._arguments, index.core
            mask = None if masked is None else _core.BilinearForm(core, *layout, masked, frequent)
            self._built = _core.BilinearForm(core, *layout, values, frequent), mask
        return self._built


def _block_sums(
    index: ReferenceIndex,
    query_bits: BitMatrix,
    pairing: Pairing,
    forms: _BilinearForms,
    logistic: bool,
) -> tuple[Floats, Floats]:
    return _core.pair_sums(*forms.on(index), logistic, query_bits._view(), pairing, job())


def _block_rough_sums(
    index: ReferenceIndex, query_bits: BitMatrix, pairing: Pairing, forms: _BilinearForms, seed: int
) -> tuple[Floats, Ints]:
    return _core.rough_sums(forms.on(index)[0], query_bits._view(), pairing, _DRAWS, seed, job())


class BilinearSums:
    """A pair's score is the sum of `values` over the entries whose two features it has.

    `layout` is the number of query features, and each entry's query and reference feature; -1 is
    always set. A pair whose sum of `masked` is positive scores -inf. A "moment" is how often an
    entry is used: the sum over pairs of the query's coefficient times the pair's share.
    """

    def __init__(
        self,
        index: ReferenceIndex,
        layout: tuple[int, Array, Array],
        values: Floats,
        masked: Floats | None,
    ) -> None:
        self._index, self._forms = index, _BilinearForms(layout, values, masked, index.frequent)

    @property
    def forms(self) -> tuple[_core.BilinearForm, _core.BilinearForm | None]:
        return self._forms.on(self._index)

    def scores(self, features: BitMatrix) -> Floats:
        return _core.pair_scores(*self.forms, features._view(), job())

    def sums(
        self, features: BitMatrix, pairing: Pairing, *, logistic: bool = False
    ) -> tuple[Floats, Floats]:
        """Log sums, and the moments if the pairing has coefficients."""
        return joined(in_blocks(_block_sums, self._index, features, pairing, self._forms, logistic))

    def rough_sums(self, features: BitMatrix, pairing: Pairing, seed: int) -> tuple[Floats, Ints]:
        """Log sums to about 0.01, and neighbours drawn by their shares. Nothing may be masked."""
        blocks = in_blocks(_block_rough_sums, self._index, features, pairing, self._forms, seed)
        log_sums, neighbors = zip(*blocks, strict=True)
        return np.concatenate(log_sums), np.concatenate(neighbors)

    def neighbor_moments(
        self, features: BitMatrix, neighbors: Ints, coefficients: Floats
    ) -> Floats:
        """The moments, estimated from the neighbours that `rough_sums` drew."""
        view = features._view()
        return _core.neighbor_moments(self.forms[0], view, neighbors, coefficients, job())
