"""Judging the layout of a table with levels, where a word or a 5 may be data.

Bits no longer tell data from names and ids. Repetition does: levels recur, and those do not.
"""

from collections import Counter

from ..request import Request
from .cells import level_in, number_in

Records = list[list[str]]

# Fewer distinct numbers than this may well be the answers to one question.
_FEWEST_NUMBERED_IDS = 12


def survey_delimiter(splits: dict[str, Records]) -> str:
    """The one that cuts most lines into the same number of cells, given the lines cut by each."""

    def agreeing(delimiter: str) -> int:
        widths = Counter(len(record) for record in splits[delimiter] if len(record) > 1)
        return max(widths.values(), default=0)

    best = max((delimiter for delimiter in splits if delimiter != " "), key=agreeing)
    if 2 * agreeing(best) >= len(splits[best]):
        return best
    # Levels hold spaces too, so whitespace must fit every line that is too low to be a title.
    lower = splits[" "][len(splits[" "]) // 2 :]
    return " " if len(set(map(len, lower))) == 1 else best


def survey_start(records: Records, request: Request) -> tuple[int, bool]:
    """Where the table starts, below any titles, and whether with a header."""
    lower = records[len(records) // 2 :]
    width = Counter(map(len, lower)).most_common(1)[0][0]
    full = min(width, max(sum(map(bool, record)) for record in lower))

    def lacking(record: list[str]) -> int:
        # pandas leaves the name of its index empty.
        return full - sum(map(bool, record)) - (not record[0])

    def is_comment(place: int) -> bool:
        below = records[place + 1 : place + 2]
        return records[place][0].startswith("#") and (
            len(records[place]) != width
            or any(_is_header(record, records[place + 2 :], request) for record in below)
        )

    places = range(len(records))
    whole = next((p for p in places if lacking(records[p]) <= 0 and not is_comment(p)), 0)
    # R leaves the column of row names out of the header.
    short = [p for p in range(whole) if lacking(records[p]) == 1 and not is_comment(p)]
    if request.header is not False:
        for place in [whole, *short[-1:]]:
            if _is_header(records[place], records[place + 1 :], request):
                return place, True
    if request.header:
        return whole, True
    return next((p for p in places if len(records[p]) == width and not is_comment(p)), 0), False


def _is_header(first: list[str], rest: Records, request: Request) -> bool:
    asked = [*request.label_columns, *request.drop, request.id_column]
    asked += request.wanted
    asked += request.levels.named if request.levels else ()
    names = {name for name in asked if isinstance(name, str) and number_in(name) is None}
    if {name.casefold() for name in names}.intersection(map(str.casefold, first)):
        return True
    below = {level_in(cell) for cell in {cell for record in rest for cell in record}}
    cells = [level for level in map(level_in, first) if level is not None]
    counting = ([str(start + j) for j in range(len(cells))] for start in (0, 1))
    if cells in counting:
        if not first[0] and are_distinct_ids([record[0] for record in rest]):
            return True
        if int(cells[-1] if cells else 0) > 1 and rest:
            if request.header is None and below.issuperset(cells):
                raise request.error("its first row may be column numbers or data. Set header.")
            return True
    # Each cell votes. A first cell that is new may be an id, so it only breaks a tie.
    new = [cell not in below and number_in(cell) is None for cell in cells]
    old = sum(cell in below or cell in ("0", "1") for cell in cells)
    if not any(new) or not rest:
        return bool(new) and all(new)
    return sum(new[1:]) > old or (sum(new[1:]) == old and new[0] and (old > 0 or len(new) == 1))


def are_distinct_ids(cells: list[str]) -> bool:
    """Distinct texts, or whole numbers that count up or are too many to be distinct by chance."""
    if len(set(cells)) < len(cells) or not cells:
        return False
    if all(cell.isdecimal() for cell in cells):
        counts = any(cells == [str(start + i) for i in range(len(cells))] for start in (0, 1))
        return len(cells) >= _FEWEST_NUMBERED_IDS or (counts and len(cells) > 2)
    return any(number_in(cell) is None for cell in cells)
