"""Damaged text is read as a plain reader reads it, or refused with a ValueError.

WALSHKDE_FUZZ sets the number of tries.
"""

import csv
import io
import os
import random

import numpy as np
import pyarrow as pa
import pytest
from pyarrow import parquet
from rdkit import Chem, rdBase
from rdkit.Chem import rdFingerprintGenerator

import walshkde as wk
from support import readers
from walshkde import _core

TRIES = int(os.environ.get("WALSHKDE_FUZZ", "150"))

TEXTS = {
    "a.csv": b'Title\n\nid,a,b,c\n"r,1",1,0,\nr2,yes,0,1\nr3,1,1,0\n',
    "b.csv": b"1;0;1,0\r\n0;0;1\r\n" * 40,
    "a.txt": b"# x y\n1 0\n0 1\n",
    "a.fps": b"#FPS1\n#num_bits=15\n514C\tmol 1\n0001\tmol 2\textra\n",
    "a.svm": b"# c\n1 1:1 3:1\n-1 qid:2 2:1 # id\n0\n",
    "a.bits": b"011010010\tmol 1\n111010000\tmol 2\n",
    "a.dat": b"3 10 11\n1 20\n2 3 10 101\n",
    "a.basket": b"milk,eggs 10\nbread\n\nmilk, bread,tea 1\n",
    "long.csv": b"id,a,b\n" + b'"r",true,0\ns,,false\nt,1,NA\n' * 40,
}
PIECES = [
    *(bytes([byte]) for byte in b',;\t "\n\r#:=-.0129x\0\xff'),
    b"\xef\xbb\xbf",
    b"sep=",
    b"id",
    b"\xc2\xb2",
    b"1e999",
    b"9" * 30,
]
OPTIONS = [{}, {}, {"label": 0}, {"header": True}, {"n_features": 3}]


def damaged(text, rng):
    for _ in range(rng.randint(1, 6)):
        start = rng.randrange(len(text) + 1)
        end = start + rng.choice([0, 1, 1, 3, 20, 999])
        text = text[:start] + rng.choice([b"", *PIECES]) + text[end:]
    return text


def edited(text, rng):
    """Changes a digit and repeats a line. Unlike damage, that mostly leaves a file readable."""
    place = rng.choice([place for place, byte in enumerate(text) if byte in b"01"])
    lines = (text[:place] + rng.choice([b"0", b"1"]) + text[place + 1 :]).splitlines(keepends=True)
    return b"".join([*lines, rng.choice(lines[-2:])])


def cells_of(table):
    return [[readers.GAP if np.isnan(x) else x for x in row] for row in table.toarray().tolist()]


def is_delimited_reading(table, text, delimiter, has_header):
    """Whether the table is some columns, in order, of all the records below any headings."""
    records = readers.delimited(text, delimiter)
    headings, body = records[: -len(table)], records[-len(table) :]
    if len(body) != len(table):
        return False
    rows_of_bits = [r for r in headings if len(r) == len(body[0]) and set(r) <= {0, 1}]
    columns = zip(*body, strict=False)
    return len(rows_of_bits) <= has_header and all(
        column in columns for column in zip(*cells_of(table), strict=True)
    )


def is_svmlight_reading(table, text):
    names = table.columns or ()
    if not names or not all(name.isdecimal() for name in names):
        return False
    rows = [{int(j): x for j, x in zip(names, row, strict=True) if x} for row in cells_of(table)]
    return rows == readers.svmlight(text)


def is_basket_reading(table, text, has_header):
    sets = [{n for n, x in zip(table.columns, row, strict=True) if x} for row in cells_of(table)]
    # Quotes are the csv module's business.
    return '"' in text or any(sets == readers.baskets(text, d)[has_header:] for d in " ,")


def is_a_reading(table, content, options):
    """Damage can change the format or the encoding, so any of them may be the one that agrees."""
    has_header = table.columns is not None
    encodings = ["utf-16-le", "utf-16-be", "utf-8-sig"] if b"\0" in content else ["utf-8-sig"]
    if table._origin is not None:
        texts = (content.decode(encoding, "replace") for encoding in encodings)
        return not content.isascii() or any(
            is_basket_reading(table, text, "header" in options) for text in texts
        )
    return any(
        cells_of(table) == readers.bit_strings(text)
        or cells_of(table) == readers.fps(text, options.get("n_features"))
        or is_svmlight_reading(table, text)
        or any(is_delimited_reading(table, text, d, has_header) for d in readers.DELIMITERS)
        for text in (content.decode(encoding, "replace") for encoding in encodings)
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UnicodeWarning", "ignore:.*no cell filled")
@pytest.mark.parametrize(("mutate", "least_accepted"), [(damaged, 0.02), (edited, 0.7)])
@pytest.mark.parametrize("name", TEXTS)
def test_text_parsers(tmp_path, name, mutate, least_accepted):
    rng, path, accepted = random.Random(0), tmp_path / name, 0
    for _ in range(TRIES):
        path.write_bytes(content := mutate(TEXTS[name], rng))
        options, cause = rng.choice(OPTIONS), None
        try:
            table = wk.read(path, **options)
        except ValueError as error:
            cause = error.__cause__
        else:
            accepted += 1
            assert is_a_reading(table, content, options), (content, options, cells_of(table))
            assert table.ids is None or len(table.ids) == len(table), content
        # Any exception becomes a ValueError, but these kinds would be slips of our own.
        slips = LookupError | TypeError | AttributeError | RuntimeError
        assert not isinstance(cause, slips), content
    # Three of the five sets of options do not suit these formats.
    assert accepted >= least_accepted * TRIES * (
        0.4 if name.endswith(("dat", "basket", "bits")) else 1
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UnicodeWarning", "ignore:.*could not be parsed")
def test_smiles_files(tmp_path):
    rng, path, compared = random.Random(0), tmp_path / "a.smi", 0
    morgan = rdFingerprintGenerator.GetMorganGenerator(radius=2, fpSize=64)
    for _ in range(TRIES):
        path.write_bytes(content := damaged(b"CCO one\nc1ccccc1\ttwo\nCC(=O)N three\n" * 3, rng))
        try:
            table = wk.read(path, format="smi", n_features=64)
        except ValueError:
            continue
        assert len(table.ids) == len(table), content
        if not content.isascii() or b"\0" in content:
            continue
        lines = [line for line in content.decode().splitlines() if line.strip() and line[0] != "#"]
        texts = [line.split("\t")[0].strip() if "\t" in line else line.split()[0] for line in lines]
        with rdBase.BlockLogs():
            molecules = [m for m in map(Chem.MolFromSmiles, texts) if m and m.GetNumAtoms()]
        assert cells_of(table) == [list(morgan.GetFingerprint(m)) for m in molecules], content
        compared += 1
    assert compared > 0.2 * TRIES


@pytest.mark.slow
def test_parquet_fingerprints(tmp_path):
    rng, path, accepted = random.Random(0), tmp_path / "a.parquet", 0
    for _ in range(TRIES):
        rows = [
            rng.choices([0, 1, 2, None], [20, 20, 1, 1], k=rng.choice([*[3] * 9, 0, 4]))
            for _ in range(rng.randint(1, 3))
        ]
        rows += [None] * (rng.random() < 0.1)
        rng.shuffle(rows)
        kind = rng.choice([pa.list_, pa.large_list])(rng.choice([pa.int8(), pa.float64()]))
        parquet.write_table(pa.table({"fp": pa.array(rows, kind)}), path, row_group_size=2)
        if all(row and len(row) == len(rows[0] or ()) and 2 not in row for row in rows):
            accepted += 1
            expected = [[readers.GAP if x is None else x for x in row] for row in rows]
            assert cells_of(wk.read(path)) == expected
        else:
            with pytest.raises(ValueError, match=r"row \d|column"):
                wk.read(path)
    assert accepted > 0.2 * TRIES


def test_the_fast_splitter_agrees_with_the_csv_module():
    rng, accepted = random.Random(0), 0
    spellings = [
        "",
        "1",
        "true",
        "true\0",
        "\0true",
        "a long spelling",
        "b long spelling",
        '"a,b"',
        "é",
    ]
    for _ in range(TRIES):
        text = "".join(",".join(rng.choices(spellings, k=3)) + "\n" for _ in range(4))
        place = rng.randrange(3 * len(text))
        text = text[:place] + rng.choice(',"\n') * (place < len(text)) + text[place:]
        if found := _core.split_cells(text, ",", 4, 3):
            accepted += 1
            cells = [[found[1][number] for number in row] for row in found[0]]
            assert cells == list(csv.reader(io.StringIO(text))), text
    assert 0.4 * TRIES < accepted < 0.9 * TRIES
