"""What a reader is asked for."""

from collections import defaultdict
from collections.abc import Container, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

from .._utils import MAX_COLUMNS, check_choice, check_count, excerpt, listing
from .level_columns import LevelColumns

_CELLS_A_CHUNK = 1 << 24
_NO_COLUMNS_ADVICE = (
    " If a column holds molecules, name it in smiles (--smiles). If each line lists items, set the"
    " format to basket."
)

Column = str | int


class FileError(ValueError):
    """A fault in a file, whose message already says where."""


@dataclass(frozen=True)
class Request:
    """See `read` for the options."""

    name: str
    header: bool | None = None
    id_column: Column | Literal[False] | None = None
    label: Column | Sequence[Column] | None = None
    drop: Sequence[Column] = ()
    columns: Sequence[str] | None = None
    n_features: int | None = None
    missing: str = "marginalize"
    delimiter: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    index_base: int | None = None
    skip_rows: int | Sequence[int] = 0
    levels: LevelColumns | None = None

    def __post_init__(self) -> None:
        check_choice(self.missing, "missing", ("raise", "marginalize"))
        if self.n_features is not None:
            self.check_width(check_count(self.n_features, "n_features", 1))
        if isinstance(self.drop, str | int):
            raise ValueError(f"drop must be a list of columns, not {self.drop!r}.")
        if self.index_base not in (None, 0, 1):
            raise ValueError(f"index_base must be 0 or 1, not {self.index_base!r}.")
        if self.header not in (None, True, False):
            raise ValueError(f"header must be True, False or None, not {self.header!r}.")
        for count in self.skip_rows if isinstance(self.skip_rows, Iterable) else [self.skip_rows]:
            check_count(count, "skip_rows", 0)

    @property
    def skipped(self) -> Container[int]:
        """The numbers, from 0, of the lines to pass over."""
        rows = self.skip_rows
        return set(rows) if isinstance(rows, Iterable) else range(rows)

    @property
    def wanted(self) -> list[str]:
        """The columns asked for by name; none if all are read."""
        return [] if self.columns is None else list(self.columns)

    @property
    def width(self) -> int | None:
        return self.n_features if self.columns is None else len(self.columns)

    @property
    def label_columns(self) -> list[Column]:
        if self.label is None:
            return []
        return [self.label] if isinstance(self.label, str | int) else list(self.label)

    def error(self, message: str, where: str = "") -> FileError:
        return FileError(f"{self.name}{', ' if where else ''}{where}: {message}")

    def check_width(self, width: int) -> None:
        if not 0 < width <= MAX_COLUMNS:
            advice = "" if width else _NO_COLUMNS_ADVICE
            raise self.error(
                f"it has {width:,} data columns; expected from 1 to {MAX_COLUMNS:,}.{advice}"
            )
        if self.width not in (None, width):
            raise self.error(f"it has {width:,} data columns, but {self.width:,} are expected.")

    def place_of(self, column: Column, names: Sequence[str] | None, count: int) -> int:
        """A column's position, given its name or its number from 0."""
        if names is not None and column in names:
            return list(names).index(str(column))
        if isinstance(column, str) and len(alike := _in_any_case(column, names or ())) == 1:
            return alike[0]
        if str(column).removeprefix("-").isdecimal() and -count <= int(column) < count:
            return int(column) % count
        known = f"its columns are {listing(names)}" if names else "it has no header"
        raise self.error(f"there is no column {excerpt(column)}; {known}.")

    def data_places(self, names: Sequence[str] | None, free: Sequence[int]) -> list[int]:
        """Among the positions that hold no id or label, those to read, in the order wanted."""
        places = list(free)
        if names is not None:
            named: dict[str, int] = {}
            wanted = None if self.columns is None else set(self.columns)
            for place in free:
                if names[place] in named and (wanted is None or names[place] in wanted):
                    raise self.error(f"two columns are named {excerpt(names[place])}.")
                named[names[place]] = place
            if self.columns is not None:
                named = self._other_cases(names, free) | named
                if absent := [name for name in self.columns if name not in named]:
                    raise self.error(f"it lacks the column {listing(absent)}.")
                places = [named[name] for name in self.columns]
        self.check_width(len(places))
        return places

    def _other_cases(self, names: Sequence[str], free: Sequence[int]) -> dict[str, int]:
        """The wanted columns that the file spells in another letter case, if unambiguously."""
        wanted, present = (
            set(self.wanted),
            {names[place] for place in free},
        )
        ours, theirs = defaultdict(list), defaultdict(list)
        for name in wanted - present:
            ours[name.casefold()].append(name)
        for place in free:
            if names[place] not in wanted:
                theirs[names[place].casefold()].append(place)
        return {ours[k][0]: theirs[k][0] for k in ours if len(ours[k]) == len(theirs[k]) == 1}

    def text_positions(self, names: Sequence[str] | None, count: int, data: list[int]) -> list[int]:
        """Which of the data columns, whose places in the file are `data`, are kept as text."""

        def position_of(column: Column) -> int:
            if (place := self.place_of(column, names, count)) not in data:
                raise self.error(f"column {column!r} cannot have levels: it is not read as data.")
            return data.index(place)

        return [] if self.levels is None else self.levels.locate(position_of)

    def refuse_levels(self, kind: str) -> None:
        if self.levels is not None:
            raise self.error(f"{kind} files hold only binary columns, so none can have levels.")


def _in_any_case(column: str, names: Sequence[str]) -> list[int]:
    return [place for place, name in enumerate(names) if name.casefold() == column.casefold()]


def rows_a_chunk(width: int) -> int:
    """The same for every format, so that the same rows take the same route."""
    return min(max(_CELLS_A_CHUNK // width, 16), 1 << 16)


def row_ranges(rows: int, width: int) -> Iterator[slice]:
    step = rows_a_chunk(width)
    return (slice(start, min(rows, start + step)) for start in range(0, rows, step))
