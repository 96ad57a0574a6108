"""Opening files and standard input: compression, text encodings, and readers that need to seek."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import shutil
import sys
import tempfile
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any, BinaryIO

from .._utils import listing
from .request import Request

HEAD_BYTES = 1 << 16
MAX_LINE = 1 << 28

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_COMPRESSED: dict[bytes, Any] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9](1AY&SY|\x17rE8P)": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}
_UNDECODED = re.compile("[\udc80-\udcff]")


def _from_windows(byte: re.Match[str]) -> str:
    return byte[0].encode("utf-8", "surrogateescape").decode("cp1252")


class _Rewound(io.RawIOBase):
    """A stream with its first bytes put back, since a pipe cannot seek."""

    def __init__(self, head: bytes, rest: Any) -> None:
        self._head, self._rest = io.BytesIO(head), rest

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        # One system call at a time: between two, an idle pipe would keep Ctrl-C waiting.
        data = self._head.read(len(buffer)) or self._rest.read1(len(buffer))
        buffer[: len(data)] = data
        return len(data)


class Source:
    def __init__(self, stream: BinaryIO, *, plain_file: bool, name: str) -> None:
        # That of what is inside, if the file is compressed.
        self.suffix = re.sub(r"\.(gz|bz2|xz)$", "", name.lower()).rpartition(".")[2]
        self.head, start = b"", _Rewound(b"", stream)
        while part := start.read(HEAD_BYTES - len(self.head)):
            self.head += part
        if plain_file := plain_file and stream.seekable():
            stream.seek(0)
        self._plain_file = plain_file
        self.stream = (
            stream if plain_file else io.BufferedReader(_Rewound(self.head, stream), 1 << 20)
        )

    @contextmanager
    def seekable(self) -> Iterator[BinaryIO]:
        if self._plain_file:
            yield self.stream
            return
        with tempfile.TemporaryFile() as copy:
            shutil.copyfileobj(self.stream, copy)
            copy.seek(0)
            yield copy

    def encoding(self, request: Request) -> str:
        for mark, encoding in _MARKS.items():
            if self.head.startswith(mark):
                return encoding
        if request.encoding is not None:
            return request.encoding
        even, odd = (self.head[start:200:2].count(0) for start in (0, 1))
        if max(even, odd) > min(len(self.head), 200) / 4:
            return "utf-16-le" if odd > even else "utf-16-be"
        return "utf-8"

    def lines(self, request: Request) -> Iterator[str]:
        """Decoded lines, with any kind of ending turned into a line feed. Skipped ones are ""."""
        encoding = self.encoding(request)
        guessed = encoding == "utf-8" and request.encoding is None
        text = io.TextIOWrapper(self.stream, encoding, "surrogateescape" if guessed else "strict")
        # The default of 8 KiB costs a system call every few lines.
        text._CHUNK_SIZE = 1 << 17  # type: ignore[attr-defined]
        warned, skipped = False, request.skipped
        try:
            for number, line in enumerate(iter(partial(text.readline, MAX_LINE), "")):
                if len(line) == MAX_LINE:
                    raise request.error(
                        f"a line is longer than the limit of {MAX_LINE:,} characters."
                    )
                if skipped and number in skipped:
                    line = ""
                if guessed and not line.isascii() and _UNDECODED.search(line):
                    line = _UNDECODED.sub(_from_windows, line)
                    if not warned:
                        warned = True
                        warnings.warn(
                            f"{request.name} is not UTF-8, so it was read as Windows-1252. If "
                            "names or ids look wrong, set the encoding.",
                            UnicodeWarning,
                            stacklevel=2,
                        )
                yield line
        except UnicodeError as error:
            raise request.error(
                f"it is not {encoding} text ({error}). Set the encoding."
            ) from error
        finally:
            # The stream has an owner, which closes it.
            if not self.stream.closed:
                text.detach()


@contextmanager
def opened(path: str, request: Request) -> Iterator[Source]:
    with ExitStack() as stack:
        stream = sys.stdin.buffer if path == "-" else stack.enter_context(open(path, "rb"))
        source = Source(stream, plain_file=path != "-", name=request.name)
        for magic, decompressed in _COMPRESSED.items():
            if re.match(magic, source.head):
                inner = stack.enter_context(decompressed(source.stream))
                source = Source(inner, plain_file=False, name=request.name)
        if source.head.startswith(b"PK\x03\x04"):
            file = stack.enter_context(source.seekable())
            archive = stack.enter_context(zipfile.ZipFile(file))
            if (member := _zipped_file(archive.namelist(), request)) is None:
                file.seek(0)
                source = Source(file, plain_file=True, name=request.name)
            else:
                unzipped: Any = stack.enter_context(archive.open(member))
                source = Source(unzipped, plain_file=False, name=member)
        yield source


def _zipped_file(names: list[str], request: Request) -> str | None:
    """None if the archive is itself a format: a workbook, or NumPy's arrays."""
    if "[Content_Types].xml" in names or all(name.endswith(".npy") for name in names):
        return None
    files = [name for name in names if not re.search(r"/$|^__MACOSX/|(^|/)\.", name)]
    if len(files) != 1:
        raise request.error(f"the archive must hold one file, but has {listing(files) or 'none'}.")
    return files[0]
