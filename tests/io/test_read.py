import gzip
import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy import io as scipy_io
from scipy import sparse
from sklearn.datasets import dump_svmlight_file

from support import naive
from walshkde import BinaryKDE, BitMatrix, read, read_chunks
from walshkde._io import request
from walshkde.kernels import AitchisonAitken

CLEAN = "id,a,café,c\nJo Ann,1,0,1\nZoë,0,0,1\nr3,1,1,0\n"
CELLS = [[1, 0, 1], [0, 0, 1], [1, 1, 0]]


@pytest.fixture
def file(tmp_path):
    def write(content, name="data.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return write


@pytest.fixture
def tiny_chunks(monkeypatch):
    monkeypatch.setattr(request, "_CELLS_A_CHUNK", 1)


def spelt(one, zero, delimiter=","):
    rows = (line.split(",") for line in CLEAN.splitlines())
    return "".join(
        delimiter.join({"1": str(one), "0": str(zero)}.get(c, c) for c in row) + "\n"
        for row in rows
    )


def assert_clean(table):
    assert table.toarray().tolist() == CELLS
    assert (table.columns, table.ids.tolist()) == (("a", "café", "c"), ["Jo Ann", "Zoë", "r3"])


VARIANTS = {
    "clean": CLEAN,
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
    },
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last newline": CLEAN.rstrip(),
    "blank rows": "\n" + CLEAN.replace("\n", "\n\n,,,\n"),
    "title": "Survey 2024\n\n" + CLEAN,
    "padded title": "Survey 2024,,,\n" + CLEAN,
    "title with a comma": "Survey, May\nSecond wave\n" + CLEAN,
    "comments": "# made by hand\n" + CLEAN,
    "declared delimiter": "sep=;\n" + spelt(1, 0, ";"),
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "spaces": CLEAN.replace(",", ", "),
    "quoted": "".join('"' + line.replace(",", '","') + '"\n' for line in CLEAN.splitlines()),
    "whitespace": spelt(1, 0, "  ").replace("Jo Ann", '"Jo Ann"'),
    "row names of R": CLEAN.replace("id,", ""),
    "unnamed ids": CLEAN.replace("id,", ","),
    "other id name": CLEAN.replace("id,", "who,"),
    "tabs": spelt(1, 0, "\t"),
    "bars": spelt(1, 0, "|"),
    "decimal commas": spelt("1,0", "0,0", ";"),
    "signs": spelt("+1", "-1"),
    "floats": spelt("1.000e+00", "0.0"),
    "words": spelt("TRUE", "false"),
    "answers": spelt("Yes", "nO"),
    "letters": spelt("Y", "n"),
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_variants_of_a_csv(file, variant):
    assert_clean(read(file(VARIANTS[variant])))


def test_legacy_code_pages(file):
    with pytest.warns(UnicodeWarning, match="Windows-1252"):
        assert_clean(read(file(CLEAN.encode("cp1252"))))
    assert_clean(read(file(CLEAN.encode("mac_roman")), encoding="mac_roman"))


def test_standard_input(monkeypatch):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(VARIANTS["gzip"])))
    assert_clean(read("-"))


@pytest.mark.parametrize(
    ("text", "options", "columns", "ids", "cells"),
    [
        ("1,0\n0,1\n", {}, None, None, [[1, 0], [0, 1]]),
        ("0,1\n0,1\n", {}, None, None, [[0, 1], [0, 1]]),
        ("Y,N\nN,N\n", {}, None, None, [[1, 0], [0, 0]]),
        ("1\n0\n", {}, None, None, [[1], [0]]),
        ("a\n1\n0\n", {}, ("a",), None, [[1], [0]]),
        ("x,y\n1,0\n", {}, ("x", "y"), None, [[1, 0]]),
        ("y,n\n1,0\n", {}, ("y", "n"), None, [[1, 0]]),
        ("x,y\nY,N\nN,N\n", {"header": True}, ("x", "y"), None, [[1, 0], [0, 0]]),
        ("0,1,2\n1,0,1\n", {}, ("0", "1", "2"), None, [[1, 0, 1]]),
        (",0,1\n0,1,1\n1,0,1\n2,0,0\n", {}, ("0", "1"), ["0", "1", "2"], [[1, 1], [0, 1], [0, 0]]),
        ("id,a\n0,1\n1,1\n", {}, ("a",), ["0", "1"], [[1], [1]]),
        ("id,a\n0,1\n1,1\n", {"id_column": False}, ("id", "a"), None, [[0, 1], [1, 1]]),
        ("p,1,0\nq,0,0\n", {}, None, ["p", "q"], [[1, 0], [0, 0]]),
        ("p,,\nq,0,0\n", {}, None, ["p", "q"], [[np.nan, np.nan], [0, 0]]),
        ("007,1\n012,0\n", {}, None, ["007", "012"], [[1], [0]]),
        ("a,who\n1,p\n", {"id_column": "who"}, ("a",), ["p"], [[1]]),
        ('id,a\n"p\nq",1\n', {}, ("a",), ["p\nq"], [[1]]),
        ("# a b\n1 0\n", {}, ("a", "b"), None, [[1, 0]]),
        ("a,b,age\n1,0,33\n", {"columns": ["b", "a"]}, ("b", "a"), None, [[0, 1]]),
        ("a,note,b\n1,ok,0\n", {"drop": ["note"]}, ("a", "b"), None, [[1, 0]]),
        ("a,b\n1,\nNA,0\n", {}, ("a", "b"), None, [[1, np.nan], [np.nan, 0]]),
    ],
)
def test_layouts(file, text, options, columns, ids, cells):
    table = read(file(text), **options)
    assert (table.columns, None if table.ids is None else table.ids.tolist()) == (columns, ids)
    assert_array_equal(table.toarray(), cells)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (CLEAN + "r4,1,2,0\n", {}, r"data.csv, line 5, column 3 \('café'\): '2' is not binary"),
        ("1,0,2\n0,0,1\n", {}, "line 1, column 3: '2'"),
        ("yes,maybe,no\nno,no,no\n", {}, "line 1, column 2: 'maybe'"),
        ("a,b\n0,1\n1000,1\n0,0\n", {}, "line 3, column 1.*'1000'"),
        ("a,b\n0,1\nx,1\n1,0\n", {}, "line 3, column 1.*'x'"),
        ("a;b\n1,000;1\n0;0\n0;1\n", {}, "'1,000'"),
        ("a,b\n0,1\n1,-1\n", {}, "line 3, column 2.*ambiguous.*line 2, column 1"),
        (CLEAN + "r4,1,0\n", {}, "line 5: it has 3 cells, but 4"),
        (CLEAN + "r4,1,0,1,1\n", {}, "line 5: it has 5 cells, but 4"),
        ("a,b\n1,\n", {"missing": "raise"}, r"line 2, column 2 \('b'\): the cell is a gap"),
        ("a,a\n1,0\n", {}, "two columns are named 'a'"),
        (CLEAN, {"columns": ["a", "d"]}, "lacks the column 'd'"),
        (CLEAN, {"label": "d"}, "no column 'd'"),
        (CLEAN, {"n_features": 2}, "3 data columns, but 2"),
        ("a,b\n", {}, "no rows"),
        ("", {}, "empty"),
        (VARIANTS["gzip"][:-9], {}, "cannot be read as a compressed file"),
        (bytes(range(256)), {}, "neither text nor"),
    ],
)
def test_errors(file, text, options, message):
    with pytest.raises(ValueError, match=message):
        read(file(text), **options)


@pytest.mark.parametrize("delimiter", [",", " ", "\t"])
@pytest.mark.parametrize("with_ids", [False, True])
def test_many_rows_in_chunks(file, tiny_chunks, delimiter, with_ids):
    X = naive.random_rows(150, 5).astype(float)
    lines = [[f"r{i}"] * with_ids + [str(int(x)) for x in row] for i, row in enumerate(X)]
    lines[100][-2], lines[120][-1], X[100, -2], X[120, -1] = "true", "NA", 1, np.nan
    path = file("".join(delimiter.join(line) + "\n" for line in lines))
    assert [len(chunk) for chunk in read_chunks(path)] == [16] * 9 + [6]
    assert_array_equal(read(path), X)
    assert not with_ids or read(path).ids[149] == "r149"
    path.write_text(path.read_text() + delimiter.join(["r"] * with_ids + ["1"] * 6) + "\n")
    with pytest.raises(ValueError, match="line 151"):
        read(path)


def workbook(rows, offset=0, notes=False):
    book = openpyxl.Workbook()
    for i, row in enumerate(rows, 1 + offset):
        for j, value in enumerate(row, 1 + offset):
            book.active.cell(i, j, value)
    if notes:
        book.create_sheet("Notes", 0)["A1"] = "Collected in May"
    book.save(content := io.BytesIO())
    return content.getvalue()


ROWS = [
    ["id", "a", "café", "c"],
    ["Jo Ann", 1, 0.0, True],
    ["Zoë", "0", "no", 1],
    ["r3", 1, 1, False],
]


@pytest.mark.parametrize(
    "content",
    [workbook(ROWS), workbook([["Title"], [], *ROWS], 2), workbook(ROWS, notes=True)],
    ids=range(3),
)
def test_workbooks(file, content):
    assert_clean(read(file(content, "data.xlsx")))


def test_workbook_faults(file):
    assert np.isnan(read(file(workbook([*ROWS, ["r4", 1]]))).toarray()[3, 1:]).all()
    with pytest.raises(ValueError, match="line 5, column 3: the formula"):
        read(file(workbook([*ROWS, ["r4", 1, "=1-B5", 0]])))
    with pytest.raises(ValueError, match="no sheet 'x'"):
        read(file(workbook(ROWS)), sheet="x")
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        archive.writestr("[Content_Types].xml", "")
    with pytest.raises(ValueError, match="cannot be read as xlsx"):
        read(file(content.getvalue()))


@pytest.mark.parametrize(
    ("text", "width"),
    [
        ("#FPS1\n#num_bits=16\n514C\tmol 1\n", 16),
        ("514c\tmol 1\r\n", 16),
        ("#FPS1\r\n#num_bits=15\r\n#type=x\r\n514C\tmol 1\textra\r\n", 15),
    ],
)
@pytest.mark.parametrize("name", ["a.fps", "a.txt"])
def test_fps(file, text, width, name):
    table = read(file(text, name))
    assert (table.shape, table.ids.tolist()) == ((1, width), ["mol 1"])
    assert np.flatnonzero(table.toarray()).tolist() == [0, 4, 6, 10, 11, 14]


@pytest.mark.parametrize(
    ("record", "message"),
    [("514C00", "6 digits"), ("51xC", "'x' at column 3"), ("51FF", "past the 15")],
)
def test_fps_faults(file, record, message):
    with pytest.raises(ValueError, match=f"line 3: .*{message}"):
        read(file(f"#num_bits=15\n514C\ta\n{record}\tb\n", "a.fps"))


@pytest.mark.parametrize("base", [0, 1])
def test_svmlight_queries_are_never_shifted(file, base):
    dump_svmlight_file(
        np.array([[1, 0, 1, 1], [0, 1, 0, 0]]), [3, -1], text := io.BytesIO(), zero_based=not base
    )
    train = read(file(text.getvalue(), "train.txt"), label=0)
    assert (train.toarray().tolist(), train.labels.tolist()) == (
        [[1, 0, 1, 1], [0, 1, 0, 0]],
        ["3", "-1"],
    )
    kde, query = (
        BinaryKDE(AitchisonAitken(0.1)).fit(train),
        file(f"0 {1 + base}:1\n0\n", "query.svm"),
    )
    assert read(query, columns=kde.feature_names_in_).toarray().tolist() == [[0, 1, 0, 0], [0] * 4]
    assert read(query, n_features=4, index_base=base).toarray()[0].tolist() == [0, 1, 0, 0]
    with pytest.raises(ValueError, match="could be either"):
        read(query, n_features=4)
    with pytest.raises(ValueError, match="differ from the model's"):
        kde.score_samples(read(query))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("1 2:0.5", "line 2, column 2: 0.5"),
        ("1 9:1", "line 2: index 9"),
        ("1 a:1", "line 2: it is not"),
    ],
)
def test_svmlight_faults(file, line, message):
    with pytest.raises(ValueError, match=message):
        read(file(f"1 1:1\n{line}\n1 3:1\n"), n_features=3, index_base=1)


WRITERS = {
    "npy": np.save,
    "column-major npy": lambda file, X: np.save(file, np.asfortranarray(X.astype(">f4"))),
    "dense npz": np.savez,
    "npz": lambda file, X: sparse.save_npz(file, sparse.csc_array(X)),
    "mtx": lambda file, X: scipy_io.mmwrite(file, sparse.coo_array(X)),
    "dense mtx": scipy_io.mmwrite,
    "parquet": lambda file, X: pd.DataFrame(X).rename(columns=str).to_parquet(file),
}


@pytest.mark.parametrize("zipped", [False, True])
@pytest.mark.parametrize("writer", WRITERS)
def test_matrices(file, tiny_chunks, writer, zipped):
    def written(X):
        WRITERS[writer](content := io.BytesIO(), X)
        return file(gzip.compress(content.getvalue()) if zipped else content.getvalue(), "data")

    X = naive.random_rows(40, 70).astype(np.int64)
    assert_array_equal(read(written(X)), X)
    X[33, 5] = 7
    table = read(written(X), label=5)
    assert (table.shape, table.labels[33]) == ((40, 69), "7")
    with pytest.raises(ValueError, match=r"row 33, column '?5'?: 7(\.0)? is not binary"):
        read(written(X))


def test_parquet_keeps_ids_and_gaps(tmp_path):
    frame = pd.DataFrame({"a": pd.array([True, None]), "b": ["yes", "no"]}, index=["p", "q"])
    frame.to_parquet(tmp_path / "data.parquet")
    expected = pd.DataFrame({"a": [1, np.nan], "b": [1.0, 0]}, index=["p", "q"])
    pd.testing.assert_frame_equal(read(tmp_path / "data.parquet").to_frame(), expected)


def test_a_table_is_input_like_any_other(file):
    table = read(file(CLEAN + "r4,1,,0\n"))
    kde = BinaryKDE(AitchisonAitken(0.2)).fit(table[:3])
    assert kde.feature_names_in_.tolist() == ["a", "café", "c"]
    assert_array_equal(kde.score_samples(table[:3]), kde.score_samples(table[:3].to_frame()))
    assert 0 < kde.predict_missing(table)[3, 1] < 1
    assert table[3, [2, 0]].columns == ("c", "a")
    with pytest.raises(ValueError, match=r"NaN at row 3, column 1 \('café'\)"):
        BitMatrix(table)
