"""The seam at which blocks of queries can go to other machines."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Protocol, TypeVar

import numpy as np

from .. import _core
from .._bits import BitMatrix
from .._runtime import job
from .._types import Floats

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


class Answering:
    """The sample's side of the pairs: bit features, indexed where they are first used."""

    def __init__(self, bits: BitMatrix, *, keep_bits: bool = True) -> None:
        self.count = len(bits)
        self.bits: BitMatrix | None = bits
        self._reference: _core.Reference | None = None
        if not keep_bits and current_spreader() is None:
            self._reference, self.bits = self.reference, None

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.bits,)

    @property
    def reference(self) -> _core.Reference:
        if self._reference is None:
            assert self.bits is not None
            self._reference = _core.Reference(self.bits._view(), job())
        return self._reference


def in_blocks(
    function: Callable[..., T],
    answering: Answering,
    asking: BitMatrix,
    pairing: "_core.Pairing",
    *rest: Any,
) -> list[T]:
    """function(answering, asking, pairing, *rest): here in one piece, or in blocks on a cluster."""
    spreader = current_spreader()
    if (
        spreader is None
        or answering.bits is None
        or len(asking) * answering.count < spreader.min_pairs
    ):
        return [function(answering, asking, pairing, *rest)]
    size = -(-len(asking) // spreader.blocks)
    parts = (slice(start, start + size) for start in range(0, len(asking), size))
    tasks = (
        (asking[part], (pairing[0], *(None if a is None else a[part] for a in pairing[1:])), *rest)
        for part in parts
    )
    return list(spreader.map(function, answering, tasks))


def joined(blocks: list[tuple[Floats, Floats]]) -> tuple[Floats, Floats]:
    """The blocks' values for each query end to end, and the sum of their totals."""
    if len(blocks) == 1:
        return blocks[0]
    return np.concatenate([own for own, _ in blocks]), np.sum(
        [total for _, total in blocks], axis=0
    )
