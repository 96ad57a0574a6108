"""Excel workbooks."""

import itertools
import warnings
from collections.abc import Iterator
from contextlib import closing
from typing import Any

from ..._data import Table
from ..request import Request, listing
from ..streams import Source
from ..text.cells import GAP, OTHER, Codes
from ..text.layout import find_layout
from ..text.records import FIRST_RECORDS, Record, tables
from . import Format


def chunks(source: Source, request: Request) -> Iterator[Table]:
    import openpyxl

    with source.seekable() as file:
        with warnings.catch_warnings():
            # Its warnings are about styles and other things that are not read here.
            warnings.filterwarnings("ignore", module="openpyxl")
            # A formula that was never computed has no value, and only the second view shows that.
            books = [
                openpyxl.load_workbook(file, read_only=True, data_only=v) for v in (True, False)
            ]
        with closing(books[0]), closing(books[1]):
            records = _records(books, _sheet(books, request), request)
            first = list(itertools.islice(records, FIRST_RECORDS))
            if not first:
                raise request.error("the sheet is empty.")
            fields = max(len(record) for _, record, _ in first)
            layout = find_layout([_padded(record, fields) for _, record, _ in first], request)
            rows = itertools.chain(first[layout.skipped :], records)
            yield from tables(((n, _padded(r, fields), None) for n, r, _ in rows), layout, request)


def _padded(record: list[str], fields: int) -> list[str]:
    return record + [""] * (fields - len(record))


def _sheet(books: list[Any], request: Request) -> str:
    names = [sheet.title for sheet in books[0].worksheets]
    if request.sheet is not None:
        if request.sheet not in names:
            raise request.error(f"there is no sheet {request.sheet!r}; it has {listing(names)}.")
        return request.sheet
    codes = Codes()

    def has_data(name: str) -> bool:
        records = itertools.islice(_records(books, name, request), FIRST_RECORDS)
        if request.levels:
            return sum(sum(map(bool, record)) > 1 for _, record, _ in records) > 1
        return (
            sum(codes[cell] not in (GAP, OTHER) for _, record, _ in records for cell in record) > 1
        )

    shown = [name for name in names if books[0][name].sheet_state == "visible"] or names
    found = [name for name in shown if len(shown) == 1 or has_data(name)]
    if len(found) > 1:
        raise request.error(f"several sheets hold data: {listing(found)}. Set the sheet.")
    return str((found or shown)[0])


def _records(books: list[Any], name: str, request: Request) -> Iterator[Record]:
    for book in books:
        # Some writers state a size that is too small.
        book[name].reset_dimensions()
    views = (book[name].iter_rows(values_only=True) for book in books)
    for line, (values, sources) in enumerate(zip(*views, strict=True), 1):
        record = []
        for place, (value, formula) in enumerate(zip(values, sources, strict=True), 1):
            if value is None and formula is not None:
                message = "the formula has no stored value. Open the workbook and save it again."
                raise request.error(message, f"line {line}, column {place}")
            whole = isinstance(value, float) and value.is_integer()
            record.append("" if value is None else str(int(value) if whole else value))
        while record and not record[-1].strip():
            record.pop()
        if record:
            yield line, record, None


XLSX = Format("xlsx", chunks, magic=rb"PK(?!.{0,294}\.npy)")
