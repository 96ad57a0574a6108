"""Files as other programs write them."""

import bz2
import gzip
import io
import lzma
import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_array_equal

import walshkde as wk
from walshkde._io.reading import query_chunks

NAN = np.nan
FRAME = pd.DataFrame({"a": [1, 0, 1], "b": [0, 0, 1]})
QUALTRICS = (
    "StartDate,Finished,ResponseId,Q1,Q2\n"
    'Start Date,Finished,Response ID,"Do you smoke,\nat all?",Drink?\n'
    + ",".join(['"{""ImportId"":""x""}"'] * 5)
    + "\n2024-01-02 10:00:00,True,R_1,1,0\n2024-01-02 11:00:00,False,R_2,,1\n"
)
SVM = "1 1:1 3:1\n-1 2:1\n"


def zipped(*names):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name in names:
            archive.writestr(name, "a,b\n1,0\n")
    return buffer.getvalue()


@pytest.fixture
def read(tmp_path):
    def run(content, name="data", **options):
        (path := tmp_path / name).write_bytes(
            content.encode() if isinstance(content, str) else content
        )
        return wk.read(path, **options)

    return run


@pytest.mark.parametrize(
    ("content", "options", "cells", "ids"),
    [
        ("01101001\tmolA\n", {}, [[0, 1, 1, 0, 1, 0, 0, 1]], ["molA"]),
        ("011 a b\n100 c\n", {}, [[0, 1, 1], [1, 0, 0]], ["a b", "c"]),
        ("0110\n1000\n", {}, [[0, 1, 1, 0], [1, 0, 0, 0]], None),
        ("0100\tx\n", {"n_features": 9}, [[1] + [0] * 8], ["x"]),
        ("#type=MACCS\n#date=2020\n03\tx\n", {}, [[1, 1] + [0] * 6], ["x"]),
        ("a,b,c\n.,.a,1\nChecked,Unchecked,#N/A\n", {}, [[NAN, NAN, 1], [1, 0, NAN]], None),
        ("a;b\n,00;1,00\n1,00;,00\n", {}, [[0, 1], [1, 0]], None),
        ('"","id","a","b"\n"1","x",1,0\n"2","y",0,0\n', {}, [[1, 0], [0, 0]], ["x", "y"]),
        ('"","id","a"\n"1",17,1\n"2",23,0\n', {}, [[1], [0]], ["17", "23"]),
        ('"a" "b"\n"1" 0 1\n', {}, [[0, 1]], ["1"]),
        ('"a" "b"\n"5\\" x" 0 1\n"\\"y\\"" 1 1\n', {}, [[0, 1], [1, 1]], ['5" x', '"y"']),
        ('id,a\n"C:\\",1\n"D:\\",0\n', {}, [[1], [0]], ["C:\\", "D:\\"]),
        (QUALTRICS, {}, [[1, 0], [NAN, 1]], ["R_1", "R_2"]),
        ("1,1\na,b\nx,y\n1,0\n", {"skip_rows": [0, 2]}, [[1, 0]], None),
        ("1,1\n0,0\n1,0\n", {"skip_rows": 2}, [[1, 0]], None),
        ("ID,B,a\nx,1,0\n", {"columns": ["A", "b"]}, [[0, 1]], ["x"]),
        ("a,A\n1,0\n", {"columns": ["A", "a"]}, [[0, 1]], None),
        (zipped("d/x.csv", "__MACOSX/d/._x.csv"), {}, [[1, 0]], None),
        *(
            (pack.compress(SVM.encode()), {}, [[1, 0, 1], [0, 1, 0]], None)
            for pack in (bz2, lzma, gzip)
        ),
        (SVM.replace(" ", "\t"), {}, [[1, 0, 1], [0, 1, 0]], None),
        ("1,3 1:1\n 2:1\n2 1:1\n", {}, [[1, 0], [0, 1], [1, 0]], None),
        ("0 # none\n1,2\t\n1 2:1\n", {}, [[0, 0], [0, 0], [0, 1]], None),
        ("1 1:1 2:1\n", {"columns": list("0123"), "index_base": 1}, [[1, 1, 0, 0]], None),
        ("# Column indices are one-based\n1 1:1\n", {"columns": list("012")}, [[1, 0, 0]], None),
    ],
    ids=lambda value: "",
)
def test_read(read, content, options, cells, ids):
    table = read(content, **options)
    assert_array_equal(table.toarray(), cells)
    assert (None if table.ids is None else table.ids.tolist()) == ids
    assert "columns" not in options or table.columns == tuple(options["columns"])


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("a,y\n1,x\n0,NA\n", {"label": "y"}, "line 3: the label or weight is 'NA'"),
        ("1 1:1\nnan 2:1\n", {"label": 0}, "line 2: the label"),
        ("Ab,aB\n1,0\n", {"columns": ["ab"]}, "lacks the column 'ab'"),
        (zipped("x.csv", "y.csv"), {}, "one file, but has 'x.csv', 'y.csv'"),
        ("011\ta\n" * 20_000 + "012\tb\n", {}, "line 20001: '012' is not a string of 3"),
        ("a,b\n" + "true,false\n" * 99 + "true,maybe\n", {}, "line 101, column 2 .'b'.: 'maybe'"),
        ("a,b\n" + "true,false\n" * 99 + "true\n", {}, "line 101: it has 1 cells"),
        (f"a,{'b' * 9999}\n1,0\n1,{'x' * 9999}\n", {}, r"^.{0,600}$"),
    ],
    ids=lambda value: "",
)
def test_refusals(read, content, options, message):
    with pytest.raises(ValueError, match=message):
        read(content, **options)


@pytest.mark.parametrize("delimiter", ",\t")
@pytest.mark.parametrize("before", [1, 70])
def test_rows_keep_their_numbers_past_an_empty_row(tmp_path, delimiter, before):
    text = "a,b\n" + "1,0\n" * before + ",\n0,1\n,\n"
    (path := tmp_path / "data.csv").write_text(text.replace(",", delimiter))
    model = wk.BinaryKDE(wk.kernels.AitchisonAitken(0.1)).fit(FRAME)
    with pytest.warns(UserWarning, match="1 rows have no cell filled"):
        (table,) = query_chunks(model, [str(path)], {})
    assert table.ids[-2:].tolist() == [str(before - 1), str(before + 1)]


def workbook(cell, *, placeholders):
    """With this XML as cell B2."""
    book, result = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["a", "b"])
    book.active.append([1, 1])
    book.save(plain := io.BytesIO())
    with zipfile.ZipFile(plain) as source, zipfile.ZipFile(result, "w") as target:
        for name in source.namelist():
            text = re.sub('<c r="B2".*?</c>', f'<c r="B2"{cell}</c>', source.read(name).decode())
            target.writestr(name, text if placeholders else text.replace('fullCalcOnLoad="1"', ""))
    return result.getvalue()


def test_formulas(read):
    zero = "><f>1-1</f><v>0</v>"
    with pytest.raises(ValueError, match="line 2, column 2: the formula has no stored value"):
        read(workbook(zero, placeholders=True))
    assert_array_equal(read(workbook(zero, placeholders=False)), [[1, 0]])
    for gap in ' t="str"><f>""</f><v></v>', ' t="e"><f>NA()</f><v>#N/A</v>', ' t="e"><v>#NULL!</v>':
        assert_array_equal(read(workbook(gap, placeholders=False)), [[1, NAN]])


@pytest.mark.parametrize(
    ("index", "ids"),
    [
        (pd.RangeIndex(10, 16, 2), ["10", "12", "14"]),
        (pd.Index(["x", "x", "y"], name="site"), ["x", "x", "y"]),
        (pd.Index([0, 1, 0]), ["0", "1", "0"]),
        (pd.Index([1, 1, 0], name="__null_dask_index__"), ["1", "1", "0"]),
        (pd.MultiIndex.from_arrays([["x", "x", "y"], [0, 1, 0]]), ["x/0", "x/1", "y/0"]),
    ],
)
def test_a_parquet_index_is_the_ids(read, index, ids):
    table = read(FRAME.set_axis(index).to_parquet())
    assert (table.columns, table.ids.tolist()) == (("a", "b"), ids)
    assert_array_equal(table, FRAME)


def parquet(**columns):
    pq.write_table(pa.table(columns), buffer := io.BytesIO())
    return buffer.getvalue()


def test_parquet_fingerprints(read):
    X = np.eye(16, dtype=np.uint8)[[0, 9]]
    packed = [row.tobytes() for row in np.packbits(X, axis=1, bitorder="little")]
    lists = pa.array(X.tolist()), pa.array((X > 0).tolist(), pa.list_(pa.bool_(), 16))
    for column in *lists, pa.array(packed, pa.binary(2)), pa.array(packed):
        table = read(parquet(fp=column, id=["x", "y"], y=[1, 0]), label="y")
        assert_array_equal(table, X)
        assert (table.ids.tolist(), table.labels.tolist()) == (["x", "y"], ["1", "0"])
    with pytest.warns(UserWarning, match="'mass' were passed over"):
        read(parquet(fp=packed, mass=[1.5, 2.5]))
    for column, message in ([[1], None], "row 1.*missing"), ([[1], [1, 0]], "row 1"), ([[7]], "7"):
        with pytest.raises(ValueError, match=message):
            read(parquet(fp=column))
    with pytest.raises(ValueError, match="row 1: the label"):
        read(parquet(a=[1, 0], y=[1.0, NAN]), label="y")


def test_a_parquet_folder(tmp_path):
    for number in 10, 2, 1:
        FRAME.assign(id=f"r{number}").to_parquet(tmp_path / f"part.{number}.parquet")
    (tmp_path / "_SUCCESS").touch()
    table = wk.read(tmp_path)
    assert table.ids[::3].tolist() == ["r1", "r2", "r10"]
    assert_array_equal(table, np.tile(FRAME, (3, 1)))


def test_baskets(read):
    table = read("10 2 3\n2\n\n3 10\n\n")
    assert table.columns == ("2", "3", "10")
    assert_array_equal(table, [[1, 1, 1], [1, 0, 0], [0, 0, 0], [0, 1, 1]])
    text = 'milk,"tea, green"\neggs,milk,,\n'
    assert read(text, format="basket").columns == ("eggs", "milk", "tea, green")
    with pytest.warns(UserWarning, match="1 baskets hold items.*'eggs'"):
        assert_array_equal(read(text, "x.basket", columns=["tea, green", "milk"]), [[1, 1], [0, 1]])
    assert read("t1,milk\nt2\n", format="basket", id_column=0).ids.tolist() == ["t1", "t2"]
