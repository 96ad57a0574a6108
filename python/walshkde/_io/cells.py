"""What a cell may hold."""

import re
from collections.abc import Callable

import numpy as np

from .. import _core
from .._bits import BitMatrix
from .._runtime import job
from .._sample import Rows
from .._types import Array
from .request import Request

# Codes for text cells, besides 0, 1 and -1.
GAP, OTHER = 2, 3

_WORDS = {"true": 1, "t": 1, "yes": 1, "y": 1, "false": 0, "f": 0, "no": 0, "n": 0}
_GAPS = {"", "na", "n/a", "nan", "null", "?"}
# At most two decimals after a comma: "1,000" may be a thousand.
_NUMBER = re.compile(r"[+-]?(\d+(\.\d*|,\d{1,2})?|\.\d+)(e[+-]?\d+)?", re.ASCII)


def number_in(text: str) -> float | None:
    text = text.strip().lower().replace("\N{MINUS SIGN}", "-")
    return float(text.replace(",", ".")) if _NUMBER.fullmatch(text) else None


def is_word(text: str) -> bool:
    return text.strip().lower() in _WORDS


class Codes(dict[str, int]):
    """Text to 0, 1, -1, GAP or OTHER. Remembers the spellings that it has met."""

    def __missing__(self, text: str) -> int:
        word, number = text.strip().lower(), number_in(text)
        code = GAP if word in _GAPS else _WORDS.get(word, OTHER)
        if number is not None and number in (0, 1, -1):
            code = int(number)
        if code != OTHER and len(self) < 1000:
            self[text] = code
        return code


def values_of(codes: Array) -> Array:
    return np.where(codes == GAP, np.float32("nan"), codes) if (codes == GAP).any() else codes


class Checker:
    """Packs chunk after chunk, holding the whole file to one coding."""

    def __init__(self, request: Request) -> None:
        self._request = request
        self._first: dict[int, str] = {}

    def pack(self, values: Array, describe: Callable[[int, int], tuple[str, object]]) -> Rows:
        """`describe` gives a cell's place in the file, and what the file has there."""
        values = values.view(np.uint8) if values.dtype == bool else values
        words, seen = _core.pack(values, None, job())
        overall = int(np.bitwise_or.reduce(seen, initial=0))

        def first(flag: int, test: Callable[[Array], Array]) -> tuple[str, object]:
            row = int(np.argmax(seen & flag))
            return describe(row, int(np.argmax(test(values[row]))))

        if overall & _core.SAW_OTHER:
            where, shown = first(
                _core.SAW_OTHER, lambda row: ~np.isin(row, (-1, 0, 1)) & (row == row)
            )
            advice = "Cells must be 0/1, -1/+1, true/false, yes/no or empty; drop other columns."
            raise self._request.error(f"{shown!r} is not binary. {advice}", where)
        if overall & _core.SAW_GAP and self._request.missing == "raise":
            where, _ = first(_core.SAW_GAP, np.isnan)
            raise self._request.error(
                "the cell is a gap. To allow gaps, set missing to marginalize.", where
            )
        for flag, value in (_core.SAW_ZERO, 0), (_core.SAW_MINUS_ONE, -1):
            if overall & flag and value not in self._first:
                self._first[value] = first(flag, np.array(value).__eq__)[0]
        if len(self._first) == 2:
            message = f"-1 is ambiguous, since there is also a 0 at {self._first[0]}."
            raise self._request.error(message, self._first[-1])
        gaps = BitMatrix(np.isnan(values)) if overall & _core.SAW_GAP else None
        return Rows(BitMatrix._of(words, values.shape[1]), gaps)
