"""What a cell may hold."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ..._data import BitMatrix, MaskedBits, pack_cells
from ..._utils import Array, Words, excerpt
from ..request import Request

# Codes for text cells, besides 0, 1 and -1.
GAP, OTHER = 2, 3

# Gives a cell's place in the file, and what the file has there.
Describe = Callable[[int, int], tuple[str, object]]

_WORDS = {"true": 1, "t": 1, "yes": 1, "y": 1, "false": 0, "f": 0, "no": 0, "n": 0}
_WORDS |= {"checked": 1, "unchecked": 0}
_GAPS = {"", "na", "n/a", "nan", "null", "?", "<na>", "#n/a", "#null!"}
# Those of SAS and Stata.
_GAPS |= {".", *(f".{letter}" for letter in "_abcdefghijklmnopqrstuvwxyz")}
# At most two decimals after a comma: "1,000" may be a thousand.
_NUMBER = re.compile(r"[+-]?(\d+(\.\d*|,\d{1,2})?|\.\d+|,\d{1,2})(e[+-]?\d+)?", re.ASCII)

# As pandas writes the whole numbers of a column that has gaps.
_WHOLE_DECIMAL = re.compile(r"(0|-?[1-9]\d*|(?=[.,]))(\.0+|,00?)?", re.ASCII)
# As numpy.savetxt writes every number. The sign tells it from a code such as "3E1".
_SCIENTIFIC = re.compile(r"-?\d(\.\d+)?[eE]\+0\d", re.ASCII)


def number_in(text: str) -> float | None:
    text = text.strip().lower().replace("\N{MINUS SIGN}", "-")
    return float(text.replace(",", ".")) if _NUMBER.fullmatch(text) else None


def is_word(text: str) -> bool:
    return text.strip().lower() in _WORDS


def level_in(text: str) -> str | None:
    """The cell's text without its padding, or None for a gap. "2.0" is the level "2"."""
    text = text.strip()
    if whole := _WHOLE_DECIMAL.fullmatch(text.replace("\N{MINUS SIGN}", "-")):
        return whole[1] or "0"
    if _SCIENTIFIC.fullmatch(text) and float(text).is_integer():
        return str(int(float(text)))
    return None if text.lower() in _GAPS else text


def levels_in(texts: Sequence[str]) -> Array:
    levels = {text: level_in(text) for text in set(texts)}
    return np.fromiter(map(levels.get, texts), object, len(texts))


def gaps_in(texts: Mapping[int, Array]) -> tuple[list[int], Array]:
    """The last two arguments of `Checker.pack`, from columns of levels."""
    return list(texts), np.equal(np.array(list(texts.values()), object), np.array(None)).T


class Codes(dict[str, int]):
    """Text to 0, 1, -1, GAP or OTHER. Remembers the spellings that it has met."""

    def __missing__(self, text: str) -> int:
        word, number = text.strip().lower(), number_in(text)
        code = GAP if word in _GAPS else _WORDS.get(word, OTHER)
        if number is not None and number in (0, 1, -1):
            code = int(number)
        # Levels and ids must leave room for the spellings of bits.
        if len(self) < (500 if code == OTHER else 1500):
            self[text] = code
        return code


def values_of(codes: Array) -> Array:
    return np.where(codes == GAP, np.float32("nan"), codes) if (codes == GAP).any() else codes


class Checker:
    """Packs chunk after chunk, holding the whole file to one coding."""

    def __init__(self, request: Request) -> None:
        self._request = request
        self._first: dict[str, str] = {}

    def pack(
        self,
        values: Array,
        describe: Describe,
        texts: Sequence[int] = (),
        gaps_of_texts: Any = None,
    ) -> MaskedBits:
        """The columns in `texts` get their gaps from `gaps_of_texts`, and their bits are 0."""
        if texts:
            has_gaps = bool(gaps_of_texts.any())
            values = values.astype(np.result_type(values, np.float32 if has_gaps else np.int8))
            # 1 belongs to both codings.
            values[:, texts] = np.where(gaps_of_texts, np.float32("nan"), 1) if has_gaps else 1
        if (levels := self._request.levels) and levels.searching:
            levels.search(values)
            if levels.needs_second_pass:
                # This pass's tables are thrown away, and the next one reports any faults.
                return MaskedBits(BitMatrix(np.zeros(values.shape, bool)))
        words, gaps = self._checked(values, describe)
        if texts:
            words &= BitMatrix([~np.isin(np.arange(values.shape[1]), list(texts))])._words
        return MaskedBits.of_words(words, gaps, values.shape[1])

    def pack_sparse(self, block: Any) -> MaskedBits:
        """Of a CSR block that holds only 0 and 1."""
        if (levels := self._request.levels) and levels.searching:
            ones = np.bincount(block.indices[block.data == 1], minlength=block.shape[1])
            levels.note_zeros(ones < block.shape[0])
        return MaskedBits(BitMatrix(block))

    def _checked(self, values: Array, describe: Describe) -> tuple[Words, Words | None]:
        words, gaps, first = pack_cells(values.view(np.uint8) if values.dtype == bool else values)
        if "other" in first:
            where, shown = describe(*first["other"])
            advice = (
                "Cells must be 0/1, -1/+1, true/false, yes/no or empty. "
                "Name a column with more levels in categorical (--categorical), or drop it. "
                "If each line lists items, set the format to basket."
            )
            raise self._request.error(f"{excerpt(shown)} is not binary. {advice}", where)
        if gaps is not None and self._request.missing == "raise":
            message = "the cell is a gap. To allow gaps, set missing to marginalize."
            raise self._request.error(message, describe(*first["gap"])[0])
        for kind in first.keys() & {"zero", "minus one"}:
            self._first.setdefault(kind, describe(*first[kind])[0])
        if len(self._first) == 2:
            message = f"-1 is ambiguous, since there is also a 0 at {self._first['zero']}."
            raise self._request.error(message, self._first["minus one"])
        return words, gaps
