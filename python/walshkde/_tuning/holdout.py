"""Learning from expected counts, stopped on rows that the learning never sees.

With thousands of parameters the leave-one-out risk keeps falling after the model has stopped
improving, since the parameters themselves were fitted to the row that is left out.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from .._data import Observations, QuerySet
from .._engine.costs import product_cycles
from .._utils import Floats, Signed
from ..kernels._evaluators.base import Evaluator
from ..kernels._evaluators.capabilities import Start, Stepwise
from .risks import log_loss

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
    def __init__(self, data: Observations, seed: int) -> None:
        self._data, self._seed = data.merged(), seed
        self._data.leave_out()
        total, rng = data.reference.total, np.random.default_rng(seed)
        folds = self._data.folds(int(np.clip(total // _MOST_HELD_OUT, _FOLDS, 50)), rng)
        folds = [(kept, held) for kept, held in folds if kept.can_leave_out]
        self._folds = []
        for kept, held in folds[: _FOLDS if total < _FEW_ROWS else 1]:
            queries = kept.reference.queries(held.reference.rows, held.reference.gaps)
            queries = replace(queries, weights=held.reference.weights).thinned(_MOST_HELD_OUT, rng)
            self._folds.append((kept, queries))

    @property
    def weights(self) -> Floats:
        """Of the held-out rows, fold after fold."""
        return np.concatenate([np.empty(0), *(queries.weights for _, queries in self._folds)])

    def trials(
        self, start: Start[Stepwise], limit: int, on_step: Callable[[float], None]
    ) -> tuple[int, list[tuple[Stepwise, QuerySet]], bool]:
        """The best number of steps, each fold's result, and whether `limit` was no bar."""
        runs = [self._steps(start, kept) for kept, _ in self._folds]
        best: tuple[float, int, list[tuple[Stepwise, QuerySet]]] = (np.inf, 0, [])
        misses = 0
        for step, evaluators in enumerate(zip(*runs, strict=True)):
            if step not in _CHECKED_STEPS and step != limit:
                on_step(best[0])
                continue
            trials = [
                (evaluator, held)
                for evaluator, (_, held) in zip(evaluators, self._folds, strict=True)
            ]
            loss = log_loss(held_out_estimates(trials), self.weights)
            misses = 0 if loss < best[0] else misses + 1
            if loss < best[0]:
                best = loss, step, trials
            on_step(best[0])
            if misses == 2 or step == limit:
                return best[1], best[2], misses > 0 or step == _STEPS
        return best[1], best[2], True

    def final(
        self, start: Start[Stepwise], steps: int, trials: list[tuple[Stepwise, QuerySet]]
    ) -> Stepwise:
        """The evaluator after this many steps on all rows."""
        if trials and len(self._data.reference) >= _MANY_ROWS:
            return trials[0][0]
        return next(
            evaluator
            for step, evaluator in enumerate(self._steps(start, self._data))
            if step == steps
        )

    def _steps(self, start: Start[Stepwise], data: Observations) -> Iterator[Stepwise]:
        reference, rng = data.reference, np.random.default_rng([self._seed, 1])
        evaluator, everyone = start(reference, rng), data.leave_out()[0]
        batch = max(_LEAST_BATCH, _BATCH_CYCLES / (len(reference) * product_cycles(reference)))
        yield evaluator
        for step in range(_STEPS):
            # Early steps move far, so they need few rows and soon go stale; later ones average.
            size = int(batch * (1 + step / 5))
            queries, decay = everyone, 0.0
            if size < len(everyone):
                queries = everyone.thinned(size, rng)
                decay = min(step / (step + 8), 1 - size / len(everyone))
                queries = replace(queries, weights=queries.weights * size / len(everyone))
            evaluator = evaluator.stepwise_em(queries, queries.weights, decay)
            yield evaluator


def held_out_estimates(trials: Sequence[tuple[Evaluator, QuerySet]]) -> Signed:
    parts = [evaluator.cached_estimate(held) for evaluator, held in trials]
    return Signed(np.concatenate([p.sign for p in parts]), np.concatenate([p.log for p in parts]))
