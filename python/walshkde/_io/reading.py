"""Reading data files."""

import os
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Literal, TypedDict, Unpack

import numpy as np

from .._data import Origin, Table
from .._utils import check_choice
from . import molecules
from .formats.parquet import folder_chunks
from .level_columns import LevelColumns
from .recognition import FORMATS, format_of
from .request import Column, FileError, Request
from .slips import warn_of_slips
from .streams import opened

_WITH_MOLECULES = ("csv", "xlsx", "parquet", "smi")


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
    skip_rows: int | Sequence[int]
    smiles: str | None
    radius: int | None


def read(path: str | os.PathLike[str], **options: Unpack[ReadOptions]) -> Table:
    """Read a file of rows, or standard input if `path` is "-". It may be compressed.

    Every option is worked out from the file if it is left out. Anything ambiguous or not binary
    raises a ValueError that says where it is.

    Parameters
    ----------
    format : str
        One of "csv" (any delimiter, or whitespace), "xlsx", "parquet", "fps", "bits", "svmlight",
        "fimi", "basket", "smi", "mtx", "npy" and "npz".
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
        For molecules, the width of their fingerprints; by default 2048.
    missing : {"marginalize", "raise"}
        Whether empty cells are gaps, the default, or an error.
    delimiter, encoding : str
        For text. A space stands for any whitespace.
    sheet : str
        For a workbook.
    index_base : {0, 1}
        For svmlight. By default that which a comment states, that of `columns`, or else 0 if the
        file uses index 0.
    skip_rows : int or list of int
        How many lines of text or rows of a sheet to pass over at the top; or which, from 0.
    smiles : str
        The column of molecules, which become Morgan fingerprints. This needs the ``rdkit`` extra.
        Those that fail to parse are left out, with a warning.
    radius : int
        Of those fingerprints; by default 2.

    Returns
    -------
    Table

    See Also
    --------
    read_chunks
    """
    table = Table._stacked(list(map(parsed, _chunks(os.fspath(path), options, hold=True))))
    warn_of_slips(table, os.fspath(path))
    return table


def read_chunks(path: str | os.PathLike[str], **options: Unpack[ReadOptions]) -> Iterator[Table]:
    """Yield the rows of `read` a few megabytes at a time.

    With ``categorical="auto"`` the whole file is searched first, so that all chunks have the same
    columns with levels.
    """
    return filter(len, map(parsed, _chunks(os.fspath(path), options, hold=False)))


def _chunks(
    name: str, options: ReadOptions, *, hold: bool, origin: Origin | None = None
) -> Iterator[Table]:
    """`hold` keeps the chunks of a search for levels, which are the answer if it finds none.

    `origin` is that of a model's training rows.
    """
    if unknown := set(options) - set(ReadOptions.__annotations__):
        raise TypeError(
            f"Unknown option {min(unknown)!r}; expected {', '.join(ReadOptions.__annotations__)}."
        )
    rest: dict[str, Any] = dict(options)
    origin = _with_options(origin, rest.pop("smiles", None), rest.pop("radius", None))
    levels = LevelColumns.of(rest.pop("categorical", None))
    if (given := rest.pop("format", None)) is not None:
        check_choice(given, "format", tuple(FORMATS))
    request = Request("standard input" if name == "-" else name, levels=levels, **rest)
    if levels is None or not levels.searching:
        yield from _one_pass(name, given, request, origin)
        return
    with rereadable(name) as path:
        held = [table for table in _one_pass(path, given, request, origin) if hold]
        levels.end_search()
        if levels.needs_second_pass:
            held.clear()
        yield from held or _one_pass(path, given, request, origin)


def _with_options(origin: Origin | None, smiles: str | None, radius: int | None) -> Origin | None:
    if smiles is None and radius is None:
        return origin
    if origin is None or origin.kind != "molecules":
        origin = Origin("molecules", None, molecules.RADIUS)
    return Origin(origin.kind, smiles or origin.column, origin.radius if radius is None else radius)


@contextmanager
def rereadable(name: str) -> Iterator[str]:
    """A pipe is copied to a temporary file."""
    if name != "-" and (Path(name).is_file() or Path(name).is_dir()):
        yield name
        return
    with ExitStack() as stack:
        pipe = sys.stdin.buffer if name == "-" else stack.enter_context(Path(name).open("rb"))
        path = Path(stack.enter_context(tempfile.TemporaryDirectory()), "rows")
        with path.open("wb") as file:
            shutil.copyfileobj(pipe, file)
        yield str(path)


def _one_pass(
    path: str, given: str | None, request: Request, origin: Origin | None
) -> Iterator[Table]:
    kind, empty = "a compressed file", True
    try:
        with ExitStack() as stack:
            if os.path.isdir(path):
                kind, reader = "parquet", partial(folder_chunks, path)
            else:
                source = stack.enter_context(opened(path, request))
                kind = given or format_of(source, request, origin)
                reader = partial(FORMATS[kind].read, source)
            if request.skip_rows != 0 and kind in ("npy", "npz", "parquet"):
                raise request.error("skip_rows is for text and workbooks.")
            for table in _as_bits(reader, kind, request, origin):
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


def _as_bits(
    reader: Callable[[Request], Iterator[Table]], kind: str, request: Request, origin: Origin | None
) -> Iterator[Table]:
    """Molecules are read as a column of text first."""
    if kind == "smi" and (origin is None or origin.kind != "molecules"):
        if request.columns is not None:
            raise request.error("it holds molecules, but the model has other columns.")
        origin = Origin("molecules", None, molecules.RADIUS)
    if origin is None or origin.kind != "molecules" or kind not in _WITH_MOLECULES:
        return reader(request)
    if request.levels:
        raise request.error("molecules become bits, so no column can have levels.")
    column = origin.column or "smiles"
    as_text = replace(
        request, columns=[column], n_features=None, levels=LevelColumns(positions=[0])
    )
    width = request.width or molecules.WIDTH
    return molecules.fingerprints(reader(as_text), origin, width, request.name)


def query_chunks(model: Any, paths: Sequence[str], options: ReadOptions) -> Iterator[Table]:
    """With the model's columns, and with the molecules that failed to parse.

    Rows without ids are numbered from 0, across the files. Such a table has its `_numbers`.
    """
    expected: ReadOptions = {"n_features": model.n_features_in_}
    if hasattr(model, "feature_names_in_"):
        expected = {"columns": model.feature_names_in_.tolist()}
    names = list(expected.get("columns") or ())
    positions = [names.index(c) if isinstance(c, str) else c for c in model._level_columns()]
    done = 0
    for path in paths:
        if positions:
            expected["categorical"] = LevelColumns(positions=positions)
        start = done
        for table in _chunks(path, expected | options, hold=False, origin=model._origin):
            counted = np.arange(done, done + len(table))
            numbers = counted if table._numbers is None else start + table._numbers
            table._numbers = numbers if table.ids is None else None
            done = int(numbers[-1]) + 1
            yield numbered(table)


def numbered(table: Table) -> Table:
    """With the rows' numbers in their file as ids, if they have no others."""
    if table.ids is None:
        numbers = np.arange(len(table)) if table._numbers is None else table._numbers
        table.ids = numbers.astype(str).astype(object)
    return table


def parsed(table: Table) -> Table:
    """Without the molecules that failed to parse."""
    return table if table._unparsed is None else table[~table._unparsed]
