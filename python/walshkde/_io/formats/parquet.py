"""Parquet files, and folders of them."""

import re
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..._data import BitMatrix, MaskedBits, Table
from ..._utils import Array, excerpt, listing, require_extra
from ..request import Request, rows_a_chunk
from ..streams import Source
from ..text.cells import GAP, OTHER, Checker, Codes, gaps_in, levels_in, values_of
from ..text.layout import ID_NAME, Layout, assign_columns
from ..text.records import FIRST_RECORDS, places_of, shaped_labels, text_array
from . import Format
from .matrices import pack_block

_NAMELESS_INDEX = re.compile(r"__index_level_\d+__|__null_dask_index__")


def chunks(source: Source, request: Request) -> Iterator[Table]:
    with source.seekable() as stream:
        file = require_extra("pyarrow.parquet", "parquet").ParquetFile(stream, pre_buffer=False)
        yield from _tables(file.schema_arrow, file.iter_batches, request)


def folder_chunks(folder: str, request: Request) -> Iterator[Table]:
    """The files in the order of their names and numbers, as Dask, Spark and pandas write them."""
    files = [
        str(path)
        for path in Path(folder).rglob("*")
        if path.is_file() and not any(p[0] in "._" for p in path.relative_to(folder).parts)
    ]
    if not files or not all(name.endswith((".parquet", ".parq", ".pq")) for name in files):
        raise request.error("it is a folder, but not one of Parquet files.")
    files.sort(key=lambda name: [part.zfill(20) for part in re.split(r"(\d+)", name)])
    whole = require_extra("pyarrow.dataset", "parquet").dataset(
        files, format="parquet", partitioning="hive", partition_base_dir=folder
    )

    def batches(size: int) -> Iterator[Any]:
        for part in whole.get_fragments():
            if set(part.physical_schema.names) != set(
                next(whole.get_fragments()).physical_schema.names
            ):
                raise request.error(
                    f"{Path(part.path).name} has other columns than the first file."
                )
            yield from filter(len, part.to_batches(schema=whole.schema, batch_size=size))

    yield from _tables(whole.schema, batches, request, whole=len(files) == 1)


def _tables(
    schema: Any, batches: Callable[[int], Iterator[Any]], request: Request, *, whole: bool = True
) -> Iterator[Table]:
    """`whole` is whether the schema's notes describe all the rows."""
    if (first := next(batches(FIRST_RECORDS), None)) is None:
        raise request.error("it has no rows.")
    names, index = schema.names, (schema.pandas_metadata or {}).get("index_columns", [])
    vector = _fingerprint_column(schema, request)
    layout, id_places = _layout(first, [name for name in index if name in names], vector, request)
    counting = next((entry for entry in index if isinstance(entry, dict) and whole), None)
    checker, codes, done = Checker(request), Codes(), 0
    width = len(layout.data) if vector is None else 8 * len(first.column(vector)[0].as_py() or "0")
    for batch in batches(rows_a_chunk(width)):
        numbers, texts = np.arange(done, done := done + len(batch)), {}
        if vector is None:
            texts = {j: levels_in(_texts(batch.column(layout.data[j]))) for j in layout.texts}
            rows = _cells(batch, layout, numbers, texts, checker, codes)
        else:
            rows = _fingerprints(
                batch.column(vector), first.column(vector), numbers, checker, request
            )
        ids = None
        if id_places:
            parts = zip(*(_texts(batch.column(place)) for place in id_places), strict=True)
            ids = text_array(["/".join(row) for row in parts])
        elif (
            counting
            and request.id_column is None
            and (counting["start"], counting["step"], counting["name"]) != (0, 1, None)
        ):
            ids = (counting["start"] + counting["step"] * numbers).astype(str).astype(object)
        labels = text_array([_texts(batch.column(place)) for place in layout.labels]).T
        yield Table(
            *rows,
            texts=texts,
            columns=layout.names if vector is None else None,
            ids=ids,
            labels=shaped_labels(labels, request, places_of("row", numbers)),
        )


def _asked(names: list[str], request: Request) -> set[str]:
    """The columns that the request gives a part, other than that of data."""
    columns = [*request.label_columns, *request.drop]
    if request.id_column is not None and request.id_column is not False:
        columns.append(request.id_column)
    return {names[request.place_of(column, names, len(names))] for column in columns}


def _fingerprint_column(schema: Any, request: Request) -> int | None:
    """One that holds a whole row in each cell, as a list or as bytes."""
    asked, wanted = (
        _asked(schema.names, request),
        set(request.wanted),
    )
    found = [
        place
        for place, field in enumerate(schema)
        if re.match(r"(large_|fixed_size_)?(list|binary)", str(field.type))
        and field.name not in asked
        and not ID_NAME.fullmatch(field.name)
    ]
    if (wanted and wanted <= set(schema.names)) or not found:
        return None
    if len(found) > 1:
        several = listing([schema.names[place] for place in found])
        raise request.error(f"several columns hold fingerprints: {several}. Drop all but one.")
    request.refuse_levels("Fingerprint")
    return found[0]


def _layout(
    first: Any, index: list[str], vector: int | None, request: Request
) -> tuple[Layout, list[int]]:
    """And the columns that together are the ids. A frame's index is no data, unless asked for."""
    names, asked = first.schema.names, _asked(first.schema.names, request)
    wanted: set[str | int] = set(request.wanted)
    wanted |= {*(request.levels.named if request.levels else ())}
    index = [name for name in index if name not in asked | wanted]
    named_index = not all(map(_NAMELESS_INDEX.fullmatch, index))
    id_column = False if named_index and request.id_column is None else request.id_column
    own = replace(request, drop=[*request.drop, *index], id_column=id_column)
    if vector is not None:
        own = replace(own, columns=[names[vector]])
    rows = [list(row) for row in zip(*map(_texts, first.columns), strict=True)]
    layout = assign_columns(names, rows, own)
    if vector is not None:
        used = asked | {*index, names[vector], *(() if layout.id is None else [names[layout.id]])}
        if others := [name for name in names if name not in used]:
            warnings.warn(
                f"{request.name}: the rows are the fingerprints in {excerpt(names[vector])}, so "
                f"{listing(others)} were passed over. Drop either to say which you mean.",
                stacklevel=2,
            )
    if layout.id is not None:
        return layout, [layout.id]
    return layout, list(map(names.index, index)) if request.id_column is None else []


def _cells(
    batch: Any, layout: Layout, numbers: Array, texts: Any, checker: Checker, codes: Codes
) -> MaskedBits:
    def describe(row: int, column: int) -> tuple[str, object]:
        place = layout.data[column]
        where = f"row {numbers[row]}, column {excerpt(batch.schema.names[place])}"
        return where, batch.column(place)[row].as_py()

    cells = np.array([_codes(batch.column(place), codes) for place in layout.data]).T
    return checker.pack(values_of(cells), describe, *gaps_in(texts))


def _fingerprints(
    column: Any, first: Any, numbers: Array, checker: Checker, request: Request
) -> MaskedBits:
    """Bytes hold the lowest bit first, as in FPS files and RDKit's binary text."""
    compute, packed = require_extra("pyarrow.compute", "parquet"), "list" not in str(column.type)
    measure = compute.binary_length if packed else compute.list_value_length
    sizes, size = measure(column).fill_null(-1).to_numpy(), measure(first)[0].as_py()
    for row in np.flatnonzero(sizes != size)[:1]:
        fault = "is missing" if sizes[row] < 0 else f"has length {sizes[row]}, not {size}"
        raise request.error(f"the fingerprint {fault}.", f"row {numbers[row]}")
    if packed:
        width = request.width if request.width and -(-request.width // 8) == size else 8 * size
        request.check_width(width)
        return MaskedBits(BitMatrix.from_packed(b"".join(column.to_pylist()), width))
    request.check_width(size)
    cells = column.flatten().to_numpy(zero_copy_only=False).reshape(-1, size)
    cells = cells.astype(np.float64) if cells.dtype == object else cells
    return pack_block(cells, checker, "row", numbers, range(size))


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
