"""What the scikit-learn classes share: reading X, and seeds."""

from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted, validate_data

from ._bits import BitMatrix
from ._checks import check_count
from ._types import MatrixLike, Seed


class BinaryEstimator(BaseEstimator):  # type: ignore[misc]
    binarize: float | None
    n_features_in_: int

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _remember_columns(self, X: MatrixLike) -> None:
        """Call this once nothing else in `fit` can fail, so that an earlier fit stays whole."""
        validate_data(self, X, skip_check_array=True)

    def _query_rows(self, X: MatrixLike) -> BitMatrix:
        check_is_fitted(self)
        # Names first, since other columns would explain any odd cell.
        if named := hasattr(X, "columns"):
            validate_data(self, X, skip_check_array=True, reset=False)
        rows = BitMatrix(X, binarize=self.binarize)
        if not named and (
            rows.shape[1] != self.n_features_in_ or hasattr(self, "feature_names_in_")
        ):
            validate_data(self, rows, skip_check_array=True, reset=False)
        return rows


def generator(seed: Seed) -> np.random.Generator:
    if isinstance(seed, np.random.RandomState):
        return np.random.default_rng(seed.randint(2**31, size=4))
    if seed is None or isinstance(seed, np.random.Generator):
        return np.random.default_rng(seed)
    return np.random.default_rng(check_count(seed, "random_state", 0))
