"""The user's rows and columns. Input becomes bits once, here."""

# ruff: noqa: F401
# mypy: implicit-reexport
from .baskets import BASKETS, Catalogue, sorted_items
from .bit_matrix import BitMatrix, MaskedBits
from .cells import pack_cells
from .containers import KINDS, Container, like_frame
from .decisions import Decisions
from .declarations import LevelOption
from .level_column import MAX_LEVELS, LevelColumn, check_level_counts
from .levels import GAP_CODE, Levels
from .matrices import as_rows
from .observations import LabelledObservations, Observations
from .packing import column_names, is_signed, with_gaps_filled
from .reference import Pairing, QuerySet, ReferenceSet
from .schema import Schema, learn_schema
from .sources import source_of
from .table import Origin, Table
from .texts import NumberedTexts, Texts
from .weights import Weighting, are_counts, check_weights, to_effective_size
