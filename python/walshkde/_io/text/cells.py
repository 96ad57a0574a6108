"""What a cell may hold."""

import re
from collections.abc import Callable

import numpy as np

from ..._data import MaskedBits, pack_cells
from ..._utils import Array
from ..request import Request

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
        self._first: dict[str, str] = {}

    def pack(self, values: Array, describe: Callable[[int, int], tuple[str, object]]) -> MaskedBits:
        """`describe` gives a cell's place in the file, and what the file has there."""
        words, gaps, first = pack_cells(values.view(np.uint8) if values.dtype == bool else values)
        if "other" in first:
            where, shown = describe(*first["other"])
            advice = "Cells must be 0/1, -1/+1, true/false, yes/no or empty; drop other columns."
            raise self._request.error(f"{shown!r} is not binary. {advice}", where)
        if gaps is not None and self._request.missing == "raise":
            message = "the cell is a gap. To allow gaps, set missing to marginalize."
            raise self._request.error(message, describe(*first["gap"])[0])
        for kind in first.keys() & {"zero", "minus one"}:
            self._first.setdefault(kind, describe(*first[kind])[0])
        if len(self._first) == 2:
            message = f"-1 is ambiguous, since there is also a 0 at {self._first['zero']}."
            raise self._request.error(message, self._first["minus one"])
        return MaskedBits.of_words(words, gaps, values.shape[1])
