"""What the scikit-learn classes share: reading X, seeds, saved state and summaries."""

import sys
import warnings
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, clone
from sklearn.utils.validation import check_is_fitted, validate_data

from .._data import (
    LevelOption,
    Levels,
    MaskedBits,
    Observations,
    Origin,
    Schema,
    Table,
    Weighting,
    as_rows,
    column_names,
    learn_schema,
    source_of,
    with_gaps_filled,
)
from .._tuning.tuner import LeaveOneOutTuner
from .._utils import (
    Array,
    Floats,
    MatrixLike,
    Seed,
    check_choice,
    check_count,
    check_length,
    excerpt,
    listing,
)
from ..kernels import Kernel
from ..kernels._kernel import check_kernel
from .saved_rows import Fields, restored_rows, same_levels, saved_rows
from .saved_schema import restored_schema, saved_schema

Missing = Literal["raise", "marginalize"]
HandleUnknown = Literal["error", "gap"]


class BinaryEstimator(BaseEstimator):  # type: ignore[misc]
    binarize: float | None
    weighting: Weighting
    n_features_in_: int
    # An estimator that takes columns with levels has these three as keywords.
    categorical: LevelOption = None
    ordered: LevelOption = None
    handle_unknown: HandleUnknown = "error"
    # None if no column has levels.
    _schema: Schema | None = None
    _origin: Origin | None = None
    # A frame's column labels, if they are whole numbers and so no names.
    _labels: tuple[int, ...] | None = None

    @property
    def levels_(self) -> dict[Any, Array]:
        """The levels of each column that has them, by its name or number."""
        check_is_fitted(self)
        if (schema := self._schema) is None:
            return {}
        return {schema.key(column): column.array.copy() for column in schema.columns}

    @property
    def _levels(self) -> Levels | None:
        return None if self._schema is None else self._schema.levels

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _training_rows(
        self, X: MatrixLike, missing: Missing, sample_weight: ArrayLike | None = None
    ) -> tuple[MaskedBits, Schema | None]:
        """X in bits, and the schema for `_remember_columns`. The estimator does not change."""
        self._unknown()
        return learn_schema(
            X,
            self.categorical,
            self.ordered,
            self.binarize,
            allow_gaps=_allows_gaps(missing),
            sample_weight=sample_weight,
        )

    def _observations(
        self, X: MatrixLike, sample_weight: ArrayLike | None, missing: Missing
    ) -> tuple[Observations, Schema | None]:
        rows, schema = self._training_rows(X, missing, sample_weight)
        levels = None if schema is None else schema.levels
        data = Observations.of(rows, sample_weight, self.weighting, levels)
        if len(empty := data.empty_columns()):
            names = column_names(X) and (schema.column_names if schema else column_names(X))
            shown = listing([names[j] if names else j for j in empty.tolist()])
            warnings.warn(
                f"X has only gaps in column {shown}, so the model knows nothing of it.",
                stacklevel=3,
            )
        return data, schema

    def _unknown(self) -> HandleUnknown:
        check_choice(self.handle_unknown, "handle_unknown", ("error", "gap"))
        return self.handle_unknown

    def _read(self, X: MatrixLike, missing: Missing) -> MaskedBits:
        """Rows for the fitted model, whatever their columns are called."""
        allow_gaps = _allows_gaps(missing)
        if self._schema is None:
            return MaskedBits.read(X, self.binarize, allow_gaps=allow_gaps)
        source = source_of(X)
        if source.width != self.n_features_in_:
            raise ValueError(
                f"X has {source.width} features, but {type(self).__name__} is expecting "
                f"{self.n_features_in_} features as input."
            )
        return self._schema.read(
            source, self.binarize, allow_gaps=allow_gaps, unknown=self._unknown()
        )

    def _written(self, bits: Array) -> Any:
        """Rows of unpacked bits, in the user's levels and container."""
        return bits if self._schema is None else self._schema.write(bits)

    def _written_columns(self, bits: Array) -> list[Array]:
        """The same as an array for each column, whatever the training rows came in."""
        return list(bits.T) if self._schema is None else self._schema.write_columns(bits)

    def _filled(self, X: MatrixLike, rows: MaskedBits, chances: Floats) -> Any:
        """X as probabilities, given its bits and a chance for each gap bit in row order."""
        if self._schema is None:
            return with_gaps_filled(X, chances)
        return self._schema.probabilities(X, rows, chances)

    def _input_names(self) -> list[str]:
        return list(map(str, getattr(self, "feature_names_in_", range(self.n_features_in_))))

    def _probability_names(self) -> list[str]:
        """The names of the columns that `_filled` gives."""
        return self._input_names() if self._schema is None else self._schema.probability_names

    def _level_columns(self) -> list[int | str]:
        """The columns that a file reader must keep as text."""
        if (schema := self._schema) is None:
            return []
        return [schema.key(column) for column in schema.columns if not column.is_group]

    def _remember_columns(self, X: MatrixLike, schema: Schema | None = None) -> None:
        """Call this once nothing else in `fit` can fail, so that an earlier fit stays whole."""
        validate_data(self, X, skip_check_array=True)
        # Older scikit-learn finds no names in newer Polars frames, and none finds a Table's.
        if names := X.columns if isinstance(X, Table) else column_names(X):
            self.feature_names_in_ = np.array(names, object)
        self._schema, self._labels = schema, _whole_labels(X)
        self._origin = X._origin if isinstance(X, Table) else None

    def _as_rows(self, X: MatrixLike) -> MatrixLike:
        """`as_rows` for a query."""
        if "n_features_in_" not in vars(self):
            check_is_fitted(self)
        return as_rows(X, getattr(self, "feature_names_in_", range(self.n_features_in_)))

    def _query_rows(self, X: MatrixLike, missing: Missing) -> MaskedBits:
        X = self._as_rows(X)
        # Names first, since other columns would explain any odd cell.
        names = getattr(self, "feature_names_in_", None)
        if isinstance(X, Table):
            if names is not None and X.columns is not None and X.columns != tuple(names):
                raise ValueError(
                    "X's columns differ from the model's, in names or in order. Read it with "
                    "columns=model.feature_names_in_."
                )
        elif hasattr(X, "columns") and (names is None or column_names(X) != tuple(names)):
            validate_data(self, X, skip_check_array=True, reset=False)
            if names is not None and column_names(X):
                raise ValueError("X's columns differ from the model's, in names or in order.")
            if self._labels and _whole_labels(X) not in (None, self._labels):
                warnings.warn(
                    f"X's columns are labelled {listing(list(X.columns))}, but those of fit were "
                    f"{listing(self._labels)}. They are matched by position; use text as names.",
                    stacklevel=3,
                )
        rows = self._read(X, missing)
        lacks_names = names is not None and not hasattr(X, "columns")
        width = rows.bits.shape[1] if self._schema is None else self.n_features_in_
        if lacks_names or width != self.n_features_in_:
            validate_data(self, np.empty((0, width)), skip_check_array=True, reset=False)
        return rows

    def _saved_state(self) -> Fields:
        """All that `fit` learned. The names are the model file's: see docs/format.md."""
        names = self.feature_names_in_.tolist() if hasattr(self, "feature_names_in_") else None
        schema = None if self._schema is None else saved_schema(self._schema)
        return {
            "width": self.n_features_in_,
            "names": names,
            "schema": schema,
            "column_labels": self._labels,
            "origin": self._origin and self._origin._asdict(),
        }

    def _restore(self, fields: Fields) -> None:
        """Undo `_saved_state`, trusting nothing."""
        self.n_features_in_ = check_count(fields["width"], "width", 1)
        if (names := fields["names"]) is not None:
            if not all(isinstance(name, str) for name in names):
                raise ValueError("a column's name is not text")
            self.feature_names_in_ = check_length(np.array(names, object), fields["width"])
        schema = fields.get("schema")
        self._schema = None if schema is None else restored_schema(schema, self.n_features_in_)
        self._labels = tuple(map(int, fields.get("column_labels") or ())) or None
        self._origin = None
        if (origin := fields.get("origin")) is not None:
            self._origin = Origin(**origin)
            check_choice(self._origin.kind, "origin", ("baskets", "molecules"))

    def _check_layout(self, width: int, levels: Levels | None) -> None:
        """That restored rows, of this many bits, are those which the columns give."""
        expected = self.n_features_in_ if self._schema is None else self._schema.layout.width
        if width != expected or not same_levels(levels, self._levels):
            raise ValueError("the rows do not suit the width or the levels of the columns")

    def _summary(self) -> dict[str, str]:
        """The model in a few labelled lines, at no cost."""
        columns = f"{self.n_features_in_:,}"
        if self._schema is not None:
            columns += f" ({len(self._schema.columns):,} with levels)"
        elif (origin := self._origin) is not None:
            morgan = f"Morgan fingerprints of radius {origin.radius}"
            columns += f" ({morgan if origin.kind == 'molecules' else 'items'})"
        return {"model": type(self).__name__, "columns": columns}

    def _rows_summary(self, data: Observations) -> dict[str, str]:
        rows = f"{len(data.row_weights):,} ({len(data.patterns):,} distinct)"
        return {"model": "", "rows": rows} | BinaryEstimator._summary(self)


class KernelEstimator(BinaryEstimator):
    kernel: Kernel | Literal["auto"]
    missing: Missing

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.missing == "marginalize"
        return tags

    def _named_kernel(self, X: MatrixLike, schema: Schema | None) -> Kernel | None:
        """None for "auto"."""
        if isinstance(self.kernel, Kernel):
            names = column_names(X)
            return self.kernel._for_columns(schema.column_names if schema and names else names)
        if not (isinstance(self.kernel, str) and self.kernel == "auto"):
            raise ValueError(
                f"kernel must be 'auto' or a kernel from walshkde.kernels, not {self.kernel!r}."
            )
        return None

    def _remember_fit(
        self, X: MatrixLike, schema: Schema | None, kernel: Kernel, tuner: LeaveOneOutTuner
    ) -> None:
        self._remember_columns(X, schema)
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
        return self._rows_summary(data) | more | {"kernel": self.kernel_._summary()}


def _whole_labels(X: MatrixLike) -> tuple[int, ...] | None:
    labels: Any = getattr(X, "columns", None)
    return tuple(labels.tolist()) if getattr(labels, "inferred_type", "") == "integer" else None


def _allows_gaps(missing: Missing) -> bool:
    check_choice(missing, "missing", ("raise", "marginalize"))
    return missing == "marginalize"


def require_y(estimator: BinaryEstimator, y: Any) -> Any:
    if y is None:
        name = type(estimator).__name__
        raise ValueError(f"{name} requires y to be passed, but the target y is None.")
    labels = np.asarray(y, object if isinstance(y, list | tuple) else None)
    if labels.dtype.kind in "fO":
        absent = getattr(sys.modules.get("pandas"), "NA", None)
        for place, label in enumerate(labels.ravel().tolist()):
            if label is None or label is absent or label != label:
                shown = "NaN" if isinstance(label, float) else excerpt(label)
                row = place // (labels.size // len(np.atleast_1d(labels)))
                raise ValueError(f"y holds {shown} at row {row}. Drop the rows without a label.")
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
