"""What a kernel may ask of whoever tunes it."""

from collections.abc import Iterable, Sequence
from typing import Protocol

from ..._data import Observations, QuerySet, ReferenceSet
from ..._utils import Floats, Risk
from .base import E, Evaluator
from .capabilities import Exact, Start
from .parameters import Parameters


class Tuner(Protocol):
    """The ways to minimise a risk, of which each kernel picks those that suit it."""

    @property
    def reference(self) -> ReferenceSet: ...

    @property
    def observations(self) -> Observations:
        """The training rows, for a kernel that holds some out itself."""

    @property
    def seed(self) -> int: ...

    @property
    def queries(self) -> QuerySet:
        """The rows that are left out in turn."""

    @property
    def risk(self) -> str:
        """One of "kl", "se", or "label" for the classifier's log loss."""

    def risk_of(self, evaluator: Evaluator) -> Risk: ...

    def best(self, evaluators: Iterable[E]) -> E:
        """The first evaluator with the lowest risk, counting its penalty."""

    def grid_search(self, evaluator: E, grid: Floats) -> E:
        """Search globally over an evaluator's one free parameter."""

    def lbfgs(self, evaluator: E) -> E:
        """Follow the gradient within the bounds."""

    def compass_search(self, evaluator: E) -> E:
        """Try moves along each parameter, for a risk that has no gradient."""

    def fixed_point(self, evaluator: Exact) -> Exact:
        """Repeat `em_step`. For the KL risk."""

    def stepwise_em(
        self, starts: Sequence[Start], weights: Parameters
    ) -> tuple[list[Evaluator], Floats]:
        """Learn a mixture's members and weights while held-out rows gain. For the KL risk."""
