"""A fitted estimate, apart from any estimator's options."""

from functools import cached_property
from typing import Any

import numpy as np

from ._bits import BitMatrix
from ._risk import Risk, risk_of
from ._sample import TrainingSet
from ._signed import Signed
from ._types import Array
from .kernels import Kernel
from .kernels._rule import Rule

# Sampling draws a float for each cell, so it works through this many at a time.
_SAMPLED_CELLS = 1 << 22


class Density:
    """A fitted estimate: a fully specified kernel and the rows that it smooths."""

    def __init__(self, kernel: Kernel, data: TrainingSet, risk: str) -> None:
        self.kernel = kernel
        self.data = data
        self.risk_name = risk

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.kernel, self.data, self.risk_name)

    @cached_property
    def rule(self) -> Rule:
        return self.kernel._rule(self.data.sample.width)

    @cached_property
    def risk(self) -> Risk:
        return risk_of(self.rule, self.data.leave_out()[0], self.risk_name)

    def estimate(self, rows: BitMatrix) -> Signed:
        if len(rows) == 0:
            return Signed.of(np.empty(0))
        return self.rule.estimate(self.data.sample.queries(rows))

    def left_out_estimates(self) -> Signed:
        queries, place = self.data.leave_out()
        estimates = self.rule.estimate(queries)[place]
        if (absent := place < 0).any():
            fresh = self.estimate(self.data.patterns[self.data.pattern_of_row[absent]])
            estimates.sign[absent], estimates.log[absent] = fresh.sign, fresh.log
        return estimates

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        sample = self.data.sample
        drawn = np.empty((count, sample.width), np.uint8)
        sources = rng.choice(len(sample), count, p=sample.weights / sample.total)
        step = max(1, _SAMPLED_CELLS // sample.width)
        for start in range(0, count, step):
            part = slice(start, start + step)
            drawn[part] = self.rule.perturb(sample.rows[sources[part]], rng)
        return drawn
