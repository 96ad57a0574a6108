"""The arithmetic of a weighted average of rules."""

import itertools
from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import Self

import numpy as np

from .._bits import BitMatrix
from .._engine.cube import inner
from .._lazy import cached_property
from .._sample import Queries, Sample
from .._signed import Signed, exp, log
from .._types import Array, Floats, Ints
from ._kernel import Kernel
from ._parameters import Parameters
from ._rule import PairFunction, Product, Rule, product_of


class AverageRule(Rule):
    """The parameters are the weights, before division by their sum, and then each member's."""

    def __init__(self, members: list[Rule], weights: Parameters) -> None:
        self.members = members
        self.width = members[0].width
        self._raw_weights = weights
        self._weight_sum = float(weights.values.sum())
        self.weights = weights.values / self._weight_sum
        self.is_xor = all(member.is_xor for member in members)
        self.has_square = all(member.has_square for member in members)
        ends = np.cumsum([len(members), *(len(member.parameters) for member in members)])
        self._parts = [slice(*pair) for pair in itertools.pairwise(ends.tolist())]

    @cached_property
    def parameters(self) -> Parameters:  # type: ignore[override]
        return Parameters.join([self._raw_weights, *(m.parameters for m in self.members)])

    @cached_property
    def can_step(self) -> bool:  # type: ignore[override]
        return all(
            m.can_step or (not m.parameters.free.any() and m.non_negative) for m in self.members
        )

    def having(self, parameters: Parameters) -> Self:
        members = [
            member
            if member.parameters.same_as(parameters[part])
            else member.having(parameters[part])
            for member, part in zip(self.members, self._parts, strict=True)
        ]
        return type(self)(members, parameters[: len(members)])

    def differentiable(self) -> Self:
        weights = Parameters.within(self.weights, -np.inf, np.inf)
        return type(self)([member.differentiable() for member in self.members], weights)

    def kernel(self) -> Kernel:
        return self._mixture_of([member.kernel() for member in self.members])

    @abstractmethod
    def _mixture_of(self, kernels: list[Kernel]) -> Kernel:
        """The public kernel that gives these the rule's weights."""

    def log_normalizer(self) -> float:
        return 0.0

    @property
    def non_negative(self) -> bool:
        return all(member.non_negative for member, _ in self.weighted_members())

    def weighted_members(self) -> list[tuple[Rule, float]]:
        return [(m, w) for m, w in zip(self.members, self.weights.tolist(), strict=True) if w > 0]

    def elements(self, a: BitMatrix, b: BitMatrix) -> Signed:
        return self._average(lambda member: member.elements(a, b))

    def estimate(self, queries: Queries) -> Signed:
        return self._average(lambda member: member.remembered_estimate(queries))

    def estimate_known(self, queries: Queries) -> Signed:
        return self._average(lambda member: member.estimate_known(queries))

    def fill(self, queries: Queries) -> tuple[Signed, Signed]:
        parts = {member: member.fill(queries) for member, _ in self.weighted_members()}
        return self._average(lambda m: parts[m][0]), self._average(lambda m: parts[m][1])

    def restricted(self, columns: Ints) -> Kernel | None:
        kernels = [kernel for member in self.members if (kernel := member.restricted(columns))]
        return self._mixture_of(kernels) if len(kernels) == len(self.members) else None

    def table(self, sample: Sample) -> Floats:
        return np.asarray(sum(w * member.table(sample) for member, w in self.weighted_members()))

    def _rough_table(self, sample: Sample) -> Floats:
        return np.asarray(sum(w * m.rough_table(sample) for m, w in self.weighted_members()))

    def gradient(self, queries: Queries, estimates: Signed, pull: Signed) -> Floats:
        return self._assemble(
            lambda member: float((pull * member.remembered_estimate(queries)).sum().values()),
            lambda member, weight: member.gradient(
                queries, member.remembered_estimate(queries), pull.shifted(log(weight))
            ),
        )

    def table_gradient(self, sample: Sample, pull: Floats) -> Floats:
        return self._assemble(
            lambda member: inner(pull, member.rough_table(sample)),
            lambda member, weight: weight * member.table_gradient(sample, pull),
        )

    def penalty(self, total: float) -> tuple[float, Callable[[], Floats]]:
        values, slopes = zip(*(member.penalty(total) for member in self.members), strict=True)
        return sum(values), lambda: np.concatenate([np.zeros(len(values)), *(s() for s in slopes)])

    def step(self, queries: Queries, coefficients: Floats) -> tuple[Signed, Self]:
        def advance(member: Rule, shares: Floats) -> Rule:
            return member.step(queries, shares)[1] if member.parameters.free.any() else member

        return self.estimate(queries), self._shared_out(queries, coefficients, advance)

    def absorb(self, queries: Queries, coefficients: Floats, memory: float) -> Self:
        return self._shared_out(
            queries, coefficients, lambda m, part: m.absorb(queries, part, memory)
        )

    def _shared_out(
        self, queries: Queries, coefficients: Floats, advance: Callable[[Rule, Floats], Rule]
    ) -> Self:
        """Advance each member on its share of each row, and weigh it by the total of those."""
        estimates = self.estimate(queries)
        log_totals = np.where(estimates.sign > 0, estimates.log, 0)
        members, masses = [], []
        for member, weight in zip(self.members, self.weights, strict=True):
            logs = member.remembered_estimate(queries).log + log(weight) - log_totals
            masses.append(np.sum(shares := coefficients * exp(logs)))
            members.append(advance(member, shares))
        weights = self._raw_weights.at(np.array(masses) / coefficients.sum())
        return type(self)(members, weights)

    def perturb(self, rows: BitMatrix, rng: np.random.Generator) -> Array:
        drawn = np.empty(rows.shape, np.uint8)
        chosen = rng.choice(len(self.members), len(rows), p=self.weights)
        for place in np.unique(chosen):
            drawn[chosen == place] = self.members[place].perturb(rows[chosen == place], rng)
        return drawn

    def times(self, other: Rule) -> Product | None:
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

    def _average(self, value_of: Callable[[Rule], Signed]) -> Signed:
        parts = [value_of(member).shifted(log(w)) for member, w in self.weighted_members()]
        return Signed.stack(parts).sum()

    def _assemble(
        self, value_of: Callable[[Rule], float], gradient_of: Callable[[Rule, float], Floats]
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
    """A mixture times another rule. Its gradient is by the weights, the members, then the other."""

    def __init__(self, products: list[Product], weights: Floats) -> None:
        self._products = products
        self._log_weights = log(weights)

    def elements(self, a: BitMatrix, b: BitMatrix) -> Signed:
        parts = Signed.stack([product.function.elements(a, b) for product in self._products])
        return parts.shifted(self._log_weights[:, None, None]).sum()

    def estimate(self, queries: Queries) -> Signed:
        parts = Signed.stack([p.function.remembered_estimate(queries) for p in self._products])
        return parts.shifted(self._log_weights[:, None]).sum()

    def gradient(self, queries: Queries, estimates: Signed, pull: Signed) -> Floats:
        by_weights, by_members, by_other = [], [], []
        for (function, split), log_weight in zip(self._products, self._log_weights, strict=True):
            part = function.remembered_estimate(queries)
            by_weights.append((pull * part).sum().values())
            ours, theirs = split(function.gradient(queries, part, pull.shifted(log_weight)))
            by_members.append(ours)
            by_other.append(theirs)
        return np.concatenate([by_weights, *by_members, np.sum(by_other, axis=0)])
