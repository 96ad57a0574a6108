"""What kernels that are a product over columns share. A gap just drops its factor."""

from abc import abstractmethod

import numpy as np

from ..._data import BitMatrix, QuerySet, ReferenceSet
from ..._engine.product import ProductSums
from ..._utils import Array, Floats, Signed, batches, cached_property, draw_places
from .base import PairFunction
from .capabilities import Draws, SumsOutGaps
from .squares import Product, Squares


class ProductEvaluator(Draws, SumsOutGaps, Squares):
    @property
    @abstractmethod
    def factors(self) -> Floats:
        """[j, a, b] is P(column j is a | it is b in the reference row)."""

    @abstractmethod
    def _from_factors(self, gradient: Floats) -> Floats:
        """The gradient by the parameters, from that by the factors."""

    @cached_property
    def _product(self) -> ProductSums:
        return ProductSums(self.factors)

    def elements(self, a: BitMatrix, b: BitMatrix) -> Signed:
        return Signed.positive(self._product.log_elements(a, b))

    def cube(self, reference: ReferenceSet) -> Floats:
        return self._product.cube(reference)

    def estimate_known(self, queries: QuerySet) -> Signed:
        return self.cached_estimate(queries)

    def fill(self, queries: QuerySet) -> tuple[Signed, Signed]:
        return queries.with_chances(*self._product.chances(queries))

    def draw_gaps(self, queries: QuerySet, count: int, rng: np.random.Generator) -> Array:
        completed, reference = (
            np.repeat(queries.rows.toarray()[:, None], count, 1),
            queries.reference,
        )
        for batch in batches(len(queries), len(reference) + count * self.width):
            if (some := queries.take(batch)).gaps is not None:
                sources = draw_places(self._product.log_terms(some), count, rng).ravel()
                drawn = self.draw_near(reference.drawn_rows(sources, rng), rng)
                completed[batch] |= (
                    drawn.reshape(len(some), count, -1) & some.gaps.toarray()[:, None]
                )
        return completed

    def times(self, other: Squares) -> Product | None:
        if not isinstance(other, ProductEvaluator):
            return None

        def split(gradient: Floats) -> tuple[Floats, Floats]:
            by_pair = gradient.reshape(-1, 2, 2)
            ours = self._from_factors(np.einsum("jab,jxb->jxa", by_pair, other.factors))
            return ours, other._from_factors(np.einsum("jab,jxa->jxb", by_pair, self.factors))

        return Product(_Factors(np.einsum("jxa,jxb->jab", self.factors, other.factors)), split)

    def draw_near(self, rows: BitMatrix, rng: np.random.Generator) -> Array:
        cells = rows.toarray()
        flips = np.where(cells, self.factors[:, 0, 1], self.factors[:, 1, 0])
        return np.asarray(cells ^ (rng.random(rows.shape) < flips))


class _Factors(PairFunction):
    """A product over columns that need not be a distribution. Its parameters are the factors."""

    def __init__(self, factors: Floats) -> None:
        self._factors, self._product = factors, ProductSums(factors)

    def elements(self, a: BitMatrix, b: BitMatrix) -> Signed:
        return Signed.positive(self._product.log_elements(a, b))

    def estimate(self, queries: QuerySet) -> Signed:
        return Signed.positive(self._product.sums(queries, None)[0])

    def gradient(self, queries: QuerySet, estimates: Signed, upstream: Signed) -> Floats:
        counts = self._product.sums(queries, (upstream * estimates).values())[1]
        return (counts / np.maximum(self._factors, 1e-300)).ravel()
