"""What the options `categorical` and `ordered` say about each column."""

from collections.abc import Iterable, Mapping
from typing import Any, Literal, NamedTuple

import numpy as np

from .._utils import check_column
from .sources import Source
from .table import Table

LevelOption = Literal["auto"] | Iterable[Any] | Mapping[Any, Any] | None
# One position, or those of a one-hot group.
Positions = tuple[int, ...]


class Declaration(NamedTuple):
    levels: list[Any] | None
    ordered: bool | Literal["if numeric"]


def declarations(
    source: Source, categorical: LevelOption, ordered: LevelOption
) -> dict[Positions, Declaration]:
    """For each column with levels, from left to right."""
    listed, ranked = _named(source, categorical, "categorical"), _named(source, ordered, "ordered")
    for positions, levels in ranked.items():
        listed[positions] = listed.get(positions) if levels is None else levels
    taken = [position for positions in listed for position in positions]
    if len(set(taken)) < len(taken):
        twice = int(np.bincount(taken).argmax())
        raise ValueError(f"categorical and ordered put {source.describe(twice)} in two places.")
    detect = _is_auto(categorical) or (categorical is None and _is_auto(ordered))
    if detect or isinstance(source.X, Table):
        found = np.setdiff1d(np.flatnonzero(source.not_binary()), taken)
        listed |= {(int(position),): None for position in found}
    otherwise: Literal["if numeric", False] = "if numeric" if _is_auto(ordered) else False
    return {
        positions: Declaration(listed[positions], positions in ranked or otherwise)
        for positions in sorted(listed, key=min)
    }


def _is_auto(option: LevelOption) -> bool:
    return isinstance(option, str) and option == "auto"


def _is_list(value: Any) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | bytes)


def _named(source: Source, option: Any, name: str) -> dict[Positions, list[Any] | None]:
    if option is None or _is_auto(option):
        return {}
    if not _is_list(option):
        raise ValueError(
            f"{name} must be None, 'auto', a list of columns or a dict from columns to their "
            f"levels, not {option!r}."
        )
    items = list(option)
    if items and all(isinstance(item, bool | np.bool_) for item in items):
        if isinstance(option, Mapping) or len(items) != source.width:
            raise ValueError(f"As a mask, {name} must be a list of {source.width} bools.")
        items = np.flatnonzero(items).tolist()
    numbers = {label: position for position, label in enumerate(source.names or ())}
    named = {}
    for item in items:
        members = item if _is_list(item) else [item]
        positions = tuple(check_column(member, numbers, source.width) for member in members)
        levels = option[item] if isinstance(option, Mapping) else None
        if _is_list(item) and (len(positions) < 2 or levels is not None):
            raise ValueError(
                f"In {name}, the one-hot group {item!r} must have two or more columns, and no "
                "levels besides them."
            )
        named[positions] = None if levels is None else _listed_levels(levels, name, item)
    return named


def _listed_levels(levels: Any, name: str, column: Any) -> list[Any]:
    if _is_list(levels) and not isinstance(levels, set | frozenset):
        listed = [level.item() if isinstance(level, np.generic) else level for level in levels]
        gapless = all(level is not None and level == level for level in listed)
        if listed and gapless and len(set(listed)) == len(listed):
            return listed
    raise ValueError(
        f"In {name}, the levels of {column!r} must be a list of distinct values without gaps, "
        f"not {levels!r:.80}."
    )
