"""Columns with levels, on the 25 items of bfi."""

import numpy as np
import pytest
from statsmodels.nonparametric.kernel_density import KDEMultivariate

import baselines
import walshkde as wk
from measure import best_time, duration

WAAK = wk.kernels.WeightedAitchisonAitken()


def test_likelihood(data, record):
    train, test = data.bfi()
    row = {}
    for name, fit in {
        "Unordered": lambda: wk.BinaryKDE(categorical="auto").fit(train).score_samples,
        "Ordered": lambda: wk.BinaryKDE(ordered="auto").fit(train).score_samples,
        "20 latent classes": lambda: baselines.latent_classes(train, 20),
        "Independent": lambda: baselines.latent_classes(train, 1),
    }.items():
        seconds, score = best_time(fit)
        row[name] = f"{score(test).mean():.2f} ({duration(seconds)})"
    record("bfi: test log-likelihood (fit time)", row)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_tuning(data, slow, compare):
    X = data.bfi()[0][:200]
    compare(
        "Tuning WAAK, 200 rows of bfi",
        lambda: wk.BinaryKDE(WAAK, categorical="auto").fit(X),
        "statsmodels",
        lambda: KDEMultivariate(X, "u" * 25, bw="cv_ml", rng=0),
        rounds=9,
        peer_rounds=1,
    )


@pytest.mark.parametrize("work", ["Fitting", "Scoring with"])
@pytest.mark.parametrize(("name", "kernel"), [("the default", "auto"), ("WAAK", WAAK)])
def test_cost_beside_binary_columns(data, compare, work, name, kernel):
    def job(X, **options):
        kde = wk.BinaryKDE(kernel, **options).fit(X)
        return lambda: kde.fit(X) if work == "Fitting" else kde.score_samples(np.tile(X, (3, 1)))

    X = data.bfi()[0]
    compare(
        f"{work} {name}, 25 columns of 6 levels",
        job(X, categorical="auto"),
        "150 binary columns",
        job((X[:, :, None] == np.arange(1, 7)).reshape(len(X), -1)),
        rounds=4,
    )
