from collections.abc import Callable
from typing import TypeAlias, overload

from ._utils.types import Array, Floats, Ints, Words

compiler: str
MAX_SCAN_COLUMNS: int
SAW_ZERO: int
SAW_MINUS_ONE: int
SAW_GAP: int
SAW_OTHER: int

# The fields are named in _data/reference.py.
Pairing: TypeAlias = tuple[Floats, Ints | None, Floats | None, Floats | None]

class Job:
    threads: int
    def __init__(self, threads: int, progress: Callable[[float], None] | None, /) -> None: ...

class Bits:
    def __init__(self, words: Words, columns: int, /) -> None: ...

class Conjunctions:
    def __init__(self, columns: int, members: Ints, /) -> None: ...
    def expand(self, rows: Bits, job: Job, /) -> Words: ...

class ReferenceIndex:
    @overload
    def __init__(self, bits: Bits, job: Job, /) -> None: ...
    @overload
    def __init__(self, bits: Bits, conjunctions: Conjunctions, job: Job, /) -> None: ...

class BilinearForm:
    def __init__(
        self,
        reference: ReferenceIndex,
        query_width: int,
        query_features: Array,
        reference_features: Array,
        values: Floats,
        frequent: Ints,
        /,
    ) -> None: ...

class Screen:
    def __init__(self, bits: Bits, costs: Floats, job: Job, /) -> None: ...
    def sums(
        self, queries: Bits, pairing: Pairing, few_survive: bool, job: Job, /
    ) -> tuple[Floats, Floats, int]: ...

class Histograms:
    starts: Ints
    distances: Array
    weights: Floats
    def geometric_sums(self, ratio: float, job: Job, /) -> tuple[Floats, Floats]: ...

def supported_isas() -> list[str]: ...
def select_isa(name: str, /) -> None: ...
def active_isa() -> str: ...
def pack(cells: Array, threshold: float | None, job: Job, /) -> tuple[Words, Array]: ...
def pack_entries(starts: Array, indices: Array, chosen: Bits, columns: int, /) -> Words: ...
def transpose(bits: Bits, job: Job, /) -> Words: ...
def column_sums(bits: Bits, weights: Floats, job: Job, /) -> Floats: ...
def distinct_rows(bits: Bits, job: Job, /) -> tuple[Ints, Ints]: ...
def find_rows(sorted: Bits, queries: Bits, job: Job, /) -> Ints: ...
def try_transform_rows(array: Array, job: Job, /) -> bool: ...
def transform(array: Array, length: int, inner: int, job: Job, /) -> None: ...
def smooth_others(factors: Floats, weights: Floats, job: Job, /) -> Floats: ...
def count_others(factors: Floats, weights: Floats, pull: Floats, job: Job, /) -> Floats: ...
def cycles_per_pair(shares: Floats, /) -> float: ...
def bit_product(bits: ReferenceIndex, vectors: Floats, job: Job, /) -> Floats: ...
def transposed_bit_product(bits: ReferenceIndex, vectors: Floats, job: Job, /) -> Floats: ...
def pair_scores(
    form: BilinearForm, mask: BilinearForm | None, queries: Bits, job: Job, /
) -> Floats: ...
def pair_sums(
    form: BilinearForm,
    mask: BilinearForm | None,
    logistic: bool,
    queries: Bits,
    pairing: Pairing,
    job: Job,
    /,
) -> tuple[Floats, Floats]: ...
def rough_sums(
    form: BilinearForm, queries: Bits, pairing: Pairing, draws: int, seed: int, job: Job, /
) -> tuple[Floats, Ints]: ...
def neighbor_moments(
    form: BilinearForm, queries: Bits, neighbors: Ints, coefficients: Floats, job: Job, /
) -> Floats: ...
def scan_histograms(
    reference: Bits, queries: Bits, weights: Floats, own_rows: Ints | None, job: Job, /
) -> Histograms: ...
def product_histograms(
    reference: ReferenceIndex, queries: Bits, weights: Floats, own_rows: Ints | None, job: Job, /
) -> Histograms: ...
def sum_over_rows(columns: Bits, terms: Ints, values: Floats, job: Job, /) -> Floats: ...
def sum_over_terms(columns: Bits, terms: Ints, values: Floats, job: Job, /) -> Floats: ...
def strongest_terms(
    columns: Bits, weights: Floats | None, order: int, floor: float, limit: int, job: Job, /
) -> tuple[Ints, Floats]: ...
def xor_sums(table: Floats, sources: Ints, weights: Floats, cells: Ints, job: Job, /) -> Floats: ...
def radial_product(a: Floats, b: Floats, distances: Ints, job: Job, /) -> Floats: ...
def sum_out(table: Floats, cells: Ints, gaps: Ints, job: Job, /) -> tuple[Floats, Floats]: ...
def symmetric_sums(
    form: BilinearForm,
    mask: BilinearForm | None,
    rows: Bits,
    pairing: Pairing,
    ceiling: float,
    job: Job,
    /,
) -> Floats: ...
def pair_expectations(
    form: BilinearForm,
    mask: BilinearForm | None,
    queries: Bits,
    pairing: Pairing,
    gains: Floats,
    first_feature: int,
    job: Job,
    /,
) -> tuple[Floats, Floats]: ...
def strongest_interactions(
    columns: Bits, responses: Bits, order: int, limit: int, job: Job, /
) -> tuple[Ints, Floats, Floats]: ...
def grow_forest(rows: Bits, price: float, two_parents: bool, job: Job, /) -> Ints: ...
def tree_gap_sums(
    tree: tuple[Ints, Ints, Floats],
    reference: tuple[Bits, ReferenceIndex, Array],
    queries: Bits,
    gaps: Bits,
    pairing: Pairing,
    fill: bool,
    job: Job,
    /,
) -> tuple[Floats, Floats]: ...
def tree_gap_draws(
    tree: tuple[Ints, Ints, Floats],
    reference: tuple[Bits, ReferenceIndex, Array],
    queries: Bits,
    gaps: Bits,
    pairing: Pairing,
    count: int,
    uniforms: Floats,
    job: Job,
    /,
) -> tuple[Floats, Array]: ...
def join_histograms(parts: list[Histograms], /) -> Histograms: ...

# The fields are those of cpp/core/trees/level_messages.hpp.
LevelTree: TypeAlias = tuple[Ints, Ints, Ints, Ints, Floats]

def scores_to_shares(scores: Floats, pairing: Pairing, job: Job, /) -> Floats: ...
def add_gap_scores(
    scores: Floats, tree: LevelTree, reference: Array, queries: Array, job: Job, /
) -> None: ...
def level_gap_chances(
    shares: Floats, tree: LevelTree, reference: Array, queries: Array, job: Job, /
) -> Floats: ...
def draw_level_gaps(
    sources: Ints, uniforms: Floats, tree: LevelTree, reference: Array, queries: Array, job: Job, /
) -> Array: ...

class Design:
    def __init__(self, columns: Bits, gaps: Bits | None, fills: Floats, /) -> None: ...

def solve_logistic(
    design: Design,
    values: Bits,
    skipped: Bits | None,
    held_out: Bits | None,
    weights: Floats,
    reals: Array,
    centres: Floats,
    ridges: Floats,
    excluded: Ints,
    penalties: Floats,
    tolerance: float,
    most_candidates: int,
    most_rounds: int,
    job: Job,
    /,
) -> tuple[Floats, Floats, Array, Ints, Floats]: ...
def pooled_features(
    values: Bits,
    shares: Array,
    removed: Array,
    ones: Floats,
    totals: Floats,
    context: Floats,
    weights: Floats,
    targets: Ints,
    features: int,
    job: Job,
    /,
) -> Array: ...

class ChainReference:
    def __init__(
        self,
        columns: Bits,
        weights: Floats,
        counts: Ints,
        ordered: Array,
        level_weights: Floats,
        likeness: Floats,
        order: Ints,
        kernels: Floats,
        for_draws: bool,
        /,
    ) -> None: ...

class Chain:
    def __init__(
        self,
        reference: ChainReference,
        frequencies: Floats,
        coefficients: Floats,
        term_starts: Ints,
        term_targets: Ints,
        term_values: Floats,
        /,
    ) -> None: ...

def chain_shares(
    reference: ChainReference, queries: Bits, own: Ints, kept: Floats, job: Job, /
) -> Array: ...
def chain_log_probabilities(chain: Chain, queries: Bits, job: Job, /) -> Floats: ...
def chain_draws(chain: Chain, uniforms: Floats, job: Job, /) -> Array: ...
def split_cells(
    text: str, delimiter: str, lines: int, fields: int, /
) -> tuple[Array, list[str]] | None: ...
def to_tanimoto(
    shared: Floats, query_sizes: Floats, row_sizes: Floats, unknown: Floats | None, job: Job, /
) -> None: ...
def largest_places(values: Floats, count: int, job: Job, /) -> Ints: ...
