"""Mean test log-likelihood, in nats a row, of models fitted on the train split."""

import numpy as np
import pytest
from sklearn.impute import KNNImputer
from sklearn.metrics import log_loss

import baselines
import walshkde as wk
from datasets import SPARSE_SETS, SPLIT_SETS, are_seen
from measure import best_time, duration, extra_megabytes

KERNELS = {
    "AA": wk.kernels.AitchisonAitken(),
    "WAAK": wk.kernels.WeightedAitchisonAitken(),
    "Asymmetric": wk.kernels.Asymmetric(),
    "Tree": wk.kernels.Tree(),
}
BASELINES = {
    "Independent": baselines.independent,
    "Chow-Liu": baselines.chow_liu,
    "Bernoulli mixture": baselines.bernoulli_mixture,
}


def cell(scores, seconds):
    return f"{scores.mean():.2f} ({duration(seconds)})"


@pytest.mark.parametrize("name", SPLIT_SETS + SPARSE_SETS)
def test_default_beside_other_models(data, timed, record, name):
    train, test = data.split(name)
    seconds, kde = timed(lambda: wk.BinaryKDE().fit(train))
    row = {"Data": name, "BinaryKDE()": cell(kde.score_samples(test), seconds)}
    for label, fit in BASELINES.items():
        seconds, score = best_time(lambda fit=fit: fit(train))
        row[label] = cell(score(test), seconds)
    row |= {"Seen": f"{are_seen(train, test).mean():.0%}"}
    record("Accuracy", row)
    assert kde.converged_


@pytest.mark.parametrize("name", [*SPLIT_SETS, *SPARSE_SETS, "hiv"])
def test_named_kernels(data, record, name):
    (train, test), row = data.split(name), {"Data": name}
    for label, kernel in KERNELS.items():
        seconds, kde = best_time(lambda kernel=kernel: wk.BinaryKDE(kernel).fit(train))
        row[label] = f"{cell(kde.score_samples(test), seconds)[:-1]}, {kde.n_iter_})"
        assert kde.converged_
    record("Named kernels: test log-likelihood (fit time, passes)", row)


def test_default_on_hiv(data, timed, record):
    train, test = data.split("hiv")
    megabytes, (seconds, kde) = extra_megabytes(lambda: timed(lambda: wk.BinaryKDE().fit(train)))
    row = {"Data": "hiv", "BinaryKDE()": cell(kde.score_samples(test), seconds)}
    row["Independent"] = f"{baselines.independent(train)(test).mean():.2f}"
    record("Accuracy", row | {"Seen": f"{are_seen(train, test).mean():.0%}"})
    record(
        "Memory", {"Work": "BinaryKDE() fitted on hiv", "Beyond the input": f"{megabytes:.0f} MB"}
    )


def test_default_on_forty_rows(data, record):
    train, test = data.split("nltcs")
    draws = [train[np.random.default_rng(seed).choice(len(train), 40, False)] for seed in range(10)]
    ours = np.array([wk.BinaryKDE().fit(rows).score_samples(test).mean() for rows in draws])
    theirs = np.array([baselines.independent(rows)(test).mean() for rows in draws])
    worst = np.argmin(ours - theirs)
    row = {"BinaryKDE()": f"{ours[worst]:.2f}", "Independent": f"{theirs[worst]:.2f}"}
    record("Accuracy", {"Data": "40 rows of nltcs, worst of 10"} | row)


@pytest.mark.parametrize("name", ["jester", "accidents", "dna", "plants"])
def test_fitting_with_gaps(data, record, name):
    X = data.split(name)[0][:3000]
    gaps = np.random.default_rng(0).random(X.shape) < 0.2
    gappy, complete = np.where(gaps, np.nan, X), best_time(lambda: wk.BinaryKDE().fit(X))[0]
    seconds, kde = best_time(lambda: wk.BinaryKDE(missing="marginalize").fit(gappy))
    row = {"Data": name, "Fit": f"{duration(seconds)}, {seconds / complete:.1f}x complete rows'"}
    for label, filled in {
        "BinaryKDE()": kde.predict_missing(gappy, leave_out=True),
        "KNNImputer(25)": KNNImputer(n_neighbors=25).fit_transform(gappy),
    }.items():
        row[label] = f"{log_loss(X[gaps], filled[gaps].clip(1e-4, 1 - 1e-4)):.3f}"
    record("Fitting with a fifth of the cells hidden: their log loss", row)
