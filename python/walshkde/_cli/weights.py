"""Reading training rows together with a column of weights."""

import click
import numpy as np

from .._data import Table
from .._io.reading import ReadOptions, read
from .._io.text.cells import number_in
from .._utils import Floats


def read_weighted(
    path: str, options: ReadOptions, column: str | None, weighting: str | None
) -> tuple[Table, Floats | None]:
    if column is None:
        if weighting is not None:
            raise click.UsageError("--weighting needs --weight.")
        return read(path, **options), None
    label = options.get("label")
    labels = [] if label is None else [label] if isinstance(label, str | int) else list(label)
    table = read(path, **options | {"label": [*labels, column]})
    if table.labels is None or table.labels.shape[1] != len(labels) + 1:
        raise ValueError(f"{path} has no column {column!r} of weights.")
    texts, rest = table.labels[:, -1], table.labels[:, :-1]
    table.labels = None if label is None else rest[:, 0] if isinstance(label, str | int) else rest
    weights = np.array([number_in(text) for text in texts], float)
    faults = {"is not a number": ~np.isfinite(weights), "is negative": weights < 0}
    if weighting == "count":
        faults["is not whole, as a count must be"] = weights != np.round(weights)
    for fault, rows in faults.items():
        if rows.any():
            row = int(rows.argmax())
            name = "" if table.ids is None else f" (id {table.ids[row][:40]!r})"
            raise ValueError(f"{path}, row {row}{name}: the weight {texts[row][:40]!r} {fault}.")
    return table, weights
