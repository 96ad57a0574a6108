"""What kernels that are a product over columns share. A gap just drops its factor."""

from abc import abstractmethod
from functools import cached_property

import numpy as np

from .._bits import BitMatrix
from .._engine.product import ProductSums
from .._sample import Queries, Sample
from .._signed import Signed, log
from .._types import Array, Floats
from ._rule import Rule


class ProductRule(Rule):
    @property
    @abstractmethod
    def factors(self) -> Floats:
        """[j, a, b] is P(column j is a | it is b in the sample row)."""

    @cached_property
    def _product(self) -> ProductSums:
        return ProductSums(self.factors)

    def elements(self, a: BitMatrix, b: BitMatrix) -> Signed:
        return Signed.positive(self._product.log_elements(a, b))

    def gradient(self, queries: Queries, estimates: Signed, pull: Signed) -> Floats:
        return self.log_gradient(queries, (pull * estimates).values())[1]

    def table(self, sample: Sample) -> Floats:
        return self._product.table(sample)

    def estimate_known(self, queries: Queries) -> Signed:
        return self.remembered_estimate(queries)

    def fill(self, queries: Queries) -> tuple[Signed, Signed]:
        log_estimates, chances = self._product.chances(queries)
        joint = log(chances) + np.repeat(log_estimates, queries.gap_counts())
        return Signed.positive(log_estimates), Signed.positive(joint)

    def perturb(self, rows: BitMatrix, rng: np.random.Generator) -> Array:
        cells = rows.toarray()
        flips = np.where(cells, self.factors[:, 0, 1], self.factors[:, 1, 0])
        return np.asarray(cells ^ (rng.random(rows.shape) < flips))
