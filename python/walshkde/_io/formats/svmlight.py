"""svmlight and LIBSVM files. Columns are named by their index, so a model remembers its base."""

import io
import itertools
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._data import Table
from ..request import Request, row_ranges, rows_a_chunk
from ..streams import Source
from ..text.cells import Checker
from ..text.records import places_of, shaped_labels, text_array
from . import Format
from .matrices import number_texts, pack_block

_LABEL_LIST = re.compile(r"\s*[-+.\d]+(,[-+.\d]+)+(?=\s|$)|[ \t]+(?=\d+:)")

# A sparse block with column numbers as in the file, its labels and its line numbers.
Block = tuple[Any, Any, list[int]]


def chunks(source: Source, request: Request) -> Iterator[Table]:
    request.refuse_levels("svmlight")
    if request.drop:
        raise request.error("its format has no columns to drop.")
    lines = enumerate(source.lines(request), 1)
    head = list(itertools.islice(lines, 8))
    base, width = _known_base(request, "".join(line for _, line in head)), request.width
    rows = ((n, line) for n, line in itertools.chain(head, lines) if line.partition("#")[0].strip())
    batches = iter(lambda: list(itertools.islice(rows, rows_a_chunk(width or 1))), [])
    blocks: Iterator[Block] = (_parsed(batch, request) for batch in batches)
    if base is None or width is None:
        held = list(blocks)
        used = np.concatenate([np.empty(0, int), *(matrix.indices for matrix, _, _ in held)])
        if not len(used):
            raise request.error("it has no features.")
        base = _inferred_base(used, width, request) if base is None else base
        width, blocks = width or int(used.max()) + 1 - base, iter(held)
    request.check_width(width)
    names = tuple(map(str, range(base, base + width)))
    checker = Checker(request)
    for matrix, labels, numbers in blocks:
        if (
            outside := np.flatnonzero((matrix.indices < base) | (matrix.indices >= base + width))
        ).size:
            line = numbers[np.searchsorted(matrix.indptr, outside[0], "right") - 1]
            message = (
                f"index {matrix.indices[outside[0]]} is not from {base} to {base + width - 1}."
            )
            raise request.error(message, f"line {line}")
        shifted = type(matrix)(
            (matrix.data, matrix.indices - base, matrix.indptr), (len(labels), width)
        )
        for part in row_ranges(len(labels), width):
            yield Table(
                *pack_block(shifted[part], checker, "line", numbers[part], names),
                columns=names
                if request.columns is None
                else request.columns
                if _is_numbered(request)
                else None,
                labels=shaped_labels(labels[part, None], request, places_of("line", numbers[part])),
            )


def _is_numbered(request: Request) -> bool:
    names = request.wanted
    return bool(names) and any(
        names == [str(j + base) for j in range(len(names))] for base in (0, 1)
    )


def _known_base(request: Request, head: str) -> int | None:
    """That which is stated, or else that of the columns asked for."""
    if request.index_base is not None:
        return request.index_base
    # scikit-learn's writer says so in a comment.
    if stated := re.search(r"#.*\b(zero|0|one|1)[- ]based", head, re.IGNORECASE):
        return int(stated[1].lower() in ("one", "1"))
    return (
        int(request.columns[0]) if request.columns is not None and _is_numbered(request) else None
    )


def _inferred_base(used: Any, width: int | None, request: Request) -> int:
    if used.min() == 0:
        return 0
    if width is None or used.max() >= width:
        return 1
    raise request.error(
        f"it uses neither index 0 nor {width}, so its base could be either. Set index_base."
    )


def _parsed(batch: list[tuple[int, str]], request: Request) -> Block:
    from sklearn.datasets import load_svmlight_file

    try:
        # A list of labels, or none, is kept as it is written.
        lists = [_LABEL_LIST.match(line) for _, line in batch]
        lines = (
            line if found is None else f"0 {line[found.end() :]}"
            for (_, line), found in zip(batch, lists, strict=True)
        )
        matrix, numbers = load_svmlight_file(io.BytesIO("".join(lines).encode()), zero_based=True)
        pairs = zip(number_texts(numbers), lists, strict=True)
        labels = text_array([text if found is None else found[0].strip() for text, found in pairs])
        return matrix, labels, [number for number, _ in batch]
    except (ValueError, OverflowError) as error:
        # The parser does not say where, so halving finds the line.
        for half in (batch[: len(batch) // 2], batch[len(batch) // 2 :]) if len(batch) > 1 else ():
            _parsed(half, request)
        raise request.error(
            f"it is not svmlight ({str(error)[:100]}).", f"line {batch[0][0]}"
        ) from error


_LABELS = r"[-+.\de]++(,[-+.\d]++)*+([ \t]+qid:\d+)?"
_FEATURE = r"\d+:[-+.\d]++([ \t]+\d+:|[ \t]*(#|\r?\n|$)|e)"
# Comments and rows without features, and then a row with some.
_OPENING = rf"(({_LABELS})?[ \t]*+(#.*)?\r?\n\s*)*+({_LABELS}[ \t]+)?{_FEATURE}"
SVMLIGHT = Format("svmlight", chunks, opening=_OPENING, suffixes=("svm", "svmlight", "libsvm"))
