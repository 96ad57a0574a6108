"""From a command's options to its training rows, and to the keywords of the library."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from .._data import Table
from .._io.reading import ReadOptions
from .._utils import Floats
from .levels import LevelOptions
from .weights import read_weighted


def training_rows(path: str, options: dict[str, Any]) -> tuple[Table, Floats | None]:
    return read_weighted(path, read_options(options), options["weight"], options["weighting"])


def training_inputs(
    path: str, options: dict[str, Any]
) -> tuple[Table, Floats | None, dict[str, Any]]:
    """The rows, their weights, and the keywords that every estimator takes."""
    levels = LevelOptions(options["categorical"], options["ordered"])
    table, weights = training_rows(path, options | {"categorical": levels.columns})
    common = {"random_state": options["seed"], "weighting": options["weighting"] or "auto"}
    return table, weights, common | threads(options) | levels.keywords(table)


def threads(options: dict[str, Any]) -> dict[str, Any]:
    return {"n_jobs": options["jobs"], "verbose": False if options["quiet"] else "auto"}


def read_options(options: dict[str, Any]) -> ReadOptions:
    given: Any = {
        k: v for k, v in options.items() if k in ReadOptions.__annotations__ and v is not None
    }
    if options["no_ids"]:
        given["id_column"] = False
    if given.get("delimiter") in ("tab", "\\t"):
        given["delimiter"] = "\t"
    return ReadOptions(**given)  # type: ignore[typeddict-item]


def check_output(output: str | None, inputs: Sequence[str]) -> None:
    """Before the work, so that a slip costs neither time nor an input."""
    if output is None or output == "-":
        return
    if (path := Path(output)).is_dir() or not path.resolve().parent.is_dir():
        raise ValueError(f"Cannot write {output}: it is a folder, or its folder does not exist.")
    if path.is_file() and any(Path(name).exists() and path.samefile(name) for name in inputs):
        raise ValueError(f"{output} is an input too, and would be overwritten.")
