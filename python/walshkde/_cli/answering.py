"""Streaming the rows of files through a model, and writing the results."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

import click
import numpy as np
from tqdm import tqdm

from .._data import Table
from .._engine.spreading import current_spreader
from .._io.reading import parsed, query_chunks
from .._io.results import Chunk, write_results
from .._utils import require_extra
from ..cluster import spread
from .inputs import check_output, read_options

# Gives the columns of results, without the ids.
Work = Callable[[Any, Table], Chunk]


def answer(
    model: Any,
    model_path: str,
    work: Work,
    names: Sequence[str],
    options: dict[str, Any],
    *,
    note_gaps: bool = True,
) -> None:
    check_output(options["output"], [model_path, *options["data"]])
    model.set_params(n_jobs=options["jobs"], verbose=False)
    if hasattr(model, "missing"):
        # The reader has already refused gaps, if that was asked for.
        model.set_params(missing="marginalize")
    if options["handle_unknown"] is not None:
        if "handle_unknown" not in model.get_params(deep=False):
            raise click.UsageError(
                "--handle-unknown does not go with a chain, which takes no gaps."
            )
        model.set_params(handle_unknown=options["handle_unknown"])
    chunks = query_chunks(model, options["data"], read_options(options))
    if note_gaps and not options["quiet"]:
        chunks = _noting_gaps(chunks)
    first = next(chunks)
    tasks = ([table] for table in itertools.chain([first], chunks))
    shown = None if not options["quiet"] else True
    with (
        on_cluster(options["scheduler"]),
        tqdm(unit=" rows", delay=1, disable=shown, leave=False) as bar,
    ):
        workers, task = current_spreader(), partial(with_ids, work)
        results = workers.map(task, model, tasks) if workers else (task(model, *t) for t in tasks)

        def counted() -> Iterator[Chunk]:
            for result in results:
                bar.update(len(result[0]))
                yield result

        write_results(options["output"], ["id", *names], counted())


def with_ids(work: Work, model: Any, table: Table) -> Chunk:
    """A molecule that failed to parse has its id, and nothing in the other columns."""
    columns = list(work(model, parsed(table)))
    if table._unparsed is not None and table._unparsed.any():
        for place, column in enumerate(columns):
            columns[place] = np.ma.array(np.zeros(len(table), column.dtype), mask=True)
            columns[place][~table._unparsed] = column
    return [np.asarray(table.ids), *columns]


def _noting_gaps(chunks: Iterator[Table]) -> Iterator[Table]:
    rows = 0
    for table in chunks:
        rows += 0 if table.gaps is None else int(table.gaps._words.any(axis=1).sum())
        yield table
    if rows:
        click.echo(
            f"walshkde: rows with gaps, judged by their known cells alone: {rows:,}", err=True
        )


@contextmanager
def on_cluster(address: str | None) -> Iterator[None]:
    with ExitStack() as stack:
        if address is not None:
            client = require_extra("distributed", "dask").Client(address, timeout=10)
            stack.enter_context(spread(stack.enter_context(client)))
        yield
