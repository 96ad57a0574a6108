"""The options --categorical and --ordered."""

import csv
from collections.abc import Sequence
from typing import Any

import click
import numpy as np

from .._data import Table
from .._data.table import text_values
from .._io.level_columns import LevelColumns
from .._io.text.cells import level_in


class LevelOptions:
    """Tells the reader which columns to keep as text, and then the estimator what they are."""

    def __init__(self, categorical: Sequence[str], ordered: Sequence[str]) -> None:
        self._categorical = [column for column in categorical if column != "auto"]
        self._orders = dict(_order(text) for text in ordered if text != "auto")
        self._all_ordered = "auto" in ordered
        if self._all_ordered and self._orders:
            raise click.UsageError("--ordered takes either auto or columns, not both.")
        named, auto = [*self._categorical, *self._orders], "auto" in (*categorical, *ordered)
        self.columns = LevelColumns(named, auto=auto) if named or auto else None

    def keywords(self, table: Table) -> dict[str, Any]:
        """For the estimator, once `table` has been read with `columns`."""
        if self.columns is None:
            return {}
        position_of = self.columns.position_of
        keys = table.columns or range(table.shape[1])
        categorical = [keys[position_of[column]] for column in self._categorical]
        orders = {keys[position_of[column]]: levels for column, levels in self._orders.items()}
        return {
            "categorical": categorical or None,
            "ordered": "auto" if self._all_ordered else orders or None,
        }


def _order(text: str) -> tuple[str, list[Any] | None]:
    """From COLUMN or COLUMN=level,level,... A level that holds a comma is quoted, as in CSV."""
    column, equals, listed = text.partition("=")
    if not equals:
        return column, None
    levels = [level_in(cell) for cell in next(csv.reader([listed], skipinitialspace=True))]
    if not levels or None in levels:
        raise click.UsageError(f"--ordered {text}: a level is empty, or is a word for a gap.")
    return column, text_values(np.array(levels, object)).tolist()
