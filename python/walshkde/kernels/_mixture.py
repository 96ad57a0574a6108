"""Weighted averages of kernels."""

import itertools
from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .._bits import BitMatrix
from .._checks import check_range
from .._engine.cube import inner
from .._lazy import cached_property
from .._sample import Queries, Sample
from .._signed import Signed, exp, log
from .._types import Array, Floats, Ints
from ._kernel import Kernel, check_kernel
from ._parameters import Parameters
from ._rule import PairFunction, Product, Rule, Tuner, product_of

_LEAST_WEIGHT = 1e-12
# Members with less weight than this are not worth tuning further.
_IDLE_WEIGHT = 1e-3


class Mixture(Kernel):
    """A weighted average of kernels.

    Parameters
    ----------
    kernels : sequence of Kernel
        Their parameters that are None are learned together with the weights. A grid search reaches
        them as ``kernels__0__flip``.
    weights : array of shape (len(kernels),), optional
        Not negative, and summing to 1. Learned if None; the mixture's risk is then no worse than
        that of its best member.

    Examples
    --------
    >>> from walshkde.kernels import AitchisonAitken
    >>> Mixture([AitchisonAitken(0), AitchisonAitken(0.5)], [0.8, 0.2]).elements([[1]], [[1]])
    array([[0.9]])
    """

    def __init__(self, kernels: Sequence[Kernel], weights: ArrayLike | None = None) -> None:
        self.kernels = kernels
        self.weights = weights

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the parameters; with `deep`, those of the members too."""
        params: dict[str, Any] = super().get_params(deep=False)
        members = self.kernels if deep and isinstance(self.kernels, Sequence) else ()
        for i, member in enumerate(members):
            if isinstance(member, Kernel):
                params |= {f"kernels__{i}__{k}": v for k, v in member.get_params().items()}
        return params

    def set_params(self, **params: Any) -> Self:
        """Set parameters, including those of the members."""
        nested = {k: params.pop(k) for k in list(params) if k.startswith("kernels__")}
        super().set_params(**params)
        for key, value in nested.items():
            place, _, name = key.removeprefix("kernels__").partition("__")
            if not (place.isdecimal() and int(place) < len(self.kernels) and name):
                raise ValueError(f"Invalid parameter {key!r}; expected kernels__<number>__<name>.")
            self.kernels[int(place)].set_params(**{name: value})
        return self

    def _members(self) -> list[Kernel]:
        if not isinstance(self.kernels, Sequence) or not self.kernels:
            raise ValueError(
                f"kernels must be a list of one or more kernels, not {self.kernels!r}."
            )
        return [check_kernel(member) for member in self.kernels]

    def _given_weights(self) -> Parameters:
        weights = check_range(self.weights, "weights", 0, 1)
        if weights.shape != (len(self.kernels),):
            raise ValueError(
                f"weights has shape {weights.shape}; expected one for each of the "
                f"{len(self.kernels)} kernels."
            )
        if abs(weights.sum() - 1) > 1e-6:
            raise ValueError(f"weights must sum to 1, not {weights.sum()}.")
        return Parameters.fixed(weights)

    def _fits_gaps(self) -> bool:
        return all(member._fits_gaps() for member in self._members())

    def _for_columns(self, names: tuple[str, ...] | None) -> Kernel:
        return Mixture([member._for_columns(names) for member in self._members()], self.weights)

    def _rule(self, width: int) -> "MixtureRule":
        members = [member._rule(width) for member in self._members()]
        if self.weights is None:
            raise self._unspecified("weights")
        return MixtureRule(members, self._given_weights())

    def _learn(self, tuner: Tuner) -> "MixtureRule":
        kernels = self._members()
        weights = even_weights(len(kernels)) if self.weights is None else self._given_weights()
        members = [kernel._learn(tuner) for kernel in kernels]
        learned = zip(kernels, members, strict=True)
        if not weights.free.any() and not any(
            k._learns_from_counts or m.parameters.free.any() for k, m in learned
        ):
            return MixtureRule(members, weights)
        if tuner.risk == "kl" and any(kernel._learns_from_counts for kernel in kernels):
            candidates = _from_counts(kernels, members, weights, tuner)
        else:
            candidates = [_tune_together(members, weights, tuner)]
            if (apart := _spread(kernels, members)) != members:
                candidates.append(_optimized(MixtureRule(apart, weights), tuner))
        if weights.free.any():
            best = np.arange(len(members)) == members.index(min(members, key=tuner.risk_of))
            candidates.append(MixtureRule(members, Parameters.fixed(best)))
        return min(candidates, key=tuner.risk_of)


def even_weights(count: int) -> Parameters:
    return Parameters.within(np.full(count, 1 / count), _LEAST_WEIGHT, 1, logarithmic=True)


def _spread(kernels: list[Kernel], members: list[Rule]) -> list[Rule]:
    """Copies of one kernel arrive at the same optimum, and would stay together."""
    specs = [repr(kernel) for kernel in kernels]
    return [
        member.spread((specs[:i].count(spec) + 0.5) / specs.count(spec))
        if specs.count(spec) > 1 and member.parameters.free.any()
        else member
        for i, (member, spec) in enumerate(zip(members, specs, strict=True))
    ]


def _from_counts(
    kernels: list[Kernel], members: list[Rule], weights: Parameters, tuner: Tuner
) -> "list[MixtureRule]":
    """Members that learn from counts start afresh at different widths; the others stay as tuned."""
    places = [place for place, kernel in enumerate(kernels) if kernel._learns_from_counts]
    frozen = [member.frozen() for member in members]

    def start(sample: Sample, rng: np.random.Generator) -> MixtureRule:
        fresh = list(frozen)
        for rank, place in enumerate(places):
            fresh[place] = kernels[place]._start(sample, (rank + 0.5) / len(places), rng)
        return MixtureRule(fresh, weights)

    if not all(member.non_negative for member in members):
        return [_tune_together(frozen, weights, tuner)]
    return [tuner.absorb(start)]


def _optimized(rule: "MixtureRule", tuner: Tuner) -> "MixtureRule":
    return tuner.iterate(rule) if tuner.risk == "kl" and rule.can_step else tuner.descend(rule)


def _tune_together(members: list[Rule], weights: Parameters, tuner: Tuner) -> "MixtureRule":
    rule = MixtureRule([member.frozen() for member in members], weights)
    if weights.free.any():
        # A member with negative values can spoil the even start.
        leaning = [np.where(row, 1, 1e-3) for row in np.eye(len(members), dtype=bool)]
        rest = rule.parameters.values[len(members) :]
        starts = [rule, *(rule.at(np.append(row / row.sum(), rest)) for row in leaning)]
        rule = _optimized(rule if tuner.risk_of(rule) < np.inf else tuner.best(starts), tuner)
        weights = weights.at(rule.weights)
    active = [
        member if weight > _IDLE_WEIGHT else still
        for member, still, weight in zip(members, rule.members, rule.weights, strict=True)
    ]
    return min([rule, _optimized(MixtureRule(active, weights), tuner)], key=tuner.risk_of)


class MixtureRule(Rule):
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
        return Mixture([member.kernel() for member in self.members], self.weights.copy())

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
        return Mixture(kernels, self.weights.copy()) if len(kernels) == len(self.members) else None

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
