"""The arithmetic of a weighted average of evaluators."""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np

from ..._data import BitMatrix, QuerySet, ReferenceSet
from ..._engine.hypercube import inner
from ..._utils import (
    Array,
    Floats,
    Ints,
    Signed,
    cached_property,
    draw_places,
    exp,
    in_portions,
    log,
)
from .base import Description, Evaluator, PairFunction
from .capabilities import Draws, ExactEM, StepwiseEM, SumsOutGaps, estimate_known
from .parameters import Parameters
from .squares import Product, Squares, product_of


class MixtureEvaluator(Draws, SumsOutGaps, Squares, ExactEM):
    """The parameters are the weights, before division by their sum, and then each member's."""

    def __init__(
        self, description: Description, members: Sequence[Evaluator], weights: Parameters
    ) -> None:
        self._description = description
        # Any: each method is called only if `supports` says that the members have it.
        self.members: list[Any] = list(members)
        self.width = members[0].width
        self._raw_weights = weights
        self._weight_sum = float(weights.values.sum())
        self.weights = weights.values / self._weight_sum
        self.is_xor = all(getattr(member, "is_xor", False) for member in members)

    @cached_property
    def _parts(self) -> list[slice]:
        ends = np.cumsum([len(self.members), *(len(member.parameters) for member in self.members)])
        return [slice(*pair) for pair in itertools.pairwise(ends.tolist())]

    @cached_property
    def parameters(self) -> Parameters:  # type: ignore[override]
        return Parameters.join([self._raw_weights, *(m.parameters for m in self.members)])

    def supports(self, capability: type) -> bool:
        """What all members can do. Those that are fixed need not learn."""
        return capability is not StepwiseEM and all(
            member.supports(capability)
            or (capability is ExactEM and not member.parameters.free.any() and member.non_negative)
            for member in self.members
        )

    def with_parameters(self, parameters: Parameters) -> Self:
        members = [
            member
            if member.parameters.same_as(parameters[part])
            else member.with_parameters(parameters[part])
            for member, part in zip(self.members, self._parts, strict=True)
        ]
        return type(self)(self._description, members, parameters[: len(members)])

    def differentiable(self) -> Self:
        weights = Parameters.within(self.weights, -np.inf, np.inf)
        return type(self)(
            self._description, [member.differentiable() for member in self.members], weights
        )

    def kernel(self) -> Description:
        return self._mixture_of([member.kernel() for member in self.members])

    def _mixture_of(self, kernels: list[Description]) -> Description:
        return self._description._with_params(kernels=kernels, weights=self.weights.copy())

    def log_normalizer(self) -> float:
        return 0.0

    @property
    def non_negative(self) -> bool:
        return all(member.non_negative for member, _ in self.weighted_members())

    @property
    def is_positive(self) -> bool:
        return any(member.is_positive for member, _ in self.weighted_members())

    def weighted_members(self) -> list[tuple[Any, float]]:
        return [(m, w) for m, w in zip(self.members, self.weights.tolist(), strict=True) if w > 0]

    def elements(self, a: BitMatrix, b: BitMatrix) -> Signed:
        return self._average(lambda member: member.elements(a, b))

    def estimate(self, queries: QuerySet) -> Signed:
        return self._average(lambda member: member.cached_estimate(queries))

    def estimate_known(self, queries: QuerySet) -> Signed:
        return self._average(lambda member: member.estimate_known(queries))

    def fill(self, queries: QuerySet) -> tuple[Signed, Signed]:
        parts = {member: member.fill(queries) for member, _ in self.weighted_members()}
        return self._average(lambda m: parts[m][0]), self._average(lambda m: parts[m][1])

    def draw_gaps(self, queries: QuerySet, count: int, rng: np.random.Generator) -> Array:
        members = self.weighted_members()
        logs = np.array([estimate_known(m, queries).log + math.log(w) for m, w in members])
        chosen = draw_places(logs.T, count, rng)
        completed = np.empty((len(queries), count, self.width), np.uint8)
        for place, (member, _) in enumerate(members):
            ours = chosen == place
            if (asking := ours.any(axis=1)).any():
                wanted = ours[asking].sum(axis=1, keepdims=True)
                drawn = member.draw_gaps(queries.take(asking), int(wanted.max()), rng)
                completed[ours] = drawn[np.arange(wanted.max()) < wanted]
        return completed

    def restricted(self, columns: Ints) -> Description | None:
        kernels = [kernel for member in self.members if (kernel := member.restricted(columns))]
        return self._mixture_of(kernels) if len(kernels) == len(self.members) else None

    def cube(self, reference: ReferenceSet) -> Floats:
        return np.asarray(sum(w * member.cube(reference) for member, w in self.weighted_members()))

    def _rough_cube(self, reference: ReferenceSet) -> Floats:
        return np.asarray(sum(w * m.rough_cube(reference) for m, w in self.weighted_members()))

    def gradient(self, queries: QuerySet, estimates: Signed, upstream: Signed) -> Floats:
        return self._assemble(
            lambda member: float((upstream * member.cached_estimate(queries)).sum().values()),
            lambda member, weight: member.gradient(
                queries, member.cached_estimate(queries), upstream.shifted(log(weight))
            ),
        )

    def cube_gradient(self, reference: ReferenceSet, upstream: Floats) -> Floats:
        return self._assemble(
            lambda member: inner(upstream, member.rough_cube(reference)),
            lambda member, weight: weight * member.cube_gradient(reference, upstream),
        )

    def penalty(self, total: float) -> tuple[float, Callable[[], Floats]]:
        values, slopes = zip(*(member.penalty(total) for member in self.members), strict=True)
        return sum(values), lambda: np.concatenate([np.zeros(len(values)), *(s() for s in slopes)])

    def em_step(self, queries: QuerySet, coefficients: Floats) -> tuple[Signed, Self]:
        """Advance each member on its share of each row, and weigh it by the total of those."""
        estimates = self.estimate(queries)
        log_totals = np.where(estimates.sign > 0, estimates.log, 0)
        members, masses = [], []
        for member, weight in zip(self.members, self.weights, strict=True):
            logs = member.cached_estimate(queries).log + log(weight) - log_totals
            masses.append(np.sum(shares := coefficients * exp(logs)))
            members.append(
                member.em_step(queries, shares)[1] if member.parameters.free.any() else member
            )
        weights = self._raw_weights.at(np.array(masses) / coefficients.sum())
        return estimates, type(self)(self._description, members, weights)

    def draw_near(self, rows: BitMatrix, rng: np.random.Generator) -> Array:
        drawn = np.empty(rows.shape, np.uint8)
        chosen = rng.choice(len(self.members), len(rows), p=self.weights)
        for place in np.unique(chosen):
            drawn[chosen == place] = self.members[place].draw_near(rows[chosen == place], rng)
        return drawn

    def times(self, other: Squares) -> Product | None:
        products = [product_of(member, other) for member in self.members]
        found = [product for product in products if product]
        if len(found) < len(products):
            return None
        count = len(self.members)

        def split(gradient: Floats) -> tuple[Floats, Floats]:
            by_weights = self._by_weights(gradient[:count])
            cut = len(self.parameters)
            return np.concatenate([by_weights, gradient[count:cut]]), gradient[cut:]

        return Product(_Blend(found, self.weights), split)

    def _average(self, value_of: Callable[[Any], Signed]) -> Signed:
        parts = [
            value_of(member).shifted(log(w)) for member, w in in_portions(self.weighted_members())
        ]
        return Signed.stack(parts).sum()

    def _assemble(
        self, value_of: Callable[[Any], float], gradient_of: Callable[[Any, float], Floats]
    ) -> Floats:
        """The gradient of a linear function of the mixture, from that function of each member."""
        gradient = np.zeros(len(self.parameters))
        if self.parameters.free[: len(self.members)].any():
            gradient[: len(self.members)] = self._by_weights([value_of(m) for m in self.members])
        for member, weight, part in zip(self.members, self.weights, self._parts, strict=True):
            if member.parameters.free.any():
                gradient[part] = gradient_of(member, weight)
        return gradient

    def _by_weights(self, values: Sequence[float] | Floats) -> Floats:
        return np.asarray(
            np.subtract(values, inner(self.weights, np.array(values))) / self._weight_sum
        )


class _Blend(PairFunction):
    """A mixture times another kernel. Its gradient is by weights, members, then the other."""

    def __init__(self, products: list[Product], weights: Floats) -> None:
        self._products = products
        self._log_weights = log(weights)

    def elements(self, a: BitMatrix, b: BitMatrix) -> Signed:
        parts = Signed.stack([product.function.elements(a, b) for product in self._products])
        return parts.shifted(self._log_weights[:, None, None]).sum()

    def estimate(self, queries: QuerySet) -> Signed:
        parts = Signed.stack([p.function.cached_estimate(queries) for p in self._products])
        return parts.shifted(self._log_weights[:, None]).sum()

    def gradient(self, queries: QuerySet, estimates: Signed, upstream: Signed) -> Floats:
        by_weights, by_members, by_other = [], [], []
        for (function, split), log_weight in zip(self._products, self._log_weights, strict=True):
            part = function.cached_estimate(queries)
            by_weights.append((upstream * part).sum().values())
            ours, theirs = split(function.gradient(queries, part, upstream.shifted(log_weight)))
            by_members.append(ours)
            by_other.append(theirs)
        return np.concatenate([by_weights, *by_members, np.sum(by_other, axis=0)])
