"""Finding the title, the header and the ids of a table of text cells, from its first rows."""

import re
import statistics
from dataclasses import dataclass

from ..request import Request
from .cells import GAP, OTHER, Codes, is_word, number_in
from .survey_layout import Records, are_distinct_ids, survey_start

ID_NAME = re.compile(
    r"|#|nr\.?|no\.|row|index|key|name|title|smiles|unnamed: 0|__index_level_0__|(.*[ _.-])?id",
    re.I,
)
_ROW_NUMBERS = re.compile(r"|unnamed: 0|__index_level_0__", re.I)
_CODES = Codes()


@dataclass(frozen=True)
class Layout:
    # Records before the data, and fields in a record.
    skipped: int
    fields: int
    # Of the data columns.
    names: list[str] | None
    data: list[int]
    id: int | None
    labels: list[int]
    # Columns that held nothing in the first rows, and so must hold nothing later.
    unused: list[int]
    # Positions among the data columns of those that are kept as text.
    texts: list[int]


def find_layout(records: Records, request: Request) -> Layout:
    """`records` are the first that are not blank."""
    records = [list(map(str.strip, record)) for record in records]
    start, has_header = _start(records, request)
    skipped = start + has_header
    if skipped == len(records):
        raise request.error("it has a header but no rows.")
    names = _names(records[start], records[skipped:]) if has_header else None
    return assign_columns(names, records[skipped:], request, skipped)


def assign_columns(
    names: list[str] | None, rows: Records, request: Request, skipped: int = 0
) -> Layout:
    fields = len(names or rows[0])

    def column(place: int) -> list[str]:
        return [row[place] for row in rows if place < len(row) and row[place]]

    used = [
        place
        for place in range(fields)
        if (names and names[place]) or any(place < len(row) and row[place] for row in rows)
    ]
    if not used:
        raise request.error("it has no data.")
    # Without a header, an empty column between others is a column of gaps.
    used = used if names else list(range(used[0], used[-1] + 1))
    labels = [request.place_of(label, names, fields) for label in request.label_columns]
    taken = {*labels, *(request.place_of(column, names, fields) for column in request.drop)}
    free = [place for place in used if place not in taken]
    id_place = None
    if request.id_column is None:
        wanted = {name.casefold() for name in request.wanted}
        exact = set(request.wanted)
        lacking = wanted - {name.casefold() for name in exact.intersection(names or ())}
        spare = [
            place
            for place in free
            if not (names and (names[place] in exact or names[place].casefold() in lacking))
        ]
        named = [place for place in spare if names and ID_NAME.fullmatch(names[place])]
        found = [place for place in named if not _are_repeated_bits(column(place))]
        first = [place for place in spare[:1] if place == free[0] and _look_like_ids(column(place))]
        if levels := request.levels:
            if levels.auto:
                # "title" and "region_id" may hold levels.
                found = [p for p in found if names and _name_rows(names[p], column(p))]
            if request.width is None:
                first = [p for p in first if are_distinct_ids(column(p))]
            elif len(free) == request.width:
                found = first = []
            declared = {request.place_of(name, names, fields) for name in levels.named}
            found, first = ([p for p in places if p not in declared] for places in (found, first))
        found += first
        if names and len(set(found)) > 1 and _ROW_NUMBERS.fullmatch(names[min(found)]):
            # R and pandas write row numbers before the table's own ids.
            free.remove(numbers := min(found))
            found = [place for place in found if place != numbers]
        id_place = min(found, default=None)
    elif request.id_column is not False:
        id_place = request.place_of(request.id_column, names, fields)
    data = request.data_places(names, [place for place in free if place != id_place])
    unused = sorted(set(range(fields)) - set(used))
    texts = request.text_positions(names, fields, data)
    kept = names and (
        [names[p] for p in data] if request.columns is None else list(request.columns)
    )
    return Layout(skipped, fields, kept, data, id_place, labels, unused, texts)


def _is_bit(cell: str) -> bool:
    return _CODES[cell] not in (GAP, OTHER)


def _filled(record: list[str]) -> int:
    return len(record) - record.count("")


def _data_cells(records: Records) -> list[str]:
    """Those too low to be titles or names, without a first column of ids."""
    lower = records[len(records) // 2 :]
    skip = len(lower[-1]) > 1 and are_distinct_ids([record[0] for record in lower])
    return [cell for record in lower for cell in record[skip:]]


def _start(records: Records, request: Request) -> tuple[int, bool]:
    """Where the table starts, below any titles, and whether with a header."""
    margin = min(
        next(place for place, cell in enumerate(record) if cell) for record in records[-3:]
    )
    records = [record[margin:] if not any(record[:margin]) else record for record in records]
    if request.levels and any(_CODES[cell] == OTHER for cell in _data_cells(records)):
        return survey_start(records, request)
    width = len(records[-1])
    # Titles are above the first row that is as wide as the table and mostly bits.
    mostly_bits = (len(r) >= width - 1 and 2 * sum(map(_is_bit, r)) >= _filled(r) for r in records)
    body = next((place for place, found in enumerate(mostly_bits) if found), len(records) - 1)
    full = max(map(_filled, records[body:]))
    headers = [
        place
        for place in range(body + 1)
        if request.header is not False
        and _filled(records[place]) >= full - 1
        and _is_header(records[place], records[place + 1 :])
    ]
    if headers:
        # A title can pass for a header that lacks one name; a comment, for any.
        complete = [p for p in headers if _filled(records[p]) + (not records[p][0]) >= full]
        return min(complete or headers[-1:], key=lambda p: records[p][0].startswith("#")), True
    # A lone text in a row of full width may be an id with gaps, so it is not passed over.
    start = 0
    while start < body and (len(records[start]) != width or records[start][0].startswith("#")):
        start += 1
    detected = request.header is None and _is_header(records[start], records[start + 1 :])
    return start, bool(request.header or detected)


def _is_header(first: list[str], rest: Records) -> bool:
    if first[0].startswith("#") or (first[0] and ID_NAME.fullmatch(first[0]) and any(first[1:])):
        return True
    # pandas numbers its columns, and leaves the name of its index empty.
    numbers = [number_in(cell) for cell in first if cell]
    if numbers in (list(range(len(numbers))), list(range(1, len(numbers) + 1))):
        has_index = not first[0] and _look_like_ids([row[0] for row in rest if row[0]])
        if (numbers[-1] or 0) > 1 or has_index:
            return True
    if any(_is_bit(cell) and not is_word(cell) for cell in first):
        return False
    # "y" and "n" are names unless the rows below are in words too. The first cell may be an id.
    in_words = not rest or any(is_word(cell) for row in rest for cell in row)
    cells = [cell for cell in first[1:] or first if _CODES[cell] != GAP]
    bits = sum(map(is_word, cells)) if in_words else 0
    return bits < len(cells) and bits < len(cells) - bits + (_CODES[first[0]] == OTHER)


def _names(header: list[str], rows: Records) -> list[str]:
    names = [header[0].removeprefix("#").strip() or header[0], *header[1:]]
    usual = statistics.mode(map(len, rows))
    if names[0] == "#" and len(names) - 1 == usual:
        del names[0]
    while len(names) > usual and not names[-1]:
        names.pop()
    # R leaves the column of row names out of the header.
    if (
        len(names) + 1 == usual
        and any(row[-1] for row in rows)
        and ([r[0] for r in rows] == ["1"] or _look_like_ids([r[0] for r in rows]))
    ):
        names.insert(0, "")
    return names


def _name_rows(name: str, cells: list[str]) -> bool:
    return name.lower() in ("", "id") or 2 * len(set(cells)) > len(cells)


def _are_repeated_bits(cells: list[str]) -> bool:
    return len(set(cells)) < len(cells) and OTHER not in map(_CODES.__getitem__, cells)


def _look_like_ids(cells: list[str]) -> bool:
    """Mostly text, or distinct whole numbers that are not just bits with a slip among them."""
    odd = [cell for cell in cells if _CODES[cell] == OTHER]
    if any(number_in(cell) is None for cell in odd):
        return 2 * len(odd) > len(cells)
    if not odd or len(set(cells)) < len(cells) or len(cells) < 2:
        return False
    whole = all(cell.isdecimal() for cell in cells)
    return whole and (len(odd) > 1 or cells in (["0", "1", "2"], ["1", "2"]))
