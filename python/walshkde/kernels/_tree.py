"""The kernel that redraws columns along a tree."""

from collections.abc import Iterator
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike

from .. import _core
from .._bits import BitMatrix
from .._checks import check_count, check_range
from .._engine import cube
from .._engine.forest import Forest
from .._engine.sites import SiteSums
from .._engine.spreading import Answering
from .._lazy import cached_property
from .._runtime import job
from .._sample import Queries, Sample
from .._signed import Signed, log
from .._types import Array, Floats
from ._conditional import BackOff, ConditionalKernel, ConditionalRule
from ._kernel import Kernel

# Queries are turned into features this many cells at a time.
_CELLS_AT_ONCE = 1 << 25
# Members of a mixture each grow their tree from this share of the rows, so that the trees differ.
_SHARE_FOR_A_TREE = 0.7


class Tree(ConditionalKernel):
    """Redraw each column given its parents' new values, and its own and first parent's old ones.

    It smooths toward a Chow-Liu model of the data. It has no SE risk.

    Parameters
    ----------
    parents : array of shape (n_features,) or (n_features, 2), optional
        Each column's parent, or -1. A second parent must be one of the first parent's. If None,
        the pairs with most mutual information, where that is more than chance would give.
    probabilities : array, optional
        The chance that column j becomes 1, at ``[j, x_parent, y_parent, y_j]``, or with two parents
        at ``[j, x_second, x_first, y_first, y_j]``. A missing parent counts as 0. Learned if None.
    max_parents : {1, 2}
        For learning `parents`.
    prior : pair of floats
        Pseudo-counts for learning: of the table without y_parent, which backs off as `Asymmetric`
        does, and of the full table, which backs off to that one.

    Examples
    --------
    >>> X = [[0, 0, 0], [0, 0, 1], [1, 1, 0], [1, 1, 1]] * 10
    >>> from walshkde import BinaryKDE
    >>> BinaryKDE(Tree()).fit(X).kernel_.parents
    array([-1,  0, -1])
    """

    def __init__(
        self,
        parents: ArrayLike | None = None,
        probabilities: ArrayLike | None = None,
        *,
        max_parents: int = 1,
        prior: tuple[float, float] = (2.0, 5.0),
    ) -> None:
        self.parents = parents
        self.probabilities = probabilities
        self.max_parents = max_parents
        self.prior = prior

    def _given_forest(self, width: int) -> tuple[Forest, int]:
        if self.parents is None:
            raise self._unspecified("parents")
        given = check_range(self.parents, "parents", -1, width - 1)
        if given.shape not in ((width,), (width, 2)) or (given % 1).any():
            raise ValueError(f"parents must be whole numbers of shape ({width},) or ({width}, 2).")
        parents = np.full((width, 2), -1)
        parents[:, : given.ndim] = given.reshape(width, -1)
        first, second = parents.T
        inherited = (first >= 0) & (parents[first] == second[:, None]).any(axis=1)
        if (stray := (second >= 0) & ~inherited).any():
            raise ValueError(f"Column {stray.argmax()}'s second parent is not one of its first's.")
        forest = Forest(parents)
        _ = forest.order
        return forest, given.ndim

    def _rule(self, width: int) -> "TreeRule":
        forest, count = self._given_forest(width)
        if self.probabilities is None:
            raise self._unspecified("probabilities")
        chances = check_range(self.probabilities, "probabilities", 0, 1)
        if chances.shape != (shape := (width, *[2] * (count + 2))):
            raise ValueError(f"probabilities has shape {chances.shape}; expected {shape}.")
        return TreeRule(self, forest, chances.reshape(width, -1, 4))

    def _start(
        self, sample: Sample, position: float, rng: np.random.Generator | None = None
    ) -> "TreeRule":
        priors = check_range(self.prior, "prior", 0, np.inf)
        if priors.shape != (2,):
            raise ValueError(f"prior must be two numbers, not {self.prior!r}.")
        if (count := check_count(self.max_parents, "max_parents", 1)) > 2:
            raise ValueError(f"max_parents must be 1 or 2, not {count}.")
        if self.parents is not None:
            forest, count = self._given_forest(sample.width)
        else:
            weights = sample.weights
            if rng is not None:
                whole = np.floor(np.minimum(weights, 1e15))
                weights = weights - whole + rng.binomial(whole.astype(np.int64), _SHARE_FOR_A_TREE)
            forest = Forest.grown(sample, weights, count)
        counts = forest.state_counts(sample, count).reshape(sample.width, -1, 2)
        back_off = BackOff.of(counts, tuple(priors.tolist()))
        return TreeRule(self, forest, back_off.start(position), back_off)


class TreeRule(ConditionalRule):
    has_square = False

    def __init__(
        self, template: Kernel, forest: Forest, chances: Floats, back_off: BackOff | None = None
    ) -> None:
        self._forest = forest
        self._parent_count = chances.shape[1] // 2
        self._codings = forest.coding(self._parent_count), forest.coding(1)
        self._references: WeakKeyDictionary[Sample, Answering] = WeakKeyDictionary()
        super().__init__(template, chances, back_off)

    def kernel(self) -> Kernel:
        count, parents = self._parent_count, self._forest.parents
        return self._template._but(
            parents=(parents if count == 2 else parents[:, 0]).copy(),
            probabilities=self.chances.reshape(-1, *[2] * (count + 2)).copy(),
            max_parents=count,
        )

    def elements(self, a: BitMatrix, b: BitMatrix) -> Signed:
        features = self._forest.features(a._transposed(), self._parent_count)
        return Signed.positive(self._sites(Sample(b, np.ones(len(b)))).scores(features))

    def estimate(self, queries: Queries) -> Signed:
        return Signed.positive(np.concatenate([logs for logs, _ in self._sums(queries, None)]))

    def table(self, sample: Sample) -> Floats:
        return self.estimate(cube.everywhere(sample)).values()

    def estimate_known(self, queries: Queries) -> Signed:
        gappy = queries.gap_counts() > 0
        estimates = Signed.positive(np.zeros(len(queries)))
        if gappy.any():
            estimates.put(
                gappy, Signed.positive(self._messages(queries.take(gappy), fill=False)[0])
            )
        if not gappy.all():
            estimates.put(~gappy, self.estimate(queries.take(~gappy)))
        return estimates

    def fill(self, queries: Queries) -> tuple[Signed, Signed]:
        return queries.with_chances(*self._messages(queries, fill=True))

    def perturb(self, rows: BitMatrix, rng: np.random.Generator) -> Array:
        # The last row stays 0, for the parents that are -1.
        old, new = np.zeros((2, self.width + 1, len(rows)), np.uint8)
        old[:-1] = rows._transposed().toarray()
        for j in self._forest.order.tolist():
            first, second = self._forest.parents[j]
            chances = self.chances[j, new[first] + 2 * new[second], old[j] + 2 * old[first]]
            new[j] = rng.random(len(rows)) < chances
        return new[:-1].T

    def _expected_counts(self, queries: Queries, coefficients: Floats) -> tuple[Floats, Floats]:
        logs, total = [], np.zeros(self._tables_by_state.shape)
        for part, counts in self._sums(queries, coefficients):
            logs.append(part)
            total += counts
        return np.concatenate(logs), total.reshape(self.width, -1, 2, 4)

    @cached_property
    def _tables_by_state(self) -> Floats:
        return np.stack([1 - self.chances, self.chances], axis=2).reshape(self.width, -1, 4)

    @cached_property
    def _prepared(self) -> WeakKeyDictionary[Sample, SiteSums]:
        return WeakKeyDictionary()

    def _sites(self, sample: Sample) -> SiteSums:
        if sample not in self._references:
            features = self._forest.features(sample.columns, 1)
            self._references[sample] = Answering(features, keep_bits=False)
        if sample not in self._prepared:
            tables = log(self._tables_by_state)
            self._prepared[sample] = SiteSums(tables, *self._codings, self._references[sample])
        return self._prepared[sample]

    def _sums(self, queries: Queries, coefficients: Floats | None) -> Iterator[tuple[Floats, Any]]:
        step = max(256, _CELLS_AT_ONCE // max(self.width, 64))
        for start in range(0, len(queries), step):
            part = slice(start, start + step)
            some = queries if len(queries) <= step else queries.take(part)
            features = self._forest.features(some.columns, self._parent_count)
            pairing = some.pairing(None if coefficients is None else coefficients[part])
            log_sums, counts = self._sites(queries.sample).sums(features, pairing)
            yield log_sums - np.log(some.totals), counts

    def _messages(self, queries: Queries, *, fill: bool) -> tuple[Floats, Floats]:
        assert queries.gaps is not None
        log_sums, chances = _core.tree_gap_sums(
            self._forest.order,
            self._forest.parents,
            np.tile(self._tables_by_state, (2 // self._parent_count, 1)),
            queries.sample.rows._view(),
            queries.rows._view(),
            queries.gaps._view(),
            queries.pairing(None),
            fill,
            job(),
        )
        return log_sums - np.log(queries.totals), chances
