"""Why a row is odd."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ... import _core
from ..._data import GAP_CODE, MaskedBits, Schema
from ..._utils import Floats, Ints, batches, in_portions, job
from ..imputation.model import Imputation


@dataclass(frozen=True, eq=False)
class Explanation:
    """What `BinaryOutlierDetector.explain` says of one row.

    Attributes
    ----------
    score, p_value : float
        As `score_samples` and `p_values` give them.
    columns : list of str or int
        The known cells that surprise most given the row's others, by name if they have names.
    values : list
        What the row has there.
    probabilities : ndarray
        The chance of each of those values, given the row's other cells; ascending.
    neighbors : ndarray of int
        The numbers of the nearest distinct training rows, the nearest first.
    similarities : ndarray
        For each: Tanimoto's under "domain", and the share of equal cells under "rarity".
    """

    score: float
    p_value: float
    columns: list[Any]
    values: list[Any]
    probabilities: Floats
    neighbors: Ints
    similarities: Floats

    def __str__(self) -> str:
        cells = zip(self.columns, self.values, self.probabilities, strict=True)
        return "; ".join(f"{column}={value} ({chance:.2g})" for column, value, chance in cells)


def surprising_cells(
    model: Imputation, rows: MaskedBits, count: int
) -> Iterator[tuple[Ints, Ints, Floats]]:
    """For each row: the columns whose cells are least likely, their codes and their chances."""
    levels = model.kernels.levels
    for batch in in_portions(list(batches(len(rows.bits), levels.width, 1 << 21))):
        codes = levels.decode(some := rows.pick(batch))
        places = levels.level_starts[:-1] + np.maximum(codes, 0)
        chances = np.take_along_axis(model.level_chances(some), places, axis=1)
        ranked = _core.largest_places(np.where(codes == GAP_CODE, -np.inf, -chances), count, job())
        for columns, own_codes, own_chances in zip(ranked, codes, chances, strict=True):
            known = columns[own_codes[columns] != GAP_CODE]
            yield known, own_codes[known], own_chances[known]


def cell_names(schema: Schema | None, keys: list[Any]) -> list[tuple[Any, list[Any]]]:
    """For each column of the model: its key, and the user's level for each code."""
    if schema is None:
        return [(key, [0, 1]) for key in keys]
    names: dict[int, tuple[Any, list[Any]]] = {}
    for position, column in enumerate(schema.column_of_position.tolist()):
        names.setdefault(column, (keys[position], [0, 1]))
    for own, codes in zip(schema.columns, schema.codes, strict=True):
        column = int(schema.column_of_position[own.positions[0]])
        names[column] = names[column][0], own.array[np.argsort(codes)].tolist()
    return [names[column] for column in range(len(names))]
