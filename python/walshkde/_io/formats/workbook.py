"""Excel workbooks."""

import itertools
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from typing import Any, BinaryIO, NamedTuple

from ..._data import Table
from ..._utils import listing
from ..request import Request
from ..streams import Source
from ..text.cells import GAP, OTHER, Codes
from ..text.layout import Layout
from ..text.records import Block, Record, first_records, tables
from . import Format


class _Book(NamedTuple):
    # A formula that was never computed has no value, and only the second view shows that.
    values: Any
    formulas: Any
    # Some writers store 0 for every formula, and ask the spreadsheet to compute them on opening.
    has_placeholders: bool


def chunks(source: Source, request: Request) -> Iterator[Table]:
    import openpyxl

    with source.seekable() as file:
        with warnings.catch_warnings():
            # Its warnings are about styles and other things that are not read here.
            warnings.filterwarnings("ignore", module="openpyxl")
            views = [
                openpyxl.load_workbook(file, read_only=True, data_only=v) for v in (True, False)
            ]
        with closing(views[0]), closing(views[1]):
            book = _Book(views[0], views[1], _asks_for_calculation(file))
            records = _records(book, _sheet(book, request), request)
            first = first_records(records)
            if not (fields := max((len(record) for _, record in first), default=0)):
                raise request.error("the sheet is empty.")
            rest = ((line, _padded(record, fields)) for line, record in records)

            def next_block(count: int, layout: Layout) -> Block | None:
                return Block.of(itertools.islice(rest, count), layout, request)

            first = [(line, _padded(record, fields)) for line, record in first]
            yield from tables(first, next_block, request)


def _asks_for_calculation(file: BinaryIO) -> bool:
    """From the XML itself, since openpyxl reports it as set wherever it is absent."""
    with zipfile.ZipFile(file) as archive:
        names = [name for name in archive.namelist() if name.endswith("/workbook.xml")]
        return any(re.search(rb"fullCalcOnLoad=.(1|true)", archive.read(name)) for name in names)


def _padded(record: list[str], fields: int) -> list[str]:
    return record + [""] * (fields - len(record))


def _sheet(book: _Book, request: Request) -> str:
    names = [sheet.title for sheet in book.values.worksheets]
    if request.sheet is not None:
        if request.sheet not in names:
            raise request.error(f"there is no sheet {request.sheet!r}; it has {listing(names)}.")
        return request.sheet
    codes = Codes()

    def has_data(name: str) -> bool:
        records = first_records(_records(book, name, request))
        if request.levels:
            return sum(sum(map(bool, record)) > 1 for _, record in records) > 1
        return sum(codes[cell] not in (GAP, OTHER) for _, record in records for cell in record) > 1

    shown = [name for name in names if book.values[name].sheet_state == "visible"] or names
    found = [name for name in shown if len(shown) == 1 or has_data(name)]
    if len(found) > 1:
        raise request.error(f"several sheets hold data: {listing(found)}. Set the sheet.")
    return str((found or shown)[0])


def _records(book: _Book, name: str, request: Request) -> Iterator[Record]:
    sheets, skipped = (book.values[name], book.formulas[name]), request.skipped
    for sheet in sheets:
        # Some writers state a size that is too small.
        sheet.reset_dimensions()
    rows = zip(sheets[0].iter_rows(), sheets[1].iter_rows(), strict=True)
    for line, (cells, sources) in enumerate(rows, 1):
        if line - 1 in skipped:
            continue
        record = []
        for place, (cell, source) in enumerate(zip(cells, sources, strict=True), 1):
            value = cell.value
            # An empty text has the type "str", and no value.
            absent = value is None and cell.data_type != "str"
            if source.data_type == "f" and (absent or (book.has_placeholders and value == 0)):
                message = "the formula has no stored value. Open the workbook and save it again."
                raise request.error(message, f"line {line}, column {place}")
            whole = isinstance(value, float) and value.is_integer()
            record.append("" if value is None else str(int(value) if whole else value))
        while record and not record[-1].strip():
            record.pop()
        yield line, record


XLSX = Format("xlsx", chunks, magic=rb"PK(?!.{0,294}\.npy)")
