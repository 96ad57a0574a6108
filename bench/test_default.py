"""The speed of BinaryKDE(), beside an earlier release, tuned WAAK and RDKit."""

import numpy as np
import pytest

import default_jobs
import peers
import walshkde as wk
from datasets import SPARSE_SETS, SPLIT_SETS, clustered_rows
from measure import best_time, duration, extra_megabytes


def test_beside_the_release(release, data, record):
    ratios = []
    for name in [*SPLIT_SETS, *SPARSE_SETS, "hiv"]:
        old = release(name)
        new = default_jobs.run(data.folder, name)
        ratios.append(old["fit"] / new["fit"])
        row = {
            "Work": f"Fit, {name}",
            "Ours": duration(new["fit"]),
            "Release": duration(old["fit"]),
        }
        row |= {"Ratio": f"{ratios[-1]:.1f}x", "Likelihood": f"{new['likelihood']:.3f}"}
        row |= {"Unseen": f"{new['unseen']:.2f}"} | default_jobs.scoring_ratios(new, old)
        record("The default", row | {"The release's": f"{old['likelihood']:.3f}"})
        assert new["likelihood"] >= 1.001 * old["likelihood"]
    record(
        "The default", {"Work": "Geometric mean", "Ratio": f"{np.exp(np.log(ratios).mean()):.1f}x"}
    )
    for key, work in ("row", "One hiv row"), ("load", "Loading that model, and a first score"):
        row = {"Work": work, "Ours": duration(new[key]), "Release": duration(old[key])}
        record("The default", row | {"Ratio": f"{old[key] / new[key]:.1f}x"})
    ours, theirs = (f"{found['bytes'] / 1e6:.1f} MB" for found in (new, old))
    record("The default", {"Work": "Its file", "Ours": ours, "Release": theirs})


@pytest.mark.parametrize("rows", [1000, 3000, 10_000])
def test_dense_fit(record, rows):
    X = wk.BitMatrix(clustered_rows(rows + 300))
    row = {"Rows": f"{rows:,}"}
    for name, kernel in ("Default", "auto"), ("WAAK", wk.kernels.WeightedAitchisonAitken()):
        megabytes, (seconds, kde) = extra_megabytes(
            lambda kernel=kernel: best_time(lambda: wk.BinaryKDE(kernel).fit(X[:rows]))
        )
        likelihood = kde.score_samples(X[rows:]).mean()
        row[name] = f"{duration(seconds)}, {megabytes:.0f} MB, {likelihood:,.0f}"
    record("Fitting 10,000 dense columns: time, memory, likelihood", row)


def test_scoring_beside_rdkit(data, record):
    train, test = data.split("hiv")
    kde = wk.BinaryKDE().fit(train)
    ours = test.shape[0] / best_time(lambda: kde.score_samples(test), 2)[0]
    theirs = peers.rdkit_rows_a_second(train, test[:100])
    row = {"Work": "Default scoring, hiv", "Ours": f"{ours:,.0f} rows/s", "Peer": "RDKit"}
    record("Speed", row | {"Its time": f"{theirs:,.0f} rows/s", "Ratio": f"{ours / theirs:.1f}x"})


def test_gaps(data, record):
    train, test = data.split("jester")
    kde, rows = wk.BinaryKDE().fit(train), test[:1000]
    gappy = np.where(np.random.default_rng(0).random(rows.shape) < 0.2, np.nan, rows)
    complete = best_time(lambda: kde.score_samples(rows), 5)[0]
    for work, function in {
        "Scoring": lambda: kde.score_samples(gappy, missing="marginalize"),
        "predict_missing": lambda: kde.predict_missing(gappy),
    }.items():
        seconds = best_time(function, 3)[0]
        time = f"{len(rows) / seconds:,.0f} rows/s, {seconds / complete:.1f}x complete rows' time"
        record("Scenarios", {"Work": f"{work}, jester with a fifth missing", "Time": time})
