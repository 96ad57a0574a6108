"""Whether two batches of rows come from one distribution."""

import sys
from typing import Any, NamedTuple

import numpy as np

from .._data import (
    LevelOption,
    MaskedBits,
    Observations,
    Table,
    as_rows,
    column_names,
    learn_schema,
    source_of,
)
from .._engine.bit_products import BitProducts
from .._utils import (
    Floats,
    MatrixLike,
    Seed,
    Verbosity,
    batches,
    check_count,
    in_portions,
    running,
)
from .base import tuning_generator

# Pairs are taken within random blocks of at most about this many distinct rows.
_BLOCK_ROWS = 4000
_MOST_PERMUTATIONS = 20_000
# The local kernel falls by this many nats over the typical distance between rows.
_LOCAL_DECAY = 4.0


class TwoSampleResult(NamedTuple):
    """What `two_sample_test` returns.

    Attributes
    ----------
    statistic : float
        The largest of three kernels' discrepancies, in standard deviations of its permutations.
    pvalue : float
    """

    statistic: float
    pvalue: float


def two_sample_test(
    A: MatrixLike,
    B: MatrixLike,
    *,
    n_permutations: int = 999,
    binarize: float | None = None,
    categorical: LevelOption = None,
    n_jobs: int | None = None,
    random_state: Seed = None,
    verbose: Verbosity = "auto",
) -> TwoSampleResult:
    """Test whether two batches of independent rows come from one distribution.

    It permutes the rows between the batches, and measures their maximum mean discrepancy under
    three kernels: for the columns' frequencies, for pairs of columns, and for neighbourhoods.

    Parameters
    ----------
    A, B : array-like, frame or sparse matrix of shape (n_rows, n_features)
        With the same columns. NaN marks a gap; batches that differ in their gaps may be told apart.
    n_permutations : int
        At most 20,000. The least possible p-value is 1 / (n_permutations + 1).
    binarize
        As for `BinaryKDE`.
    categorical
        As for `BinaryKDE`.
    n_jobs
        As for `BinaryKDE`.
    verbose
        As for `BinaryKDE`.
    random_state : int, Generator or RandomState, optional
        The result is repeatable without it too.

    Returns
    -------
    TwoSampleResult
        With `statistic` and `pvalue`.

    See Also
    --------
    BinaryOutlierDetector : Which single rows do not belong.

    Examples
    --------
    >>> two_sample_test([[0, 0], [1, 1]] * 20, [[0, 1], [1, 0]] * 20).pvalue
    0.001
    """
    if check_count(n_permutations, "n_permutations", 1) > _MOST_PERMUTATIONS:
        raise ValueError(f"n_permutations must be at most {_MOST_PERMUTATIONS:,}.")
    rng = tuning_generator(random_state)
    with running(n_jobs, verbose, "Comparing"):
        rows, first_size = _pooled(A, B, binarize, categorical)
        pooled = Observations.of(rows)
        # Each block gets its share of both batches, and rows are permuted within their block.
        sides = np.split(np.arange(len(rows.bits)), [first_size])
        count = 1 if len(pooled.patterns) <= _BLOCK_ROWS else -(-len(rows.bits) // _BLOCK_ROWS)
        blocks = list(zip(*(np.array_split(rng.permutation(s), count) for s in sides), strict=True))
        sums = np.zeros((3, 1 + n_permutations))
        for first, second in in_portions([pair for pair in blocks if min(map(len, pair))]):
            block = pooled.only(np.append(first, second))
            sums += _discrepancies(block, len(first), n_permutations, rng)
    spreads = sums.std(axis=1, keepdims=True)
    varies = spreads > 1e-9 * np.abs(sums).max(axis=1, keepdims=True) + 1e-12
    scaled = np.where(varies, sums - sums.mean(axis=1, keepdims=True), 0) / (spreads + ~varies)
    largest = scaled.max(axis=0)
    return TwoSampleResult(float(largest[0]), float(np.mean(largest >= largest[0] - 1e-6)))


def _pooled(
    A: MatrixLike, B: MatrixLike, binarize: float | None, categorical: LevelOption
) -> tuple[MaskedBits, int]:
    """A's rows and then B's, and how many A has."""
    if all(isinstance(X, list | tuple) and X and isinstance(X[0], set | frozenset) for X in (A, B)):
        both = as_rows([*A, *B])
        A, B = both[: len(A)], both[len(A) :]
    A, B = as_rows(A), as_rows(B)
    first, second = source_of(A), source_of(B)
    if first.width != second.width:
        raise ValueError(f"A has {first.width} columns, but B has {second.width}.")
    if first.names and second.names and column_names(A) != column_names(B):
        raise ValueError("A and B must have the same columns, in the same order.")
    if min(first.rows, second.rows) < 2:
        raise ValueError(f"A and B need two rows each, but have {first.rows} and {second.rows}.")
    if categorical is None and not any(getattr(X, "texts", None) for X in (A, B)):
        parts = [MaskedBits.read(X, binarize, allow_gaps=True) for X in (A, B)]
        return MaskedBits.stacked(parts), first.rows
    if type(first) is not type(second):
        raise ValueError("With levels, A and B must be the same kind of frame, table or array.")
    both = _stacked(first.X, second.X)
    return learn_schema(both, categorical, None, binarize, allow_gaps=True)[0], first.rows


def _stacked(A: Any, B: Any) -> Any:
    library = type(A).__module__.partition(".")[0]
    if isinstance(A, Table):
        # A column may have shown its levels in only one of the files.
        places = A.texts.keys() | B.texts.keys()
        return Table._stacked([table._with_texts(places) for table in (A, B)])
    if library == "pandas":
        return sys.modules[library].concat([A, B], ignore_index=True)
    if library == "polars":
        return sys.modules[library].concat([A, B], how="vertical_relaxed")
    return sys.modules["scipy.sparse"].vstack([A, B]) if library == "scipy" else np.vstack([A, B])


def _discrepancies(
    block: Observations, first_size: int, permutations: int, rng: np.random.Generator
) -> Floats:
    """At [kernel, split]: the sum over pairs of rows of the kernel times both their signs.

    The first split is the true one. A sign is 1 in the first batch and 0 in the second, centred.
    """
    reference, share = block.reference, first_size / len(block.row_weights)
    counts = reference.weights.astype(np.int64)
    firsts = np.vstack(
        [
            np.bincount(block.reference_rows[:first_size], minlength=len(counts)),
            rng.multivariate_hypergeometric(counts, first_size, permutations, method="marginals"),
        ]
    )
    signs = firsts - share * counts
    squares = firsts * (1 - share) ** 2 + (counts - firsts) * share**2
    rows, means = MaskedBits(reference.rows, reference.gaps), reference.frequencies
    products, parts = BitProducts.of(rows), list(batches(len(counts), len(counts) + len(means)))

    def centred(batch: slice) -> Floats:
        some = rows.pick(batch)
        return np.where(some.gap_cells(), 0, some.bits.toarray() - means)

    lengths = np.concatenate([np.sum(centred(batch) ** 2, axis=1) for batch in parts])
    typical = max(2 * np.average(lengths, weights=counts), 1e-12)
    sums = np.zeros((3, len(signs)))
    for batch in in_portions(parts):
        inner = products.sums(-(cells := centred(batch)) * means, cells)
        local = np.exp((2 * inner - lengths - lengths[batch, None]) * (_LOCAL_DECAY / typical))
        for total, kernel in zip(sums, (inner, inner**2, local), strict=True):
            total += np.einsum("sr,sr->s", signs[:, batch], signs @ kernel.T)
            total -= squares[:, batch] @ kernel[:, batch].diagonal()
    return sums
