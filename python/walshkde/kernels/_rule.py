"""The protocol between kernels and the drivers that tune and evaluate them.

A public `Kernel` is a description. A `Rule` is that description at a known width with a number for
every parameter; it is immutable and does the arithmetic.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, NamedTuple, Protocol, Self, TypeAlias, TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from .._bits import BitMatrix
from .._engine import convolution, cube
from .._engine.costs import require_table
from .._engine.gaps import sum_out
from .._engine.terms import Terms
from .._lazy import cached_property
from .._risk_value import Risk
from .._sample import Queries, Sample
from .._signed import Signed
from .._types import Array, Floats, Ints
from ._parameters import Parameters

if TYPE_CHECKING:
    from ._kernel import Kernel

# Takes the derivatives by some intermediate values, and gives those by a rule's parameters.
Pullback: TypeAlias = Callable[[Floats], Floats]

_SQUARE_ADVICE = (
    "Use risk='kl', or kernels whose products have a closed form: AitchisonAitken, "
    "WeightedAitchisonAitken, Asymmetric, FourierWalsh with the identity, or RadialWalsh."
)
_GAP_ADVICE = (
    "AitchisonAitken, WeightedAitchisonAitken, Asymmetric, Tree and their mixtures do it at any "
    "width."
)


class PairFunction(ABC):
    """A function of two rows that can be averaged over a sample and differentiated."""

    @abstractmethod
    def elements(self, a: BitMatrix, b: BitMatrix) -> Signed:
        """K(a_i | b_k)."""

    @abstractmethod
    def estimate(self, queries: Queries) -> Signed: ...

    @abstractmethod
    def gradient(self, queries: Queries, estimates: Signed, pull: Signed) -> Floats:
        """The gradient of the sum of pull times the estimates."""

    @cached_property
    def _estimates(self) -> WeakKeyDictionary[Queries, Signed]:
        return WeakKeyDictionary()

    def remembered_estimate(self, queries: Queries) -> Signed:
        """For mixtures, which ask again and again for members that have not changed."""
        if queries not in self._estimates:
            self._estimates[queries] = self.estimate(queries)
        return self._estimates[queries]


class Product(NamedTuple):
    """The sum over x of K(x | a) K'(x | b), and how its gradient divides between K and K'."""

    function: PairFunction
    split: Callable[[Floats], tuple[Floats, Floats]]


class Profile(NamedTuple):
    """A kernel's value at each distance from 0 to n, and its derivative by each parameter."""

    values: Signed
    slopes: Callable[[], list[Signed]]


class Rule(PairFunction):
    width: int
    parameters: Parameters
    # Whether `step` exists.
    can_step = False
    # Whether the kernel depends on x XOR y alone, and whether a table can give its square.
    is_xor = True
    has_square = True

    @abstractmethod
    def having(self, parameters: Parameters) -> Self:
        """The same rule with other values or bounds."""

    @abstractmethod
    def kernel(self) -> "Kernel":
        """The public kernel that states this rule in full."""

    @abstractmethod
    def log_normalizer(self) -> float: ...

    @abstractmethod
    def table(self, sample: Sample) -> Floats:
        """The estimate in all 2^n cells."""

    @abstractmethod
    def perturb(self, rows: BitMatrix, rng: np.random.Generator) -> Array:
        """One draw from K(. | row) for each row, as uint8. The kernel must be `non_negative`."""

    @property
    def non_negative(self) -> bool:
        """Whether every element is known to be at least 0."""
        return True

    def at(self, values: Floats) -> Self:
        return self.having(self.parameters.at(values))

    def frozen(self) -> Self:
        return self.having(Parameters.fixed(self.parameters.values))

    def differentiable(self) -> Self:
        """This rule with every parameter free. Raises if one has no derivative."""
        return self.having(Parameters.within(self.parameters.values, -np.inf, np.inf))

    def spread(self, position: float) -> Self:
        """A narrower (below 1/2) or wider start, to tell like members of a mixture apart."""
        return self

    def penalty(self, total: float) -> tuple[float, Callable[[], Floats]]:
        """What tuning adds to the KL risk of `total` rows, and its gradient."""
        return 0.0, lambda: np.zeros(len(self.parameters))

    def step(self, queries: Queries, coefficients: Floats) -> tuple[Signed, Self]:
        """The estimates, and a rule that is no worse for their penalised log-likelihood."""
        raise TypeError(f"{type(self).__name__} has no fixed-point step.")

    def absorb(self, queries: Queries, coefficients: Floats, memory: float) -> Self:
        """A step from these rows' expected counts, added to `memory` times the earlier ones."""
        return self

    def log_gradient(self, queries: Queries, coefficients: Floats) -> tuple[Signed, Floats]:
        """The estimates and, if all are positive, the gradient of a weighted sum of their logs."""
        estimates = self.estimate(queries)
        if np.any(estimates.sign <= 0):
            return estimates, np.zeros(len(self.parameters))
        pull = Signed.of(coefficients).shifted(-estimates.log)
        return estimates, self.gradient(queries, estimates, pull)

    # Queries with gaps: on the table, unless a family knows better.

    def estimate_known(self, queries: Queries) -> Signed:
        """The probability of each query's known cells."""
        return self.fill(queries)[0]

    def fill(self, queries: Queries) -> tuple[Signed, Signed]:
        """`estimate_known`; and gap by gap in row order, the part of it in which the gap is 1."""
        require_table(self.width, "Summing out columns under this kernel", _GAP_ADVICE)
        return sum_out(self.table(queries.sample), queries)

    def estimate_any(self, queries: Queries) -> Signed:
        return self.estimate(queries) if queries.gaps is None else self.estimate_known(queries)

    def restricted(self, columns: Ints) -> "Kernel | None":
        """The marginal kernel on these columns, if it is of the same family."""
        return None

    # Structure that other rules can use to multiply with this one in closed form.

    def times(self, other: "Rule") -> Product | None:
        """None if this rule knows no closed form; the other one may."""
        return None

    def spectrum(self, terms: Terms) -> tuple[Floats, Pullback] | None:
        """The kernel's Walsh coefficients for these terms."""
        return None

    def profile(self) -> Profile | None:
        """None unless the kernel depends on the distance alone."""
        return None

    # Squares: in closed form if there is one, else on the table.

    def rough_table(self, sample: Sample) -> Floats:
        """`table`, but accurate only relative to its largest cell."""
        if sample not in self._tables:
            self._tables[sample] = self._rough_table(sample)
        return self._tables[sample]

    @cached_property
    def _tables(self) -> WeakKeyDictionary[Sample, Floats]:
        return WeakKeyDictionary()

    def _rough_table(self, sample: Sample) -> Floats:
        return self.table(sample)

    def table_gradient(self, sample: Sample, pull: Floats) -> Floats:
        """The gradient of the sum of pull times the table."""
        return self.gradient(
            cube.everywhere(sample), Signed.of(self.rough_table(sample)), Signed.of(pull)
        )

    def square(self, sample: Sample) -> tuple[Signed, Callable[[float], Floats]]:
        """The sum of the squared estimate over the cube, and its gradient over exp(argument)."""
        product = self.times(self)
        if product is None:
            self._require_square("The SE risk of this kernel")
            table = self.rough_table(sample)
            return (
                Signed.of(cube.inner(table, table)),
                lambda log_scale: self.table_gradient(sample, 2 * np.exp(-log_scale) * table),
            )
        queries, shares = sample.at_own_rows(), Signed.of(sample.weights / sample.total)
        estimates = product.function.estimate(queries)

        def gradient(log_scale: float) -> Floats:
            pull = shares.shifted(-log_scale)
            first, second = product.split(product.function.gradient(queries, estimates, pull))
            return first + second

        return (shares * estimates).sum(), gradient

    def squared_elements(self, a: BitMatrix, b: BitMatrix) -> Signed:
        """The sum over all x of K(x | a_i) K(x | b_k)."""
        if product := self.times(self):
            return product.function.elements(a, b)
        self._require_square("The square of this kernel")
        if not self.is_xor:
            # K(. | a), smoothed in turn by the transposed kernel.
            tables = (self.table(Sample(a[i], np.ones(1))) for i in range(len(a)))
            cells = cube.rows_of(np.arange(1 << self.width), self.width)
            others = self.elements(cells, b).values()
            return Signed.of(np.array([np.einsum("x,xk->k", table, others) for table in tables]))
        kernel = self.table(Sample(cube.rows_of(np.zeros(1, np.int64), self.width), np.ones(1)))
        return Signed.of(convolution.squared(kernel, cube.cells_of(a)[:, None] ^ cube.cells_of(b)))

    def _require_square(self, what: str) -> None:
        if not self.has_square:
            raise ValueError(f"{what} has no closed form. {_SQUARE_ADVICE}")
        require_table(self.width, what, _SQUARE_ADVICE)


def product_of(first: Rule, second: Rule) -> Product | None:
    """The product in either order, which gives the same sum over all pairs of a sample."""
    if product := first.times(second):
        return product
    if swapped := second.times(first):
        return Product(swapped.function, lambda gradient: swapped.split(gradient)[::-1])
    return None


R = TypeVar("R", bound=Rule)


class Tuner(Protocol):
    """The ways to minimise a risk, of which each kernel picks those that suit it."""

    @property
    def sample(self) -> Sample: ...

    @property
    def queries(self) -> Queries:
        """The rows that are left out in turn."""

    @property
    def risk(self) -> str:
        """One of "kl", "se", or "label" for the classifier's log loss."""

    def risk_of(self, rule: Rule) -> Risk: ...

    def best(self, rules: Iterable[R]) -> R:
        """The first rule with the lowest risk, counting its penalty."""

    def scan(self, rule: R, grid: Floats) -> R:
        """Search globally over a rule's one free parameter."""

    def descend(self, rule: R) -> R:
        """Follow the gradient within the bounds."""

    def search(self, rule: R) -> R:
        """Try moves along each parameter, for a risk that has no gradient."""

    def iterate(self, rule: R) -> R:
        """Repeat the rule's `step`. For the KL risk."""

    def absorb(self, start: Callable[[Sample, np.random.Generator], R]) -> R:
        """Repeat `absorb` from a start for as long as held-out rows gain. For the KL risk."""
