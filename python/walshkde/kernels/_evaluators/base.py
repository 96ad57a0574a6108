"""What every kernel's arithmetic provides. `capabilities` and `squares` hold the optional parts.

A public `Kernel` is a description. An `Evaluator` is that description at a known width, with a
number for every parameter. It is immutable.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, Self, TypeAlias, TypeVar, cast
from weakref import WeakKeyDictionary

import numpy as np

from ..._data import BitMatrix, QuerySet, ReferenceSet
from ..._utils import Floats, Signed, cached_property
from .parameters import Parameters

# A public kernel. Evaluators only ever copy one with other parameters.
Description: TypeAlias = Any


E = TypeVar("E", bound="Evaluator")


class PairFunction(ABC):
    """A function of two rows that can be averaged over a reference set and differentiated."""

    @abstractmethod
    def elements(self, a: BitMatrix, b: BitMatrix) -> Signed:
        """K(a_i | b_k)."""

    @abstractmethod
    def estimate(self, queries: QuerySet) -> Signed: ...

    @abstractmethod
    def gradient(self, queries: QuerySet, estimates: Signed, upstream: Signed) -> Floats:
        """The gradient of the sum of upstream times the estimates."""

    @cached_property
    def _estimates(self) -> WeakKeyDictionary[QuerySet, Signed]:
        return WeakKeyDictionary()

    def cached_estimate(self, queries: QuerySet) -> Signed:
        """For mixtures, which ask again and again for members that have not changed."""
        if queries not in self._estimates:
            self._estimates[queries] = self.estimate(queries)
        return self._estimates[queries]


class Evaluator(PairFunction):
    width: int
    parameters: Parameters
    # In a capability: the error for a kernel that lacks it.
    refusal: ClassVar[str]

    def supports(self, capability: type) -> bool:
        return isinstance(self, capability)

    def require(self, capability: Callable[..., E]) -> E:
        """This evaluator as one that has the capability, a subclass. Raises if it has not."""
        if not self.supports(cast(type, capability)):
            raise ValueError(cast(Evaluator, capability).refusal)
        return cast(E, self)

    @abstractmethod
    def with_parameters(self, parameters: Parameters) -> Self:
        """The same evaluator with other values or bounds."""

    @abstractmethod
    def kernel(self) -> Description:
        """The public kernel that states this evaluator in full."""

    @abstractmethod
    def log_normalizer(self) -> float: ...

    @abstractmethod
    def cube(self, reference: ReferenceSet) -> Floats:
        """The estimate in all 2^n cells."""

    def rough_cube(self, reference: ReferenceSet) -> Floats:
        """`cube`, but accurate only relative to its largest cell."""
        if reference not in self._cubes:
            self._cubes[reference] = self._rough_cube(reference)
        return self._cubes[reference]

    @cached_property
    def _cubes(self) -> WeakKeyDictionary[ReferenceSet, Floats]:
        return WeakKeyDictionary()

    def _rough_cube(self, reference: ReferenceSet) -> Floats:
        return self.cube(reference)

    @property
    def non_negative(self) -> bool:
        """Whether every element is known to be at least 0."""
        return True

    @property
    def is_positive(self) -> bool:
        """For a kernel given by probabilities: whether every row is known to be possible."""
        values = self.parameters.values
        return bool(np.all((values > 0) & (values < 1)))

    def at(self, values: Floats) -> Self:
        return self.with_parameters(self.parameters.at(values))

    def frozen(self) -> Self:
        return self.with_parameters(Parameters.fixed(self.parameters.values))

    def differentiable(self) -> Self:
        """This evaluator with every parameter free. Raises if one has no derivative."""
        return self.with_parameters(Parameters.within(self.parameters.values, -np.inf, np.inf))

    def spread(self, position: float) -> Self:
        """A narrower (below 1/2) or wider start, to tell like members of a mixture apart."""
        return self

    def penalty(self, total: float) -> tuple[float, Callable[[], Floats]]:
        """What tuning adds to the KL risk of `total` rows, and its gradient."""
        return 0.0, lambda: np.zeros(len(self.parameters))

    def gradient(self, queries: QuerySet, estimates: Signed, upstream: Signed) -> Floats:
        """A subclass overrides this or `log_gradient`, whichever it computes directly."""
        return self.log_gradient(queries, (upstream * estimates).values())[1]

    def log_gradient(self, queries: QuerySet, coefficients: Floats) -> tuple[Signed, Floats]:
        """The estimates and, if all are positive, the gradient of a weighted sum of their logs."""
        estimates = self.estimate(queries)
        if np.any(estimates.sign <= 0):
            return estimates, np.zeros(len(self.parameters))
        upstream = Signed.of(coefficients).shifted(-estimates.log)
        return estimates, self.gradient(queries, estimates, upstream)
