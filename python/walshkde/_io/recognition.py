"""The data formats, and telling them apart."""

import re

from .._data import BASKETS, Origin
from .formats.baskets import BASKET, FIMI
from .formats.bit_strings import BIT_STRINGS
from .formats.delimited import CSV
from .formats.fps import FPS
from .formats.matrices import MTX, NPY, NPZ
from .formats.parquet import PARQUET
from .formats.smi import SMI
from .formats.svmlight import SVMLIGHT
from .formats.workbook import XLSX
from .request import Request
from .streams import HEAD_BYTES, Source

FORMATS = {
    kind.name: kind
    for kind in (CSV, XLSX, FPS, BIT_STRINGS, SVMLIGHT, FIMI, BASKET, SMI, MTX, NPY, NPZ, PARQUET)
}
_BARE_FPS = r"([0-9a-fA-F]{2}){2,}\t[^\t\n]*[^\t\n01]"


def format_of(source: Source, request: Request, origin: Origin | None) -> str:
    for kind in FORMATS.values():
        if kind.magic and re.match(kind.magic, source.head, re.DOTALL):
            return kind.name
    if source.head.startswith(b"\xd0\xcf\x11\xe0"):
        raise request.error("it is an old or encrypted Excel file. Save it as .xlsx or CSV.")
    text = source.head.decode(source.encoding(request), "replace")
    if "\0" in text:
        raise request.error(f"it is neither text nor one of {', '.join(FORMATS)}.")
    lines, skipped = text.splitlines(keepends=True), request.skipped
    lines = [line for number, line in enumerate(lines) if number not in skipped and line.strip()]
    text = "".join(lines).lstrip()
    if len(source.head) == HEAD_BYTES and len(lines) > 1:
        # The last one is cut short.
        lines.pop()
    kinds = FORMATS.values()
    found = [kind.name for kind in kinds if kind.opening and re.match(kind.opening, text)]
    if origin == BASKETS and not found and not _names_the_columns(text, request):
        return "fimi" if re.fullmatch(r"[\d\s]*", text) else "basket"
    found += [kind.name for kind in kinds if source.suffix in kind.suffixes]
    # A table's suffix says little: anything with a tab in it may be called .tsv.
    if found[:1] in ([], ["csv"]):
        sniffed = [kind.name for kind in kinds if kind.sniffer and kind.sniffer(lines, request)]
        found = sniffed + found
    bare = re.match(_BARE_FPS, text) and not re.search(r"\t[01]\r?\n", text)
    return found[0] if found else "fps" if bare else "csv"


def _names_the_columns(text: str, request: Request) -> bool:
    """Whether a query for a model of baskets is a table, with its first items as a header."""
    first, _, rest = text.partition("\n")
    items = request.wanted[:50]
    return all(item in first for item in items) and bool(re.search(r"[01][,;\t][01]", rest))
