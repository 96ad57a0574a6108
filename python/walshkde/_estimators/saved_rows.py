"""Training rows as fields of a model file. The names are those of docs/format.md."""

from typing import Any

from .._data import BitMatrix, MaskedBits, Observations, check_weights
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
    }


def restored_rows(fields: Fields) -> Observations:
    bits, gaps = BitMatrix.from_packed(fields["patterns"], fields["pattern_width"]), None
    if fields["gaps"] is not None:
        gaps = BitMatrix.from_packed(fields["gaps"], bits.shape[1])
        if gaps.shape != bits.shape or (gaps._words & bits._words).any():
            raise ValueError("the gaps do not suit the rows")
    # Collapsed again, so that the file need not follow the engine's order of rows.
    data = Observations.of(MaskedBits(bits, gaps))
    rows = data.pattern_of_row[check_indices(fields["pattern_of_row"], len(bits))]
    weights = check_weights(check_length(fields["row_weights"], len(rows)), len(rows))
    if (units := fields.get("units")) is not None:
        units = check_length(check_range(units, "units", 1e-200, 1e100), len(rows))
    return data.with_rows(rows, weights, units)
