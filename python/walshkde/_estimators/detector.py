"""The outlier detector."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import OutlierMixin

from .._data import LevelOption, MaskedBits, Weighting, as_rows
from .._utils import (
    Floats,
    Ints,
    MatrixLike,
    Seed,
    Verbosity,
    check_choice,
    check_count,
    check_number,
    portion,
    running,
)
from .base import BinaryEstimator, HandleUnknown, Missing, tuning_generator
from .imputation.model import Imputation
from .outliers.explanation import Explanation, cell_names, surprising_cells
from .outliers.model import PART_WEIGHTS, Criterion, Oddness, Scale
from .saved_regressions import checked_array
from .saved_rows import Fields, restored_rows, saved_rows

# Reasons need less precision than filled cells do, so their regressions learn from fewer.
_EXPLAINING_CELLS = 2e6


class BinaryOutlierDetector(OutlierMixin, BinaryEstimator):  # type: ignore[misc]
    """Find odd rows, decide, and say why. Lower scores are odder.

    A row is never judged by itself: one that equals a training row is scored without it, and
    without its copies where chance does not explain those. Rows with different gaps are comparable.

    Parameters
    ----------
    criterion : {"rarity", "domain"}
        "rarity" finds the unusual rows of a table. "domain" says whether a row is of a kind that
        the training rows cover; take it for fingerprints, text and other sparse rows.
    contamination : float in (0, 0.5]
        The share of the training rows that `predict` calls outliers.
    missing : {"marginalize", "raise"}
        Whether NaN cells are gaps, or an error.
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
        Seeds the rows that set the scale of the scores. A fit is repeatable without it too.

    Attributes
    ----------
    training_scores_ : ndarray of shape (n_rows,)
    offset_ : float
        Rows that score below it are outliers.
    levels_ : dict
        The levels of each column that has them, sorted or as declared, by its name or number.
    n_features_in_ : int
    feature_names_in_ : ndarray of str
        Only if X had column names.

    See Also
    --------
    two_sample_test : Whether a whole batch differs from another.

    Examples
    --------
    >>> X = [[1, 1, 1, 0, 0, 0], [0, 0, 0, 1, 1, 1]] * 20 + [[1, 0, 1, 0, 1, 0]]
    >>> BinaryOutlierDetector().fit_predict(X)[-3:]
    array([ 1,  1, -1])
    """

    # What `explain` learns on its first call.
    _conditionals: Imputation | None

    def __init__(
        self,
        *,
        criterion: Criterion = "rarity",
        contamination: float = 0.05,
        missing: Missing = "marginalize",
        binarize: float | None = None,
        categorical: LevelOption = None,
        ordered: LevelOption = None,
        handle_unknown: HandleUnknown = "error",
        weighting: Weighting = "auto",
        n_jobs: int | None = None,
        random_state: Seed = None,
        verbose: Verbosity = "auto",
    ) -> None:
        self.criterion = criterion
        self.contamination = contamination
        self.missing = missing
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
        tags.input_tags.allow_nan = self.missing == "marginalize"
        return tags

    def fit(self, X: MatrixLike, y: object = None, sample_weight: ArrayLike | None = None) -> Self:
        """Keep a packed copy of X, and score each of its rows by the others.

        Parameters
        ----------
        X : array-like, frame or sparse matrix of shape (n_rows, n_features)
        y : ignored
        sample_weight : array of shape (n_rows,), optional

        Returns
        -------
        self
        """
        check_choice(self.criterion, "criterion", tuple(PART_WEIGHTS))
        share = check_number(self.contamination, "contamination", 1e-300, 0.5)
        X = as_rows(X)
        with running(self.n_jobs, self.verbose, "Scoring"):
            given, schema = self._observations(X, sample_weight, self.missing)
            model = Oddness.learn(given, self.criterion, tuning_generator(self.random_state))
            scores = model.score(MaskedBits(given.patterns, given.gaps))[given.pattern_of_row]
        self._remember_columns(X, schema)
        self._keep(model, scores, model.threshold(share))
        return self

    def score_samples(self, X: MatrixLike) -> Floats:
        """Say how usual each row is. Typical rows score about 0, with a spread of about 1.

        Parameters
        ----------
        X : array-like, frame or sparse matrix of shape (n_rows, n_features)

        Returns
        -------
        array of shape (n_rows,)
        """
        with running(self.n_jobs, self.verbose, "Scoring"):
            rows = self._query_rows(X, self.missing)
            return self._model.score(rows)

    def decision_function(self, X: MatrixLike) -> Floats:
        """Return `score_samples` less `offset_`, which is negative for outliers.

        Parameters
        ----------
        X : array-like, frame or sparse matrix of shape (n_rows, n_features)

        Returns
        -------
        array of shape (n_rows,)
        """
        return self.score_samples(X) - self.offset_

    def predict(self, X: MatrixLike) -> Ints:
        """Return -1 for each outlier, and 1 for the other rows.

        Parameters
        ----------
        X : array-like, frame or sparse matrix of shape (n_rows, n_features)

        Returns
        -------
        int array of shape (n_rows,)
        """
        return np.where(self.decision_function(X) < 0, -1, 1)

    def p_values(self, X: MatrixLike) -> Floats:
        """Give conformal p-values: how often a row like the training rows is at least this odd.

        Parameters
        ----------
        X : array-like, frame or sparse matrix of shape (n_rows, n_features)

        Returns
        -------
        array of shape (n_rows,)
            None is below 1 / (training rows + 1).
        """
        scores = self.score_samples(X)
        return self._model.p_values(scores)

    def explain(self, X: MatrixLike, n_columns: int = 5, n_neighbors: int = 5) -> list[Explanation]:
        """Give each row's most surprising cells, and its nearest training rows.

        The first call learns each column from the others, as `BinaryImputer` does.

        Parameters
        ----------
        X : array-like, frame or sparse matrix of shape (n_rows, n_features)
        n_columns, n_neighbors : int
            The most of each to give for a row.

        Returns
        -------
        list of Explanation

        See Also
        --------
        plots.ExplanationDisplay
        """
        check_count(n_columns, "n_columns", 1)
        check_count(n_neighbors, "n_neighbors", 1)
        X = self._as_rows(X)
        scores, explanations = self.score_samples(X), []
        with running(self.n_jobs, self.verbose, "Explaining"):
            rows, model = self._query_rows(X, self.missing), self._model
            if not len(scores):
                return []
            with portion(0.5):
                if self._conditionals is None:
                    rng = np.random.default_rng(0)
                    self._conditionals = Imputation.learn(model.given, rng, _EXPLAINING_CELLS)[0]
            keys = list(getattr(self, "feature_names_in_", range(self.n_features_in_)))
            names = cell_names(self._schema, keys)
            for score, p_value, (similarities, neighbors), (columns, codes, chances) in zip(
                scores.tolist(),
                model.p_values(scores).tolist(),
                model.neighbors(rows, n_neighbors),
                surprising_cells(self._conditionals, rows, n_columns),
                strict=True,
            ):
                values = [names[j][1][code] for j, code in zip(columns, codes, strict=True)]
                named = [names[j][0] for j in columns]
                explanations.append(
                    Explanation(score, p_value, named, values, chances, neighbors, similarities)
                )
        return explanations

    def _keep(self, model: Oddness, training_scores: Floats, offset: float) -> None:
        self._model, self.training_scores_, self.offset_ = model, training_scores, offset
        self._conditionals = None

    def _saved_state(self) -> Fields:
        model = self._model
        return (
            super()._saved_state()
            | saved_rows(model.data)
            | model.scale._asdict()
            | {
                "criterion": model.criterion,
                "given": saved_rows(model.given),
                "scores": model.scores,
                "calibration": model.calibration,
                "training_scores": self.training_scores_,
                "offset": self.offset_,
            }
        )

    def _restore(self, fields: Fields) -> None:
        super()._restore(fields)
        check_choice(criterion := fields["criterion"], "criterion", tuple(PART_WEIGHTS))
        data, given = restored_rows(fields), restored_rows(fields["given"])
        for rows in data, given:
            self._check_layout(rows.patterns.shape[1], rows.levels)
        data.leave_out()
        count = len(data.reference)
        if len(given.reference) != count or not data.row_weights.all():
            raise ValueError("the rows do not suit those given")
        shape = max(len(fields["information"]), 1), len(PART_WEIGHTS[criterion])
        scale = Scale(
            checked_array(fields, "information", shape[:1]),
            checked_array(fields, "centres", shape),
            checked_array(fields, "spreads", shape, 1e-6),
        )
        scores = [checked_array(fields, name, (count,)) for name in ("scores", "calibration")]
        self._keep(
            Oddness(criterion, given, data, scale, *scores),
            checked_array(fields, "training_scores", given.row_weights.shape),
            check_number(fields["offset"], "offset", -1e30, 1e30),
        )

    def _summary(self) -> dict[str, str]:
        return self._rows_summary(self._model.given) | {"criterion": self._model.criterion}
