"""The commands and their options. The work is in `jobs`, which is slow to import."""

import os
import sys
from collections.abc import Callable
from importlib import import_module
from typing import Any

import click

from .. import __version__
from .._io.recognition import FORMATS

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]

KERNELS = ["auto", "aa", "waak", "asymmetric", "tree", "latent", "walsh", "radial"]
_TRANSFORMS = ["identity", "exp", "logistic", "step", "relu", "tanh", "elu"]


def _all(*decorators: Decorator) -> Decorator:
    def apply(function: Callable[..., Any]) -> Callable[..., Any]:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return apply


def _missing(default: str) -> Decorator:
    choice = click.Choice(["raise", "marginalize"])
    return click.option(
        "--missing",
        type=choice,
        default=default,
        show_default=True,
        help="What to do about empty cells.",
    )


_reading = _all(
    click.option("--format", type=click.Choice(FORMATS), help="Of DATA, if it is not recognised."),
    click.option("--header/--no-header", default=None, help="Whether the first row holds names."),
    click.option("--id-column", metavar="COLUMN", help="Name, or number from 0, of the row ids."),
    click.option("--drop", metavar="COLUMN", multiple=True, help="Pass over it; repeatable."),
    click.option("--no-ids", is_flag=True, help="No column holds row ids."),
    click.option(
        "--delimiter", metavar="CHAR", help="Between cells; ' ' for whitespace, 'tab' for tabs."
    ),
    click.option("--encoding", metavar="NAME", help="Of text that is not Unicode, such as cp1251."),
    click.option("--sheet", metavar="NAME", help="Of a workbook."),
    click.option("--index-base", type=click.IntRange(0, 1), help="Of svmlight's columns."),
    click.option("--skip-rows", type=click.IntRange(0), help="Lines to pass over at the top."),
    click.option("--smiles", metavar="COLUMN", help="It holds molecules, to read as fingerprints."),
)
_sizes = _all(
    click.option(
        "--n-features", type=int, help="The width, for svmlight, bare FPS and molecules (2048)."
    ),
    click.option("--radius", type=click.IntRange(0), help="Of molecules' fingerprints (2)."),
)
_running = _all(
    click.option("-j", "--jobs", type=int, help="Threads; by default all CPUs."),
    click.option("-q", "--quiet", is_flag=True, help="No progress and no summary."),
)
_scheduler = click.option("--scheduler", metavar="ADDRESS", help="Work on this Dask cluster.")
_output = click.option(
    "-o", "--output", metavar="OUT", help="A CSV, TSV or Parquet file; by default standard output."
)
_seed = click.option("--seed", type=click.IntRange(0), help="For the random numbers.")
_weights = _all(
    click.option("--weight", metavar="COLUMN", help="Name, or number from 0, of the row weights."),
    click.option(
        "--weighting",
        type=click.Choice(["auto", "count", "importance"]),
        help="What the weights are; by default counts if all are whole.",
    ),
)
_levels = _all(
    click.option(
        "--categorical",
        metavar="COLUMN",
        multiple=True,
        help="It has levels; repeatable. 'auto' takes every column that is not binary.",
    ),
    click.option(
        "--ordered",
        metavar="COLUMN[=LEVEL,...]",
        multiple=True,
        help="It has levels in this order, or in that of their numbers; repeatable, or 'auto'.",
    ),
)
_handle_unknown = click.option(
    "--handle-unknown",
    type=click.Choice(["error", "gap"]),
    help="What a level that training never saw is; by default as the model says.",
)
_answering = _all(_output, _handle_unknown, _reading, _running, _scheduler)
_query = _all(click.argument("model"), click.argument("data", nargs=-1, required=True), _answering)


class _Job(click.Command):
    """Runs the function of the same name in `jobs`."""

    def invoke(self, ctx: click.Context) -> None:
        try:
            getattr(import_module(".jobs", __package__), str(self.name))(**ctx.params)
            sys.stdout.flush()
        except BrokenPipeError:
            # The reader has what it wanted. Python would complain again when it flushes at exit.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__)
def walshkde() -> None:
    """Estimate a distribution over binary or categorical rows, and put it to use.

    DATA is a CSV, TSV, xlsx, Parquet, FPS, SMILES, svmlight, basket, Matrix Market, npy or npz
    file, or - for standard input. Results are CSV on standard output; messages go to standard
    error.
    """


@walshkde.command(cls=_Job)
@click.argument("data")
@click.option("-o", "--output", metavar="MODEL", required=True, help="The model file to write.")
@click.option("--kernel", type=click.Choice(KERNELS), default="auto", show_default=True)
@click.option(
    "--risk", type=click.Choice(["kl", "se"]), help="What tuning minimises; by default kl."
)
@click.option("--label", metavar="COLUMN", help="Fit a classifier of this column.")
@click.option("--chain", is_flag=True, help="Fit ChainKDE: the best scores, for complete rows.")
@click.option("--flip", type=float, help="For aa and waak: fix the flip instead of tuning it.")
@click.option("--transform", type=click.Choice(_TRANSFORMS), help="For walsh and radial.")
@click.option("--max-order", type=int, help="For walsh and radial.")
@_all(_sizes, _levels, _weights, _missing("raise"), _seed, _reading, _running, _scheduler)
def fit() -> None:
    """Tune a model on DATA and save it."""


@walshkde.command(cls=_Job)
@_all(_query, _missing("marginalize"))
def score() -> None:
    """Give each row's log probability."""


@walshkde.command(cls=_Job)
@_all(_query, _missing("marginalize"))
def predict() -> None:
    """Give each row's class probabilities and likeliest class."""


@walshkde.command(cls=_Job)
@click.argument("paths", metavar="[MODEL] DATA...", nargs=-1, required=True)
@click.option("--values", is_flag=True, help="Give the likeliest values, not probabilities.")
@_all(_levels, _weights, _seed, _answering)
def impute() -> None:
    """Replace each empty cell by its probability of being 1, or by one for each level.

    Given DATA alone, it learns from that file's own rows.
    """


@walshkde.command(cls=_Job)
@click.argument("model")
@click.option("-n", "--rows", type=click.IntRange(1), default=10, show_default=True)
@click.option("--given", metavar="FILE", help="Rows whose empty cells are drawn, -n times each.")
@click.option("--exclude-training", is_flag=True, help="Never give a training row.")
@_all(_output, _seed)
def sample() -> None:
    """Draw new rows."""


@walshkde.command(cls=_Job)
@click.argument("data")
@click.option(
    "--label", metavar="COLUMN", required=True, multiple=True, help="A response; repeatable."
)
@click.option("-k", "--keep", type=int, default=20, show_default=True, help="Columns to choose.")
@click.option(
    "--max-order", type=int, default=3, show_default=True, help="Columns in an interaction."
)
@_all(_weights, _output, _reading, _running)
def select() -> None:
    """Find the columns that tell most about a label."""


@walshkde.command(cls=_Job)
@click.argument("data")
@click.option(
    "--reference", metavar="TRAIN", help="Judge by these rows, or by this saved detector."
)
@click.option(
    "--criterion",
    type=click.Choice(["rarity", "domain"]),
    help="By default domain for molecules, and otherwise rarity.",
)
@click.option("--contamination", type=float, help="The share of usual rows to flag (0.05).")
@click.option(
    "--reasons", type=click.IntRange(0), default=3, show_default=True, help="Cells to name a row."
)
@_all(_sizes, _levels, _weights, _seed, _answering)
def outliers() -> None:
    """Give each row's score (lower is odder), p-value, decision and most surprising cells."""


@walshkde.command(cls=_Job)
@click.argument("first", metavar="A")
@click.argument("second", metavar="B")
@click.option("--permutations", type=click.IntRange(1), default=999, show_default=True)
@_all(_sizes, _levels, _seed, _output, _reading, _running)
def compare() -> None:
    """Test whether the rows of A and B come from one distribution."""


@walshkde.command(cls=_Job)
@click.argument("model", required=False)
def info() -> None:
    """Describe MODEL, or else this installation."""
