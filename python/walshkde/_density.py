"""A fitted estimate, apart from any estimator's options."""

from functools import cached_property
from typing import Any

import numpy as np

from ._bits import BitMatrix
from ._engine import cube
from ._engine.costs import require_table
from ._risk import risk_of
from ._risk_value import Risk
from ._sample import TrainingSet
from ._signed import Signed
from ._types import Array, Floats
from .kernels import Kernel
from .kernels._rule import Rule

# Sampling draws a float for each cell, so it works through this many at a time.
_SAMPLED_CELLS = 1 << 22


class Density:
    """A fitted estimate: a fully specified kernel and the rows that it smooths."""

    def __init__(self, kernel: Kernel, data: TrainingSet, risk: str, clip: bool = False) -> None:
        self.kernel = kernel
        self.data = data
        self.risk_name = risk
        self.clip = clip

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.kernel, self.data, self.risk_name, self.clip)

    @cached_property
    def rule(self) -> Rule:
        return self.kernel._rule(self.data.sample.width)

    @cached_property
    def risk(self) -> Risk:
        return risk_of(self.rule, self.data.leave_out()[0], self.risk_name)

    @cached_property
    def clipped_mass(self) -> float | None:
        """The total of the positive estimates; None if there is nothing to clip."""
        if not self.clip or self.rule.non_negative:
            return None
        advice = (
            "At this width use a kernel that cannot be negative, such as RadialWalsh with relu."
        )
        require_table(self.rule.width, "negative='clip'", advice)
        return float(np.maximum(self.rule.rough_table(self.data.sample), 0).sum())

    def check(self) -> None:
        """Raise now whatever the first query would."""
        _ = self.rule, self.clipped_mass

    def estimate(self, rows: BitMatrix) -> Signed:
        if len(rows) == 0:
            return Signed.of(np.empty(0))
        return self._clipped(self.rule.estimate(self.data.sample.queries(rows)))

    def left_out_estimates(self) -> Signed:
        queries, place = self.data.leave_out()
        estimates = self._clipped(self.rule.estimate(queries))[place]
        absent = place < 0
        estimates.put(absent, self.estimate(self.data.patterns[self.data.pattern_of_row[absent]]))
        return estimates

    def table(self) -> Floats:
        table = self.rule.table(self.data.sample)
        return table if self.clipped_mass is None else np.maximum(table, 0) / self.clipped_mass

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        sample = self.data.sample
        if not self.rule.non_negative:
            return self._draw_from_table(count, rng)
        drawn = np.empty((count, sample.width), np.uint8)
        sources = rng.choice(len(sample), count, p=sample.weights / sample.total)
        step = max(1, _SAMPLED_CELLS // sample.width)
        for start in range(0, count, step):
            part = slice(start, start + step)
            drawn[part] = self.rule.perturb(sample.rows[sources[part]], rng)
        return drawn

    def _draw_from_table(self, count: int, rng: np.random.Generator) -> Array:
        what = "This kernel may be negative, so sampling from it"
        require_table(self.rule.width, what, "Use a kernel that cannot be negative.")
        table = self.table()
        if negative := np.count_nonzero(table < 0):
            raise ValueError(
                f"Cannot sample: {negative} of the {len(table)} rows have a negative estimate. Fit "
                "with negative='clip', or use a kernel that cannot be negative."
            )
        return cube.rows_of(cube.draw(np.cumsum(table), count, rng), self.rule.width).toarray()

    def _clipped(self, estimates: Signed) -> Signed:
        if self.clipped_mass is None:
            return estimates
        logs = np.where(estimates.sign > 0, estimates.log, -np.inf)
        return Signed.positive(logs - np.log(self.clipped_mass))
