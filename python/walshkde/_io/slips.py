"""Warnings about levels that are probably not meant as levels."""

import re
import unicodedata
import warnings

from .._data import Table
from .text.cells import number_in

_SPREADSHEET_ERROR = re.compile(r"#(DIV/0!|VALUE!|REF!|NUM!|NAME\?|SPILL!|CALC!)")
# Among fewer rows, a value that occurs once is no surprise.
_LEAST_ROWS = 20


def warn_of_slips(table: Table, name: str) -> None:
    """Points out levels that are likely slips of typing, or no answers at all."""
    for position in table.texts if len(table) else ():
        counts, last = table.texts.counts(position), table.texts.last(position)
        if fault := _lookalikes(sorted(counts)) or _stray_text(counts) or _total(counts, last):
            column = position if table.columns is None else table.columns[position]
            warnings.warn(f"{name}, column {column!r}: {fault}", stacklevel=3)


def _lookalikes(levels: list[str]) -> str | None:
    """Two that differ only in case, spacing or Unicode form."""
    spellings: dict[str, str] = {}
    for text in levels:
        plain = " ".join(unicodedata.normalize("NFKC", text).casefold().split())
        if (other := spellings.setdefault(plain, text)) != text:
            return f"{other[:40]!a} and {text[:40]!a} look alike, but are different levels."
    return None


def _stray_text(counts: dict[str, int]) -> str | None:
    """A spreadsheet's error, or text that one cell alone has among many numbers, such as a unit."""
    strays = [text for text in counts if _SPREADSHEET_ERROR.fullmatch(text)]
    words = [text for text in counts if number_in(text) is None]
    if len(words) == 1 and counts[words[0]] == 1 and sum(counts.values()) >= _LEAST_ROWS:
        strays += words
    if not strays:
        return None
    return f"{strays[0][:40]!a} does not look like an answer, but counts as a level."


def _total(counts: dict[str, int], last: str | None) -> str | None:
    """A last row that holds the sum of those above, and lies far beyond each."""
    numbers = {text: number for text in counts if (number := number_in(text)) is not None}
    if last not in numbers or counts[last] > 1 or sum(counts.values()) < _LEAST_ROWS:
        return None
    total = numbers.pop(last)
    if total != sum(number * counts[text] for text, number in numbers.items()):
        return None
    if total <= 2 * max(map(abs, numbers.values()), default=total):
        return None
    return f"the last row's {last[:40]!a} is the sum of those above, but counts as a level."
