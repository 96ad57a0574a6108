"""The sizes past which input is refused before anything is allocated. See docs/limits.md."""

from collections.abc import Iterator

MAX_COLUMNS = 1 << 22
MAX_ROWS = 2**31 - 2
MAX_PACKED_GIB = 16
MAX_MODEL_GIB = 64


def check_size(rows: int, columns: int) -> None:
    for count, limit, what in (columns, MAX_COLUMNS, "columns"), (rows, MAX_ROWS, "rows"):
        if count > limit:
            raise ValueError(f"X has {count:,} {what}, and the limit is {limit:,}.")
    if (size := rows * -(-columns // 64) * 8 / 2**30) > MAX_PACKED_GIB:
        raise ValueError(
            f"X would take {size:,.0f} GiB at one bit a cell, and the limit is {MAX_PACKED_GIB}. "
            "Score it in parts."
        )


def batches(rows: int, width: int, cells: int = 1 << 22) -> Iterator[slice]:
    """Ranges of rows with at most this many cells, for work that needs a number for each cell."""
    step = max(1, cells // width)
    return (slice(start, min(rows, start + step)) for start in range(0, rows, step))
