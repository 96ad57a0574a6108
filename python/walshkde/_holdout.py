"""Learning from expected counts, stopped on rows that the learning never sees.

With thousands of parameters the leave-one-out risk keeps falling after the model has stopped
improving, since the parameters themselves were fitted to the row that is left out.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ._engine.costs import product_cycles
from ._risk import log_loss
from ._sample import Queries, Sample
from ._signed import Signed
from ._training import TrainingSet
from ._types import Floats
from .kernels._rule import R

_STEPS = 20
_CHECKED_STEPS = (0, 1, 2, 3, 4, 6, 8, 11, 15, _STEPS)
_MOST_HELD_OUT = 1000
_FOLDS = 5
# With fewer rows every fold is used; with this many, the held-out ones are too few to learn again.
_FEW_ROWS = 300
_MANY_ROWS = 8000
# The left-out rows of a step cost about this much for a product kernel, but are never fewer.
_BATCH_CYCLES = 1e7
_LEAST_BATCH = 200


class HoldOut:
    def __init__(self, data: TrainingSet, seed: int, on_step: Callable[[float], None]) -> None:
        self._data, self._seed, self._on_step = data.merged(), seed, on_step
        self._data.leave_out()
        total, rng = data.sample.total, np.random.default_rng(seed)
        folds = self._data.folds(int(np.clip(total // _MOST_HELD_OUT, _FOLDS, 50)), rng)
        folds = [(kept, held) for kept, held in folds if kept.can_leave_out]
        self._folds = []
        for kept, held in folds[: _FOLDS if total < _FEW_ROWS else 1]:
            queries = kept.sample.queries(held.sample.rows, held.sample.gaps)
            queries = replace(queries, weights=held.sample.weights).thinned(_MOST_HELD_OUT, rng)
            self._folds.append((kept, queries))

    @property
    def weights(self) -> Floats:
        """Of the held-out rows, fold after fold."""
        return np.concatenate([np.empty(0), *(queries.weights for _, queries in self._folds)])

    def trials(
        self, start: Callable[[Sample, np.random.Generator], R], limit: int
    ) -> tuple[int, list[tuple[R, Queries]], bool]:
        """The best number of steps, each fold's rule after them, and whether `limit` was no bar."""
        runs = [self._steps(start, kept) for kept, _ in self._folds]
        best: tuple[float, int, list[tuple[R, Queries]]] = (np.inf, 0, [])
        misses = 0
        for step, rules in enumerate(zip(*runs, strict=True)):
            if step not in _CHECKED_STEPS and step != limit:
                self._on_step(best[0])
                continue
            trials = [(rule, held) for rule, (_, held) in zip(rules, self._folds, strict=True)]
            loss = log_loss(held_out_estimates(trials), self.weights)
            misses = 0 if loss < best[0] else misses + 1
            if loss < best[0]:
                best = loss, step, trials
            self._on_step(best[0])
            if misses == 2 or step == limit:
                return best[1], best[2], misses > 0 or step == _STEPS
        return best[1], best[2], True

    def final(
        self,
        start: Callable[[Sample, np.random.Generator], R],
        steps: int,
        trials: list[tuple[R, Queries]],
    ) -> R:
        """The rule after this many steps on all rows."""
        if trials and len(self._data.sample) >= _MANY_ROWS:
            return trials[0][0]
        return next(
            rule for step, rule in enumerate(self._steps(start, self._data)) if step == steps
        )

    def _steps(
        self, start: Callable[[Sample, np.random.Generator], R], data: TrainingSet
    ) -> Iterator[R]:
        sample, rng = data.sample, np.random.default_rng([self._seed, 1])
        rule, everyone = start(sample, rng), data.leave_out()[0]
        batch = max(_LEAST_BATCH, _BATCH_CYCLES / (len(sample) * product_cycles(sample)))
        yield rule
        for step in range(_STEPS):
            # Early steps move far, so they need few rows and soon go stale; later ones average.
            size = int(batch * (1 + step / 5))
            queries, memory = everyone, 0.0
            if size < len(everyone):
                queries = everyone.thinned(size, rng)
                memory = min(step / (step + 8), 1 - size / len(everyone))
                queries = replace(queries, weights=queries.weights * size / len(everyone))
            rule = rule.absorb(queries, queries.weights, memory)
            yield rule


def held_out_estimates(trials: list[tuple[R, Queries]]) -> Signed:
    parts = [rule.remembered_estimate(held) for rule, held in trials]
    return Signed(np.concatenate([p.sign for p in parts]), np.concatenate([p.log for p in parts]))
