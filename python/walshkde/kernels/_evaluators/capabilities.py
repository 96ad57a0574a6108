"""What only some kernels can do. Callers ask with `Evaluator.require` or `supports`."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Self, TypeAlias, TypeVar

import numpy as np

from ..._data import BitMatrix, QuerySet, ReferenceSet
from ..._utils import Array, Floats, Ints, Signed
from .base import Description, Evaluator

GAP_ADVICE = (
    "AitchisonAitken, WeightedAitchisonAitken, Asymmetric, Tree, LatentClass and their mixtures "
    "do it at any width."
)


class Draws(Evaluator):
    refusal = "This kernel cannot draw samples."

    @abstractmethod
    def draw_near(self, rows: BitMatrix, rng: np.random.Generator) -> Array:
        """One draw from K(. | row) for each row, as uint8. The kernel must be `non_negative`."""


class SumsOutGaps(Evaluator):
    refusal = f"This kernel cannot sum out gaps or columns. {GAP_ADVICE}"

    @abstractmethod
    def fill(self, queries: QuerySet) -> tuple[Signed, Signed]:
        """`estimate_known`; and gap by gap in row order, the part of it in which the gap is 1."""

    @abstractmethod
    def draw_gaps(self, queries: QuerySet, count: int, rng: np.random.Generator) -> Array:
        """Completed rows, as uint8 [query, draw, column]. The known cells must be possible."""

    def estimate_known(self, queries: QuerySet) -> Signed:
        """The probability of each query's known cells."""
        return self.fill(queries)[0]

    def restricted(self, columns: Ints) -> Description | None:
        """The marginal kernel on these columns, if it is of the same family."""
        return None


class ExactEM(Evaluator):
    refusal = "This kernel has no expectation-maximisation step."

    @abstractmethod
    def em_step(self, queries: QuerySet, coefficients: Floats) -> tuple[Signed, Self]:
        """The estimates, and an evaluator that is no worse for their penalised log-likelihood."""


class StepwiseEM(Evaluator):
    """Learning from the counts of each query against a few neighbours, drawn by their shares."""

    refusal = "This kernel does not learn from expected counts."

    @abstractmethod
    def rough_estimate(self, queries: QuerySet, seed: int) -> tuple[Floats, Array]:
        """Log estimates to about 0.01, and the neighbours."""

    @abstractmethod
    def pooled_em(self, queries: QuerySet, neighbors: Array, coefficients: Floats) -> Self:
        """A step in the few parameters that all columns share."""

    @abstractmethod
    def pooled_like(self, other: Self) -> Self:
        """With the shared parameters that the same start has learned on other rows."""

    @abstractmethod
    def stepwise_em(
        self, queries: QuerySet, neighbors: Array, coefficients: Floats, decay: float
    ) -> Self:
        """A step in each column's own parameters, with `decay` times the earlier counts added."""

    @abstractmethod
    def with_prior_strength(self, strength: float) -> Self:
        """With the pseudo-counts of those steps multiplied by this much."""


Exact = TypeVar("Exact", bound=ExactEM)
# Makes a member of a mixture afresh on some rows, or returns one that is already tuned.
Start: TypeAlias = Callable[[ReferenceSet, np.random.Generator], Evaluator]


def estimate_known(evaluator: Evaluator, queries: QuerySet) -> Signed:
    if queries.gaps is None:
        return evaluator.estimate(queries)
    return evaluator.require(SumsOutGaps).estimate_known(queries)
