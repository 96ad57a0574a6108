"""Writing columns of results, chunk by chunk, as CSV or Parquet."""

import csv
import gzip
import io
import sys
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from typing import Any, BinaryIO

import numpy as np

from .._utils import Array, require_extra
from .atomic import replacing
from .text.cells import number_in

Chunk = Sequence[Array]

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def write_results(path: str | None, names: Sequence[str], chunks: Iterable[Chunk]) -> None:
    """To standard output if `path` is None or "-". Nothing is written until there is a chunk."""
    if path is None or path == "-":
        return _write_csv(sys.stdout.buffer, names, chunks)
    suffix = path.lower().rpartition(".")[2]
    if suffix in ("xlsx", "xls", "npy", "npz", "json"):
        raise ValueError(f"Cannot write {path}: results are CSV, TSV or Parquet.")
    with ExitStack() as stack:
        file: Any = stack.enter_context(replacing(path))
        if suffix in ("parquet", "pq"):
            return _write_parquet(file, names, chunks)
        if suffix == "gz":
            file = stack.enter_context(gzip.GzipFile("", "wb", 4, file, 0))
        tabs = path.lower().removesuffix(".gz").endswith(".tsv")
        return _write_csv(file, names, chunks, "\t" if tabs else ",")


def _inert(text: Any) -> Any:
    """A spreadsheet takes a leading apostrophe to mean text, whatever follows."""
    risky = isinstance(text, str) and text.lstrip(" ").startswith(_FORMULA_STARTS)
    return f"'{text}" if risky and number_in(text) is None else text


def _write_csv(
    file: BinaryIO, names: Sequence[str], chunks: Iterable[Chunk], delimiter: str = ","
) -> None:
    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter, lineterminator="\n")
    writer.writerow(map(_inert, names))
    for chunk in chunks:
        columns = (map(_inert, c.tolist()) if c.dtype.kind in "OU" else c.tolist() for c in chunk)
        writer.writerows(zip(*columns, strict=True))
        file.write(text.getvalue().encode())
        text.seek(0)
        text.truncate()
    file.write(text.getvalue().encode())
    file.flush()


def _write_parquet(file: BinaryIO, names: Sequence[str], chunks: Iterable[Chunk]) -> None:
    arrow, parquet = (
        require_extra("pyarrow", "parquet"),
        require_extra("pyarrow.parquet", "parquet"),
    )
    with ExitStack() as stack:
        writer = None
        for chunk in chunks:
            table = arrow.table(
                [_arrow_column(arrow, column) for column in chunk], names=list(names)
            )
            writer = writer or stack.enter_context(parquet.ParquetWriter(file, table.schema))
            writer.write_table(table)


def _arrow_column(arrow: Any, column: Array) -> Any:
    """A masked cell is null. The type does not depend on which cells are."""
    cells, mask = np.ma.getdata(column), np.ma.getmaskarray(column)
    if cells.dtype.kind in "OU":
        texts = [None if text is None else str(text) for text in column.tolist()]
        return (
            arrow.array(texts, arrow.string())
            if mask.any() or not len(texts)
            else arrow.array(cells)
        )
    return arrow.array(cells, mask=mask)
