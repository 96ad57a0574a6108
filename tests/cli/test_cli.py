import io
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import walshkde as wk
from support import naive
from walshkde._cli import commands, jobs

COMMAND = [sys.executable, "-m", "walshkde"]
FRAME = pd.DataFrame(naive.clustered_rows(60, 6), columns=list("abcdef"))
FRAME.index = pd.Index([f"r{i}" for i in range(60)], name="id")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    FRAME.to_csv("data.csv")
    wk.save(wk.BinaryKDE(wk.kernels.AitchisonAitken(0.1)).fit(FRAME), "model")


def results(text):
    return pd.read_csv(io.StringIO(text), index_col=0, converters={"log_probability": float})


@pytest.mark.slow
def test_fit_and_score(cli):
    status, out, err = cli("fit data.csv -o fitted")
    assert (status, out) == (0, "")
    assert [line.split()[0] for line in err.splitlines()] == [
        "model",
        "rows",
        "columns",
        "kernel",
        "risk",
        "time",
    ]
    FRAME[list("fedcba")].assign(age=33).to_csv("other.csv")
    scores = results(cli("score fitted other.csv")[1])
    assert (scores.index.tolist(), scores.columns.tolist()) == (
        FRAME.index.tolist(),
        ["log_probability"],
    )
    assert_array_equal(scores["log_probability"], wk.BinaryKDE().fit(FRAME).score_samples(FRAME))


@pytest.mark.parametrize("risk", ["kl", "se"])
def test_the_summary_has_the_independent_risk(cli, risk):
    X = FRAME.to_numpy()
    rest, whole = (X.sum(axis=0) - X + 0.5) / 60, (X.sum(axis=0) + 0.5) / 61
    left_out = np.where(X, rest, 1 - rest).prod(axis=1)
    expected = {
        "kl": -np.log(left_out).mean(),
        "se": np.prod(whole**2 + (1 - whole) ** 2) - 2 * left_out.mean(),
    }
    summary = cli(f"fit data.csv -o fitted --kernel aa --risk {risk}")[2]
    assert float(summary.split("against ")[1].split()[0]) == pytest.approx(expected[risk], rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("kernel", commands.KERNELS)
def test_every_kernel(cli, kernel):
    assert cli(f"fit data.csv -o fitted -q --kernel {kernel}") == (0, "", "")
    assert "columns  6" in cli("info fitted")[1]


def test_the_choices_match_the_library():
    assert ["auto", *jobs._KERNELS] == commands.KERNELS
    assert list(wk.transforms._NAMED) == commands._TRANSFORMS


@pytest.mark.parametrize(
    ("name", "reader"),
    [("out.csv", pd.read_csv), ("out.tsv.gz", pd.read_table), ("out.parquet", pd.read_parquet)],
)
def test_output_files(cli, name, reader):
    FRAME.to_csv("bare.csv", index=False, header=False)
    assert cli(f"score model bare.csv bare.csv -o {name}") == (0, "", "")
    assert reader(name)["id"].astype(int).tolist() == list(range(120))
    assert_allclose(reader(name)["log_probability"][60:], wk.load("model").score_samples(FRAME))


def test_predict_and_select(cli):
    FRAME.assign(kind=np.where(FRAME["a"] ^ FRAME["b"], "odd", "even")).to_csv("data.csv")
    assert "log loss" in cli("fit data.csv -o fitted --label kind")[2]
    predicted = results(cli("predict fitted data.csv")[1])
    assert predicted.columns.tolist() == ["probability_even", "probability_odd", "prediction"]
    assert_array_equal(predicted["prediction"], wk.load("fitted").predict(FRAME))
    _, out, err = cli("select data.csv --label kind -k 2")
    assert sorted(results(out).index) == ["a", "b"]
    assert err.startswith("kind ~ ")


@pytest.mark.slow
def test_gaps(cli):
    (gappy := FRAME.mask(naive.random_rows(60, 6, 1, 0.1) > 0)).to_csv("gaps.csv")
    assert "the cell is a gap" in cli("fit gaps.csv -o fitted")[2]
    assert cli("fit gaps.csv -o fitted --missing marginalize")[0] == 0
    kde = wk.load("fitted")
    assert_allclose(
        results(cli("impute fitted gaps.csv")[1]), kde.predict_missing(gappy, leave_out=True)
    )
    _, out, err = cli("score fitted gaps.csv")
    assert_allclose(results(out)["log_probability"], kde.score_samples(gappy))
    assert f"known cells alone: {gappy.isna().any(axis=1).sum()}" in err


def test_sample(cli):
    drawn = results(cli("sample model -n 7 --seed 3")[1])
    assert drawn.columns.tolist() == list("abcdef")
    assert_array_equal(drawn, wk.load("model").sample(7, 3))


def test_ids_stay_text_in_a_spreadsheet(cli):
    FRAME[:4].set_axis(["=1+1", "@SUM(1)", "-5", "a,b"]).to_csv("odd.csv")
    assert results(cli("score model odd.csv")[1]).index.tolist() == [
        "'=1+1",
        "'@SUM(1)",
        "-5",
        "a,b",
    ]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("score model absent.csv", "absent.csv: No such file"),
        ("score data.csv data.csv", "not a walshkde model"),
        ("predict model data.csv", "fitted with --label"),
        ("score model data.csv -o data.csv", "would be overwritten"),
        ("score model data.csv -o nowhere/out.csv", "does not exist"),
        ("fit data.csv", "Missing option"),
        ("fit data.csv -o m --kernel best", "not one of"),
        ("fit data.csv -o m --flip 0.1", "does not go with"),
        ("fit data.csv -o -", "standard output"),
        ("fit data.csv -o m --kernel aa --flip 2", "flip must be"),
    ],
)
def test_errors_are_one_line(cli, arguments, message):
    status, out, err = cli(arguments)
    assert (status > 0, out, err.count("\n")) == (True, "", 1)
    assert message in err


def long_input():
    return b"1,0,1,0,1,0\n" * 200_000


@pytest.mark.slow
def test_a_failure_midway_leaves_the_earlier_output(cli):
    Path("long.csv").write_bytes(long_input() + b"1,0,1,0,1,7\n")
    Path("out.csv").write_text("earlier")
    assert "line 200001" in cli("score model long.csv -o out.csv")[2]
    assert Path("out.csv").read_text() == "earlier"
    assert not list(Path().glob(".*"))


@pytest.mark.slow
@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM])
def test_an_interruption_leaves_the_earlier_output(how):
    Path("out.csv").write_text("earlier")
    command = [*COMMAND, "score", "model", "-", "-o", "out.csv"]
    # A runner in the background hands down an ignored SIGINT, unless it has a handler.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        signal.signal(signal.SIGINT, before)
        os.write(process.stdin.fileno(), long_input())
        while not list(Path().glob(".out.csv.*")) and process.poll() is None:
            time.sleep(0.01)
        process.send_signal(how)
        assert process.wait(120) == 128 + how
        assert b"Traceback" not in process.stderr.read()
    assert Path("out.csv").read_text() == "earlier"
    assert not list(Path().glob(".*"))


@pytest.mark.slow
def test_a_closed_pipe_is_quiet():
    command = [*COMMAND, "sample", "model", "-n", "1000000"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert process.stdout.readline() == b"id,a,b,c,d,e,f\n"
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 0)


@pytest.mark.slow
def test_weights(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frame = pd.DataFrame(naive.survey(60, 6)[0], columns=list("abcdef"))
    weights = np.linspace(0.5, 3, 60)
    frame.assign(w=weights).to_csv("data.csv", index=False)
    assert cli("fit data.csv -o model -q --weight w")[0] == 0
    expected = wk.BinaryKDE().fit(frame, sample_weight=weights)
    assert np.allclose(wk.load("model").pmf_table(), expected.pmf_table())
    assert cli("fit data.csv -o model -q --weight w --label a")[0] == 0
    assert np.allclose(wk.load("model").priors_[1], np.average(frame["a"], weights=weights))
    assert "w," not in cli("select data.csv -q --weight w --label a")[1]
    assert (
        "row 0: the weight '0.5' is not whole"
        in cli("fit data.csv -o m --weight w --weighting count")[2]
    )
    for text, fault in (
        ("-1", "is negative"),
        ("inf", "is not a number"),
        ("big", "is not a number"),
    ):
        frame.assign(w=["1"] * 7 + [text] * 53).to_csv("bad.csv", index=False)
        assert f"row 7: the weight '{text}' {fault}" in cli("fit bad.csv -o m --weight w")[2]


def test_sampling_given_cells(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    X = naive.survey(20, 6)[0]
    wk.save(wk.BinaryKDE().fit(pd.DataFrame(X, columns=list("abcdef"))), "model")
    (tmp_path / "given.csv").write_text("id,f,a,b,c,d,e\nx,1,0,,,,\ny,0,,,,,\n")
    assert cli("sample model -n 30 --given given.csv --exclude-training -o out.csv")[0] == 0
    drawn = pd.read_csv("out.csv", index_col="id")
    assert drawn["f"].tolist() == [1] * 30 + [0] * 30
    assert not drawn.loc["x", "a"].any()
    assert naive.share_copied(drawn.to_numpy().copy(), X) == 0
