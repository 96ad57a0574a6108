"""Walsh terms and their sums over rows, by XOR of bit columns. No pairs are involved."""

import itertools
import math
from collections.abc import Iterable
from typing import Self

import numpy as np

from .. import _core
from .._data import BitMatrix, ReferenceSet
from .._utils import Floats, Ints, cached_property, job

MAX_SEARCHED_TERMS = 10**10
# Popcount is this much faster than a weighted sum, so repeating rows pays up to this factor.
_POPCOUNT_GAIN = 8


class Terms:
    """Sets of columns. A term's sign in a row is -1 if an odd number of its columns are set."""

    def __init__(self, members: Ints) -> None:
        # A row of ascending columns for each term, padded with -1.
        self.members = members

    @classmethod
    def of(cls, terms: Iterable[Iterable[int]]) -> Self:
        places = list(itertools.zip_longest(*(listed := list(terms)), fillvalue=-1))
        return cls(np.array(places or [(-1,) * len(listed)], np.int64).T.copy())

    def __len__(self) -> int:
        return len(self.members)

    @cached_property
    def tuples(self) -> list[tuple[int, ...]]:
        return [tuple(j for j in term if j >= 0) for term in self.members.tolist()]

    @cached_property
    def orders(self) -> Ints:
        return np.asarray((self.members >= 0).sum(axis=1))

    @cached_property
    def cells(self) -> Ints:
        return np.asarray((1 << self.members + 1 >> 1).sum(axis=1))

    def parities(self, columns: BitMatrix) -> BitMatrix:
        """For each row and term, whether the sign is -1."""
        words = np.zeros((len(self), columns._words.shape[1]), np.uint64)
        for place in self.members.T:
            words[place >= 0] ^= columns._words[place[place >= 0]]
        return BitMatrix._of(words, columns.shape[1])._transposed()

    def sum_over_rows(self, columns: BitMatrix, values: Floats) -> Floats:
        return _core.sum_over_rows(columns._view(), self.members, values, job())

    def sum_over_terms(self, columns: BitMatrix, values: Floats) -> Floats:
        return _core.sum_over_terms(columns._view(), self.members, values, job())

    def moments(self, reference: ReferenceSet) -> Floats:
        """The weighted sum of each term's signs."""
        key = ("moments", self.members.shape, self.members.tobytes())
        return reference.memo.get_or_compute(
            key, lambda: self.sum_over_rows(reference.columns, reference.weights)
        )


def strongest_terms(
    reference: ReferenceSet, orders: range, limit: int, significance: float | None
) -> list[tuple[int, ...]]:
    """Low orders first and then by the size of the moment, at most `limit` terms.

    On fair coins, the chance that any term passes is at most `significance`: Hoeffding's bound with
    an equal share for each order, divided among its terms.
    """
    counts = itertools.accumulate(math.comb(reference.width, order) for order in orders)
    if any(count > MAX_SEARCHED_TERMS for count in counts):
        raise ValueError(
            f"{reference.width} columns have too many terms up to order {orders[-1]}: the limit is "
            f"{MAX_SEARCHED_TERMS:.0e}. Lower max_order."
        )
    columns, weights = reference.columns, None
    whole = np.array_equal(reference.weights, np.round(reference.weights))
    if not whole or reference.total > _POPCOUNT_GAIN * len(reference):
        weights = reference.weights
    elif reference.total > len(reference):
        copies = np.repeat(np.arange(len(reference)), reference.weights.astype(np.int64))
        columns = reference.rows[copies]._transposed()
    kept: list[tuple[int, ...]] = []
    for order in orders:
        if len(kept) >= limit:
            break
        floor = -1.0
        if significance is not None:
            tests = len(orders) * math.comb(reference.width, order)
            floor = math.sqrt(2 * reference.total * math.log(2 * tests / significance))
        found, _ = _core.strongest_terms(
            columns._view(), weights, order, floor, limit - len(kept), job()
        )
        kept += sorted(map(tuple, found.tolist()))
    return kept
