"""The command on columns with levels."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import walshkde as wk

SCALE = ["low", "so,so", "high"]
RNG = np.random.default_rng(0)
FRAME = pd.DataFrame(
    {
        "region": RNG.choice(["North", "South", "West"], 80),
        "mood": RNG.choice(SCALE, 80),
        "rating": RNG.integers(1, 5, 80),
        "smokes": RNG.integers(2, size=80),
    },
    index=pd.Index([f"r{i}" for i in range(80)], name="id"),
)
FIT = "fit data.csv -o model -q --kernel waak --flip 0.2"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    FRAME.to_csv("data.csv")


def results(cli, command):
    status, out, err = cli(command)
    assert status == 0, err
    return pd.read_csv(io.StringIO(out), index_col=0) if out else None


@pytest.mark.parametrize(
    ("flags", "keywords"),
    [
        ("--categorical auto", {"categorical": "auto"}),
        ("--categorical region --categorical 2 --categorical rating", {"categorical": "auto"}),
        (
            """--categorical auto --ordered mood=low,"so,so",high --ordered 3""",
            {"categorical": ["region"], "ordered": {"mood": SCALE, "rating": [1, 2, 3, 4]}},
        ),
        (
            "--categorical region --categorical mood --ordered auto",
            {"categorical": ["region", "mood"], "ordered": ["rating"]},
        ),
        (
            "--categorical auto --ordered smokes=0,1,2",
            {"categorical": ["region", "mood", "rating"], "ordered": {"smokes": [0, 1, 2]}},
        ),
    ],
)
def test_scores_are_those_of_python(cli, flags, keywords):
    results(cli, f"{FIT} {flags}")
    kde = wk.BinaryKDE(wk.kernels.WeightedAitchisonAitken(0.2), **keywords).fit(FRAME)
    FRAME.iloc[:, ::-1].assign(note="none").to_csv("new.csv")
    assert_allclose(results(cli, "score model new.csv").iloc[:, 0], kde.score_samples(FRAME))


def test_a_file_without_names(cli):
    FRAME.to_csv("data.csv", header=False)
    results(cli, f"{FIT} --categorical auto --ordered 3")
    kde = wk.BinaryKDE(
        wk.kernels.WeightedAitchisonAitken(0.2), categorical=["region", "mood"], ordered=["rating"]
    ).fit(FRAME)
    assert_allclose(results(cli, "score model data.csv").iloc[:, 0], kde.score_samples(FRAME))


def test_sample_and_impute(cli):
    results(cli, f"{FIT} --categorical auto")
    drawn = results(cli, "sample model -n 200 --seed 0")
    assert {c: set(drawn[c]) for c in drawn} == {c: set(FRAME[c]) for c in FRAME}
    Path("new.csv").write_text("id,region,mood,rating,smokes\nann,West,,1,\n")
    drawn = results(cli, "sample model -n 50 --seed 0 --given new.csv").loc["ann"]
    assert [set(drawn[c]) for c in FRAME] == [{"West"}, set(SCALE), {1}, {0, 1}]
    filled = results(cli, "impute model new.csv").loc["ann"]
    moods = filled.filter(like="mood")
    assert len(moods) == 3
    assert moods.min() > 0
    assert_allclose([moods.sum(), filled.filter(like="West").item()], 1)


def test_predict(cli):
    results(cli, f"{FIT} --categorical auto --label region")
    X, y = FRAME.drop(columns="region"), FRAME["region"]
    model = wk.BinaryKDEClassifier(wk.kernels.WeightedAitchisonAitken(0.2), categorical="auto")
    chances = results(cli, "predict model data.csv").iloc[:, :3]
    assert_allclose(chances, model.fit(X, y).predict_proba(X))


@pytest.mark.parametrize(("ids", "row"), [(True, "r70"), (False, "70")])
def test_an_unseen_level(cli, monkeypatch, ids, row):
    results(cli, f"{FIT} --categorical auto")
    monkeypatch.setattr("walshkde._io.request._CELLS_A_CHUNK", 1)
    for name, level in ("new.csv", "Mars"), ("gap.csv", None):
        changed = FRAME.copy()
        changed.loc["r70", "region"] = level
        changed.to_csv(name, index=ids)
    status, _, err = cli("score model new.csv")
    assert status == 1
    assert all(word in err for word in (row, "region", "Mars")), err
    as_gap = results(cli, "score model new.csv --handle-unknown gap")
    assert_allclose(as_gap, results(cli, "score model gap.csv"))


@pytest.mark.parametrize(
    ("flags", "status", "message"),
    [
        ("", 1, "--categorical"),
        ("--categorical auto --ordered age", 1, "no column 'age'"),
        ("--ordered auto --ordered rating", 2, "either auto or columns"),
        ("--ordered mood=low,,high", 2, "a level is empty"),
    ],
)
def test_refusals(cli, flags, status, message):
    found, _, err = cli(f"{FIT} {flags}")
    assert found == status
    assert message in err
