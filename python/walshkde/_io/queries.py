"""Reading rows to put to a model."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from .._table import Table
from .reading import ReadOptions, read_chunks


def query_chunks(model: Any, paths: Sequence[str], options: ReadOptions) -> Iterator[Table]:
    """With the model's columns. Rows without ids are numbered from 0, across the files."""
    expected: ReadOptions = {"n_features": model.n_features_in_}
    if hasattr(model, "feature_names_in_"):
        expected = {"columns": model.feature_names_in_.tolist()}
    done = 0
    for path in paths:
        for table in read_chunks(path, **expected | options):
            if table.ids is None:
                table.ids = np.arange(done, done + len(table)).astype(str).astype(object)
            done += len(table)
            yield table
