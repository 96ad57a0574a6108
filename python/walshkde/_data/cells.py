"""Packing a block of numbers, and finding the cells that are not bits."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .. import _core
from .._utils import Array, Words, job

Cell = tuple[int, int]

_TESTS: dict[str, tuple[int, Callable[[Array], Any]]] = {
    "other": (_core.SAW_OTHER, lambda row: ~np.isin(row, (-1, 0, 1)) & (row == row)),
    "gap": (_core.SAW_GAP, np.isnan),
    "zero": (_core.SAW_ZERO, lambda row: row == 0),
    "minus one": (_core.SAW_MINUS_ONE, lambda row: row == -1),
}


def pack_cells(
    cells: Array, threshold: float | None = None
) -> tuple[Words, Words | None, dict[str, Cell]]:
    """The ones, the gaps if there are any, and the first cell of each kind in `_TESTS` that occurs.

    Under a threshold, only infinities are "other". Arrays and files word their own errors.
    """
    words, seen = _core.pack(cells, threshold, job())
    overall, first = int(np.bitwise_or.reduce(seen, initial=0)), {}
    for kind, (flag, test) in _TESTS.items():
        if overall & flag and (threshold is None or kind in ("other", "gap")):
            row = int(np.argmax(seen & flag))
            test = np.isinf if kind == "other" and threshold is not None else test
            first[kind] = row, int(np.argmax(test(cells[row])))
    gaps = _core.pack(np.isnan(cells).view(np.uint8), None, job())[0] if "gap" in first else None
    return words, gaps, first
