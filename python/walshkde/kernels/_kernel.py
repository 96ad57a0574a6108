"""What all public kernels share."""

from abc import ABCMeta, abstractmethod
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator

from .._data import BitMatrix, Levels, ReferenceSet, column_names
from .._utils import Floats, MatrixLike, Signed, check_count
from ._evaluators.base import Evaluator
from ._evaluators.count_learner import CountLearner
from ._evaluators.parameters import Parameters
from ._evaluators.squares import Squares
from ._evaluators.tuning import Tuner


class Kernel(BaseEstimator, metaclass=ABCMeta):  # type: ignore[misc]
    """The base of all kernels, for `isinstance` and annotations; not for subclassing.

    The methods need a kernel whose parameters are all given, such as a fitted model's `kernel_`.
    """

    # Whether its training rows may have gaps.
    _fits_gaps = False
    _fits_levels = False

    @property
    def _holds_gaps(self) -> bool:
        """Whether its reference rows may keep their gaps, as in files of format version 1."""
        return self._fits_gaps

    def elements(self, A: MatrixLike, B: MatrixLike) -> Floats:
        """Return K(a | b), of shape (len(A), len(B)). It sums to 1 over all possible a."""
        return self._pairs(A, B, squared=False).values()

    def log_elements(self, A: MatrixLike, B: MatrixLike) -> Floats:
        """Return the logarithm of `elements`, which does not underflow."""
        return _logarithm(self._pairs(A, B, squared=False), "elements")

    def squared_elements(self, A: MatrixLike, B: MatrixLike) -> Floats:
        """Return elements of the kernel's matrix square: the sum over x of K(x | a) K(x | b)."""
        return self._pairs(A, B, squared=True).values()

    def log_squared_elements(self, A: MatrixLike, B: MatrixLike) -> Floats:
        """Return the logarithm of `squared_elements`, which does not underflow."""
        return _logarithm(self._pairs(A, B, squared=True), "squared_elements")

    def log_normalizer(self, n: int) -> float:
        """Return the log of the sum over all z of g(sum_S b_S (-1)^(z.S)), for n columns."""
        return self._evaluator(check_count(n, "n", 1)).log_normalizer()

    def _pairs(self, A: MatrixLike, B: MatrixLike, *, squared: bool) -> Signed:
        a, b = BitMatrix(A), BitMatrix(B)
        if a.shape[1] != b.shape[1]:
            raise ValueError(f"A has {a.shape[1]} columns and B has {b.shape[1]}; they must match.")
        evaluator = self._for_columns(column_names(A))._evaluator(a.shape[1])
        if len(a) == 0 or len(b) == 0:
            return Signed.of(np.empty((len(a), len(b))))
        return (
            evaluator.require(Squares).squared_elements(a, b)
            if squared
            else evaluator.elements(a, b)
        )

    @abstractmethod
    def _evaluator(self, width: int) -> Evaluator:
        """The evaluator as given. Raises if a parameter is invalid, or left to be learned."""

    @abstractmethod
    def _learn(self, tuner: Tuner) -> Evaluator:
        """The evaluator with every parameter that is None tuned."""

    def _level_evaluator(self, levels: Levels) -> Evaluator:
        """`_evaluator`, for a kernel that `_fits_levels`."""
        raise self._without_levels()

    def _evaluator_on(self, width: int, levels: Levels | None) -> Evaluator:
        return self._evaluator(width) if levels is None else self._level_evaluator(levels)

    def _fit(self, tuner: Tuner) -> Evaluator:
        """`_learn`, once the kernel is known to suit the columns."""
        if tuner.reference.levels is not None:
            if not self._fits_levels:
                raise self._without_levels()
            if tuner.risk == "se":
                raise ValueError("Columns with levels have no SE risk. Use risk='kl'.")
        return self._learn(tuner)

    def _without_levels(self) -> ValueError:
        return ValueError(
            f"{type(self).__name__} is for binary columns only. With levels use 'auto', "
            "AitchisonAitken, WeightedAitchisonAitken, Asymmetric, Tree or LatentClass."
        )

    def _check_gaps(self, risk: str) -> None:
        if not self._fits_gaps or risk == "se":
            raise ValueError(
                "Fitting rows with gaps needs risk='kl' and a kernel that is a product over "
                "columns, such as WeightedAitchisonAitken; a Tree; LatentClass; or their mixture."
            )

    def _summary(self) -> str:
        return type(self).__name__

    def _for_columns(self, names: tuple[str, ...] | None) -> "Kernel":
        """This kernel, told the names of the data's columns."""
        return self

    def _with_params(self, **changes: Any) -> Self:
        return type(self)(**self.get_params(deep=False) | changes)

    def _unspecified(self, name: str) -> ValueError:
        return ValueError(
            f"{type(self).__name__} has {name}=None, which is learned in fit. Give it a value, or "
            "use the kernel_ of a fitted BinaryKDE."
        )


def _logarithm(values: Signed, alternative: str) -> Floats:
    if negative := np.count_nonzero(values.sign < 0):
        raise ValueError(f"{negative} of these elements are negative. Use {alternative}.")
    return values.log


def check_kernel(kernel: Any) -> Kernel:
    if not isinstance(kernel, Kernel):
        raise ValueError(f"Expected a kernel from walshkde.kernels, not {kernel!r}.")
    return kernel


class ConditionalKernel(Kernel):
    """Given by conditional probabilities, which are learned from expected counts."""

    probabilities: object

    def _learn(self, tuner: Tuner) -> Evaluator:
        if self.probabilities is not None:
            return self._evaluator_on(tuner.reference.width, tuner.reference.levels)
        if tuner.risk == "kl" or tuner.reference.levels is not None:
            return tuner.stepwise_em(
                [lambda reference, _: self._start(reference, 0.5)], Parameters.fixed(1)
            )[0][0]
        return tuner.lbfgs(self._start(tuner.reference, 0.5))

    @abstractmethod
    def _start(
        self, reference: ReferenceSet, position: float, rng: np.random.Generator | None = None
    ) -> CountLearner:
        """Ready for `stepwise_em`, from narrow at 0 to wide at 1. With `rng`, starts differ."""
