"""The data formats. Each module ends with a `Format`: all that the library knows of it."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from ..._data import Table
from ..request import Request
from ..streams import Source


class Format(NamedTuple):
    name: str
    read: Callable[[Source, Request], Iterator[Table]]
    # Sniffers: patterns that a binary file's first bytes, or a text file's first lines, match.
    magic: bytes | None = None
    opening: str | None = None
    # For text whose opening says nothing.
    suffixes: tuple[str, ...] = ()
    # If the suffix says nothing either: a test of the first lines that are not blank.
    sniffer: Callable[[list[str], Request], bool] | None = None
