"""The user's columns, some with levels, to bits and back."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._utils import (
    Array,
    Bools,
    Floats,
    Ints,
    MatrixLike,
    PicklesFields,
    batches,
    cached_property,
    check_size,
)
from .bit_matrix import BitMatrix, MaskedBits
from .containers import Chosen, Container, frame_like
from .declarations import LevelOption, declarations
from .level_column import LevelColumn, Unknown, check_level_counts
from .levels import GAP_CODE, Levels
from .packing import is_sparse
from .sources import Source, source_of
from .table import Table
from .weights import check_weights


@dataclass(frozen=True, eq=False)
class Schema(PicklesFields):
    """A position is a column of X. A schema column is the same, except that a one-hot group is one,
    which stands where its leftmost member does.
    """

    container: Container
    # Those with levels, from left to right. The others are binary.
    columns: tuple[LevelColumn, ...]
    # For each of them, the code of each level.
    codes: tuple[Ints, ...]
    # Whether the kernels take the rows as plain bits.
    binary: bool

    @property
    def width(self) -> int:
        return len(self.container.dtypes)

    @property
    def levels(self) -> Levels | None:
        return None if self.binary else self.layout

    @cached_property
    def layout(self) -> Levels:
        count = int(self.column_of_position.max()) + 1
        counts, ordered = np.full(count, 2), np.zeros(count, bool)
        counts[self._numbers] = [len(column.levels) for column in self.columns]
        ordered[self._numbers] = [column.ordered for column in self.columns]
        starts = np.cumsum(counts) - counts
        codes = np.arange(counts.sum()) - np.repeat(starts, counts)
        for number, own in zip(self._numbers, self.codes, strict=True):
            codes[starts[number] : starts[number] + len(own)] = own
        return Levels(counts, ordered, codes)

    @cached_property
    def column_of_position(self) -> Ints:
        leftmost = np.arange(self.width)
        for column in self.columns:
            leftmost[list(column.positions)] = min(column.positions)
        return np.unique(leftmost, return_inverse=True)[1]

    @cached_property
    def keys(self) -> list[Any]:
        """Each position's name, or its number if they have no names."""
        labels = self.container.labels
        named = labels and all(isinstance(label, str) for label in labels)
        return list(labels if labels and named else range(self.width))

    @cached_property
    def column_names(self) -> tuple[str, ...]:
        """A group goes by its leftmost member."""
        leftmost = np.unique(self.column_of_position, return_index=True)[1]
        return tuple(str(self.keys[position]) for position in leftmost)

    def named(self, names: Iterable[str]) -> "Schema":
        return replace(self, container=replace(self.container, labels=tuple(names)))

    def key(self, column: LevelColumn) -> Any:
        keys = tuple(self.keys[position] for position in column.positions)
        return keys if column.is_group else keys[0]

    def options(self) -> dict[str, Any]:
        """The `categorical` and `ordered` that declare these columns."""
        listed = {self.key(c): None if c.is_group else list(c.levels) for c in self.columns}
        ordered = [self.key(column) for column in self.columns if column.ordered]
        return {"categorical": listed or None, "ordered": ordered or None}

    def only(self, positions: Ints) -> "tuple[Schema, Ints]":
        """The schema of these positions in this order, and its columns' numbers in this one."""
        moved = {int(old): new for new, old in enumerate(positions)}
        kept = []
        for column, codes in zip(self.columns, self.codes, strict=True):
            if places := tuple(moved[j] for j in column.positions if j in moved):
                if len(places) < len(column.positions):
                    raise ValueError(
                        f"The one-hot group {self.key(column)!r} is one column: take all or none."
                    )
                kept.append((replace(column, positions=places), codes))
        kept.sort(key=lambda pair: min(pair[0].positions))
        schema = Schema(
            self.container.only(positions),
            tuple(column for column, _ in kept),
            tuple(codes for _, codes in kept),
            self.binary,
        )
        return schema, np.array(list(dict.fromkeys(self.column_of_position[positions])), np.int64)

    def spread(self, shares: Floats) -> Floats:
        """From a share for each schema column to one for each position."""
        return np.asarray((shares / np.bincount(self.column_of_position))[self.column_of_position])

    def read(
        self, source: Source, binarize: float | None, *, allow_gaps: bool, unknown: Unknown
    ) -> MaskedBits:
        places = (column.read(source, unknown) for column in self.columns)
        return self._encode(source, places, binarize, allow_gaps)

    def write(self, bits: Array) -> Any:
        """Rows of unpacked bits without gaps, in the container of the training rows."""
        return self.container.write(*self._decode(bits))

    def write_columns(self, bits: Array) -> list[Array]:
        """The same as an array for each position."""
        cells, chosen = self._decode(bits)
        columns = list(cells.T)
        for position, (levels, places) in chosen.items():
            columns[position] = levels[places]
        return columns

    @cached_property
    def probability_names(self) -> list[str]:
        names = [[name] for name in self.column_names]
        for column, number in zip(self.columns, self._numbers, strict=True):
            names[number] = (
                [str(key) for key in self.key(column)]
                if column.is_group
                else [f"{self.key(column)}={level}" for level in column.levels]
            )
        return [name for own in names for name in own]

    def probabilities(self, X: MatrixLike, rows: MaskedBits, chances: Floats) -> Any:
        """A column for each level and each binary column, in a container like X.

        `rows` is X in bits, and `chances` has a number for each gap bit in row order.
        """
        if is_sparse(X):
            from scipy import sparse

            kind = sparse.csr_array if isinstance(X, sparse.sparray) else sparse.csr_matrix
            parts = [kind(part) for part in self._probabilities(rows, chances)]
            return sparse.vstack(parts, format="csr")
        numbers = np.concatenate(list(self._probabilities(rows, chances)))
        library = source_of(X).container().kind if hasattr(X, "columns") else "array"
        return frame_like(X, library, self.probability_names, numbers)

    @cached_property
    def _numbers(self) -> Ints:
        """The schema columns that have levels."""
        return self.column_of_position[[column.positions[0] for column in self.columns]]

    @cached_property
    def _binary_positions(self) -> Ints:
        return np.flatnonzero(~np.isin(self.column_of_position, self._numbers))

    @cached_property
    def _binary_bits(self) -> Ints:
        return self.layout.starts[self.column_of_position[self._binary_positions]]

    def _encode(
        self, source: Source, places: Iterable[Ints], binarize: float | None, allow_gaps: bool
    ) -> MaskedBits:
        width, starts = self.layout.width, self.layout.starts
        check_size(source.rows, width)
        bits, gaps = np.zeros((2, source.rows, -(-width // 64)), np.uint64)
        if len(self._binary_positions) and source.rows:
            binary = source.bits(self._binary_positions, binarize, allow_gaps)
            bits = _widened(binary.bits, self._binary_bits, width)
            if binary.gaps is not None:
                gaps = _widened(binary.gaps, self._binary_bits, width)
        for column, codes, number, own in zip(
            self.columns, self.codes, self._numbers, places, strict=True
        ):
            if not allow_gaps:
                column.refuse_gaps(source, own)
            # An unseen level comes after the last, and a gap is at -1.
            _put(bits, gaps, np.append(codes, GAP_CODE)[own], starts[number], len(codes))
        return MaskedBits.of_words(bits, gaps if gaps.any() else None, width)

    def _decode(self, bits: Array) -> tuple[Array, Chosen]:
        cells, chosen = np.zeros((len(bits), self.width), np.uint8), {}
        cells[:, self._binary_positions] = bits[:, self._binary_bits]
        for column, codes, number in zip(self.columns, self.codes, self._numbers, strict=True):
            own = bits[:, self.layout.starts[number] : self.layout.starts[number + 1]]
            places = np.argsort(codes)[own[:, 0] if len(codes) == 2 else own.argmax(axis=1)]
            if column.is_group:
                cells[np.arange(len(bits)), np.array(column.positions)[places]] = 1
            else:
                chosen[column.positions[0]] = column.array, places
        return cells, chosen

    @cached_property
    def _probability_bits(self) -> tuple[Ints, Bools]:
        """The bit behind each column of `probabilities`, and whether that is its complement."""
        layout = self.layout
        columns = np.repeat(np.arange(len(layout)), layout.counts)
        lone = layout.counts[columns] == 2
        bits = layout.starts[columns] + np.where(lone, 0, layout.codes)
        shown = np.isin(columns, self._numbers) | (layout.codes == 1)
        return bits[shown], (lone & (layout.codes == 0))[shown]

    def _probabilities(self, rows: MaskedBits, chances: Floats) -> Iterator[Floats]:
        (bits, complement), done = self._probability_bits, 0
        for batch in batches(max(len(rows.bits), 1), len(bits)):
            cells = rows.bits[batch].toarray().astype(np.float64)
            if rows.gaps is not None:
                gaps = rows.gaps[batch].toarray() > 0
                cells[gaps] = chances[done : (done := done + int(gaps.sum()))]
            yield np.where(complement, 1 - cells[:, bits], cells[:, bits])


def learn_schema(
    X: MatrixLike,
    categorical: LevelOption,
    ordered: LevelOption,
    binarize: float | None,
    *,
    allow_gaps: bool,
    sample_weight: Any = None,
) -> tuple[MaskedBits, Schema | None]:
    """X in bits, and its schema unless no column has levels."""
    if categorical is not None or ordered is not None or (isinstance(X, Table) and X.texts):
        source = source_of(X)
        if source.rows == 0:
            raise ValueError(f"X has 0 samples (shape={source.X.shape}); at least one is needed.")
        if declared := declarations(source, categorical, ordered):
            weights = check_weights(sample_weight, source.rows)
            learned = [LevelColumn.learn(source, *item, weights) for item in declared.items()]
            counts = [len(column.levels) for column, _ in learned]
            check_level_counts(counts)
            binary = set(counts) == {2}
            codes = tuple(
                np.arange(count) if binary or column.ordered else _codes(places, count, weights)
                for (column, places), count in zip(learned, counts, strict=True)
            )
            columns, places = zip(*learned, strict=True)
            schema = Schema(source.container(), columns, codes, binary)
            return schema._encode(source, places, binarize, allow_gaps), schema
    return MaskedBits.read(X, binarize, allow_gaps=allow_gaps), None


def _codes(places: Ints, count: int, weights: Floats) -> Ints:
    """From the commonest level on, and then by first appearance: names play no part."""
    rows = np.flatnonzero((places != GAP_CODE) & (weights > 0))
    firsts = np.full(count, len(places))
    np.minimum.at(firsts, places[rows], rows)
    return np.argsort(np.lexsort((firsts, -np.bincount(places[rows], weights[rows], count))))


def _widened(narrow: BitMatrix, places: Ints, width: int) -> Array:
    columns = np.zeros((width, -(-len(narrow) // 64)), np.uint64)
    columns[places] = narrow._transposed()._words
    return BitMatrix._of(columns, len(narrow))._transposed()._words


def _put(bits: Array, gaps: Array, codes: Ints, start: int, count: int) -> None:
    """Set one column's bits in packed rows."""
    lone = count == 2
    rows = np.flatnonzero(codes >= lone)
    places = start + codes[rows] - lone
    bits[rows, places >> 6] |= np.uint64(1) << (places & 63).astype(np.uint64)
    if (absent := codes == GAP_CODE).any():
        first, offset = divmod(int(start), 64)
        mask = BitMatrix(np.arange(offset + count - lone)[np.newaxis] >= offset)._words
        gaps[absent, first : first + mask.shape[1]] |= mask
