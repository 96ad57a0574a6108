"""SMILES files: a line holds a molecule, and then its name. `molecules` turns them into bits."""

import itertools
from collections.abc import Iterator

import numpy as np

from ..._data import BitMatrix, Table
from ..request import Request, rows_a_chunk
from ..streams import Source
from . import Format
from .fps import fields_of, with_fields


def chunks(source: Source, request: Request) -> Iterator[Table]:
    numbered = enumerate(source.lines(request), 1)
    lines = ((n, line) for n, line in numbered if line.strip() and not line.startswith("#"))
    first = list(itertools.islice(lines, 1))
    has_header = request.header
    if has_header is None:
        has_header = any(line.split()[0].lower() == "smiles" for _, line in first)
    rows = itertools.chain([] if has_header else first, lines)
    while batch := list(itertools.islice(rows, rows_a_chunk(1))):
        records = [fields_of(line) for _, line in batch]
        rests = ["\t".join(record[1:]) for record in records]
        table = with_fields(BitMatrix(np.zeros((len(batch), 1), bool)), batch, rests, request)
        table.texts[0] = np.array([record[0].strip() for record in records], object)
        yield table


SMI = Format("smi", chunks, suffixes=("smi", "smiles"))
