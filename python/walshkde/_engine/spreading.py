"""The seam at which blocks of queries can go to other machines."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Protocol, TypeVar

import numpy as np

from .. import _core
from .._data import BitMatrix, Pairing
from .._utils import Floats, Ints, cached_property, job

T = TypeVar("T")


class Spreader(Protocol):
    min_pairs: int

    @property
    def blocks(self) -> int: ...

    def map(
        self, function: Callable[..., T], shared: Any, tasks: Iterable[Sequence[Any]]
    ) -> Iterator[T]:
        """function(shared, *task) for each task, in order. `shared` travels once to each worker."""


_current: ContextVar[Spreader | None] = ContextVar("walshkde_spreader", default=None)


def current_spreader() -> Spreader | None:
    return _current.get()


@contextmanager
def spreading(spreader: Spreader) -> Iterator[None]:
    token = _current.set(spreader)
    try:
        yield
    finally:
        _current.reset(token)


class ReferenceIndex:
    """The reference rows' features, indexed on whichever machine first uses them.

    The features are the bits, followed by the products of the columns in each row of `products`.
    `frequent` lists the features that many queries are expected to have.
    """

    def __init__(
        self, bits: BitMatrix, products: Ints | None = None, frequent: Ints | None = None
    ) -> None:
        self.bits, self._products = bits, products
        self.frequent = np.empty(0, np.int64) if frequent is None else frequent

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.bits, self._products)

    @cached_property
    def core(self) -> _core.ReferenceIndex:
        if self._products is None:
            return _core.ReferenceIndex(self.bits._view(), job())
        conjunctions = _core.Conjunctions(self.bits.shape[1], self._products)
        return _core.ReferenceIndex(self.bits._view(), conjunctions, job())


def in_blocks(
    function: Callable[..., T],
    index: ReferenceIndex,
    query_bits: BitMatrix,
    pairing: Pairing,
    *rest: Any,
) -> list[T]:
    """function(index, query_bits, pairing, *rest): here in one piece, or in blocks on a cluster."""
    spreader = current_spreader()
    if spreader is None or len(query_bits) * len(index.bits) < spreader.min_pairs:
        return [function(index, query_bits, pairing, *rest)]
    size = -(-len(query_bits) // spreader.blocks)
    parts = (slice(start, start + size) for start in range(0, len(query_bits), size))
    tasks = ((query_bits[part], pairing.of_queries(part), *rest) for part in parts)
    return list(spreader.map(function, index, tasks))


def joined(blocks: list[tuple[Floats, Floats]]) -> tuple[Floats, Floats]:
    """The blocks' values for each query end to end, and the sum of their totals."""
    if len(blocks) == 1:
        return blocks[0]
    return np.concatenate([own for own, _ in blocks]), np.sum(
        [total for _, total in blocks], axis=0
    )
