"""What all public kernels share."""

from abc import ABCMeta, abstractmethod
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator

from .._bits import BitMatrix
from .._checks import check_count
from .._packing import column_names
from .._sample import Sample
from .._signed import Signed
from .._types import Floats, MatrixLike
from ._rule import Rule, Tuner


class Kernel(BaseEstimator, metaclass=ABCMeta):  # type: ignore[misc]
    """The base of all kernels, for `isinstance` and annotations; not for subclassing.

    The methods need a kernel whose parameters are all given, such as a fitted model's `kernel_`.
    """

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
        return self._rule(check_count(n, "n", 1)).log_normalizer()

    def _pairs(self, A: MatrixLike, B: MatrixLike, *, squared: bool) -> Signed:
        a, b = BitMatrix(A), BitMatrix(B)
        if a.shape[1] != b.shape[1]:
            raise ValueError(f"A has {a.shape[1]} columns and B has {b.shape[1]}; they must match.")
        rule = self._for_columns(column_names(A))._rule(a.shape[1])
        if len(a) == 0 or len(b) == 0:
            return Signed.of(np.empty((len(a), len(b))))
        return rule.squared_elements(a, b) if squared else rule.elements(a, b)

    @abstractmethod
    def _rule(self, width: int) -> Rule:
        """The rule as given. Raises if a parameter is invalid, or left to be learned."""

    @abstractmethod
    def _learn(self, tuner: Tuner) -> Rule:
        """The rule with every parameter that is None tuned."""

    def _fit(self, tuner: Tuner) -> Rule:
        """`_learn`, once the kernel is known to suit the sample."""
        if tuner.sample.gaps is not None and not (self._fits_gaps() and tuner.risk != "se"):
            raise ValueError(
                "Fitting rows with gaps needs risk='kl' and a kernel that is a product over "
                "columns, such as WeightedAitchisonAitken, or a mixture of such kernels."
            )
        return self._learn(tuner)

    @property
    def _learns_from_counts(self) -> bool:
        """Whether `_start` exists, and is how this kernel should be learned in a mixture."""
        return False

    def _start(
        self, sample: Sample, position: float, rng: np.random.Generator | None = None
    ) -> Rule:
        """A rule ready to `absorb`, from narrow at 0 to wide at 1. With `rng`, starts differ."""
        raise TypeError(f"{type(self).__name__} does not learn from counts.")

    def _fits_gaps(self) -> bool:
        return False

    def _for_columns(self, names: tuple[str, ...] | None) -> "Kernel":
        """This kernel, told the names of the data's columns."""
        return self

    def _but(self, **changes: Any) -> Self:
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
