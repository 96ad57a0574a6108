"""Kernels whose logarithm is a sum of small tables, put to the pairwise engine.

Each site has a state in the query row and a state in the sample row, and contributes
tables[site, query state, sample state]. A state is a linear function of a few bit features, which
turns the sum over sites into the engine's real table times bit matrix.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .. import _core
from .._bits import BitMatrix
from .._lazy import cached_property
from .._runtime import job
from .._sample import Memo, Rows, Sample
from .._types import Array, Floats
from .spreading import Answering, in_blocks, joined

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
    """One site for each column, whose state is 0, 1 or a gap; for `Rows.features`."""
    start = first_gap_feature(width)
    features = np.column_stack([column_coding(width).features, start + np.arange(width)])
    basis = np.array([[1.0, 0.0, 0.0], [1.0, 1.0, 0.0], [1.0, 0.0, 1.0]])
    return Coding(features.astype(np.int32), basis, start + width)


def first_gap_feature(width: int) -> int:
    return -(-width // 64) * 64


def reference_of(sample: Sample) -> Answering:
    def index() -> Answering:
        return Answering(Rows(sample.rows, sample.gaps).features, keep_bits=sample.gaps is None)

    return sample.memo.recall("reference", index)


class _Forms:
    """The engine's entries, which are plain arrays and so can travel, and its forms of them."""

    def __init__(
        self, layout: tuple[int, Array, Array], values: Floats, vetoes: Floats | None
    ) -> None:
        self._arguments = layout, values, vetoes
        self._built: tuple[_core.Form, _core.Form | None] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self._arguments

    def on(self, answering: Answering) -> tuple[_core.Form, _core.Form | None]:
        if self._built is None:
            (layout, values, vetoes), reference = self._arguments, answering.reference
            veto = None if vetoes is None else _core.Form(reference, *layout, vetoes)
            self._built = _core.Form(reference, *layout, values), veto
        return self._built


def _block_sums(
    answering: Answering, asking: BitMatrix, pairing: "_core.Pairing", forms: _Forms, logistic: bool
) -> tuple[Floats, Floats]:
    return _core.pair_sums(*forms.on(answering), logistic, asking._view(), pairing, job())


class SiteSums:
    def __init__(
        self, log_tables: Floats, asking: Coding, coding: Coding, answering: Answering
    ) -> None:
        self._answering = answering
        self._forbidden = np.isneginf(log_tables)
        self._used, asked, answered, self._decoder = _entries(asking, coding)
        # Infinities would not survive the change of basis, so they are counted apart.
        self._forms = _Forms(
            (asking.width, asked, answered),
            self._by_entry(np.where(self._forbidden, 0, log_tables)),
            self._by_entry(self._forbidden) if self._forbidden.any() else None,
        )

    def _by_entry(self, tables: Array) -> Floats:
        return _changed(tables, self._decoder.T).ravel()[self._used]

    def scores(self, features: BitMatrix) -> Floats:
        return _core.pair_scores(*self._forms.on(self._answering), features._view(), job())

    def sums(
        self, features: BitMatrix, pairing: "_core.Pairing", *, logistic: bool = False
    ) -> tuple[Floats, Floats]:
        """Log sums, and if the pairing has coefficients, how often each table entry is used."""
        blocks = in_blocks(_block_sums, self._answering, features, pairing, self._forms, logistic)
        log_sums, moments = joined(blocks)
        if pairing[3] is None:
            return log_sums, moments
        counts = np.zeros(self._forbidden.shape)
        counts.ravel()[self._used] = moments
        return log_sums, np.where(self._forbidden, 0, _changed(counts, self._decoder))

    def symmetric_sums(self, rows: BitMatrix, pairing: "_core.Pairing", ceiling: float) -> Floats:
        """Log sums at the sample's own rows; NaN where too far below the greatest score."""
        forms = self._forms.on(self._answering)
        return _core.symmetric_sums(*forms, rows._view(), pairing, ceiling, job())

    def expectations(
        self, features: BitMatrix, pairing: "_core.Pairing", values: Floats, first_feature: int
    ) -> tuple[Floats, Floats]:
        """Log sums, and for each set feature from `first_feature` on, the mean over the query's
        pairs of `values`, which are shaped like the tables and 0 where no such feature is set."""
        forms, gains = self._forms.on(self._answering), self._by_entry(values)
        return _core.pair_expectations(
            *forms, features._view(), pairing, gains, first_feature, job()
        )


def _entries(asking: Coding, answering: Coding) -> tuple[Array, Array, Array, Array]:
    """The pairs of a site's features that can both be set, their two halves, and the decoder."""

    def find() -> tuple[Array, Array, Array, Array]:
        u, v = np.broadcast_arrays(asking.features[:, :, None], answering.features[:, None, :])
        used = np.flatnonzero((u != NEVER) & (v != NEVER))
        return used, u.ravel()[used], v.ravel()[used], np.kron(asking.decoder, answering.decoder)

    # A coding of queries meets one coding of each shape: its own kind, with or without gaps.
    return asking.memo.recall(answering.features.shape, find)


def _changed(tables: Array, basis: Floats) -> Floats:
    """In pieces too small for BLAS to start threads, which would spin on the engine's cores."""
    flat, step = tables.reshape(len(tables), -1), 2**17 // basis.size
    pieces = [flat[start : start + step] @ basis for start in range(0, len(flat), step)]
    return np.concatenate(pieces).reshape(tables.shape)
