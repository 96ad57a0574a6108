"""What each command does."""

import itertools
import time
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from functools import partial
from typing import Any

import click
import numpy as np

from .. import kernels
from .._data import BASKETS, Table
from .._estimators.chain import ChainKDE
from .._estimators.classifier import BinaryKDEClassifier
from .._estimators.detector import BinaryOutlierDetector
from .._estimators.imputer import BinaryImputer
from .._estimators.kde import BinaryKDE
from .._estimators.selector import WalshSelector
from .._estimators.two_sample import two_sample_test
from .._io.model_file.container import is_model_file
from .._io.model_file.saving import load, save
from .._io.reading import numbered, query_chunks, read, rereadable
from .._io.request import row_ranges
from .._io.results import Chunk, write_results
from .._utils import Array, running, show_config
from .answering import answer, on_cluster, with_ids
from .inputs import check_output, read_options, threads, training_inputs, training_rows
from .levels import LevelOptions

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
    check_output(output, [data])
    if risk is not None and options["label"] is not None:
        raise click.UsageError(
            "--risk does not go with --label: a classifier is tuned on the label."
        )
    if options["chain"] and (kernel != "auto" or risk or options["label"] is not None):
        raise click.UsageError("--chain goes with none of --kernel, --risk and --label.")
    chosen = _kernel(kernel, options)
    if options["chain"]:
        # The estimator says what to do about gaps.
        options["missing"] = "marginalize"
    table, weights, common = training_inputs(data, options | {"seed": seed})
    with on_cluster(options["scheduler"]):
        model: Any
        if options["chain"]:
            model = ChainKDE(**common).fit(table, sample_weight=weights)
        elif table.labels is None:
            common |= {"missing": options["missing"], "risk": risk or "kl"}
            model = BinaryKDE(chosen, **common).fit(table, sample_weight=weights)
        else:
            model = BinaryKDEClassifier(chosen, missing=options["missing"], **common)
            model.fit(table, _classes(table.labels), weights)
        save(model, output)
        if not options["quiet"]:
            lines = model._summary() | _risk_line(model)
            click.echo(_aligned(lines | {"time": f"{time.monotonic() - started:.1f} s"}), err=True)


def score(model: str, **options: Any) -> None:
    answer(_loaded(model, BinaryKDE, ChainKDE), model, _scores, ["log_probability"], options)


def predict(model: str, **options: Any) -> None:
    classifier = _loaded(model, BinaryKDEClassifier)
    names = [*(f"probability_{label}" for label in classifier.classes_), "prediction"]
    answer(classifier, model, _predictions, names, options)


def impute(paths: Sequence[str], values: bool, **options: Any) -> None:
    output: Any = "value" if values else "probability"
    if len(paths) == 1 and not is_model_file(paths[0]):
        check_output(options["output"], paths)
        table, weights, common = training_inputs(paths[0], options | {"missing": "marginalize"})
        imputer = BinaryImputer(output=output, **common).fit(table, sample_weight=weights)
        parts = (numbered(table)[rows] for rows in row_ranges(len(table), 8 * table.shape[1]))
        chunks = (with_ids(_imputations, imputer, part) for part in parts)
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
    options["data"] = paths[1:]
    return answer(model, paths[0], _imputations, names, options, note_gaps=False)


def sample(
    model: str,
    rows: int,
    given: str | None,
    exclude_training: bool,
    output: str | None,
    seed: int | None,
) -> None:
    check_output(output, [model, given or model])
    kde, rng = _loaded(model, BinaryKDE, ChainKDE), np.random.default_rng(seed)

    def chunks(known: Table | None) -> Iterator[Chunk]:
        for part in row_ranges(rows, 4 * kde.n_features_in_):
            numbers = np.arange(part.start, part.stop)
            with running(kde.n_jobs):
                drawn = kde._written_columns(kde._draw(len(numbers), rng, known, exclude_training))
            ids = numbers if known is None else np.repeat(np.asarray(known.ids), len(numbers))
            yield [ids, *drawn]

    conditions: Iterable[Table | None] = [None]
    if given is not None:
        conditions = (
            table[i] for table in query_chunks(kde, [given], {}) for i in range(len(table))
        )
    results = itertools.chain.from_iterable(map(chunks, conditions))
    write_results(output, ["id", *kde._input_names()], results)


def select(data: str, keep: int, max_order: int, output: str | None, **options: Any) -> None:
    check_output(output, [data])
    table, weights = training_rows(data, options | {"missing": "raise"})
    weighting: Any = options["weighting"] or "auto"
    selector = WalshSelector(keep, max_order=max_order, weighting=weighting, **threads(options))
    selector.fit(table, np.asarray(table.labels), weights)
    chosen = np.argsort(-selector.scores_, kind="stable")[:keep]
    names = np.array(selector._input_names(), object)
    write_results(output, ["column", "score"], [[names[chosen], selector.scores_[chosen]]])
    for term in () if options["quiet"] else selector.interactions_[:5]:
        place, *rest = str(term.response).split("=", 1)
        response = "=".join([options["label"][int(place)], *rest])
        click.echo(f"{response} ~ {' * '.join(map(str, term.columns))}: z = {term.z:.1f}", err=True)


def outliers(data: str, reference: str | None, reasons: int, **options: Any) -> None:
    check_output(options["output"], [data, reference or data])
    own = {k: options[k] for k in ("criterion", "contamination") if options[k] is not None}
    work, names = partial(_verdicts, reasons), ["score", "p_value", "decision", "reasons"]
    if reference is not None and is_model_file(reference):
        _refuse_training_options(options, "criterion", "contamination", "n_features", "radius")
        model = _loaded(reference, BinaryOutlierDetector)
        return answer(model, reference, work, names, options | {"data": [data]})
    with ExitStack() as stack:
        # DATA is read a second time, for the molecules that fitting leaves out.
        data = stack.enter_context(rereadable(data)) if reference is None else data
        with warnings.catch_warnings():
            if reference is None:
                warnings.filterwarnings("ignore", ".*(could not be parsed|no cell filled)")
            table, weights, common = training_inputs(
                reference or data, options | {"missing": "marginalize"}
            )
        if table._origin is not None and table._origin.kind == "molecules":
            own.setdefault("criterion", "domain")
        model = BinaryOutlierDetector(**own, **common).fit(table, sample_weight=weights)
        if reference is None and options["weight"] is not None:
            options["drop"] = [*options["drop"], options["weight"]]
        return answer(model, data, work, names, options | {"data": [data]})


def compare(first: str, second: str, permutations: int, **options: Any) -> None:
    check_output(options["output"], [first, second])

    def table_of(path: str) -> Table:
        levels = LevelOptions(options["categorical"], options["ordered"]).columns
        return read(path, **read_options(options | {"categorical": levels}))

    A, B = table_of(first), table_of(second)
    batches: Any = A, B
    if A._origin == B._origin == BASKETS:
        batches = _as_sets(A), _as_sets(B)
    elif A.columns and B.columns and set(A.columns) == set(B.columns):
        places = {name: place for place, name in enumerate(B.columns)}
        batches = A, B[:, [places[name] for name in A.columns]]
    result = two_sample_test(
        *batches, n_permutations=permutations, random_state=options["seed"], **threads(options)
    )
    write_results(options["output"], ["statistic", "p_value"], [list(np.array(result)[:, None])])


def info(model: str | None) -> None:
    if model is None:
        show_config()
    else:
        click.echo(_aligned(load(model)._summary()))


def _refuse_training_options(options: dict[str, Any], *more: str) -> None:
    for name in "categorical", "ordered", "weight", "weighting", "seed", *more:
        if options.pop(name) not in (None, ()):
            raise click.UsageError(
                f"--{name.replace('_', '-')} is for fitting, so it does not go with a MODEL."
            )


def _risk_line(model: Any) -> dict[str, str]:
    with running(model.n_jobs, model.verbose, "Risk"):
        found = None if isinstance(model, ChainKDE) else model._risk_summary()
    return (
        {"risk": "{1}, against {2} for the independent model ({0})".format(*found)} if found else {}
    )


def _scores(model: BinaryKDE | ChainKDE, table: Table) -> Chunk:
    return [model._known_scores(table)]


def _predictions(model: BinaryKDEClassifier, table: Table) -> Chunk:
    chances = model.predict_proba(table)
    return [*chances.T, model.classes_[chances.argmax(axis=1)]]


def _imputations(model: BinaryImputer | BinaryKDE, table: Table) -> Chunk:
    if isinstance(model, BinaryImputer):
        return model._answer_columns(table)
    return list(model.predict_missing(table, leave_out=True).T)


def _verdicts(reasons: int, model: BinaryOutlierDetector, table: Table) -> Chunk:
    """Only outliers get their reasons, which take longer than a score."""
    scores, texts = model.score_samples(table), np.full(len(table), "", object)
    odd = scores < model.offset_
    if reasons and odd.any():
        texts[odd] = list(map(str, model.explain(table[odd], reasons, 1)))
    return [scores, model._model.p_values(scores), np.where(odd, "outlier", "inlier"), texts]


def _as_sets(table: Table) -> list[set[str]]:
    items = np.array(table.columns, object)
    return [
        set(items[row > 0]) for part in row_ranges(*table.shape) for row in table[part].toarray()
    ]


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


def _loaded(path: str, *kinds: type) -> Any:
    if not isinstance(model := load(path), kinds):
        needed = " or ".join(kind.__name__ for kind in kinds)
        advice = "with" if BinaryKDEClassifier in kinds else "without"
        if BinaryOutlierDetector not in kinds:
            needed += f", a model fitted {advice} --label"
        raise ValueError(f"{path} holds a {type(model).__name__}; this needs a {needed}.")
    return model


def _aligned(lines: dict[str, str]) -> str:
    return "\n".join(f"{name:<{max(map(len, lines))}}  {value}" for name, value in lines.items())
