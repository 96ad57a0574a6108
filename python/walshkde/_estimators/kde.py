"""The density estimator."""

import warnings
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import DensityMixin, clone
from sklearn.utils.validation import check_is_fitted

from .._data import (
    LevelOption,
    Levels,
    MaskedBits,
    Weighting,
    as_rows,
)
from .._engine.costs import require_cube
from .._tuning.copies import warn_if_unsmoothed
from .._tuning.fitting import fit_density
from .._tuning.optimizers import Stopping
from .._tuning.risks import RiskName, check_risk
from .._utils import (
    Array,
    Floats,
    Ints,
    MatrixLike,
    NegativeEstimateWarning,
    Risk,
    Seed,
    Signed,
    Verbosity,
    check_choice,
    check_column,
    check_count,
    check_indices,
    check_length,
    portion,
    running,
)
from ..kernels import Kernel
from .base import HandleUnknown, KernelEstimator, Missing, generator, tuning_generator
from .density.baseline import held_out_beside_independent, left_out_beside_independent
from .density.imputation import gap_chances
from .density.model import Density
from .density.neighbors import neighbors
from .density.sampling import draw_new_rows, draw_rows
from .saved_rows import Fields, restored_rows, same_levels, saved_rows
from .unseen_rows import warn_if_copied


class BinaryKDE(DensityMixin, KernelEstimator):  # type: ignore[misc]
    """A kernel estimate of a distribution over binary rows, tuned by leave-one-out.

    Parameters
    ----------
    kernel : Kernel or "auto"
        Its parameters that are None are learned. "auto" is the best general choice that the library
        knows, and may improve between releases.
    risk : {"kl", "se"}
        What tuning minimises. In high dimension the squared error heeds only the closest pairs.
    binarize : float, optional
        Accept any finite numbers, and count those above this threshold as 1.
    categorical : "auto", list or dict, optional
        The columns that have levels, by name, by number or as a mask. "auto" takes all that are not
        bool or 0/1. A dict maps each to its levels, or to None to find them in X. A tuple of
        columns in place of one is a one-hot group. Category dtypes declare their unused levels.
    ordered : "auto", list or dict, optional
        The same for columns whose levels have an order, which a dict states. "auto" takes all whose
        levels are numbers. An ordered category or an Enum needs only `categorical`.
    handle_unknown : {"error", "gap"}
        Whether a level that `fit` did not know is an error in a query, or is summed out.
    missing : {"raise", "marginalize"}
        Whether NaN cells are an error, or gaps. Gaps in a query are summed out. Gaps in
        training rows are learned from the rest of the row, and must be missing at random given it.
    negative : {"keep", "clip"}
        What to do where a kernel makes the estimate negative. "clip" sets those rows to 0 and
        rescales the others, which gives a true distribution; it takes at most 26 columns.
    weighting : {"auto", "count", "importance"}
        What `sample_weight` means. A count of 3 is three copies of the row. An importance weight
        belongs to one observation, and only the weights' ratios matter. "auto" takes whole numbers
        as counts.
    max_iter : int
        The most iterations of each optimiser.
    tol : float
        Tuning stops when a step lowers the risk by less than this fraction.
    n_jobs : int, optional
        Threads; by default all the CPUs that the process may use. Results do not depend on it.
    random_state : int, Generator or RandomState, optional
        Seeds the choice of held-out and left-out rows, which is repeatable without it too, and
        `sample`.
    verbose : bool or "auto"
        Show a progress bar during long work. "auto" does so in a terminal or notebook.

    Attributes
    ----------
    kernel_ : Kernel
        A copy of the kernel with every parameter filled in.
    risk_ : Risk
        Its leave-one-out risk, computed on first use. It is optimistic for a kernel with many
        parameters, such as "auto", since those were fitted to the row that is left out.
    n_iter_ : int
        Passes over the data that tuning took.
    converged_ : bool
    levels_ : dict
        The levels of each column that has them, sorted or as declared, by its name or number.
    n_features_in_ : int
    feature_names_in_ : ndarray of str
        Only if X had column names.

    See Also
    --------
    ChainKDE : More accurate on complete rows, but slower and without marginals.

    Examples
    --------
    >>> from walshkde.kernels import AitchisonAitken
    >>> kde = BinaryKDE(AitchisonAitken(0.1)).fit([[0], [0], [0], [0], [1]])
    >>> kde.pmf([[0], [1]])
    array([0.74, 0.26])
    """

    def __init__(
        self,
        kernel: Kernel | Literal["auto"] = "auto",
        *,
        risk: RiskName = "kl",
        binarize: float | None = None,
        categorical: LevelOption = None,
        ordered: LevelOption = None,
        handle_unknown: HandleUnknown = "error",
        missing: Missing = "raise",
        negative: Literal["keep", "clip"] = "keep",
        weighting: Weighting = "auto",
        max_iter: int = 500,
        tol: float = 1e-6,
        n_jobs: int | None = None,
        random_state: Seed = None,
        verbose: Verbosity = "auto",
    ) -> None:
        self.kernel = kernel
        self.risk = risk
        self.binarize = binarize
        self.categorical = categorical
        self.ordered = ordered
        self.handle_unknown = handle_unknown
        self.missing = missing
        self.negative = negative
        self.weighting = weighting
        self.max_iter = max_iter
        self.tol = tol
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def fit(self, X: MatrixLike, y: object = None, sample_weight: ArrayLike | None = None) -> Self:
        """Keep a packed copy of X and tune the kernel on it.

        Parameters
        ----------
        X : array-like, frame or sparse matrix of shape (n_rows, n_features)
        y : ignored
        sample_weight : array of shape (n_rows,), optional
            `weighting` says what it means.

        Returns
        -------
        self
        """
        check_risk(self.risk)
        check_choice(self.negative, "negative", ("keep", "clip"))
        stopping = Stopping(self.max_iter, self.tol)
        X = as_rows(X)
        with running(self.n_jobs, self.verbose, "Tuning"):
            with portion(0.02):
                given, schema = self._observations(X, sample_weight, self.missing)
            kernel = self._named_kernel(X, schema)
            rng = tuning_generator(self.random_state)
            evaluator, tuner, data, sources = fit_density(kernel, given, self.risk, stopping, rng)
            density = Density(evaluator.kernel(), data, self.risk, self.negative == "clip")
            if sources is not None:
                completions = np.full(len(given.row_weights), -1)
                completions[sources] = np.arange(len(sources))
                density = replace(density, given=given, completions=completions)
            density.check()
            if tuner.passes:
                warn_if_unsmoothed(density.evaluator, tuner.queries)
        tuner.warn_if_unfinished()
        self._remember_fit(X, schema, evaluator.kernel(), tuner)
        self._density = density
        # Completed rows are easier than real ones.
        held_out = tuner.held_out if sources is None else None
        self._held_out_risk = None if held_out is None else held_out_beside_independent(*held_out)
        return self

    @property
    def risk_(self) -> Risk:
        """The leave-one-out risk of `kernel_` on the training rows."""
        density = self._fitted()
        with running(self.n_jobs, self.verbose, "Risk"):
            return density.risk

    def score_samples(self, X: MatrixLike, missing: Missing | None = None) -> Floats:
        """Return the natural logarithm of each row's probability.

        With ``missing="marginalize"`` that is the probability of the cells that are not NaN; the
        default is the estimator's setting. A negative estimate gives -inf, with one
        `NegativeEstimateWarning` that counts them.

        Parameters
        ----------
        X : array-like, frame or sparse matrix of shape (n_rows, n_features)
        missing : {"raise", "marginalize"}, optional

        Returns
        -------
        array of shape (n_rows,)

        See Also
        --------
        BinaryOutlierDetector : For ranking odd rows, which log probabilities do badly.
        """
        return _logarithms(self._estimate(X, missing))

    def score(self, X: MatrixLike, y: object = None) -> float:
        """Return the sum of `score_samples`."""
        return float(self.score_samples(X).sum())

    def pmf(self, X: MatrixLike, missing: Missing | None = None) -> Floats:
        """Return each row's estimate, even if negative. In high dimension it underflows to 0.

        Parameters
        ----------
        X : array-like, frame or sparse matrix of shape (n_rows, n_features)
        missing : {"raise", "marginalize"}, optional

        Returns
        -------
        array of shape (n_rows,)
        """
        return self._estimate(X, missing).values()

    def pmf_table(self) -> Floats:
        """Return the probabilities of all 2^n rows. Column j of row i is bit j of i.

        Returns
        -------
        array of shape (2 ** n_features,)
        """
        density = self._fitted()
        advice = "Use pmf on the rows that you need."
        if self._levels is not None:
            raise ValueError(
                f"pmf_table takes no model with more than two levels a column. {advice}"
            )
        width = self.n_features_in_ if self._schema is None else self._schema.layout.width
        require_cube(width, "pmf_table", advice)
        with running(self.n_jobs, self.verbose, "Tabulating"):
            return density.cube()

    def loo_score_samples(self) -> Floats:
        """Return each training row's log probability under the others.

        Returns
        -------
        array of shape (n_training_rows,)
        """
        density = self._fitted()
        with running(self.n_jobs, self.verbose, "Scoring"):
            return _logarithms(density.left_out_estimates())

    def sample(
        self,
        n_samples: int = 1,
        random_state: Seed = None,
        *,
        given: MatrixLike | None = None,
        exclude_training: bool = False,
    ) -> Any:
        """Draw rows. They are no privacy guarantee: they can equal or resemble training rows.

        Parameters
        ----------
        n_samples : int
        random_state : int, Generator or RandomState, optional
        given : array-like of shape (n_features,) or (1, n_features), optional
            One row with NaN where cells are to be drawn, exactly, given its other cells.
        exclude_training : bool
            Never return a training row. Without it, a `CopiedRowsWarning` says if many are.

        Returns
        -------
        uint8 array of shape (n_samples, n_features)
            If any column has levels, the kind of frame, array or table that `fit` was given.
        """
        check_is_fitted(self)
        count = check_count(n_samples, "n_samples", 0)
        rng = generator(self.random_state if random_state is None else random_state)
        with running(self.n_jobs):
            return self._written(self._draw(count, rng, given, exclude_training))

    def predict_missing(self, X: MatrixLike, *, leave_out: bool = False) -> Any:
        """Return X as floats, with each NaN replaced by P(cell = 1 | the row's known cells).

        The result is a NumPy array, or a CSR matrix if X is sparse. Set `leave_out` to fill the
        training rows themselves: a row that the model was fitted on, gaps and all, is then filled
        from the other rows, instead of being its own nearest neighbour.

        A column with levels becomes a probability for each, in the order of `levels_`. Such a
        model answers a frame with a frame, whose columns are called "name=level".

        Parameters
        ----------
        X : array-like, frame or sparse matrix of shape (n_rows, n_features)
        leave_out : bool

        Returns
        -------
        array of shape (n_rows, n_features)
            Wider if columns have levels.

        See Also
        --------
        BinaryImputer : Usually fills better.
        """
        X = self._as_rows(X)
        with running(self.n_jobs, self.verbose, "Imputing"):
            rows = self._query_rows(X, "marginalize")
            chances = gap_chances(self._density, rows, leave_out=leave_out)
        if outside := np.count_nonzero((chances < 0) | (chances > 1 + 1e-12)):
            warnings.warn(
                f"{outside} of {len(chances)} gaps get a value outside [0, 1], since the estimate "
                "is negative in places. negative='clip' gives a true distribution.",
                NegativeEstimateWarning,
                stacklevel=2,
            )
        return self._filled(X, rows, chances)

    def neighbors(self, X: MatrixLike, n_neighbors: int = 5) -> tuple[Floats, Ints]:
        """Find the training rows that carry most of each row's estimate.

        Parameters
        ----------
        X : array-like, frame or sparse matrix of shape (n_rows, n_features)
            For a row with gaps, the shares are a mean over 256 drawn completions.
        n_neighbors : int

        Returns
        -------
        shares : array of shape (n_rows, n_neighbors)
            Descending. Over all the training rows they sum to 1.
        indices : int array of shape (n_rows, n_neighbors)
            The rows' numbers in the X of `fit`.

        See Also
        --------
        BinaryOutlierDetector.explain
        """
        count = check_count(n_neighbors, "n_neighbors", 1)
        with running(self.n_jobs, self.verbose, "Searching"):
            rows = self._query_rows(X, self.missing)
            return neighbors(self._density, rows, count)

    def marginal(self, columns: Iterable[int | str]) -> Self:
        """Return a fitted estimator of these columns, in this order, with the others summed out.

        Columns are given by number, by name or as a mask. Nothing is tuned again. Where the
        marginal is not itself a kernel estimate, it keeps the whole `kernel_`, and has no `risk_`
        or `loo_score_samples`.

        Parameters
        ----------
        columns : iterable of int, str or bool

        Returns
        -------
        BinaryKDE
        """
        density, names = self._fitted(), getattr(self, "feature_names_in_", None)
        chosen = _column_numbers(columns, names, self.n_features_in_)
        marginal: Self = clone(self)
        marginal._schema = marginal._labels = marginal._origin = marginal._held_out_risk = None
        kept = chosen
        if self._schema is not None:
            marginal._schema, kept = self._schema.only(chosen)
            marginal.set_params(**marginal._schema.options())
        with running(self.n_jobs):
            marginal._density = density.marginal(kept)
        marginal.kernel_ = clone(marginal._density.kernel)
        marginal.n_iter_, marginal.converged_ = self.n_iter_, self.converged_
        marginal.n_features_in_ = len(chosen)
        if names is not None:
            marginal.feature_names_in_ = names[chosen]
        return marginal

    def _fitted(self) -> Density:
        check_is_fitted(self)
        return self._density

    def _draw(
        self, count: int, rng: np.random.Generator, given: MatrixLike | None, exclude_training: bool
    ) -> Array:
        known = None if given is None else self._given_row(given)
        if exclude_training:
            return draw_new_rows(self._density, count, known, rng)
        drawn = draw_rows(self._density, count, known, rng)
        if known is None and self._density.visible is None:
            warn_if_copied(self._density.data.reference, drawn)
        return drawn

    def _known_scores(self, X: MatrixLike) -> Floats:
        """The scores of a file's rows, whose reader has refused gaps if that was asked for."""
        return self.score_samples(X, missing="marginalize")

    def _given_row(self, given: MatrixLike) -> MaskedBits:
        if hasattr(given, "to_frame") and getattr(given, "ndim", 2) == 1:
            given = given.to_frame().T
        if hasattr(given, "columns"):
            rows = self._query_rows(given, "marginalize")
        else:
            rows = self._read([given] if np.ndim(given) == 1 else given, "marginalize")
        shape = rows.bits.shape if self._schema is None else (len(rows.bits), self.n_features_in_)
        if shape != (1, self.n_features_in_):
            raise ValueError(
                f"given must be one row of {self.n_features_in_} cells, but its shape is {shape}."
            )
        return rows

    def _estimate(self, X: MatrixLike, missing: Missing | None) -> Signed:
        with running(self.n_jobs, self.verbose, "Scoring"):
            rows = self._query_rows(X, self.missing if missing is None else missing)
            return self._density.estimate(rows)

    def _saved_state(self) -> Fields:
        density = self._density
        own: Fields = {"risk": density.risk_name, "clip": density.clip, "visible": density.visible}
        if density.given is not None:
            own |= {"given": saved_rows(density.given), "completions": density.completions}
        return self._kernel_state(density.kernel, density.data) | own

    def _restore(self, fields: Fields) -> None:
        data, visible = self._restore_kernel(fields), fields["visible"]
        check_risk(fields["risk"])
        shown = np.arange(data.patterns.shape[1]) if visible is None else visible
        check_length(np.unique(check_indices(shown, data.patterns.shape[1])), len(shown))
        self._check_layout(len(shown), data.levels and _levels_of_bits(data.levels, shown))
        self._density = Density(
            fields["kernel"], data, fields["risk"], bool(fields["clip"]), visible
        )
        if "given" in fields:
            given, completions = restored_rows(fields["given"]), fields["completions"]
            check_length(
                check_indices(completions + 1, len(data.row_weights) + 1), len(given.row_weights)
            )
            counted = np.append(data.row_weights, 0)[completions] > 0
            if (
                given.patterns.shape[1] != data.patterns.shape[1]
                or not same_levels(given.levels, data.levels)
                or np.any(counted != (given.row_weights > 0))
            ):
                raise ValueError("the completed rows do not suit those given")
            self._density = replace(self._density, given=given, completions=completions)
        self._density.check()
        self._held_out_risk = None

    def _summary(self) -> dict[str, str]:
        return self._kernel_summary(self._density.training)

    def _risk_summary(self) -> tuple[str, str, str] | None:
        """Just after `fit`: what the risk is called, its value, and the independent model's."""
        if self._held_out_risk is not None or not self._density.data.can_leave_out:
            return self._held_out_risk
        return left_out_beside_independent(self._density, tuned=self.n_iter_ > 0)


def _column_numbers(columns: Iterable[int | str], names: Array | None, width: int) -> Ints:
    given: list[Any] = [columns] if isinstance(columns, str | int | np.integer) else list(columns)
    if len(given) == width and all(isinstance(column, bool | np.bool_) for column in given):
        given = np.flatnonzero(given).tolist()
    numbers = {} if names is None else {name: j for j, name in enumerate(names)}
    chosen = [check_column(column, numbers, width) for column in given]
    if not chosen or len(set(chosen)) < len(chosen):
        raise ValueError("columns must hold at least one column, and none twice.")
    return np.array(chosen, np.int64)


def _levels_of_bits(levels: Levels, bits: Ints) -> Levels:
    columns = levels.column_of_bit[bits]
    columns = columns[np.diff(columns, prepend=-1) != 0]
    if not np.array_equal(levels.bits_of(columns), bits):
        raise ValueError("the visible bits are not whole columns")
    return levels.only(columns)


def _logarithms(estimates: Signed) -> Floats:
    if negative := np.count_nonzero(estimates.sign < 0):
        warnings.warn(
            f"{negative} of {len(estimates.sign)} rows have a negative estimate and score -inf. "
            "pmf gives the values; negative='clip' gives a true distribution.",
            NegativeEstimateWarning,
            stacklevel=3,
        )
    return np.where(estimates.sign < 0, -np.inf, estimates.log)
