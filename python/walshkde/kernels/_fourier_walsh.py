"""The general kernel: a transform of a Walsh series."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._data import ReferenceSet
from .._engine.costs import MAX_CUBE_COLUMNS, require_cube
from .._engine.terms import Terms, strongest_terms
from .._utils import Floats, check_column, check_count, check_number, check_range
from ..transforms import Exp, Identity, Logistic, Transform, _resolve
from ._aitchison_aitken import WeightedAitchisonAitken
from ._evaluators.base import Evaluator
from ._evaluators.parameters import Parameters
from ._evaluators.series import MAX_COEFFICIENT
from ._evaluators.tuning import Tuner
from ._evaluators.walsh_closed_forms import ExpEvaluator, IdentityEvaluator, LogisticEvaluator
from ._evaluators.walsh_cube import CubeEvaluator, WalshSeries
from ._kernel import Kernel
from ._radial import RadialWalsh

MAX_TERMS = 10**7
# So few candidates are all kept: shrinkage alone deals with their noise.
_UNSCREENED_TERMS = 256
_WIDE_ADVICE = (
    "At this width use RadialWalsh, which takes any transform, WeightedAitchisonAitken, or "
    "FourierWalsh with the identity on chosen terms, exp on first-order terms or logistic on terms "
    "of odd order."
)


class FourierWalsh(Kernel):
    """g(sum over sets S of b_S (-1)^(z.S)), normalised, where z marks the columns that differ.

    Parameters
    ----------
    shrinkage : dict or array of shape (2**n_features,), optional
        The b_S, such as ``{(0,): 0.5, (0, 2): 0.1}``; columns may be given by name. Terms left out
        are 0, except that ``()`` is 1 under the identity. Learned if None.
    transform : str, Transform or callable
        "identity", "exp", "logistic", "step", "relu", "tanh", "elu", an object from
        `walshkde.transforms`, or a function of an array. Past 26 columns, only the identity, exp on
        first-order terms and logistic on terms of odd order work.
    max_order : int
        The most columns in a learned term.
    max_terms : int
        The most terms to learn besides the constant: low orders first, then the strongest.
    significance : float or None
        Among more than 256 candidates, a term must pass a test that any term of independent fair
        coins passes with at most this chance. First-order terms under a transform are exempt.
    columns : sequence of str, optional
        The names that `shrinkage` uses. `fit` takes them from a data frame.

    Examples
    --------
    >>> FourierWalsh({(0, 1): 0.5}).elements([[0, 0], [0, 1], [1, 1]], [[0, 0]]).round(3)
    array([[0.375],
           [0.125],
           [0.375]])
    """

    def __init__(
        self,
        shrinkage: Mapping[Any, float] | ArrayLike | None = None,
        *,
        transform: str | Transform | Callable[[Floats], ArrayLike] = "identity",
        max_order: int = 1,
        max_terms: int = 20_000,
        significance: float | None = 0.05,
        columns: Sequence[str] | None = None,
    ) -> None:
        self.shrinkage = shrinkage
        self.transform = transform
        self.max_order = max_order
        self.max_terms = max_terms
        self.significance = significance
        self.columns = columns

    def _for_columns(self, names: tuple[str, ...] | None) -> Kernel:
        if names is None:
            return self
        if self.columns is not None and tuple(self.columns) != names:
            raise ValueError("The kernel's columns differ from the data's, in names or in order.")
        return self._with_params(columns=names)

    def _evaluator(self, width: int) -> Evaluator:
        if self.shrinkage is None:
            raise self._unspecified("shrinkage")
        evaluator = self._given(width)
        return evaluator.series.complete(evaluator)

    def _learn(self, tuner: Tuner) -> Evaluator:
        if self.shrinkage is not None:
            evaluator = self._given(tuner.reference.width)
            return evaluator.series.tune_transform(
                evaluator, float(np.abs(evaluator.shrinkage).sum()), tuner
            )
        transform, width = _resolve(self.transform), tuner.reference.width
        max_order = min(check_count(self.max_order, "max_order", 1), width)
        if isinstance(transform, Identity):
            return self._learn_identity(self._chosen_terms(tuner.reference, 1, max_order), tuner)
        closed_form = max_order == 1 and isinstance(transform, Exp | Logistic)
        if not closed_form:
            require_cube(width, "This transform", _WIDE_ADVICE)
        terms = strongest_terms(tuner.reference, range(1, 2), self._term_limit(), None)
        terms += self._chosen_terms(tuner.reference, 2, max_order)[
            : self._term_limit() - len(terms)
        ]
        if not closed_form and not isinstance(transform, Exp):
            terms.insert(0, ())
        return self._learn_transformed(self._series(width, Terms.of(terms)), tuner)

    def _term_limit(self) -> int:
        if (limit := check_count(self.max_terms, "max_terms", 1)) > MAX_TERMS:
            raise ValueError(f"max_terms is {limit}, and the limit is {MAX_TERMS}.")
        return limit

    def _chosen_terms(self, reference: ReferenceSet, low: int, high: int) -> list[tuple[int, ...]]:
        orders, significance = range(low, high + 1), self.significance
        if significance is not None:
            significance = check_number(significance, "significance", 1e-100, 1)
        if sum(math.comb(reference.width, order) for order in orders[:9]) <= _UNSCREENED_TERMS:
            significance = None
        return strongest_terms(reference, orders, self._term_limit(), significance)

    def _learn_identity(self, chosen: list[tuple[int, ...]], tuner: Tuner) -> Evaluator:
        reference, queries = tuner.reference, tuner.queries
        series = self._series(reference.width, Terms.of(chosen or [(0,)]))
        evaluator = IdentityEvaluator(
            series, Parameters.within(np.zeros(len(series.terms)), 0, bool(chosen))
        )
        # The squared error is a separate parabola in each term.
        products = evaluator.left_out_products(queries, queries.weights / queries.weights.sum())
        squares = (series.terms.moments(reference) / reference.total) ** 2
        best = np.divide(products, squares, out=np.zeros(len(squares)), where=squares > 0)
        evaluator = evaluator.at(best)
        if tuner.risk == "se":
            return evaluator
        # Small enough, every estimate is positive.
        scales = np.geomspace(1, 0.5 / max(evaluator.shrinkage.sum(), 1), 6)
        return tuner.lbfgs(
            tuner.best(evaluator.at(scale * evaluator.shrinkage) for scale in scales)
        )

    def _learn_transformed(self, series: WalshSeries, tuner: Tuner) -> Evaluator:
        orders = series.terms.orders
        lower, upper = np.where(orders == 0, [[-np.inf], [np.inf]], [[0], [MAX_COEFFICIENT]])

        def start(values: Any, unit: Any = 1) -> CubeEvaluator | ExpEvaluator:
            return _evaluator_for(series, Parameters.within(values, lower, upper, unit=unit))

        evaluator = start(0)
        if isinstance(evaluator, ExpEvaluator):
            weighted = WeightedAitchisonAitken()._learn(tuner)
            return ExpEvaluator(series, evaluator.parameters, weighted.prior or 0).with_flips(
                weighted.flips
            )
        if isinstance(evaluator, LogisticEvaluator):
            slopes = np.geomspace(0.1 / series.width, 3, 6)
            return tuner.lbfgs(tuner.best(start(slope, slope) for slope in slopes))
        line = RadialWalsh(transform=self.transform, max_order=1)._learn(tuner)
        constant, slope = line.shrinkage
        # A step's edge lies a whole slope from the nearest sums, so smaller moves change nothing.
        unit = max(slope, 0.01) * (0.5 if series.transform._smooth else 2.6)
        evaluator = start(np.select([orders == 0, orders == 1], [constant, slope]), unit)
        if series.transform._is_open:
            evaluator = evaluator.at(np.append(evaluator.shrinkage, line.transform._value))
        return series.refine(evaluator, tuner)

    def _series(self, width: int, terms: Terms | None) -> WalshSeries:
        names = None if self.columns is None else tuple(self.columns)
        if names is not None and not len(set(names)) == len(names) == width:
            raise ValueError(f"columns must hold {width} different names, one for each column.")
        return WalshSeries(self, _resolve(self.transform), width, terms, names)

    def _given(self, width: int) -> CubeEvaluator | ExpEvaluator:
        if not isinstance(self.shrinkage, Mapping):
            require_cube(width, "A dense shrinkage vector", _WIDE_ADVICE)
            values = check_range(self.shrinkage, "shrinkage", -1e100, 1e100)
            if values.shape != (1 << width,):
                raise ValueError(
                    f"shrinkage has shape {values.shape}; expected a dict of terms, or "
                    f"2^{width} = {1 << width} values."
                )
            series = self._series(width, None)
            return CubeEvaluator(series, series.parameters(Parameters.fixed(values)))
        given = _numbered(self.shrinkage, self.columns, width)
        if width > MAX_CUBE_COLUMNS:
            # A zero must not cost a closed form.
            given = {term: b for term, b in given.items() if b or len(term) <= 1}
            if not isinstance(_resolve(self.transform), Identity) and given.get(()) == 0:
                del given[()]
        given = given or {(0,): 0.0}
        return _evaluator_for(
            self._series(width, Terms.of(given)), Parameters.fixed([*given.values()])
        )


def _evaluator_for(series: WalshSeries, shrinkage: Parameters) -> CubeEvaluator | ExpEvaluator:
    orders, parameters = series.terms.orders, series.parameters(shrinkage)
    if isinstance(series.transform, Identity):
        return IdentityEvaluator(series, parameters)
    if isinstance(series.transform, Exp) and orders.max() <= 1:
        return ExpEvaluator(series, parameters)
    if isinstance(series.transform, Logistic) and (orders % 2).all():
        return LogisticEvaluator(series, parameters)
    require_cube(series.width, "This transform on these terms", _WIDE_ADVICE)
    return CubeEvaluator(series, parameters)


def _numbered(
    shrinkage: Mapping[Any, float], names: Sequence[str] | None, width: int
) -> dict[tuple[int, ...], float]:
    numbers = {} if names is None else {name: j for j, name in enumerate(names)}
    values = check_range(list(shrinkage.values()), "shrinkage", -1e100, 1e100)
    if values.ndim != 1:
        raise ValueError("shrinkage must give one number for each term.")
    terms: dict[tuple[int, ...], float] = {}
    for key, value in zip(shrinkage, values.tolist(), strict=True):
        members = key if isinstance(key, Iterable) and not isinstance(key, str) else [key]
        columns = [check_column(member, numbers, width) for member in members]
        term = tuple(sorted(set(columns)))
        if len(term) < len(columns) or term in terms:
            raise ValueError(f"The term {key!r} repeats a column or an earlier term.")
        terms[term] = value
    return terms
