"""Rows of bits, with gaps, times real vectors. Each vector is a row of its matrix."""

from typing import NamedTuple, Self

import numpy as np

from .. import _core
from .._data import MaskedBits, ReferenceSet
from .._utils import Floats, job
from .sites import index_of


class Counts(NamedTuple):
    """The weight of the ones and of the known cells, at [vector, column]."""

    ones: Floats
    # Without gaps, its second axis has length 1.
    known: Floats


class BitProducts(NamedTuple):
    ones: _core.ReferenceIndex
    gaps: _core.ReferenceIndex | None

    @classmethod
    def of(cls, rows: MaskedBits, reference: ReferenceSet | None = None) -> Self:
        """If the rows are the reference set's, its index is shared with other kernels."""
        if reference is not None and rows.bits is reference.rows and reference.gaps is None:
            ones = index_of(reference).core
        else:
            ones = _core.ReferenceIndex(rows.bits._view(), job())
        gaps = None if rows.gaps is None else _core.ReferenceIndex(rows.gaps._view(), job())
        return cls(ones, gaps)

    def sums(self, for_known: Floats, for_one: Floats) -> Floats:
        """At [vector, row]: `for_known` over the row's known cells, and `for_one` over its ones."""
        sums = _core.bit_product(self.ones, for_one, job())
        sums += for_known.sum(axis=1, keepdims=True)
        if self.gaps is not None:
            sums -= _core.bit_product(self.gaps, for_known, job())
        return sums

    def counts(self, weights: Floats) -> Counts:
        """From weights at [vector, row]."""
        known = np.sum(weights, axis=1, keepdims=True)
        if self.gaps is not None:
            known = known - _core.transposed_bit_product(self.gaps, weights, job())
        return Counts(_core.transposed_bit_product(self.ones, weights, job()), known)
