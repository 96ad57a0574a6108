"""Setting negative estimates to 0, and rescaling the others."""

import numpy as np

from ..._data import QuerySet, ReferenceSet
from ..._engine import hypercube
from ..._engine.costs import require_cube
from ..._utils import Floats, Signed
from ...kernels._evaluators.base import Evaluator

_ADVICE = "At this width use a kernel that cannot be negative, such as RadialWalsh with relu."


class Clipping:
    def __init__(self, evaluator: Evaluator, reference: ReferenceSet) -> None:
        require_cube(evaluator.width, "negative='clip'", _ADVICE)
        self._evaluator, self._reference = evaluator, reference
        self._mass = float(np.maximum(evaluator.rough_cube(reference), 0).sum())

    def cube(self) -> Floats:
        return np.maximum(self._evaluator.cube(self._reference), 0) / self._mass

    def fill(self, queries: QuerySet) -> tuple[Signed, Signed]:
        return hypercube.sum_out(self.cube(), queries)

    def estimate(self, queries: QuerySet) -> Signed:
        if queries.gaps is not None:
            return self.fill(queries)[0]
        raw = self._evaluator.estimate(queries)
        return Signed.positive(np.where(raw.sign > 0, raw.log, -np.inf) - np.log(self._mass))
