"""Learning the chains that `ChainKDE` averages: their orders, kernels and conditionals."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from .._data import MaskedBits, Observations
from .._engine.chain import ChainKernels, Link, RunningShares, first_decisions
from .._engine.conditionals import KERNELS
from .._engine.copy_kernels import CopyKernels
from .._engine.forest import Forest
from .._engine.level_tree import LevelTree
from .._engine.logistic import Design
from .._utils import Floats, Ints, in_portions, portion
from .conditionals.learner import Learner, Path
from .conditionals.pooled import Pooled
from .conditionals.problem import LeftOutRows, Problem, left_out_rows

# Each chain's regressions learn from some left-out rows. These bound their cells, which take 16
# bytes each, and the weights that their passes touch. The kernels always use every row.
_MOST_CELLS, _MOST_TOUCHES, _LEAST_ROWS = 4e7, 2e10, 200
_MOST_ROWS = 30_000
# The share of those bounds that a trial of the kernels may take, and its regression's cells.
_TRIAL_SHARE, _TRIAL_CELLS = 0.04, 20_000
# Further orders are averaged while all their passes together touch no more weights than this.
_LEAST_ORDERS, _MOST_ORDERS, _CHEAP_PASSES = 2, 4, 100_000
_PLAIN, _RECALIBRATED = np.zeros(KERNELS), np.array([0.0, 1, 0, 1])


def learn_chains(data: Observations, rng: np.random.Generator) -> tuple[ChainKernels, list[Link]]:
    tables = CopyKernels(data.reference)
    touches, cells = _touches(tables), len(tables.decisions)
    most_rows = min(_MOST_CELLS / cells, _MOST_TOUCHES / touches)
    with portion(0.03):
        count = np.clip(_CHEAP_PASSES / (touches + 20 * cells), _LEAST_ORDERS, _MOST_ORDERS)
        orders = _orders(tables, int(count), rng)
    with portion(0.12):
        trial = left_out_rows(data, int(np.clip(_TRIAL_SHARE * most_rows, 50, 2500)), rng)
        kernels = _choose_kernels(tables, trial, orders[0], rng)
    links: list[Link] = []
    paths: list[Path] = []
    for order in in_portions(orders):
        rows = left_out_rows(data, int(np.clip(most_rows, _LEAST_ROWS, _MOST_ROWS)), rng)
        with portion(0.4):
            learner = Learner(_problem(tables, kernels, rows, order), rng)
        with portion(0 if links else 0.4):
            paths = paths if links else learner.choose_penalties()
        links.append(Link(order, learner.fit(paths)))
        # The next problem should not be held beside this one.
        del learner
    return kernels, links


def _variation(tables: CopyKernels) -> Floats:
    """For each column, the share of the weight that lacks its commonest level."""
    starts = tables.levels.level_starts[:-1]
    totals = np.add.reduceat(tables.level_weights, starts)
    return np.asarray(1 - np.maximum.reduceat(tables.level_weights, starts) / totals)


def _touches(tables: CopyKernels) -> float:
    return len(tables.reference) * (1 + float(_variation(tables).sum()))


def _orders(tables: CopyKernels, count: int, rng: np.random.Generator) -> list[Ints]:
    """A learned order, the given one both ways, and a random one.

    Constant columns come last, and empty ones last of all, where the core scores them as one.
    """
    variation = _variation(tables)
    levels = tables.levels
    is_empty = (levels.counts == 2) & (tables.level_weights[levels.level_starts[:-1] + 1] == 0)
    rank = 1 * (variation == 0) + is_empty
    given = np.arange(len(variation))
    orders = [_tree_order(tables, variation), given[::-1], given, rng.permutation(given)][:count]
    return [order[np.argsort(rank[order], kind="stable")] for order in orders]


def _tree_order(tables: CopyKernels, variation: Floats) -> Ints:
    """Depth first through a Chow-Liu forest, so that a column soon follows those it depends on."""
    reference, count = tables.reference, len(variation)
    if reference.levels is None:
        parents = Forest.grown(reference, reference.weights, 1).parents[:, 0]
    else:
        parents = LevelTree.grown(reference, reference.levels, reference.weights).parents
    # The search takes children by number, so the columns that vary most are numbered first. One
    # more node is the parent of the roots.
    ranked = np.argsort(-variation, kind="stable")
    rank = np.append(np.argsort(ranked), count)
    edges = sparse.csr_matrix((np.ones(count), (rank[parents], rank[:-1])), (count + 1, count + 1))
    return np.asarray(ranked[csgraph.depth_first_order(edges, count)[0][1:]])


def _choose_kernels(
    tables: CopyKernels, rows: LeftOutRows, order: Ints, rng: np.random.Generator
) -> ChainKernels:
    """The candidates that do best on left-out rows, beside sparse terms if the rows are enough."""
    seed = rng.integers(2**62)

    def loss(kernels: ChainKernels) -> float:
        problem, same = _problem(tables, kernels, rows, order), np.random.default_rng(seed)
        if len(rows.queries) > 4 * len(tables.decisions):
            return Learner(problem, same).rough_loss()
        return Pooled(problem, same, _TRIAL_CELLS).loss()

    widest, untempered = tables.copy_chances[0], np.ones(KERNELS)
    candidates = [
        ChainKernels(np.geomspace(2 * widest, 0.9, KERNELS), _PLAIN, untempered),
        ChainKernels(tables.copy_chances, _RECALIBRATED, untempered),
        ChainKernels(np.geomspace(0.3 * widest, 0.5, KERNELS), _RECALIBRATED, untempered),
        ChainKernels(np.full(KERNELS, 0.8), _RECALIBRATED, np.geomspace(1 / 8, 1, KERNELS)),
    ]
    return min(candidates, key=loss)


def _problem(tables: CopyKernels, kernels: ChainKernels, rows: LeftOutRows, order: Ints) -> Problem:
    decisions, queries = tables.decisions, rows.queries
    along, count = decisions.of_columns(order), len(decisions)
    (bits, _), closed = decisions.encode(MaskedBits(queries.rows))
    design = Design(MaskedBits(bits[:, along]), queries.weights)
    ones, totals = (mass[along] for mass in decisions.masses(tables.level_weights))
    rarer = np.minimum(ones, totals - ones)
    return Problem(
        rows,
        design,
        MaskedBits(design.columns.bits, closed and closed._transposed()[along]),
        RunningShares(tables, kernels, order).at(queries),
        ones,
        totals,
        excluded=np.column_stack([first_decisions(tables, order), np.full(count, count)]),
        context=np.cumsum(rarer) / max(rarer.sum(), 1e-300),
    )
