"""Market baskets: a line lists one row's items, between commas or, in FIMI files, spaces."""

import itertools
from collections.abc import Iterator
from functools import partial

from ..._data import Catalogue, Table, sorted_items
from ..request import Request, rows_a_chunk
from ..streams import Source
from ..text.records import text_array
from . import Format
from .delimited import split_line


def chunks(delimiter: str, source: Source, request: Request) -> Iterator[Table]:
    request.refuse_levels("Basket")
    if request.label is not None:
        raise request.error("baskets have no label or weight.")
    baskets = _baskets(source, request.delimiter or delimiter, request)
    if (items := request.columns) is None:
        held = list(baskets)
        items, baskets = sorted_items(basket for _, basket in held), iter(held)
    request.check_width(len(items))
    catalogue = Catalogue(items)
    while batch := list(itertools.islice(baskets, rows_a_chunk(len(items)))):
        table = catalogue.table([basket for _, basket in batch])
        if batch[0][0] is not None:
            table.ids = text_array([name or "" for name, _ in batch])
        yield table
    catalogue.report(request.name)


def _baskets(
    source: Source, delimiter: str, request: Request
) -> Iterator[tuple[str | None, list[str]]]:
    """Each one's id and items. An empty line is an empty basket, unless only such lines follow."""
    lines = ((n, line) for n, line in enumerate(source.lines(request), 1) if line)
    has_ids = request.id_column is not None and request.id_column is not False
    if has_ids and str(request.id_column) != "0":
        raise request.error("the ids of baskets must come first: set the id column to 0.")
    dropped, waiting = set(map(str, request.drop)), 0
    for _, line in itertools.islice(lines, bool(request.header), None):
        if not line.strip():
            waiting += not has_ids
            continue
        yield from [(None, [])] * waiting
        waiting, cells = 0, [cell.strip() for cell in split_line(line, lines, delimiter)]
        items = [item for item in cells[has_ids:] if item and item not in dropped]
        yield cells[0] if has_ids else None, items


def is_fimi(lines: list[str], request: Request) -> bool:
    """Whole numbers, none twice in a line, and too large for a table of bits with ids."""
    records = [line.split() for line in lines]
    return (
        (request.levels, request.header, request.label, request.id_column) == (None,) * 4
        and not request.drop
        and all(len(set(r)) == len(r) and all(map(str.isdecimal, r)) for r in records)
        and any(item not in ("0", "1") for record in records[1:] for item in record[1:])
        and (len(set(map(len, records))) > 1 or all(map(_ascends, records)))
    )


def _ascends(record: list[str]) -> bool:
    return len(record) > 2 and record == sorted(record, key=lambda item: (len(item), item))


FIMI = Format("fimi", partial(chunks, " "), suffixes=("fimi",), sniffer=is_fimi)
BASKET = Format("basket", partial(chunks, ","), suffixes=("basket", "baskets"))
