"""Reading columns with levels."""

import io
import sys

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy import sparse

import walshkde as wk

NAMES = ["region", "mood", "rating", "smokes"]
ROWS = [
    ["North", "Strongly agree", "1", "1"],
    ["South", "Agree", "6", "0"],
    ["North", "NA", "3", "0"],
    ["Far East", "Agree", "", "1"],
    ["South", "Strongly agree", "1", "0"],
    ["North", "Disagree", "6", "1"],
]
TEXTS = {j: [None if row[j] in ("", "NA") else row[j] for row in ROWS] for j in range(3)}


def texts_of(table):
    return {j: cells.tolist() for j, cells in table.texts.items()}


def written(tmp_path, rows, delimiter=","):
    path = tmp_path / "data.csv"
    path.write_text("".join(delimiter.join(row) + "\n" for row in rows))
    return path


def check_survey(table, names=True):
    assert table.columns == (tuple(NAMES) if names else None)
    assert texts_of(table) == TEXTS
    assert table.bits.toarray().tolist() == [[0, 0, 0, int(row[3])] for row in ROWS]
    assert np.argwhere(table.gaps.toarray()).tolist() == [[2, 1], [3, 2]]


@pytest.mark.parametrize("delimiter", ",;\t|")
@pytest.mark.parametrize("title", [[], [["Wave 2, spring"]], [["# made today"]]])
@pytest.mark.parametrize("header", [True, False])
@pytest.mark.parametrize("ids", [True, False])
@pytest.mark.parametrize("auto", [True, False])
def test_layouts(tmp_path, delimiter, title, header, ids, auto):
    rows = [["who"] * ids + NAMES] * header + [[f"p{i}"] * ids + r for i, r in enumerate(ROWS)]
    categorical = "auto" if auto else [ids + j for j in range(3)]
    table = wk.read(written(tmp_path, title + rows, delimiter), categorical=categorical)
    check_survey(table, header)
    assert table.ids.tolist() == [f"p{i}" for i in range(6)] if ids else table.ids is None


def test_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet("answers")
    for row in [["Wave 2"], NAMES, *ROWS]:
        sheet.append([int(cell) if cell.isdecimal() else cell for cell in row])
    book.save(tmp_path / "data.xlsx")
    check_survey(wk.read(tmp_path / "data.xlsx", categorical="auto"))


@pytest.mark.parametrize("categorical", ["auto", NAMES[:3]])
def test_parquet(tmp_path, categorical):
    pytest.importorskip("pyarrow")
    frame = pd.read_csv(written(tmp_path, [NAMES, *ROWS]), dtype={"mood": "category"})
    frame.to_parquet(tmp_path / "data.parquet")
    check_survey(wk.read(tmp_path / "data.parquet", categorical=categorical))


@pytest.mark.parametrize("categorical", ["auto", [1]])
def test_matrices(tmp_path, categorical):
    X = np.array([[1, 3, 0], [0, np.nan, 1], [1, 0, 1]])
    np.save(tmp_path / "data.npy", X)
    sparse.save_npz(tmp_path / "data.npz", sparse.csr_array(X))
    for name in "data.npy", "data.npz":
        table = wk.read(tmp_path / name, categorical=categorical)
        assert texts_of(table) == {1: ["3", None, "0"]}
        np.testing.assert_array_equal(table.toarray(), X)


@pytest.mark.parametrize("piped", [True, False])
def test_columns_that_begin_binary(tmp_path, monkeypatch, piped):
    monkeypatch.setattr("walshkde._io.request._CELLS_A_CHUNK", 1)
    rows = [["Yes", "0", "1"], ["No", "1", "0"]] * 50 + [["Maybe", "-1", "1"]]
    path = written(tmp_path, [["a", "b", "c"], *rows])
    expected = {j: [row[j] for row in rows] for j in (0, 1)}
    chunks = list(wk.read_chunks(path, categorical="auto"))
    assert len(chunks) > 2
    assert all(list(chunk.texts) == [0, 1] for chunk in chunks)
    if piped:
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(path.read_bytes())))
    assert texts_of(wk.read("-" if piped else path, categorical="auto")) == expected


def test_lines_of_digits_and_a_coding_by_sign(tmp_path):
    path = written(tmp_path, ["ab", "01", "21", "11", ["2.0", "-1"]])
    table = wk.read(path, categorical="auto")
    assert texts_of(table) == {0: ["0", "2", "1", "2"]}
    assert table.toarray().tolist() == [[0, 1], [2, 1], [1, 1], [2, 0]]


def test_auto_leaves_a_binary_file_alone(tmp_path):
    X = np.random.default_rng(0).integers(2, size=(9, 12_000))
    path = written(tmp_path, [[f"m{i}", *map(str, row)] for i, row in enumerate(X)])
    table = wk.read(path, categorical="auto")
    assert not table.texts
    assert table.ids[0] == "m0"
    np.testing.assert_array_equal(table.toarray(), X)


def test_savetxt(tmp_path):
    X = np.random.default_rng(0).integers(1, 7, size=(30, 4))
    np.savetxt(tmp_path / "data.txt", X)
    np.testing.assert_array_equal(wk.read(tmp_path / "data.txt", categorical="auto").toarray(), X)


@pytest.mark.parametrize("slip", ["far east", "Far\N{NO-BREAK SPACE}East"])
def test_lookalike_levels_warn(tmp_path, slip):
    path = tmp_path / "data.csv"
    path.write_text(f"place\nFar East\nNorth\n{slip}\nNorth\n", "utf-8")
    with pytest.warns(UserWarning, match="column 'place'.*look alike"):
        assert wk.read(path, categorical="auto").texts[0][2] == slip


@pytest.mark.parametrize(
    ("last", "message"),
    [("#DIV/0!", "does not look"), ("points", "does not look"), ("60", "the sum")],
)
def test_cells_that_are_no_answers_warn(tmp_path, last, message):
    path = tmp_path / "data.csv"
    path.write_text("a,score\n" + "0,1\n1,2\n0,3\n" * 10 + f"1,{last}\n")
    with pytest.warns(UserWarning, match=f"column 'score'.*{message}"):
        assert wk.read(path, categorical="auto").texts[1][-1] == last


@pytest.mark.slow
def test_levels_that_differ_between_chunks(tmp_path):
    frame = pd.DataFrame({"a": ["x", "y"] * 33_000 + ["z", None] * 50, "b": 1, "c": 0})
    frame.to_csv(tmp_path / "data.csv", index=False)
    table, options = wk.read(tmp_path / "data.csv", categorical=["a"]), {"missing": "marginalize"}
    ours, theirs = (wk.BinaryKDE(categorical=["a"], **options).fit(X) for X in (table, frame))
    np.testing.assert_array_equal(ours.score_samples(table), theirs.score_samples(frame))
    assert table.texts[0][-4:].tolist() == ["z", None] * 2


def test_a_name_for_ids_may_hold_levels(tmp_path):
    rows = [["title", "x"], *[["Mr", "1"], ["Ms", "0"], ["Dr", "1"]] * 3]
    assert wk.read(written(tmp_path, rows), categorical="auto").columns == ("title", "x")


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        (["ab", "01", "12"], {}, "'2' is not binary.*categorical"),
        (["ab", "31", "34", "15"], {"categorical": ["a"]}, "line 3, column 2.*'4' is not binary"),
        ([NAMES, *ROWS], {"categorical": ["age"]}, "no column 'age'"),
        ([NAMES, *ROWS], {"categorical": ["mood"], "drop": ["mood"]}, "not read as data"),
        ([NAMES, *ROWS], {"categorical": "mood"}, "a list of columns"),
        ([NAMES, *ROWS], {"categorical": "auto", "missing": "raise"}, "line 4, column 2.*gap"),
        (["123", "321", "213"], {"categorical": "auto"}, "Set header"),
        (["ab", "01", ["1", "-1"]], {"categorical": "auto"}, "-1 is ambiguous"),
        ([["#FPS1"], ["0f\ta"]], {"categorical": "auto"}, "FPS files hold only binary"),
        ([["1 1:1 2:1"]], {"categorical": [0]}, "svmlight files hold only binary"),
    ],
)
def test_refusals(tmp_path, rows, options, message):
    with pytest.raises(ValueError, match=message):
        wk.read(written(tmp_path, rows), **options)


def test_a_table_keeps_its_texts(tmp_path):
    table = wk.read(written(tmp_path, [NAMES, *ROWS]), categorical="auto")
    assert texts_of(table[1:3, [3, 1]]) == {1: ["Agree", None]}
    assert table.toarray()[1].tolist() == ["South", "Agree", 6, 0]
    assert table.to_frame()["rating"].sum() == 17
    with pytest.raises(ValueError, match="'region' has levels"):
        wk.BitMatrix(table)
