"""The protocol between kernels and the drivers that tune and evaluate them.

A public `Kernel` is a description. A `Rule` is that description at a known width with a number for
every parameter; it is immutable and does the arithmetic.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Protocol, Self, TypeAlias, TypeVar

import numpy as np

from .._bits import BitMatrix
from .._sample import Queries, Sample
from .._signed import Signed
from .._types import Array, Bools, Floats

if TYPE_CHECKING:
    from ._kernel import Kernel

# Takes a log scale, and gives a gradient divided by its exponential.
ScaledGradient: TypeAlias = Callable[[float], Floats]


@dataclass(frozen=True, eq=False)
class Parameters:
    """A rule's numbers, with the bounds for tuning. Equal bounds fix a value."""

    values: Floats
    lower: Floats
    upper: Floats
    # Where an optimiser should move by ratios rather than differences.
    logarithmic: Bools

    @classmethod
    def within(cls, values: Any, lower: Any, upper: Any, *, logarithmic: bool = False) -> Self:
        start, low, high = np.broadcast_arrays(np.atleast_1d(values).astype(float), lower, upper)
        low, high = low.astype(float), high.astype(float)
        return cls(np.clip(start, low, high), low, high, np.full(len(start), logarithmic))

    @classmethod
    def fixed(cls, values: Any) -> Self:
        return cls.within(values, values, values)

    @property
    def free(self) -> Bools:
        return self.lower < self.upper

    def at(self, values: Floats) -> Self:
        return replace(self, values=np.clip(values, self.lower, self.upper))


class Rule(ABC):
    width: int
    parameters: Parameters

    @abstractmethod
    def at(self, values: Floats) -> Self:
        """The same rule with other parameter values."""

    @abstractmethod
    def kernel(self) -> "Kernel":
        """The public kernel that states this rule in full."""

    @abstractmethod
    def log_normalizer(self) -> float: ...

    @abstractmethod
    def elements(self, a: BitMatrix, b: BitMatrix) -> Signed:
        """K(a_i | b_k)."""

    @abstractmethod
    def squared_elements(self, a: BitMatrix, b: BitMatrix) -> Signed:
        """The sum over all x of K(x | a_i) K(x | b_k)."""

    @abstractmethod
    def estimate(self, queries: Queries) -> Signed: ...

    def require_gradient(self) -> None:
        """Raise if a parameter has no derivative. Tuning holds such parameters fixed."""
        return

    @abstractmethod
    def log_gradient(self, queries: Queries, coefficients: Floats) -> tuple[Signed, Floats]:
        """The estimates, and the gradient of the weighted sum of their logarithms."""

    def gradient(self, queries: Queries, estimates: Signed, pull: Signed) -> Floats:
        """The gradient of the sum of pull times the estimates."""
        return self.log_gradient(queries, (pull * estimates).values())[1]

    @abstractmethod
    def square(self, sample: Sample) -> tuple[Signed, ScaledGradient]:
        """The sum of the squared estimate over the whole cube."""

    @abstractmethod
    def table(self, sample: Sample) -> Floats:
        """The estimate in all 2^n cells."""

    @abstractmethod
    def perturb(self, rows: BitMatrix, rng: np.random.Generator) -> Array:
        """One draw from K(. | row) for each row, as uint8."""

    def penalty(self) -> tuple[float, Floats]:
        """Minus the log prior of the parameters, and its gradient."""
        return 0.0, np.zeros(len(self.parameters.values))

    def step(self, queries: Queries, coefficients: Floats) -> tuple[Signed, Self]:
        """The estimates, and a rule that is no worse for their penalised log-likelihood."""
        raise TypeError(f"{type(self).__name__} has no fixed-point step.")


R = TypeVar("R", bound=Rule)


class Tuner(Protocol):
    """The ways to minimise a risk, of which each kernel picks those that suit it."""

    @property
    def sample(self) -> Sample: ...

    @property
    def risk(self) -> str: ...

    def scan(self, rule: R, grid: Floats) -> R:
        """Search globally over a rule's one parameter."""

    def descend(self, rule: R) -> R:
        """Follow the gradient within the bounds."""

    def iterate(self, rule: R) -> R:
        """Repeat the rule's `step`. For the KL risk."""
