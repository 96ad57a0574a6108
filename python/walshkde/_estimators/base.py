"""What the scikit-learn classes share: reading X, seeds, saved state and summaries."""

from typing import Any, Literal

import numpy as np
from sklearn.base import BaseEstimator, clone
from sklearn.utils.validation import check_is_fitted, validate_data

from .._data import MaskedBits, Observations, Table, column_names
from .._tuning.tuner import LeaveOneOutTuner
from .._utils import MatrixLike, Seed, check_choice, check_count, check_length
from ..kernels import Kernel
from ..kernels._kernel import check_kernel
from .saved_rows import Fields, restored_rows, saved_rows

Missing = Literal["raise", "marginalize"]


class BinaryEstimator(BaseEstimator):  # type: ignore[misc]
    binarize: float | None
    n_features_in_: int

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _read(self, X: MatrixLike, missing: Missing) -> MaskedBits:
        check_choice(missing, "missing", ("raise", "marginalize"))
        return MaskedBits.read(X, self.binarize, allow_gaps=missing == "marginalize")

    def _remember_columns(self, X: MatrixLike) -> None:
        """Call this once nothing else in `fit` can fail, so that an earlier fit stays whole."""
        validate_data(self, X, skip_check_array=True)
        if isinstance(X, Table) and X.columns is not None:
            self.feature_names_in_ = np.array(X.columns, object)

    def _query_rows(self, X: MatrixLike, missing: Missing) -> MaskedBits:
        if "n_features_in_" not in vars(self):
            check_is_fitted(self)
        # Names first, since other columns would explain any odd cell.
        names = getattr(self, "feature_names_in_", None)
        if isinstance(X, Table):
            if names is not None and X.columns is not None and X.columns != tuple(names):
                raise ValueError(
                    "X's columns differ from the model's, in names or in order. Read it with "
                    "columns=model.feature_names_in_."
                )
        elif hasattr(X, "columns"):
            validate_data(self, X, skip_check_array=True, reset=False)
        rows = self._read(X, missing)
        lacks_names = names is not None and not hasattr(X, "columns")
        if lacks_names or rows.bits.shape[1] != self.n_features_in_:
            validate_data(self, rows.bits, skip_check_array=True, reset=False)
        return rows

    def _saved_state(self) -> Fields:
        """All that `fit` learned. The names are the model file's: see docs/format.md."""
        names = self.feature_names_in_.tolist() if hasattr(self, "feature_names_in_") else None
        return {"width": self.n_features_in_, "names": names}

    def _restore(self, fields: Fields) -> None:
        """Undo `_saved_state`, trusting nothing."""
        self.n_features_in_ = check_count(fields["width"], "width", 1)
        if (names := fields["names"]) is not None:
            if not all(isinstance(name, str) for name in names):
                raise ValueError("a column's name is not text")
            self.feature_names_in_ = check_length(np.array(names, object), fields["width"])

    def _summary(self) -> dict[str, str]:
        """The model in a few labelled lines, at no cost."""
        return {"model": type(self).__name__, "columns": f"{self.n_features_in_:,}"}


class KernelEstimator(BinaryEstimator):
    kernel: Kernel | Literal["auto"]
    missing: Missing

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.missing == "marginalize"
        return tags

    def _named_kernel(self, X: MatrixLike) -> Kernel | None:
        """None for "auto"."""
        if isinstance(self.kernel, Kernel):
            return self.kernel._for_columns(column_names(X))
        if not (isinstance(self.kernel, str) and self.kernel == "auto"):
            raise ValueError(
                f"kernel must be 'auto' or a kernel from walshkde.kernels, not {self.kernel!r}."
            )
        return None

    def _remember_fit(self, X: MatrixLike, kernel: Kernel, tuner: LeaveOneOutTuner) -> None:
        self._remember_columns(X)
        self.kernel_ = kernel
        self.n_iter_ = tuner.passes
        self.converged_ = tuner.converged

    def _kernel_state(self, kernel: Kernel, data: Observations) -> Fields:
        return (
            super()._saved_state()
            | {
                "kernel": kernel,
                "passes": self.n_iter_,
                "converged": self.converged_,
            }
            | saved_rows(data)
        )

    def _restore_kernel(self, fields: Fields) -> Observations:
        super()._restore(fields)
        self.kernel_ = clone(check_kernel(fields["kernel"]))
        self.n_iter_ = check_count(fields["passes"], "passes", 0)
        self.converged_ = bool(fields["converged"])
        data = restored_rows(fields)
        if data.gaps is not None and not self.kernel_._holds_gaps:
            raise ValueError("the gaps do not suit the kernel")
        return data

    def _kernel_summary(self, data: Observations, **more: str) -> dict[str, str]:
        rows = f"{len(data.row_weights):,} ({len(data.patterns):,} distinct)"
        lines = {"model": "", "rows": rows} | super()._summary() | more
        return lines | {"kernel": self.kernel_._summary()}


def require_y(estimator: BinaryEstimator, y: Any) -> Any:
    if y is None:
        name = type(estimator).__name__
        raise ValueError(f"{name} requires y to be passed, but the target y is None.")
    return y


def generator(seed: Seed) -> np.random.Generator:
    if isinstance(seed, np.random.RandomState):
        return np.random.default_rng(seed.randint(2**31, size=4))
    if seed is None or isinstance(seed, np.random.Generator):
        return np.random.default_rng(seed)
    return np.random.default_rng(check_count(seed, "random_state", 0))


def tuning_generator(seed: Seed) -> np.random.Generator:
    """Without a seed a fit is still repeatable."""
    return generator(0 if seed is None else seed)
