"""SMILES to Morgan fingerprints, by RDKit."""

import warnings
from collections.abc import Iterator

import numpy as np

from .._data import BitMatrix, Origin, Table
from .._utils import check_count, check_size, listing, require_extra
from .request import row_ranges

RADIUS, WIDTH = 2, 2048
_MOST_RADIUS = 16


def fingerprints(tables: Iterator[Table], origin: Origin, width: int, name: str) -> Iterator[Table]:
    """From tables whose only column holds SMILES. A molecule that fails to parse is marked."""
    if check_count(origin.radius, "radius", 0) > _MOST_RADIUS:
        raise ValueError(f"radius is {origin.radius}, and the limit is {_MOST_RADIUS}.")
    check_size(1, check_count(width, "n_features", 1))
    chem, base = (require_extra(f"rdkit.{part}", "rdkit") for part in ("Chem", "rdBase"))
    generators = require_extra("rdkit.Chem.rdFingerprintGenerator", "rdkit")
    morgan = generators.GetMorganGenerator(radius=int(origin.radius or 0), fpSize=int(width))
    failed: list[str] = []
    for whole in tables:
        for part in row_ranges(len(whole), width):
            given, ones = whole[part], []
            smiles = np.array([text or "" for text in given.texts[0]], object)
            unparsed = np.zeros(len(given), bool)
            with base.BlockLogs():
                for row, text in enumerate(smiles):
                    molecule = chem.MolFromSmiles(text)
                    unparsed[row] = molecule is None or not molecule.GetNumAtoms()
                    ones.append(
                        [] if unparsed[row] else morgan.GetFingerprint(molecule).GetOnBits()
                    )
            ids = smiles if given.ids is None else given.ids
            table = Table(BitMatrix._from_ones(ones, width), ids=ids, labels=given.labels)
            table._origin, table._unparsed = origin, unparsed
            failed += ids[unparsed].tolist()
            yield table
    if failed:
        warnings.warn(
            f"{name}: {len(failed):,} molecules could not be parsed, so they are not fitted and "
            f"get no result: {listing(failed)}.",
            stacklevel=2,
        )
