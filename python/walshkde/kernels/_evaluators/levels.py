"""The arithmetic of kernels on columns with levels."""

import math
from collections.abc import Callable
from typing import Self

import numpy as np
from scipy.special import expit

from ..._data import GAP_CODE, BitMatrix, Levels, MaskedBits, QuerySet, ReferenceSet
from ..._engine import hypercube
from ..._engine.level_sums import LevelSums
from ..._engine.level_tree import LevelTree
from ..._engine.spreading import ReferenceIndex
from ..._utils import Array, Floats, Ints, Signed, log
from .base import Description, Evaluator
from .capabilities import Draws, SumsOutGaps
from .parameters import Parameters
from .tuning import Tuner

NO_CUBE = "A table of all rows is only for binary columns; use pmf on the rows that you need."
_LOG_COSTS = -8, math.log(30)


class LevelEvaluator(Draws, SumsOutGaps):
    def __init__(self, description: Description, tree: LevelTree, probabilities: Floats) -> None:
        self._description = description
        self._tree, self._sums = tree, LevelSums(tree, probabilities)
        self.width = tree.levels.width

    def log_normalizer(self) -> float:
        return 0.0

    @property
    def is_positive(self) -> bool:
        return bool(self._sums.probabilities.all())

    def cube(self, reference: ReferenceSet) -> Floats:
        raise ValueError(NO_CUBE)

    def elements(self, a: BitMatrix, b: BitMatrix) -> Signed:
        return Signed.positive(
            self._sums.scores(ReferenceIndex(b), self._tree.levels.decode(MaskedBits(a)))
        )

    def estimate(self, queries: QuerySet) -> Signed:
        return Signed.positive(self._sums.sums(queries)[0])

    def estimate_known(self, queries: QuerySet) -> Signed:
        return self.cached_estimate(queries)

    def fill(self, queries: QuerySet) -> tuple[Signed, Signed]:
        return queries.with_chances(*self._sums.chances(queries))

    def draw_gaps(self, queries: QuerySet, count: int, rng: np.random.Generator) -> Array:
        drawn = self._tree.levels.encode(self._sums.draw_gaps(queries, count, rng))
        return drawn.bits.toarray().reshape(len(queries), count, self.width)

    def draw_near(self, rows: BitMatrix, rng: np.random.Generator) -> Array:
        sources = self._tree.levels.decode(MaskedBits(rows))
        codes = self._sums.draw(np.full_like(sources, GAP_CODE), sources, np.arange(len(rows)), rng)
        return self._tree.levels.encode(codes).bits.toarray()

    def _expected_counts(self, queries: QuerySet, coefficients: Floats) -> tuple[Signed, Floats]:
        logs, counts = self._sums.sums(queries, coefficients)
        return Signed.positive(logs), counts


def distances(tree: LevelTree) -> Floats:
    """For each cell: between ordered levels the difference in rank, between others 0 or 1."""
    steps = np.abs(tree.cells.x - tree.cells.y)
    return np.asarray(
        np.where(tree.levels.ordered[tree.cells.column], steps, steps > 0), np.float64
    )


class LevelFlipEvaluator(LevelEvaluator):
    """A level at distance d from y's is r^d times as likely, with r = f / ((c - 1) (1 - f)).

    For unordered levels that keeps y's with chance 1 - f, and gives f / (c - 1) to each other. The
    parameters are the flips: one for all columns if `prior` is None, else one each.
    """

    def __init__(
        self,
        description: Description,
        tree: LevelTree,
        parameters: Parameters,
        prior: float | None = None,
        centre: Floats | None = None,
    ) -> None:
        """Given a centre, the logarithms of the costs -log r have a unit normal prior around it."""
        self.parameters, self._prior, self._centre = parameters, prior, centre
        self.flips = np.broadcast_to(parameters.values, len(tree.levels))
        self._others = np.maximum(tree.levels.counts - 1, 1)
        self._ratios = self.flips / (self._others * (1 - self.flips))
        super().__init__(
            description, tree, tree.normalized(self._ratios[tree.cells.column] ** distances(tree))
        )

    @property
    def log_costs(self) -> Floats:
        return np.log(np.clip(-log(self._ratios), *np.exp(_LOG_COSTS)))

    def with_parameters(self, parameters: Parameters) -> Self:
        return type(self)(self._description, self._tree, parameters, self._prior, self._centre)

    def kernel(self) -> Description:
        return self.restricted(np.arange(len(self.flips)))

    def restricted(self, columns: Ints) -> Description:
        flips = self.flips[columns]
        return self._description._with_params(
            flip=float(flips[0]) if self._prior is None else flips
        )

    def spread(self, position: float) -> Self:
        return self.at(self.parameters.values * 2 ** (2 * position - 1))

    def log_gradient(self, queries: QuerySet, coefficients: Floats) -> tuple[Signed, Floats]:
        estimates, counts = self._expected_counts(queries, coefficients)
        tree, apart = self._tree, distances(self._tree)
        excess = counts * (apart - tree.line_sums(apart * self._sums.probabilities))
        return estimates, self._by_parameters(np.add.reduceat(excess, tree.starts[:-1]))

    def penalty(self, total: float) -> tuple[float, Callable[[], Floats]]:
        if not self.parameters.free.any() or (self._centre is None and not self._prior):
            return super().penalty(total)
        if self._centre is None:
            rate = (self._prior or 0) / total
            value = -rate * float(np.log(4 * self.flips * (1 - self.flips)).sum())
            return value, lambda: self._by_parameters(rate * (2 * self.flips - 1))
        offsets, rate = (
            self.log_costs - self._centre,
            len(self.parameters) / len(self.flips) / total,
        )
        by_log_ratio = -rate * offsets * np.exp(-self.log_costs)
        return rate * hypercube.inner(offsets, offsets) / 2, lambda: self._by_parameters(
            by_log_ratio
        )

    def importances(self, contrast: Callable[[Evaluator], Floats]) -> Floats:
        """Each column's share of the evidence, given the gradient of a contrast between classes."""
        flips = np.maximum(self.flips, 1e-12)
        each = type(self)(self._description, self._tree, Parameters.fixed(flips), 0.0)
        evidence = -contrast(each) * flips * (1 - flips) * np.exp(each.log_costs)
        evidence = (
            np.where(evidence > 1e-12, evidence, 0)
            if evidence.max() > 1e-12
            else np.ones(len(flips))
        )
        return np.asarray(evidence / evidence.sum())

    def _by_parameters(self, by_log_ratio: Floats) -> Floats:
        by_flip = by_log_ratio / np.maximum(self.flips * (1 - self.flips), 1e-300)
        return np.asarray(by_flip.sum(keepdims=True) if len(self.parameters) == 1 else by_flip)


def greatest_flips(levels: Levels) -> Floats:
    """Those at which every level is as likely as any other. A single level allows any."""
    return np.where(levels.counts > 1, 1 - 1 / levels.counts, 1 - 1 / max(levels.counts.max(), 2))


def learn_level_flips(
    description: Description, levels: Levels, tuner: Tuner, prior: float | None
) -> LevelFlipEvaluator:
    """One flip if `prior` is None, else one for each column."""
    tree, total, most = (
        LevelTree.without_edges(levels),
        tuner.reference.total,
        greatest_flips(levels),
    )
    shares = levels.by_level(tuner.reference.value_counts[:, 1] / total, 1.0)
    differing = 1 - np.add.reduceat(shares**2, levels.level_starts[:-1])
    start, centre = differing / 2, None
    if tuner.risk == "label":
        # Without evidence, chance differences in distance should move the log odds by about 1.
        centre = np.full(len(levels), -np.log(max(differing.sum(), 1)) / 2)
        if prior is not None:
            centre = learn_level_flips(description, levels, tuner, None).log_costs
        start = expit(np.log(np.maximum(levels.counts - 1, 1)) - np.exp(centre))
        most = most * (1 - 1e-4)
    else:
        # Ordered levels have a narrow optimum near the uniform kernel, where the slope is 0. From
        # far off, the first step overshoots to there and stays, so start where r is 1/2.
        others = np.maximum(levels.counts - 1, 1)
        start = np.where(levels.ordered & (others > 1), others / (others + 2), start)
    if prior is None:
        start, most = start.mean(keepdims=True), most.min(keepdims=True)
    least = np.minimum(max((prior or 0) / (total + 1), 1e-12), most)
    flips = Parameters.within(start, least, most, logarithmic=True)
    return tuner.lbfgs(LevelFlipEvaluator(description, tree, flips, prior, centre))
