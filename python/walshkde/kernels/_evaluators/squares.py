"""The capability behind the SE risk: products of two kernels, in closed form or on the cube."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from ..._data import BitMatrix, ReferenceSet
from ..._engine import convolution, hypercube
from ..._engine.costs import require_cube
from ..._engine.terms import Terms
from ..._utils import Floats, Signed
from .base import Evaluator, PairFunction

# Takes the derivatives by some intermediate values, and gives those by an evaluator's parameters.
Backward: TypeAlias = Callable[[Floats], Floats]

_ADVICE = (
    "Use risk='kl', or kernels whose products have a closed form: AitchisonAitken, "
    "WeightedAitchisonAitken, Asymmetric, FourierWalsh with the identity, or RadialWalsh."
)


class Product(NamedTuple):
    """The sum over x of K(x | a) K'(x | b), and how its gradient divides between K and K'."""

    function: PairFunction
    split: Callable[[Floats], tuple[Floats, Floats]]


class Profile(NamedTuple):
    """A kernel's value at each distance from 0 to n, and its derivative by each parameter."""

    values: Signed
    slopes: Callable[[], list[Signed]]


class Squares(Evaluator):
    refusal = f"The square of this kernel, which the SE risk needs, has no closed form. {_ADVICE}"
    # Whether the kernel depends on x XOR y alone.
    is_xor = True

    def times(self, other: "Squares") -> Product | None:
        """None if this evaluator knows no closed form; the other one may."""
        return None

    def spectrum(self, terms: Terms) -> tuple[Floats, Backward] | None:
        """The kernel's Walsh coefficients for these terms."""
        return None

    def profile(self) -> Profile | None:
        """None unless the kernel depends on the distance alone."""
        return None

    def cube_gradient(self, reference: ReferenceSet, upstream: Floats) -> Floats:
        """The gradient of the sum of upstream times the cube."""
        return self.gradient(
            hypercube.everywhere(reference),
            Signed.of(self.rough_cube(reference)),
            Signed.of(upstream),
        )

    def square(self, reference: ReferenceSet) -> tuple[Signed, Callable[[float], Floats]]:
        """The sum of the squared estimate over the cube, and its gradient over exp(argument)."""
        product = self.times(self)
        if product is None:
            require_cube(self.width, "The SE risk of this kernel", _ADVICE)
            cube = self.rough_cube(reference)
            return (
                Signed.of(hypercube.inner(cube, cube)),
                lambda log_scale: self.cube_gradient(reference, 2 * np.exp(-log_scale) * cube),
            )
        queries, shares = reference.at_own_rows(), Signed.of(reference.weights / reference.total)
        estimates = product.function.estimate(queries)

        def gradient(log_scale: float) -> Floats:
            upstream = shares.shifted(-log_scale)
            first, second = product.split(product.function.gradient(queries, estimates, upstream))
            return first + second

        return (shares * estimates).sum(), gradient

    def squared_elements(self, a: BitMatrix, b: BitMatrix) -> Signed:
        """The sum over all x of K(x | a_i) K(x | b_k)."""
        if product := self.times(self):
            return product.function.elements(a, b)
        require_cube(self.width, "The square of this kernel", _ADVICE)
        if not self.is_xor:
            # K(. | a), smoothed in turn by the transposed kernel.
            cubes = (self.cube(ReferenceSet(a[i], np.ones(1))) for i in range(len(a)))
            cells = hypercube.rows_of(np.arange(1 << self.width), self.width)
            others = self.elements(cells, b).values()
            return Signed.of(np.array([np.einsum("x,xk->k", cube, others) for cube in cubes]))
        kernel = self.cube(
            ReferenceSet(hypercube.rows_of(np.zeros(1, np.int64), self.width), np.ones(1))
        )
        return Signed.of(
            convolution.squared(kernel, hypercube.cells_of(a)[:, None] ^ hypercube.cells_of(b))
        )


def product_of(first: Squares, second: Squares) -> Product | None:
    """The product in either order, which gives the same sum over all pairs of a reference set."""
    if product := first.times(second):
        return product
    if swapped := second.times(first):
        return Product(swapped.function, lambda gradient: swapped.split(gradient)[::-1])
    return None
