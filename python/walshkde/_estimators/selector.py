"""The variable search."""

import bisect
import math
import warnings
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn import get_config
from sklearn.feature_selection import SelectorMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_array, check_consistent_length, check_is_fitted

from .. import _core
from .._data import (
    BitMatrix,
    Table,
    Weighting,
    are_counts,
    as_rows,
    check_weights,
    column_names,
    to_effective_size,
)
from .._utils import (
    Bools,
    Floats,
    Ints,
    MatrixLike,
    StagedSearchWarning,
    Verbosity,
    check_count,
    check_length,
    check_number,
    check_range,
    job,
    running,
)
from .base import BinaryEstimator, require_y
from .saved_rows import Fields

_MAX_ORDER = 8
_MAX_RESPONSES = 1000
# Words counted for one order when max_terms is None: a few seconds.
_DEFAULT_WORK = 2e10
_REPEATS_A_ROW, _LEAST_REPEATS = 8, 1 << 14


class Interaction(NamedTuple):
    """A product of centred columns that goes with a response.

    Attributes
    ----------
    columns : tuple
        Names if X had them, else numbers.
    response : str or int
        The name or number of the column of y, followed by "=class" if it has more than two classes.
    z : float
        The covariance in standard errors.
    score : float
        z ** 2 / 2, less the logarithm of the number of such terms that hold any one column.
    """

    columns: tuple[int | str, ...]
    response: int | str
    z: float
    score: float


class WalshSelector(SelectorMixin, BinaryEstimator):  # type: ignore[misc]
    """Select the columns that tell most about y, alone or in interaction.

    Each term is one response and up to `max_order` columns, all centred. This finds columns that
    matter only together, such as an XOR, which no test of single columns can.

    Parameters
    ----------
    n_features_to_select : int
        All columns are kept if there are fewer.
    max_order : int
        The most columns in a term, up to 8.
    max_terms : int, optional
        The most terms to score in each order above the first; by default, a few seconds' worth. An
        order with more is searched among the columns that scored best so far, with a
        `StagedSearchWarning`.
    max_interactions : int
        The length of `interactions_`.
    weighting
        As for `BinaryKDE`.
    binarize
        As for `BinaryKDE`.
    n_jobs
        As for `BinaryKDE`.
    verbose
        As for `BinaryKDE`.

    Attributes
    ----------
    scores_ : ndarray of shape (n_features,)
        The highest score of any term that holds the column.
    interactions_ : list of Interaction
        The terms with the highest scores, best first.
    n_searched_ : dict
        For each order, among how many columns it was searched.
    n_features_in_ : int
    feature_names_in_ : ndarray of str

    See Also
    --------
    plots.InteractionsDisplay

    Examples
    --------
    >>> X = np.random.default_rng(0).integers(2, size=(200, 30))
    >>> WalshSelector(2).fit(X, X[:, 4] ^ X[:, 9]).get_support(indices=True)
    array([4, 9])
    """

    def __init__(
        self,
        n_features_to_select: int = 20,
        *,
        max_order: int = 3,
        max_terms: int | None = None,
        max_interactions: int = 100,
        weighting: Weighting = "auto",
        binarize: float | None = None,
        n_jobs: int | None = None,
        verbose: Verbosity = "auto",
    ) -> None:
        self.n_features_to_select = n_features_to_select
        self.max_order = max_order
        self.max_terms = max_terms
        self.max_interactions = max_interactions
        self.weighting = weighting
        self.binarize = binarize
        self.n_jobs = n_jobs
        self.verbose = verbose

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = tags.target_tags.multi_output = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def fit(self, X: MatrixLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Score the columns of X. Each column of y is a response: binary, or class labels.

        Parameters
        ----------
        X : array-like, frame or sparse matrix of shape (n_rows, n_features)
        y : array-like of shape (n_rows,) or (n_rows, n_responses)
        sample_weight : array of shape (n_rows,), optional

        Returns
        -------
        self
        """
        check_count(self.n_features_to_select, "n_features_to_select", 1)
        if check_count(self.max_order, "max_order", 1) > _MAX_ORDER:
            raise ValueError(f"max_order is {self.max_order}, and the limit is {_MAX_ORDER}.")
        if isinstance(X, Table) and X.texts:
            raise ValueError("WalshSelector takes only binary columns, and X has some with levels.")
        X = as_rows(X)
        with running(self.n_jobs, self.verbose, "Searching"):
            rows = self._training_rows(X, "raise")[0].bits
            weights = check_weights(sample_weight, len(rows) or 1)
            counted = are_counts(weights, self.weighting)
            responses, response_names = _responses(require_y(self, y), rows, weights > 0)
            worth = 1.0
            if sample_weight is not None:
                picked, worth = _repeats(
                    rows, responses, weights if counted else to_effective_size(weights)
                )
                rows, responses = rows[picked], responses[:, picked]
            names = column_names(X) or range(rows.shape[1])
            scores, terms, searched = self._search(rows, responses, worth)
        self._remember_columns(X)
        self.scores_, self.n_searched_ = scores, searched
        self.interactions_ = [
            Interaction(tuple(names[j] for j in columns), response_names[response], z, score)
            for score, columns, response, z in terms
        ]
        return self

    def transform(self, X: MatrixLike) -> Any:
        """Keep the selected columns of X.

        Parameters
        ----------
        X : array-like, frame or sparse matrix of shape (n_rows, n_features)

        Returns
        -------
        matrix of shape (n_rows, n_features_to_select)
        """
        X = self._as_rows(X)
        if isinstance(X, BitMatrix | Table):
            self._query_rows(X, "marginalize")
            kept = X[:, self.get_support()]
            own = getattr(self, "_sklearn_output_config", {})
            output = own.get("transform", get_config()["transform_output"])
            if output == "default":
                return kept
            return (
                kept.to_frame()
                if output == "pandas" and isinstance(kept, Table)
                else kept.toarray()
            )
        return super().transform(X)

    def _get_support_mask(self) -> Bools:
        check_is_fitted(self)
        count = check_count(self.n_features_to_select, "n_features_to_select", 1)
        mask = np.zeros(len(self.scores_), bool)
        mask[np.argsort(-self.scores_, kind="stable")[:count]] = True
        return mask

    def _saved_state(self) -> Fields:
        interactions = [list(interaction) for interaction in self.interactions_]
        own = {"scores": self.scores_, "interactions": interactions, "searched": self.n_searched_}
        return super()._saved_state() | own

    def _restore(self, fields: Fields) -> None:
        super()._restore(fields)
        self.scores_ = check_length(
            check_range(fields["scores"], "scores", 0, np.inf), fields["width"]
        )
        self.interactions_ = [
            Interaction(
                columns, response, *(check_number(x, "A score", -np.inf, np.inf) for x in numbers)
            )
            for columns, response, *numbers in fields["interactions"]
        ]
        self.n_searched_ = dict(fields["searched"])

    def _search(
        self, rows: BitMatrix, responses: BitMatrix, worth: float
    ) -> tuple[Floats, list[tuple[float, list[int], int, float]], dict[int, int]]:
        limit = check_count(self.max_interactions, "max_interactions", 0)
        columns, ones = rows._transposed(), rows._column_sums(np.ones(len(rows)))
        varying = np.flatnonzero((ones > 0) & (ones < len(rows)))
        scores, terms, searched = np.zeros(rows.shape[1]), [], {}
        for order in range(1, min(self.max_order, len(varying)) + 1):
            pool = self._pool(varying, scores, order, responses)
            found, squares, best = _core.strongest_interactions(
                columns[pool]._view(), responses._view(), order, limit, job()
            )
            squares, best = worth * squares, worth * best
            # The largest of this many chance scores would come out near 0.
            luck = math.log(math.comb(len(varying) - 1, order - 1))
            scores[pool] = np.maximum(scores[pool], best / 2 - luck)
            for (*members, response, sign), square in zip(
                found.tolist(), squares.tolist(), strict=True
            ):
                terms.append(
                    (square / 2 - luck, pool[members].tolist(), response, sign * square**0.5)
                )
            searched[order] = len(pool)
        if staged := [f"order {k} among {m}" for k, m in searched.items() if m < len(varying)]:
            warnings.warn(
                f"{len(varying)} columns make too many terms, so the search went in stages: "
                f"{', '.join(staged)}. It can miss columns that show no effect in lower orders; "
                "raise max_terms to search more.",
                StagedSearchWarning,
                stacklevel=3,
            )
        return scores, sorted(terms, key=lambda term: -term[0])[:limit], searched

    def _pool(self, varying: Ints, scores: Floats, order: int, responses: BitMatrix) -> Ints:
        if order == 1:
            return varying
        work_a_term = 2 ** (order - 1) * (len(responses) + 1) * (responses.shape[1] / 64 + 20)
        allowed = max(_DEFAULT_WORK / work_a_term, 1)
        if self.max_terms is not None:
            allowed = check_count(self.max_terms, "max_terms", 1)
        size = (
            bisect.bisect(range(len(varying) + 1), allowed, key=lambda m: math.comb(m, order)) - 1
        )
        return np.sort(varying[np.argsort(-scores[varying], kind="stable")[:size]])


def _repeats(rows: BitMatrix, responses: BitMatrix, weights: Floats) -> tuple[Ints, float]:
    """Popcounts need unit weights: rows repeated by their weights, and each repeat's worth."""
    most, total = max(_REPEATS_A_ROW * len(rows), _LEAST_REPEATS), float(weights.sum())
    whole = np.round(weights)
    if np.allclose(weights, whole, rtol=1e-12, atol=0) and total <= most:
        return np.repeat(np.arange(len(rows)), whole.astype(np.int64)), 1.0
    # Rounding errors cancel along the order, which must not be the user's.
    patterns = _core.distinct_rows(responses._transposed()._beside(rows)._view(), job())[1]
    order = np.lexsort((weights, patterns))
    ends = np.round(np.cumsum(weights[order]) * (most / total)).astype(np.int64)
    return np.repeat(order, np.diff(ends, prepend=0)), total / most


def _responses(y: Any, rows: BitMatrix, counted: Bools) -> tuple[BitMatrix, list[int | str]]:
    """A bit vector over the rows for each binary response, and for each class of the others."""
    given = column_names(y) or (
        [y.name] if isinstance(getattr(y, "name", 0), str) and y.name else None
    )
    labels = check_array(y, dtype=None, ensure_2d=False, input_name="y")
    check_consistent_length(labels, rows)
    indicators: list[Bools] = []
    names: list[int | str] = []
    for place, column in enumerate(labels.reshape(len(labels), -1).T):
        name = given[place] if given else place
        # A frame of mixed types arrives as objects.
        values = np.array(column.tolist()) if labels.shape[1:] > (1,) else column
        check_classification_targets(values)
        classes = np.unique(values[counted]).tolist()
        if len(names) + len(classes) > _MAX_RESPONSES:
            raise ValueError(f"y has more than {_MAX_RESPONSES} responses and classes.")
        indicators += [values == label for label in (classes if len(classes) > 2 else classes[1:])]
        names += (
            [f"{name}={label}" for label in classes]
            if len(classes) > 2
            else [name] * (len(classes) - 1)
        )
    if not indicators:
        raise ValueError("y has only one class, so no column can tell anything about it.")
    return BitMatrix(np.array(indicators)), names
