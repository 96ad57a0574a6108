"""A chain: the columns in some order, each with logistic conditionals given those before it."""

from typing import NamedTuple, cast

import numpy as np
from scipy import sparse

from .. import _core
from .._data import BitMatrix, QuerySet
from .._utils import Array, Floats, Ints, batches, cached_property, job
from .conditionals import KERNELS, Conditionals, log_odds
from .copy_kernels import CopyKernels


class ChainKernels(NamedTuple):
    copy_chances: Floats
    # 1 for each kernel whose shares are corrected by how it has fared on the row so far, else 0.
    recalibrated: Floats
    # A row's weight is the kernel to this power. Below 1, related columns count for less.
    powers: Floats


class Link(NamedTuple):
    """What is learned of one chain. The decisions are numbered along the order."""

    order: Ints
    conditionals: Conditionals


class RunningShares:
    def __init__(
        self, tables: CopyKernels, kernels: ChainKernels, order: Ints, *, for_draws: bool = False
    ) -> None:
        reference, levels = tables.reference, tables.levels
        self.core = _core.ChainReference(
            reference.columns._view(),
            reference.weights,
            levels.counts,
            levels.ordered.astype(np.uint8),
            tables.level_weights,
            tables.likeness,
            order,
            np.concatenate(kernels),
            for_draws,
        )

    def at(self, left_out: QuerySet) -> Array:
        """Each decision's share of ones, at [decision, kernel, query], in single precision."""
        own, kept = cast(Ints, left_out.own), cast(Floats, left_out.kept)
        return _core.chain_shares(self.core, left_out.rows._view(), own, kept, job())


class Chain:
    def __init__(self, tables: CopyKernels, kernels: ChainKernels, link: Link) -> None:
        self._tables, self._kernels, self._link = tables, kernels, link

    @cached_property
    def _for_scores(self) -> _core.Chain:
        return self._in_core(for_draws=False)

    @cached_property
    def _for_draws(self) -> _core.Chain:
        return self._in_core(for_draws=True)

    def _in_core(self, *, for_draws: bool) -> _core.Chain:
        order, (frequencies, coefficients, terms) = self._link
        # The core's features are not centred, so their centres move to the intercept.
        on_odds, on_shares = coefficients[:, 1:-KERNELS], 4 * coefficients[:, -KERNELS:]
        centres = on_odds.sum(axis=1) * log_odds(frequencies) + on_shares.sum(axis=1) * frequencies
        by_source = sparse.csr_array(terms.T)
        return _core.Chain(
            RunningShares(self._tables, self._kernels, order, for_draws=for_draws).core,
            frequencies,
            np.column_stack([coefficients[:, 0] - centres, on_odds, on_shares]),
            by_source.indptr.astype(np.int64),
            by_source.indices.astype(np.int64),
            by_source.data,
        )

    def log_probabilities(self, rows: BitMatrix) -> Floats:
        return _core.chain_log_probabilities(self._for_scores, rows._view(), job())

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Rows of unpacked bits."""
        decisions, levels, places = (
            self._tables.decisions,
            self._tables.levels,
            np.argsort(self._link.order),
        )
        drawn = np.empty((count, levels.width), np.uint8)
        for batch in batches(count, levels.width):
            uniforms = rng.random((batch.stop - batch.start, len(decisions)))
            codes = _core.chain_draws(self._for_draws, uniforms, job())
            drawn[batch] = levels.encode(codes[:, places]).bits.toarray()
        return drawn


def first_decisions(tables: CopyKernels, order: Ints) -> Ints:
    """For each decision along the order, the first of its column. It may use only earlier ones."""
    decisions = tables.decisions
    return np.arange(len(decisions)) - decisions.step[decisions.of_columns(order)]
