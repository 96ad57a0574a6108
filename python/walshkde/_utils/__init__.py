"""Types, errors, checks, limits, progress and signed logarithms."""

# ruff: noqa: F401
# mypy: implicit-reexport
from .checks import (
    check_choice,
    check_column,
    check_count,
    check_indices,
    check_length,
    check_number,
    check_range,
    excerpt,
    listing,
)
from .errors import (
    CopiedRowsWarning,
    DuplicateRowsWarning,
    InvalidKernelError,
    NegativeEstimateWarning,
    StagedSearchWarning,
)
from .lazy import Memo, PicklesFields, cached_property, require_extra
from .limits import MAX_COLUMNS, MAX_MODEL_GIB, MAX_ROWS, batches, check_size
from .risk_value import Risk
from .runtime import in_portions, job, portion, report, running, show_config, thread_count
from .signed import Signed, draw_places, exp, log
from .types import Array, Bools, Floats, Ints, MatrixLike, Seed, Verbosity, Words
