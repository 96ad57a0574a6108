"""What each command does."""

import itertools
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import click
import numpy as np
from tqdm import tqdm

from .. import kernels
from .._data import Table
from .._engine.spreading import current_spreader
from .._estimators.classifier import BinaryKDEClassifier
from .._estimators.imputer import BinaryImputer
from .._estimators.kde import BinaryKDE
from .._estimators.selector import WalshSelector
from .._io.model_file.container import is_model_file
from .._io.model_file.saving import load, save
from .._io.reading import ReadOptions, query_chunks
from .._io.request import row_ranges
from .._io.results import Chunk, write_results
from .._utils import Array, Floats, require_extra, running, show_config
from ..cluster import spread
from .levels import LevelOptions
from .weights import read_weighted

_KERNELS: dict[str, Any] = {
    "aa": kernels.AitchisonAitken,
    "waak": kernels.WeightedAitchisonAitken,
    "asymmetric": kernels.Asymmetric,
    "tree": kernels.Tree,
    "latent": kernels.LatentClass,
    "walsh": kernels.FourierWalsh,
    "radial": kernels.RadialWalsh,
}


def fit(
    data: str, output: str, kernel: str, risk: str | None, seed: int | None, **options: Any
) -> None:
    started = time.monotonic()
    if output == "-":
        raise click.UsageError("A model goes to a file, not to standard output.")
    _check_output(output, [data])
    if risk is not None and options["label"] is not None:
        raise click.UsageError(
            "--risk does not go with --label: a classifier is tuned on the label."
        )
    chosen = _kernel(kernel, options)
    table, weights, common = _training(data, options | {"seed": seed})
    common["missing"] = options["missing"]
    with _cluster(options["scheduler"]):
        if table.labels is None:
            model = BinaryKDE(chosen, risk="se" if risk == "se" else "kl", **common)
            model.fit(table, sample_weight=weights)
        else:
            model = BinaryKDEClassifier(chosen, **common).fit(
                table, _classes(table.labels), weights
            )
        save(model, output)
        if not options["quiet"]:
            lines = model._summary() | _risk_line(model)
            click.echo(_aligned(lines | {"time": f"{time.monotonic() - started:.1f} s"}), err=True)


def score(model: str, **options: Any) -> None:
    _answer(_loaded(model, BinaryKDE), model, _scores, ["log_probability"], options)


def predict(model: str, **options: Any) -> None:
    classifier = _loaded(model, BinaryKDEClassifier)
    names = [*(f"probability_{label}" for label in classifier.classes_), "prediction"]
    _answer(classifier, model, _predictions, names, options)


def impute(paths: Sequence[str], values: bool, **options: Any) -> None:
    output: Any = "value" if values else "probability"
    if len(paths) == 1 and not is_model_file(paths[0]):
        _check_output(options["output"], paths)
        table, weights, common = _training(paths[0], options | {"missing": "marginalize"})
        imputer = BinaryImputer(output=output, **common).fit(table, sample_weight=weights)
        parts = (_numbered(table)[rows] for rows in row_ranges(len(table), 8 * table.shape[1]))
        chunks = (_imputations(imputer, part) for part in parts)
        return write_results(options["output"], ["id", *imputer._answer_names()], chunks)
    if len(paths) == 1:
        raise click.UsageError(f"{paths[0]} is a model. Name the DATA to fill after it.")
    _refuse_training_options(options)
    model = _loaded(paths[0], BinaryImputer, BinaryKDE)
    if isinstance(model, BinaryImputer):
        names = model.set_params(output=output)._answer_names()
    elif values:
        raise click.UsageError("--values needs DATA alone, or a saved BinaryImputer.")
    else:
        names = model._probability_names()
    return _answer(model, paths[0], _imputations, names, options | {"data": paths[1:]})


def sample(
    model: str,
    rows: int,
    given: str | None,
    exclude_training: bool,
    output: str | None,
    seed: int | None,
) -> None:
    _check_output(output, [model, given or model])
    kde, rng = _loaded(model, BinaryKDE), np.random.default_rng(seed)

    def chunks(known: Table | None) -> Iterator[tuple[Sequence[str], Chunk]]:
        for part in row_ranges(rows, 4 * kde.n_features_in_):
            numbers = np.arange(part.start, part.stop)
            names, drawn = kde._sample_columns(len(numbers), rng, known, exclude_training)
            ids = numbers if known is None else np.repeat(np.asarray(known.ids), len(numbers))
            yield names, [ids, *drawn]

    conditions: Iterable[Table | None] = [None]
    if given is not None:
        conditions = (
            table[i] for table in query_chunks(kde, [given], {}) for i in range(len(table))
        )
    results = itertools.chain.from_iterable(map(chunks, conditions))
    names, first = next(results)
    write_results(output, ["id", *names], itertools.chain([first], (c for _, c in results)))


def select(data: str, keep: int, max_order: int, output: str | None, **options: Any) -> None:
    _check_output(output, [data])
    table, weights = _training_rows(data, options | {"missing": "raise"})
    weighting: Any = options["weighting"] or "auto"
    selector = WalshSelector(keep, max_order=max_order, weighting=weighting, **_threads(options))
    selector.fit(table, np.asarray(table.labels), weights)
    chosen = np.argsort(-selector.scores_, kind="stable")[:keep]
    names = np.array(_column_names(selector), object)
    write_results(output, ["column", "score"], [[names[chosen], selector.scores_[chosen]]])
    for term in () if options["quiet"] else selector.interactions_[:5]:
        place, *rest = str(term.response).split("=", 1)
        response = "=".join([options["label"][int(place)], *rest])
        click.echo(f"{response} ~ {' * '.join(map(str, term.columns))}: z = {term.z:.1f}", err=True)


def info(model: str | None) -> None:
    if model is None:
        show_config()
    else:
        click.echo(_aligned(load(model)._summary()))


def _training_rows(path: str, options: dict[str, Any]) -> tuple[Table, Floats | None]:
    return read_weighted(path, _read_options(options), options["weight"], options["weighting"])


def _training(path: str, options: dict[str, Any]) -> tuple[Table, Floats | None, dict[str, Any]]:
    """The rows, their weights, and the keywords that every estimator takes."""
    levels = LevelOptions(options["categorical"], options["ordered"])
    table, weights = _training_rows(path, options | {"categorical": levels.columns})
    common = {"random_state": options["seed"], "weighting": options["weighting"] or "auto"}
    return table, weights, common | _threads(options) | levels.keywords(table)


def _refuse_training_options(options: dict[str, Any]) -> None:
    for name in "categorical", "ordered", "weight", "weighting", "seed":
        if options.pop(name) not in (None, ()):
            raise click.UsageError(f"--{name} is for fitting, so it does not go with a MODEL.")


def _numbered(table: Table) -> Table:
    if table.ids is None:
        table.ids = np.arange(len(table)).astype(str).astype(object)
    return table


def _risk_line(model: BinaryKDE | BinaryKDEClassifier) -> dict[str, str]:
    with running(model.n_jobs, model.verbose, "Risk"):
        found = model._risk_summary()
    line = "{1}, against {2} for the independent model (leave-one-out {0})"
    return {"risk": line.format(*found)} if found else {}


def _scores(model: BinaryKDE, table: Table) -> Chunk:
    return [table.ids, model.score_samples(table, missing="marginalize")]  # type: ignore[list-item]


def _predictions(model: BinaryKDEClassifier, table: Table) -> Chunk:
    chances = model.predict_proba(table)
    return [table.ids, *chances.T, model.classes_[chances.argmax(axis=1)]]  # type: ignore[list-item]


def _imputations(model: BinaryImputer | BinaryKDE, table: Table) -> Chunk:
    if isinstance(model, BinaryImputer):
        return [np.asarray(table.ids), *model._answer_columns(table)]
    return [np.asarray(table.ids), *model.predict_missing(table, leave_out=True).T]


def _answer(
    model: Any,
    model_path: str,
    work: Callable[[Any, Table], Chunk],
    names: Sequence[str],
    options: dict[str, Any],
) -> None:
    _check_output(options["output"], [model_path, *options["data"]])
    model.set_params(n_jobs=options["jobs"], verbose=False)
    if hasattr(model, "missing"):
        # The reader has already refused gaps, if that was asked for.
        model.set_params(missing="marginalize")
    if options["handle_unknown"] is not None:
        model.set_params(handle_unknown=options["handle_unknown"])
    chunks = _noting_gaps(
        query_chunks(model, options["data"], _read_options(options)), work, options
    )
    first = next(chunks)
    tasks = ([table] for table in itertools.chain([first], chunks))
    shown = None if not options["quiet"] else True
    with (
        _cluster(options["scheduler"]),
        tqdm(unit=" rows", delay=1, disable=shown, leave=False) as bar,
    ):
        workers = current_spreader()
        results = (
            workers.map(work, model, tasks) if workers else (work(model, *task) for task in tasks)
        )

        def counted() -> Iterator[Chunk]:
            for result in results:
                bar.update(len(result[0]))
                yield result

        write_results(options["output"], ["id", *names], counted())


def _noting_gaps(chunks: Iterator[Table], work: Any, options: dict[str, Any]) -> Iterator[Table]:
    rows = 0
    for table in chunks:
        rows += 0 if table.gaps is None else int(table.gaps._words.any(axis=1).sum())
        yield table
    if rows and work is not _imputations and not options["quiet"]:
        click.echo(
            f"walshkde: rows with gaps, judged by their known cells alone: {rows:,}", err=True
        )


def _kernel(name: str, options: dict[str, Any]) -> Any:
    given = {k: options[k] for k in ("flip", "transform", "max_order") if options[k] is not None}
    accepted = {} if name == "auto" else _KERNELS[name]().get_params()
    if stray := [key for key in given if key not in accepted]:
        raise click.UsageError(f"--{stray[0].replace('_', '-')} does not go with --kernel {name}.")
    return name if name == "auto" else _KERNELS[name](**given)


def _classes(labels: Array) -> Array:
    """Whole numbers sort as numbers; anything else stays as it is written."""
    whole = all(
        text.removeprefix("-").isdecimal() and len(text) < 19 and str(int(text)) == text
        for text in set(labels)
    )
    return labels.astype(np.int64) if whole else labels


def _threads(options: dict[str, Any]) -> dict[str, Any]:
    return {"n_jobs": options["jobs"], "verbose": False if options["quiet"] else "auto"}


def _read_options(options: dict[str, Any]) -> ReadOptions:
    given: Any = {
        k: v for k, v in options.items() if k in ReadOptions.__annotations__ and v is not None
    }
    if options["no_ids"]:
        given["id_column"] = False
    if given.get("delimiter") in ("tab", "\\t"):
        given["delimiter"] = "\t"
    return ReadOptions(**given)  # type: ignore[typeddict-item]


def _loaded(path: str, *kinds: type) -> Any:
    if not isinstance(model := load(path), kinds):
        advice = "with" if BinaryKDEClassifier in kinds else "without"
        raise ValueError(
            f"{path} holds a {type(model).__name__}; this needs a model fitted {advice} --label."
        )
    return model


def _column_names(model: Any) -> list[str]:
    return [str(name) for name in getattr(model, "feature_names_in_", range(model.n_features_in_))]


def _check_output(output: str | None, inputs: Sequence[str]) -> None:
    """Before the work, so that a slip costs neither time nor an input."""
    if output is None or output == "-":
        return
    if (path := Path(output)).is_dir() or not path.resolve().parent.is_dir():
        raise ValueError(f"Cannot write {output}: it is a folder, or its folder does not exist.")
    if path.is_file() and any(Path(name).exists() and path.samefile(name) for name in inputs):
        raise ValueError(f"{output} is an input too, and would be overwritten.")


@contextmanager
def _cluster(address: str | None) -> Iterator[None]:
    with ExitStack() as stack:
        if address is not None:
            client = require_extra("distributed", "dask").Client(address, timeout=10)
            stack.enter_context(spread(stack.enter_context(client)))
        yield


def _aligned(lines: dict[str, str]) -> str:
    return "\n".join(f"{name:<{max(map(len, lines))}}  {value}" for name, value in lines.items())
