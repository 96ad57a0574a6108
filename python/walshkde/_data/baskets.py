"""Sets of items as rows, with a column for each item."""

import warnings
from collections.abc import Iterable, Sequence
from typing import Any

from .._utils import listing
from .bit_matrix import BitMatrix
from .table import Origin, Table

BASKETS = Origin("baskets")


def sorted_items(baskets: Iterable[Iterable[Any]]) -> list[str]:
    """Whole numbers by their size, and then the others by their text."""
    items = {str(item) for basket in baskets for item in basket}
    return sorted(
        items, key=lambda item: (0, len(item), item) if item.isdecimal() else (1, 0, item)
    )


class Catalogue:
    """The items that have a column. It notes any others, to report them once."""

    def __init__(self, items: Iterable[Any]) -> None:
        self._items = list(map(str, items))
        self._places = {item: place for place, item in enumerate(self._items)}
        self._unknown: dict[str, None] = {}
        self._affected = 0

    def table(self, baskets: Sequence[Iterable[Any]]) -> Table:
        rows = []
        for basket in baskets:
            names = list(map(str, basket))
            rows.append([self._places[name] for name in names if name in self._places])
            if len(rows[-1]) < len(names):
                self._affected += 1
                self._unknown |= dict.fromkeys(sorted(set(names) - self._places.keys()))
        table = Table(BitMatrix._from_ones(rows, len(self._items)), columns=self._items)
        table._origin = BASKETS
        return table

    def report(self, source: str) -> None:
        if self._unknown:
            warnings.warn(
                f"{source}: {self._affected:,} baskets hold items that the model has no column "
                f"for, and are judged without them: {listing(list(self._unknown))}.",
                stacklevel=2,
            )
