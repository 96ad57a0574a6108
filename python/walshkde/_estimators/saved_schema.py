"""A schema as a field of a model file. The names are those of docs/format.md."""

import sys
from importlib import import_module
from typing import Any

import numpy as np

from .._data import KINDS, MAX_LEVELS, Container, LevelColumn, Schema, check_level_counts
from .._utils import check_choice, check_count, check_indices
from .saved_rows import Fields


def saved_schema(schema: Schema) -> Fields:
    container = schema.container
    return {
        "container": container.kind,
        "dtypes": container.dtypes,
        "labels": container.labels,
        "binary": schema.binary,
        "columns": [
            {
                "positions": column.positions,
                "levels": [_saved_level(level) for level in column.levels],
                "ordered": column.ordered,
                "codes": codes,
            }
            for column, codes in zip(schema.columns, schema.codes, strict=True)
        ],
    }


def restored_schema(fields: Fields, width: int) -> Schema:
    columns = tuple(_restored_column(column) for column in fields["columns"])
    check_level_counts([len(column.levels) for column in columns])
    positions = [position for column in columns for position in column.positions]
    if len(set(positions)) < len(positions) or max(positions, default=0) >= width:
        raise ValueError("the columns with levels overlap, or lie outside the rows")
    codes = tuple(check_indices(column["codes"], MAX_LEVELS) for column in fields["columns"])
    for column, own in zip(columns, codes, strict=True):
        if not np.array_equal(np.sort(own), np.arange(len(column.levels))):
            raise ValueError("the codes do not suit the levels")
        if fields["binary"] and own.tolist() != [0, 1]:
            raise ValueError("a column is not binary")
    return Schema(_restored_container(fields, width), columns, codes, bool(fields["binary"]))


def _restored_container(fields: Fields, width: int) -> Container:
    kind, dtypes, labels = fields["container"], tuple(fields["dtypes"]), fields["labels"]
    check_choice(kind, "container", KINDS)
    if len(dtypes) != width or (labels is not None and len(labels) != width):
        raise ValueError("the schema has another width")
    for name in set(dtypes):
        if (
            not isinstance(name, str)
            or (kind == "array" and not (name.isalnum() and np.dtype(name).itemsize <= 16))
            or (kind == "polars" and not (name.isalnum() and name[0].isupper()))
        ):
            raise ValueError(f"unknown dtype {name!r}")
    return Container(kind, dtypes, None if labels is None else tuple(labels))


def _restored_column(fields: Fields) -> LevelColumn:
    positions = tuple(check_count(position, "A position", 0) for position in fields["positions"])
    levels = tuple(_restored_level(level) for level in fields["levels"])
    if len(set(levels)) < len(levels) or len(positions) not in (1, len(levels)):
        raise ValueError("the levels do not suit their column")
    return LevelColumn(positions, levels, bool(fields["ordered"]))


def _saved_level(level: Any) -> Any:
    if "pandas" in sys.modules and isinstance(level, sys.modules["pandas"].Interval):
        return [level.left, level.right, level.closed]
    if not isinstance(level, str | int | float):
        raise ValueError(
            f"A model file cannot hold the level {level!r}. Turn its column into text."
        )
    return level


def _restored_level(level: Any) -> Any:
    if isinstance(level, list):
        return import_module("pandas").Interval(*level)
    if not isinstance(level, str | int | float) or level != level:
        raise ValueError("a level is neither text nor a number")
    return level
