"""The density estimator."""

import warnings
from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import DensityMixin
from sklearn.utils.validation import check_is_fitted

from ._bits import BitMatrix
from ._checks import check_choice, check_count
from ._density import Density
from ._engine.costs import require_table
from ._errors import NegativeEstimateWarning
from ._estimator import BinaryEstimator, generator
from ._optimize import Stopping
from ._packing import column_names
from ._risk import RiskName, check_risk
from ._risk_value import Risk
from ._runtime import running
from ._sample import TrainingSet
from ._signed import Signed
from ._tuning import LeaveOneOutTuner, warn_if_unsmoothed
from ._types import Array, Floats, MatrixLike, Seed, Verbosity
from .kernels import Kernel, WeightedAitchisonAitken


class BinaryKDE(DensityMixin, BinaryEstimator):  # type: ignore[misc]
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
    negative : {"keep", "clip"}
        What to do where a kernel makes the estimate negative. "clip" sets those rows to 0 and
        rescales the others, which gives a true distribution; it takes at most 26 columns.
    max_iter : int
        The most iterations of each optimiser.
    tol : float
        Tuning stops when a step lowers the risk by less than this fraction.
    n_jobs : int, optional
        Threads; by default all the CPUs that the process may use. Results do not depend on it.
    random_state : int, Generator or RandomState, optional
        The default seed of `sample`.
    verbose : bool or "auto"
        Show a progress bar during long work. "auto" does so in a terminal or notebook.

    Attributes
    ----------
    kernel_ : Kernel
        A copy of the kernel with every parameter filled in.
    risk_ : Risk
        Its leave-one-out risk, computed on first use.
    n_iter_ : int
        Passes over the data that tuning took.
    converged_ : bool
    n_features_in_ : int
    feature_names_in_ : ndarray of str
        Only if X had column names.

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
        negative: Literal["keep", "clip"] = "keep",
        max_iter: int = 500,
        tol: float = 1e-6,
        n_jobs: int | None = None,
        random_state: Seed = None,
        verbose: Verbosity = "auto",
    ) -> None:
        self.kernel = kernel
        self.risk = risk
        self.binarize = binarize
        self.negative = negative
        self.max_iter = max_iter
        self.tol = tol
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def fit(self, X: MatrixLike, y: object = None, sample_weight: ArrayLike | None = None) -> Self:
        """Keep a packed copy of X and tune the kernel on it.

        `y` is ignored. `sample_weight` holds counts: a weight of 3 is three copies of the row.
        """
        check_risk(self.risk)
        check_choice(self.negative, "negative", ("keep", "clip"))
        kernel = _chosen(self.kernel)._for_columns(column_names(X))
        stopping = Stopping(self.max_iter, self.tol)
        with running(self.n_jobs, self.verbose, "Tuning"):
            data = TrainingSet.of(BitMatrix(X, binarize=self.binarize), sample_weight)
            tuner = LeaveOneOutTuner(data, self.risk, stopping)
            rule = kernel._learn(tuner)
            density = Density(rule.kernel(), data, self.risk, self.negative == "clip")
            density.check()
            if tuner.passes:
                warn_if_unsmoothed(density.rule, tuner.queries)
        tuner.warn_if_unfinished()
        self._remember_columns(X)
        self._density = density
        self.kernel_ = rule.kernel()
        self.n_iter_ = tuner.passes
        self.converged_ = tuner.converged
        return self

    @property
    def risk_(self) -> Risk:
        """The leave-one-out risk of `kernel_` on the training rows."""
        density = self._fitted()
        with running(self.n_jobs, self.verbose, "Risk"):
            return density.risk

    def score_samples(self, X: MatrixLike) -> Floats:
        """Return the natural logarithm of each row's probability.

        A negative estimate gives -inf, with one `NegativeEstimateWarning` that counts them.
        """
        return _logarithms(self._estimate(X))

    def score(self, X: MatrixLike, y: object = None) -> float:
        """Return the sum of `score_samples`."""
        return float(self.score_samples(X).sum())

    def pmf(self, X: MatrixLike) -> Floats:
        """Return each row's estimate, even if negative. In high dimension it underflows to 0."""
        return self._estimate(X).values()

    def pmf_table(self) -> Floats:
        """Return the probabilities of all 2^n rows. Column j of row i is bit j of i."""
        density = self._fitted()
        require_table(self.n_features_in_, "pmf_table", "Use pmf on the rows that you need.")
        with running(self.n_jobs, self.verbose, "Tabulating"):
            return density.table()

    def loo_score_samples(self) -> Floats:
        """Return each training row's log probability under the others. Outliers score low."""
        density = self._fitted()
        with running(self.n_jobs, self.verbose, "Scoring"):
            return _logarithms(density.left_out_estimates())

    def sample(self, n_samples: int = 1, random_state: Seed = None) -> Array:
        """Draw rows, as a uint8 matrix of 0 and 1."""
        density = self._fitted()
        rng = generator(self.random_state if random_state is None else random_state)
        with running(self.n_jobs):
            return density.draw(check_count(n_samples, "n_samples", 0), rng)

    def _fitted(self) -> Density:
        check_is_fitted(self)
        return self._density

    def _estimate(self, X: MatrixLike) -> Signed:
        with running(self.n_jobs, self.verbose, "Scoring"):
            rows = self._query_rows(X)
            return self._density.estimate(rows)


def _chosen(kernel: object) -> Kernel:
    if isinstance(kernel, Kernel):
        return kernel
    if not (isinstance(kernel, str) and kernel == "auto"):
        raise ValueError(
            f"kernel must be 'auto' or a kernel from walshkde.kernels, not {kernel!r}."
        )
    return WeightedAitchisonAitken()


def _logarithms(estimates: Signed) -> Floats:
    if negative := np.count_nonzero(estimates.sign < 0):
        warnings.warn(
            f"{negative} of {len(estimates.sign)} rows have a negative estimate and score -inf. "
            "pmf gives the values; negative='clip' gives a true distribution.",
            NegativeEstimateWarning,
            stacklevel=3,
        )
    return np.where(estimates.sign < 0, -np.inf, estimates.log)
