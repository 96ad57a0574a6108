"""Reading data files: telling the formats apart, and the public functions."""

import os
import re
import shutil
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, Literal, TypedDict, Unpack

import numpy as np

from .._data import Table
from .._utils import check_choice
from .formats.delimited import CSV
from .formats.fps import FPS
from .formats.matrices import MTX, NPY, NPZ
from .formats.parquet import PARQUET
from .formats.svmlight import SVMLIGHT
from .formats.workbook import XLSX
from .level_columns import LevelColumns, warn_of_lookalikes
from .request import Column, FileError, Request
from .streams import Source, opened

FORMATS = {kind.name: kind for kind in (CSV, XLSX, FPS, SVMLIGHT, MTX, NPY, NPZ, PARQUET)}
_BARE_FPS = r"([0-9a-fA-F]{2}){2,}\t[^\t\n]*[^\t\n01]"


class ReadOptions(TypedDict, total=False):
    format: str | None
    header: bool | None
    id_column: Column | Literal[False] | None
    label: Column | Sequence[Column] | None
    drop: Sequence[Column]
    categorical: Literal["auto"] | Sequence[Column] | LevelColumns | None
    columns: Sequence[str] | None
    n_features: int | None
    missing: Literal["raise", "marginalize"]
    delimiter: str | None
    encoding: str | None
    sheet: str | None
    index_base: int | None


def read(path: str | os.PathLike[str], **options: Unpack[ReadOptions]) -> Table:
    """Read a file of rows, or standard input if `path` is "-". It may be gzipped.

    Every option is worked out from the file if it is left out. Anything ambiguous or not binary
    raises a ValueError that says where it is.

    Parameters
    ----------
    format : {"csv", "xlsx", "fps", "svmlight", "mtx", "npy", "npz", "parquet"}
        "csv" covers any delimiter, and whitespace.
    header : bool
        Whether the table's first row holds names.
    id_column : str, int or False
        The name or 0-based number of the column of row ids, or False for none.
    label : str, int or a list of them
        Columns to return as `Table.labels` instead of data. For svmlight, any value will do.
    drop : list of str or int
        Columns to pass over, such as remarks. For tables and matrices.
    categorical : "auto" or list of str or int
        Columns with levels, which are kept as `Table.texts`. "auto" takes those that are not
        binary, and reads the file twice if there are any. For tables and matrices.
    columns : sequence of str
        Read just these columns, in this order, such as a model's `feature_names_in_`. A file
        without names must have this many.
    n_features : int
        The number of columns expected, which svmlight files and bare FPS files do not state.
    missing : {"marginalize", "raise"}
        Whether empty cells are gaps, the default, or an error.
    delimiter, encoding : str
        For text. A space stands for any whitespace.
    sheet : str
        For a workbook.
    index_base : {0, 1}
        For svmlight. By default that of `columns`, or else 0 if the file uses index 0.
    """
    table = Table._stacked(list(_chunks(os.fspath(path), options, hold=True)))
    warn_of_lookalikes(table, os.fspath(path))
    return table


def read_chunks(path: str | os.PathLike[str], **options: Unpack[ReadOptions]) -> Iterator[Table]:
    """Yield the rows of `read` a few megabytes at a time.

    With ``categorical="auto"`` the whole file is searched first, so that all chunks have the same
    columns with levels.
    """
    return _chunks(os.fspath(path), options, hold=False)


def _chunks(name: str, options: ReadOptions, *, hold: bool) -> Iterator[Table]:
    """`hold` keeps the chunks of a search for levels, which are the answer if it finds none."""
    if unknown := set(options) - set(ReadOptions.__annotations__):
        raise TypeError(
            f"Unknown option {min(unknown)!r}; expected {', '.join(ReadOptions.__annotations__)}."
        )
    rest = dict(options)
    levels = LevelColumns.of(rest.pop("categorical", None))
    if (given := rest.pop("format", None)) is not None:
        check_choice(given, "format", tuple(FORMATS))
    request = Request("standard input" if name == "-" else name, levels=levels, **rest)  # type: ignore[arg-type]
    if levels is None or not levels.searching:
        yield from _one_pass(name, given, request)
        return
    with _rereadable(name) as path:
        held = [table for table in _one_pass(path, given, request) if hold]
        levels.end_search()
        if levels.needs_second_pass:
            held.clear()
        yield from held or _one_pass(path, given, request)


@contextmanager
def _rereadable(name: str) -> Iterator[str]:
    """A pipe is copied to a temporary file."""
    if name != "-" and Path(name).is_file():
        yield name
        return
    with ExitStack() as stack:
        pipe = sys.stdin.buffer if name == "-" else stack.enter_context(Path(name).open("rb"))
        path = Path(stack.enter_context(tempfile.TemporaryDirectory()), "rows")
        with path.open("wb") as file:
            shutil.copyfileobj(pipe, file)
        yield str(path)


def _one_pass(name: str, given: object, request: Request) -> Iterator[Table]:
    kind = "gzip"
    try:
        with opened(name) as source:
            kind = str(given or _format_of(source, request))
            empty = True
            for table in FORMATS[kind].read(source, request):
                empty = False
                yield table
    except (FileError, ImportError, MemoryError, Warning):
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.filename is not None:
            raise
        # Each parser has exceptions of its own for a damaged file.
        reason = " ".join(str(error).split())[:200] or type(error).__name__
        raise request.error(f"it cannot be read as {kind}: {reason}") from error
    if empty:
        raise request.error("it has no rows.")


def _format_of(source: Source, request: Request) -> str:
    for kind in FORMATS.values():
        if kind.magic and re.match(kind.magic, source.head, re.DOTALL):
            return kind.name
    if source.head.startswith(b"\xd0\xcf\x11\xe0"):
        raise request.error("it is an old or encrypted Excel file. Save it as .xlsx or CSV.")
    text = source.head.decode(source.encoding(request), "replace").lstrip()
    if "\0" in text:
        raise request.error(f"it is neither text nor one of {', '.join(FORMATS)}.")
    suffix = request.name.lower().removesuffix(".gz").rpartition(".")[2]
    found = [
        kind.name for kind in FORMATS.values() if kind.opening and re.match(kind.opening, text)
    ]
    found += [kind.name for kind in FORMATS.values() if suffix in kind.suffixes]
    bare = re.match(_BARE_FPS, text) and not re.search(r"\t[01]\r?\n", text)
    return found[0] if found else "fps" if bare else "csv"


def query_chunks(model: Any, paths: Sequence[str], options: ReadOptions) -> Iterator[Table]:
    """With the model's columns. Rows without ids are numbered from 0, across the files."""
    expected: ReadOptions = {"n_features": model.n_features_in_}
    if hasattr(model, "feature_names_in_"):
        expected = {"columns": model.feature_names_in_.tolist()}
    names = list(expected.get("columns") or ())
    positions = [names.index(c) if isinstance(c, str) else c for c in model._level_columns()]
    done = 0
    for path in paths:
        if positions:
            expected["categorical"] = LevelColumns(positions=positions)
        for table in read_chunks(path, **expected | options):
            if table.ids is None:
                table.ids = np.arange(done, done + len(table)).astype(str).astype(object)
            done += len(table)
            yield table
