"""Parquet files."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._data import Table
from ..._utils import require_extra
from ..request import Request, rows_a_chunk
from ..streams import Source
from ..text.cells import GAP, OTHER, Checker, Codes, levels_in, values_of
from ..text.layout import assign_columns
from ..text.records import FIRST_RECORDS, shaped_labels, text_array
from . import Format


def chunks(source: Source, request: Request) -> Iterator[Table]:
    with source.seekable() as stream:
        file = require_extra("pyarrow.parquet", "parquet").ParquetFile(stream, pre_buffer=False)
        if not file.metadata.num_rows:
            raise request.error("it has no rows.")
        names, first = file.schema_arrow.names, next(file.iter_batches(FIRST_RECORDS))
        rows = [list(row) for row in zip(*map(_texts, first.columns), strict=True)]
        layout = assign_columns(names, rows, request)
        checker, codes, done = Checker(request), Codes(), 0
        for batch in file.iter_batches(rows_a_chunk(len(layout.data))):

            def describe(
                row: int, column: int, batch: Any = batch, done: int = done
            ) -> tuple[str, object]:
                place = layout.data[column]
                return f"row {done + row}, column {names[place]!r}", batch.column(place)[
                    row
                ].as_py()

            cells = np.array([_codes(batch.column(place), codes) for place in layout.data]).T
            labels = text_array([_texts(batch.column(place)) for place in layout.labels]).T
            if (labels == "").any():
                raise request.error(
                    "the label or weight is empty.", f"row {done + np.argwhere(labels == '')[0, 0]}"
                )
            texts = {j: levels_in(_texts(batch.column(layout.data[j]))) for j in layout.texts}
            yield Table(
                *checker.pack(values_of(cells), describe, texts),
                texts=texts,
                columns=layout.names,
                ids=None if layout.id is None else text_array(_texts(batch.column(layout.id))),
                labels=shaped_labels(labels, request),
            )
            done += len(batch)


def _texts(column: Any) -> list[str]:
    return ["" if value is None else str(value) for value in column.to_pylist()]


def _codes(column: Any, codes: Codes) -> Any:
    if hasattr(column, "dictionary_decode"):
        column = column.dictionary_decode()
    values = column.to_numpy(zero_copy_only=False)
    if values.dtype.kind not in "biuf":
        return np.array([codes[text] for text in _texts(column)], np.int8)
    binary = (values == 0) | (values == 1) | (values == -1)
    return np.where(binary, values, np.where(values != values, GAP, OTHER)).astype(np.int8)


PARQUET = Format("parquet", chunks, magic=b"PAR1")
