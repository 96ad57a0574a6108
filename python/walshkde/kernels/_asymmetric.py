"""The product kernel with two probabilities a column."""

import numpy as np
from numpy.typing import ArrayLike

from .._checks import check_number, check_range
from .._lazy import cached_property
from .._sample import Queries, Sample
from .._signed import Signed
from .._types import Floats, Ints
from ._conditional import BackOff, ConditionalKernel, ConditionalRule
from ._kernel import Kernel
from ._product_rule import ProductRule


class Asymmetric(ConditionalKernel):
    """Redraw each column independently, with a chance of 1 that depends on its observed value.

    It smooths toward the columns' own frequencies, where the symmetric kernels smooth toward 1/2.

    Parameters
    ----------
    probabilities : array of shape (n_features, 2) or (2,), optional
        ``[j, y]`` is the chance that column j becomes 1 if it was y. Learned if None.
    prior : float
        Pseudo-counts for learning, centred on the column's frequency moved toward y as far as the
        columns move on average.

    Examples
    --------
    >>> Asymmetric([0.1, 0.7]).elements([[1]], [[0], [1]])
    array([[0.1, 0.7]])
    """

    def __init__(self, probabilities: ArrayLike | None = None, *, prior: float = 2.0) -> None:
        self.probabilities = probabilities
        self.prior = prior

    def _fits_gaps(self) -> bool:
        return True

    def _rule(self, width: int) -> "AsymmetricRule":
        if self.probabilities is None:
            raise self._unspecified("probabilities")
        chances = check_range(self.probabilities, "probabilities", 0, 1)
        if chances.shape not in ((2,), (width, 2)):
            raise ValueError(
                f"probabilities has shape {chances.shape}; expected ({width}, 2) or (2,)."
            )
        return AsymmetricRule(self, np.broadcast_to(chances, (width, 2))[:, None])

    def _start(
        self, sample: Sample, position: float, rng: np.random.Generator | None = None
    ) -> "AsymmetricRule":
        prior = check_number(self.prior, "prior", 0, np.inf)
        back_off = BackOff.of(sample.value_counts[:, None], (prior,))
        return AsymmetricRule(self, back_off.start(position), back_off)


class AsymmetricRule(ConditionalRule, ProductRule):
    @cached_property
    def factors(self) -> Floats:
        return np.concatenate([1 - self.chances, self.chances], axis=1)

    def _from_factors(self, gradient: Floats) -> Floats:
        return (gradient[:, 1] - gradient[:, 0]).ravel()

    def kernel(self) -> Kernel:
        return self._template._but(probabilities=self.chances[:, 0].copy())

    def restricted(self, columns: Ints) -> Kernel:
        return self._template._but(probabilities=self.chances[columns, 0])

    def estimate(self, queries: Queries) -> Signed:
        return Signed.positive(self._product.sums(queries, None)[0])

    def _expected_counts(self, queries: Queries, coefficients: Floats) -> tuple[Floats, Floats]:
        log_estimates, counts = self._product.sums(queries, coefficients)
        return log_estimates, counts[:, None]
