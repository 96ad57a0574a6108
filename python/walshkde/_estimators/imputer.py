"""The imputer."""

from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from .._data import (
    LevelOption,
    MaskedBits,
    Weighting,
    as_rows,
    is_signed,
    like_frame,
    with_gaps_filled,
)
from .._utils import Array, Floats, MatrixLike, Seed, Verbosity, check_choice, check_count, running
from .base import BinaryEstimator, HandleUnknown, generator, tuning_generator
from .imputation.draws import completed_rows
from .imputation.model import Imputation, KnownShares
from .saved_regressions import checked_array, restored_conditionals, saved_conditionals
from .saved_rows import Fields, restored_rows, saved_rows


class BinaryImputer(OneToOneFeatureMixin, TransformerMixin, BinaryEstimator):  # type: ignore[misc]
    """Fill the gaps of binary or categorical rows. It can stand in for `KNNImputer`.

    Each column has a logistic regression on the row's other cells, and on what the nearest training
    rows have in that column. A row is never its own neighbour. NaN marks a gap.

    Parameters
    ----------
    output : {"probability", "value"}
        What `transform` puts in a gap: its chance of being 1, or its likeliest value.
    binarize
        As for `BinaryKDE`.
    categorical
        As for `BinaryKDE`.
    ordered
        As for `BinaryKDE`.
    handle_unknown
        As for `BinaryKDE`.
    weighting
        As for `BinaryKDE`.
    n_jobs
        As for `BinaryKDE`.
    verbose
        As for `BinaryKDE`.
    random_state : int, Generator or RandomState, optional
        Seeds the choice of held-out rows, which is repeatable without it too, and `draw`.

    Attributes
    ----------
    levels_ : dict
        The levels of each column that has them, sorted or as declared, by its name or number.
    n_features_in_ : int
    feature_names_in_ : ndarray of str
        Only if X had column names.

    See Also
    --------
    BinaryKDE.predict_missing : The exact conditionals of one joint distribution.

    Examples
    --------
    >>> X = [[1, 1], [0, 0]] * 20 + [[1, np.nan], [np.nan, 0]]
    >>> BinaryImputer(output="value").fit_transform(X)[-2:]
    array([[1., 1.],
           [0., 0.]])
    """

    def __init__(
        self,
        *,
        output: Literal["probability", "value"] = "probability",
        binarize: float | None = None,
        categorical: LevelOption = None,
        ordered: LevelOption = None,
        handle_unknown: HandleUnknown = "error",
        weighting: Weighting = "auto",
        n_jobs: int | None = None,
        random_state: Seed = None,
        verbose: Verbosity = "auto",
    ) -> None:
        self.output = output
        self.binarize = binarize
        self.categorical = categorical
        self.ordered = ordered
        self.handle_unknown = handle_unknown
        self.weighting = weighting
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def fit(self, X: MatrixLike, y: object = None, sample_weight: ArrayLike | None = None) -> Self:
        """Learn each column from the others.

        Parameters
        ----------
        X : array-like, frame or sparse matrix of shape (n_rows, n_features)
            It may have gaps.
        y : ignored
        sample_weight : array of shape (n_rows,), optional

        Returns
        -------
        self
        """
        self._fit(X, sample_weight)
        return self

    def fit_transform(
        self, X: MatrixLike, y: object = None, sample_weight: ArrayLike | None = None
    ) -> Any:
        """Give what `fit` and then `transform` would, in less time."""
        return self._transform(X, self._fit(X, sample_weight))

    def _fit(self, X: MatrixLike, sample_weight: ArrayLike | None) -> KnownShares:
        self._wants_values()
        X = as_rows(X)
        with running(self.n_jobs, self.verbose, "Fitting"):
            given, schema = self._observations(X, sample_weight, "marginalize")
            model, known = Imputation.learn(given, tuning_generator(self.random_state))
            signed = schema is None and self.binarize is None and is_signed(X)
        self._remember_columns(X, schema)
        self._model, self._signed = model, signed
        return known

    def transform(self, X: MatrixLike) -> Any:
        """Fill the gaps, and leave the known cells alone.

        Parameters
        ----------
        X : array-like, frame or sparse matrix of shape (n_rows, n_features)

        Returns
        -------
        array of shape (n_rows, n_features_out)
            Of floats; a CSR matrix if X is sparse. A model with levels answers a frame with a
            frame: in its own levels, or with a probability for each, in columns "name=level".
        """
        return self._transform(X, None)

    def _transform(self, X: MatrixLike, known: KnownShares | None) -> Any:
        X = self._as_rows(X)
        with running(self.n_jobs, self.verbose, "Imputing"):
            rows = self._query_rows(X, "marginalize")
            values = self._model.gap_values(rows, known, likeliest=self._wants_values())
        if not self._wants_values():
            return self._filled(X, rows, values)
        return self._with_values(X, rows, values)

    def draw(self, X: MatrixLike, n_draws: int = 5, random_state: Seed = None) -> Any:
        """Give completed data sets, for multiple imputation.

        A row's gaps are drawn jointly, and the data sets differ by the uncertainty of the fit too.
        Analyse each, and combine the results by Rubin's rules. That is valid if cells are missing
        at random given the known ones.

        Parameters
        ----------
        X : array-like, frame or sparse matrix of shape (n_rows, n_features)
        n_draws : int
        random_state : int, Generator or RandomState, optional

        Returns
        -------
        array of shape (n_draws, n_rows, n_features)
            Or a list of frames or of sparse matrices, if X is one.
        """
        X = self._as_rows(X)
        count = check_count(n_draws, "n_draws", 1)
        rng = generator(self.random_state if random_state is None else random_state)
        with running(self.n_jobs, self.verbose, "Drawing"):
            rows = self._query_rows(X, "marginalize")
            gaps = rows.gap_cells()
            drawn = [
                like_frame(X, self._with_values(X, rows, cells[gaps]))
                for cells in completed_rows(self._model, rows, count, rng)
            ]
        return np.array(drawn) if isinstance(drawn[0], np.ndarray) else drawn

    def get_feature_names_out(self, input_features: ArrayLike | None = None) -> Array:
        """Return the names of the columns that `transform` gives."""
        check_is_fitted(self)
        names = super().get_feature_names_out(input_features)
        if self._schema is not None and not self._wants_values():
            names = self._schema.named(names).probability_names
        return np.asarray(names, object)

    def _wants_values(self) -> bool:
        check_choice(self.output, "output", ("probability", "value"))
        return self.output == "value"

    def _with_values(self, X: MatrixLike, rows: MaskedBits, values: Floats) -> Any:
        """`values` has a 0 or 1 for each gap's bit, in row order."""
        if self._schema is None:
            return with_gaps_filled(X, 2.0 * values - 1 if self._signed else values)
        cells = rows.bits.toarray()
        cells[rows.gap_cells()] = values
        return like_frame(X, self._schema.write(cells))

    def _answer_names(self) -> list[str]:
        return self._input_names() if self._wants_values() else self._probability_names()

    def _answer_columns(self, X: MatrixLike) -> list[Array]:
        """`transform` as columns, whatever the training rows came in."""
        if not self._wants_values():
            return list(np.asarray(self.transform(X)).T)
        with running(self.n_jobs, self.verbose, "Imputing"):
            rows = self._query_rows(X, "marginalize")
            cells = rows.bits.toarray()
            cells[rows.gap_cells()] = self._model.gap_values(rows, likeliest=True)
        return self._written_columns(cells)

    def _saved_state(self) -> Fields:
        return (
            super()._saved_state()
            | saved_rows(self._model.data)
            | saved_conditionals(self._model.conditionals)
            | {"fills": self._model.fills, "signed": self._signed}
        )

    def _restore(self, fields: Fields) -> None:
        super()._restore(fields)
        data = restored_rows(fields)
        self._check_layout(data.patterns.shape[1], data.levels)
        count = (
            data.patterns.shape[1] if data.levels is None else int(np.sum(data.levels.counts - 1))
        )
        self._model = Imputation(
            data,
            restored_conditionals(fields, count, count),
            checked_array(fields, "fills", (count,), 0, 1),
        )
        self._signed = bool(fields["signed"])

    def _summary(self) -> dict[str, str]:
        terms = f"{self._model.conditionals.terms.nnz:,}"
        return self._rows_summary(self._model.data) | {"sparse terms": terms}
