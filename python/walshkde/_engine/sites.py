"""Kernels that are a product of small factors, put to the pairwise engine.

Each site has a state in the query and a state in the reference row, and contributes
log_factors[site, query state, reference state]. A state is a linear function of a few bit features,
which turns the sum over sites into the engine's bilinear form.
"""

from dataclasses import dataclass, field

import numpy as np

from .. import _core
from .._data import BitMatrix, MaskedBits, Pairing, ReferenceSet
from .._utils import Array, Floats, Ints, Memo, cached_property, job
from .bilinear import BilinearSums
from .spreading import ReferenceIndex

# In place of a feature that no row has.
NEVER = -2


@dataclass(frozen=True, eq=False)
class Coding:
    # features[site, i] is the column of the site's i-th feature; -1 is the constant, or NEVER.
    features: Array
    # basis[state, i] is the value of feature i in that state.
    basis: Floats
    width: int
    memo: Memo = field(default_factory=Memo)

    @cached_property
    def decoder(self) -> Floats:
        return np.asarray(np.linalg.inv(self.basis), np.float64)


def column_coding(width: int) -> Coding:
    """One site for each column, whose state is its bit."""
    features = np.column_stack([np.full(width, -1), np.arange(width)]).astype(np.int32)
    return Coding(features, np.array([[1.0, 0.0], [1.0, 1.0]]), width)


def gap_coding(width: int) -> Coding:
    """One site for each column, whose state is 0, 1 or a gap; for `MaskedBits.features`."""
    start = first_gap_feature(width)
    features = np.column_stack([column_coding(width).features, start + np.arange(width)])
    basis = np.array([[1.0, 0.0, 0.0], [1.0, 1.0, 0.0], [1.0, 0.0, 1.0]])
    return Coding(features.astype(np.int32), basis, start + width)


def first_gap_feature(width: int) -> int:
    return -(-width // 64) * 64


def index_of(reference: ReferenceSet) -> ReferenceIndex:
    rows = MaskedBits(reference.rows, reference.gaps)
    return reference.memo.get_or_compute("index", lambda: ReferenceIndex(rows.features))


class SiteSums:
    def __init__(
        self, log_factors: Floats, query_bits: Coding, coding: Coding, index: ReferenceIndex
    ) -> None:
        self._forbidden = np.isneginf(log_factors)
        self._used, asked, answered, self._decoder = _entries(query_bits, coding)
        # Infinities would not survive the change of basis, so they are counted apart.
        self._sums = BilinearSums(
            index,
            (query_bits.width, asked, answered),
            self._by_entry(np.where(self._forbidden, 0, log_factors)),
            self._by_entry(self._forbidden) if self._forbidden.any() else None,
        )

    def _by_entry(self, factors: Array) -> Floats:
        return _changed(factors, self._decoder.T).ravel()[self._used]

    def scores(self, features: BitMatrix) -> Floats:
        return self._sums.scores(features)

    def sums(
        self, features: BitMatrix, pairing: Pairing, *, logistic: bool = False
    ) -> tuple[Floats, Floats]:
        """Log sums, and if the pairing has coefficients, how often each factor is used."""
        log_sums, moments = self._sums.sums(features, pairing, logistic=logistic)
        if pairing.coefficients is None:
            return log_sums, moments
        return log_sums, self._counts(moments)

    def rough_sums(self, features: BitMatrix, pairing: Pairing, seed: int) -> tuple[Floats, Ints]:
        """Log sums to about 0.01, and neighbours drawn by their shares. No factor may be 0."""
        return self._sums.rough_sums(features, pairing, seed)

    def neighbor_counts(self, features: BitMatrix, neighbors: Ints, coefficients: Floats) -> Floats:
        """The counts of `sums`, estimated from the neighbours that `rough_sums` drew."""
        return self._counts(self._sums.neighbor_moments(features, neighbors, coefficients))

    def _counts(self, moments: Floats) -> Floats:
        counts = np.zeros(self._forbidden.shape)
        counts.ravel()[self._used] = moments
        return np.where(self._forbidden, 0, _changed(counts, self._decoder))

    def symmetric_sums(self, rows: BitMatrix, pairing: Pairing, ceiling: float) -> Floats:
        """Log sums at the reference set's own rows; NaN where too far below the greatest score."""
        forms = self._sums.forms
        return _core.symmetric_sums(*forms, rows._view(), pairing, ceiling, job())

    def expectations(
        self, features: BitMatrix, pairing: Pairing, values: Floats, first_feature: int
    ) -> tuple[Floats, Floats]:
        """Log sums, and for each set feature from `first_feature` on, the mean over the query's
        pairs of `values`, which are shaped like the factors and 0 where no such feature is set."""
        forms, gains = self._sums.forms, self._by_entry(values)
        return _core.pair_expectations(
            *forms, features._view(), pairing, gains, first_feature, job()
        )


def _entries(query_bits: Coding, index: Coding) -> tuple[Array, Array, Array, Array]:
    """The pairs of a site's features that can both be set, their two halves, and the decoder."""

    def find() -> tuple[Array, Array, Array, Array]:
        u, v = np.broadcast_arrays(query_bits.features[:, :, None], index.features[:, None, :])
        used = np.flatnonzero((u != NEVER) & (v != NEVER))
        return used, u.ravel()[used], v.ravel()[used], np.kron(query_bits.decoder, index.decoder)

    # A coding of queries meets one coding of each shape: its own kind, with or without gaps.
    return query_bits.memo.get_or_compute(index.features.shape, find)


def _changed(factors: Array, basis: Floats) -> Floats:
    """In pieces too small for BLAS to start threads, which would spin on the engine's cores."""
    flat, step = factors.reshape(len(factors), -1), 2**17 // basis.size
    pieces = [flat[start : start + step] @ basis for start in range(0, len(flat), step)]
    return np.concatenate(pieces).reshape(factors.shape)
