"""Training rows as fields of a model file. The names are those of docs/format.md."""

from typing import Any

import numpy as np

from .._data import (
    MAX_LEVELS,
    BitMatrix,
    Levels,
    MaskedBits,
    Observations,
    check_level_counts,
    check_weights,
)
from .._utils import check_indices, check_length, check_range

Fields = dict[str, Any]


def saved_rows(data: Observations) -> Fields:
    return {
        "pattern_width": data.patterns.shape[1],
        "patterns": data.patterns.to_packed(),
        "gaps": None if data.gaps is None else data.gaps.to_packed(),
        "pattern_of_row": data.pattern_of_row,
        "row_weights": data.row_weights,
        "units": data.units,
        "levels": None if data.levels is None else _saved_levels(data.levels),
    }


def restored_rows(fields: Fields) -> Observations:
    bits, gaps = BitMatrix.from_packed(fields["patterns"], fields["pattern_width"]), None
    if fields["gaps"] is not None:
        gaps = BitMatrix.from_packed(fields["gaps"], bits.shape[1])
        if gaps.shape != bits.shape or (gaps._words & bits._words).any():
            raise ValueError("the gaps do not suit the rows")
    levels = None
    if fields.get("levels") is not None:
        levels = _restored_levels(fields["levels"])
        _check_rows(MaskedBits(bits, gaps), levels)
    # Collapsed again, so that the file need not follow the engine's order of rows.
    data = Observations.of(MaskedBits(bits, gaps), levels=levels)
    rows = data.pattern_of_row[check_indices(fields["pattern_of_row"], len(bits))]
    weights = check_weights(check_length(fields["row_weights"], len(rows)), len(rows))
    if (units := fields.get("units")) is not None:
        units = check_length(check_range(units, "units", 1e-200, 1e100), len(rows))
    return data.with_rows(rows, weights, units)


def same_levels(first: Levels | None, second: Levels | None) -> bool:
    if first is None or second is None:
        return first is second
    pairs = zip(_saved_levels(first).values(), _saved_levels(second).values(), strict=True)
    return all(np.array_equal(*pair) for pair in pairs)


def _saved_levels(levels: Levels) -> Fields:
    ordered = levels.ordered.astype(np.uint8)
    return {"counts": levels.counts, "ordered": ordered, "codes": levels.codes}


def _restored_levels(fields: Fields) -> Levels:
    counts = check_indices(fields["counts"] - 1, MAX_LEVELS) + 1
    check_level_counts(counts[counts > 2].tolist())
    codes = check_length(check_indices(fields["codes"], MAX_LEVELS), int(counts.sum()))
    levels = Levels(counts, check_length(fields["ordered"], len(counts)) > 0, codes)
    places = np.repeat(levels.level_starts[:-1], counts) + codes
    if np.any(codes >= np.repeat(counts, counts)) or len(np.unique(places)) < len(places):
        raise ValueError("the codes do not suit the levels")
    return levels


def _check_rows(rows: MaskedBits, levels: Levels) -> None:
    """Only rows with one level or one whole gap in each column come through decoding unchanged."""
    if rows.bits.shape[1] != levels.width or not np.array_equal(
        levels.encode(levels.decode(rows)).features._words, rows.features._words
    ):
        raise ValueError("the rows do not suit the levels")
