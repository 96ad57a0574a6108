"""What the kernels g(Walsh series) share: their numbers are the series', then the transform's."""

from dataclasses import dataclass
from typing import Any, Generic, Self, TypeVar

import numpy as np
from sklearn.base import clone

from ..._utils import Floats, InvalidKernelError
from ...transforms import Identity, Transform, _WithBase
from .base import Description, E
from .parameters import Parameters
from .tuning import Tuner
from .xor import XorEvaluator

# Learned coefficients stay below this, where exp already means a flip of e^-40.
MAX_COEFFICIENT = 20
# Negative mass where no row lies would pay for ever more probability on the rows, and the KL risk
# would fall without bound. Tuning charges this much for each unit of it.
NEGATIVE_MASS_PRICE = 10


@dataclass(frozen=True, eq=False)
class Series:
    """The part of an evaluator that tuning leaves alone."""

    description: Description
    transform: Transform
    width: int

    def split(self, parameters: Parameters) -> tuple[Floats, Transform]:
        cut = len(parameters) - (self.transform._parameter is not None)
        return parameters.values[:cut], self.transform._at(parameters.values[cut:])

    def parameters(self, shrinkage: Parameters) -> Parameters:
        """Append the transform's parameter, free if it was left open and has a job to do."""
        g = self.transform
        if g._parameter is None:
            return shrinkage
        own = Parameters.within(g._standard, *g._tuned, logarithmic=isinstance(g, _WithBase))
        if not g._is_open:
            own = Parameters.fixed(g._value)
        elif g._redundant and shrinkage.free.any():
            own = Parameters.fixed(g._standard)
        return Parameters.join([shrinkage, own])

    def pays_for_negative_mass(self, parameters: Parameters) -> bool:
        """The identity need not: its bounds keep the risk bounded."""
        signed = not (self.transform._non_negative or isinstance(self.transform, Identity))
        return signed and bool(parameters.free.any())

    def complete(self, evaluator: E) -> E:
        """The evaluator, once it is known to have all its parameters and a normaliser."""
        if self.transform._is_open:
            _ = self.transform._value
        evaluator.log_normalizer()
        return evaluator

    def kernel(self, shrinkage: Any, transform: Transform) -> Description:
        if isinstance(self.description.transform, Transform):
            return self.description._with_params(shrinkage=shrinkage, transform=clone(transform))
        return self.description._with_params(shrinkage=shrinkage)

    def refine(self, evaluator: E, tuner: Tuner) -> E:
        if self.transform._smooth:
            return tuner.lbfgs(evaluator)
        # In a mixture it then stays put, having no gradient to follow.
        return tuner.compass_search(evaluator).frozen()

    def tune_transform(self, evaluator: E, reach: float, tuner: Tuner) -> E:
        """With the shrinkage given. No value of the series is further from 0 than `reach`."""
        if not self.transform._is_open:
            return evaluator
        if isinstance(self.transform, _WithBase):
            grid = np.exp(np.geomspace(1e-3 / max(reach, 1), 60, 30))
        elif self.transform._redundant:
            grid = np.linspace(-1.01 * reach, reach, 100)
        else:
            grid = np.array([0, *np.geomspace(1e-3, 100, 16)])
        tuned = tuner.grid_search(evaluator, grid)
        return tuned if self.transform._smooth else tuned.frozen()


S = TypeVar("S", bound=Series)


class SeriesEvaluator(XorEvaluator, Generic[S]):
    def __init__(self, series: S, parameters: Parameters) -> None:
        self.series = series
        self.width = series.width
        self.parameters = parameters
        self.shrinkage, self.transform = series.split(parameters)

    def with_parameters(self, parameters: Parameters) -> Self:
        return type(self)(self.series, parameters)

    def spread(self, position: float) -> Self:
        return self.at(self.parameters.values * 2 ** (1 - 2 * position))


def check_normalizer(total: float, magnitude: float) -> None:
    """Both on one scale: the sum of the kernel's values, and that of their absolute values."""
    if not total > 1e-9 * magnitude:
        raise InvalidKernelError(
            "This kernel has no normaliser: its sum over all rows is not clearly positive. "
            "Raise the constant term; tanh of odd-order terms alone always sums to zero."
        )
