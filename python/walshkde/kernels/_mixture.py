"""Weighted averages of kernels."""

from collections import Counter
from collections.abc import Sequence
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .._data import Levels, ReferenceSet
from .._utils import check_range
from ._evaluators.base import Evaluator
from ._evaluators.capabilities import ExactEM
from ._evaluators.mixture import MixtureEvaluator
from ._evaluators.parameters import Parameters
from ._evaluators.tuning import Tuner
from ._kernel import ConditionalKernel, Kernel, check_kernel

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

    _fits_levels = True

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

    @property
    def _fits_gaps(self) -> bool:  # type: ignore[override]
        return all(member._fits_gaps for member in self._members())

    @property
    def _holds_gaps(self) -> bool:
        return all(member._holds_gaps for member in self._members())

    def _summary(self) -> str:
        counts = Counter(type(member).__name__ for member in self.kernels)
        return "Mixture of " + " and ".join(f"{count} {name}" for name, count in counts.items())

    def _for_columns(self, names: tuple[str, ...] | None) -> Kernel:
        return Mixture([member._for_columns(names) for member in self._members()], self.weights)

    def _evaluator(self, width: int) -> MixtureEvaluator:
        members = [member._evaluator(width) for member in self._members()]
        if self.weights is None:
            raise self._unspecified("weights")
        return mixture_of(members, self._given_weights())

    def _level_evaluator(self, levels: Levels) -> MixtureEvaluator:
        members = [member._level_evaluator(levels) for member in self._members()]
        if self.weights is None:
            raise self._unspecified("weights")
        return mixture_of(members, self._given_weights())

    def _learn(self, tuner: Tuner) -> MixtureEvaluator:
        kernels = self._members()
        weights = even_weights(len(kernels)) if self.weights is None else self._given_weights()
        members = [kernel._fit(tuner) for kernel in kernels]
        learned = zip(kernels, members, strict=True)
        if not weights.free.any() and not any(
            _learns_from_counts(k) or m.parameters.free.any() for k, m in learned
        ):
            return mixture_of(members, weights)
        if tuner.risk == "kl" and any(_learns_from_counts(kernel) for kernel in kernels):
            candidates = _from_counts(kernels, members, weights, tuner)
        else:
            candidates = [_tune_together(members, weights, tuner)]
            if (apart := _spread(kernels, members)) != members:
                candidates.append(_optimized(mixture_of(apart, weights), tuner))
        if weights.free.any():
            best = np.arange(len(members)) == members.index(min(members, key=tuner.risk_of))
            candidates.append(mixture_of(members, Parameters.fixed(best)))
        return min(candidates, key=tuner.risk_of)


def mixture_of(members: Sequence[Evaluator], weights: Parameters) -> MixtureEvaluator:
    return MixtureEvaluator(Mixture([]), members, weights)


def _learns_from_counts(kernel: Kernel) -> bool:
    return isinstance(kernel, ConditionalKernel) and kernel.probabilities is None


def even_weights(count: int) -> Parameters:
    return Parameters.within(np.full(count, 1 / count), _LEAST_WEIGHT, 1, logarithmic=True)


def _spread(kernels: list[Kernel], members: list[Evaluator]) -> list[Evaluator]:
    """Copies of one kernel arrive at the same optimum, and would stay together."""
    specs = [repr(kernel) for kernel in kernels]
    return [
        member.spread((specs[:i].count(spec) + 0.5) / specs.count(spec))
        if specs.count(spec) > 1 and member.parameters.free.any()
        else member
        for i, (member, spec) in enumerate(zip(members, specs, strict=True))
    ]


def _from_counts(
    kernels: list[Kernel], members: list[Evaluator], weights: Parameters, tuner: Tuner
) -> list[MixtureEvaluator]:
    """Members that learn from counts start afresh at different widths; the others stay as tuned."""
    places = [place for place, kernel in enumerate(kernels) if _learns_from_counts(kernel)]
    frozen = [member.frozen() for member in members]

    if not all(member.non_negative for member in members):
        return [_tune_together(frozen, weights, tuner)]

    def start(place: int, reference: ReferenceSet, rng: np.random.Generator) -> Evaluator:
        if place not in places:
            return frozen[place]
        fresh: Evaluator = kernels[place]._start(
            reference, (places.index(place) + 0.5) / len(places), rng
        )
        return fresh

    learned, shares = tuner.stepwise_em([partial(start, i) for i in range(len(kernels))], weights)
    return [mixture_of(learned, Parameters.fixed(shares))]


def _optimized(evaluator: MixtureEvaluator, tuner: Tuner) -> MixtureEvaluator:
    return (
        tuner.fixed_point(evaluator)
        if tuner.risk == "kl" and evaluator.supports(ExactEM)
        else tuner.lbfgs(evaluator)
    )


def _tune_together(members: list[Evaluator], weights: Parameters, tuner: Tuner) -> MixtureEvaluator:
    evaluator = mixture_of([member.frozen() for member in members], weights)
    if weights.free.any():
        # A member with negative values can spoil the even start.
        leaning = [np.where(row, 1, 1e-3) for row in np.eye(len(members), dtype=bool)]
        rest = evaluator.parameters.values[len(members) :]
        starts = [evaluator, *(evaluator.at(np.append(row / row.sum(), rest)) for row in leaning)]
        evaluator = _optimized(
            evaluator if tuner.risk_of(evaluator) < np.inf else tuner.best(starts), tuner
        )
        weights = weights.at(evaluator.weights)
    active = [
        member if weight > _IDLE_WEIGHT else still
        for member, still, weight in zip(members, evaluator.members, evaluator.weights, strict=True)
    ]
    return min([evaluator, _optimized(mixture_of(active, weights), tuner)], key=tuner.risk_of)
