"""The imputer beside its peers, over five maskings."""

import warnings

import numpy as np
import pytest
from joblib import Parallel, delayed
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer, KNNImputer
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss

import surveys
import walshkde as wk
from measure import best_time, duration, extra_megabytes, mean_and_error


def hidden(X, seed, share=0.2):
    return np.where(np.random.default_rng(seed).random(X.shape) < share, np.nan, X)


def chained(X):
    """Two rounds of logistic regressions, a column at a time."""
    gaps = np.isnan(X)
    filled = np.where(gaps, np.nanmean(X, axis=0), X)
    for j in [*range(X.shape[1])] * 2:
        others, known = np.delete(filled, j, axis=1), ~gaps[:, j]
        if np.ptp(X[known, j]):
            model = LogisticRegression(C=0.1, max_iter=1000).fit(others[known], X[known, j])
            filled[~known, j] = model.predict_proba(others[~known])[:, 1]
    return filled


def iterative(X):
    with warnings.catch_warnings(action="ignore"):
        return IterativeImputer(random_state=0).fit_transform(X)


def ours(X):
    if np.nanmax(X) == 1:
        return wk.BinaryImputer().fit_transform(X)
    return wk.BinaryImputer(ordered="auto").fit_transform(X).reshape(*X.shape, -1) @ np.arange(1, 7)


TIMED = {"BinaryImputer": ours, "KNNImputer(25)": KNNImputer(n_neighbors=25).fit_transform}
# Slow, so their maskings run side by side.
UNTIMED = {"IterativeImputer": iterative, "Chained logistic": chained}


@pytest.mark.parametrize("model", TIMED | UNTIMED)
@pytest.mark.parametrize("name", ["jester", "accidents", "dna", "plants", "bfi"])
def test_imputer(data, record, name, model):
    if (name, model) == ("bfi", "Chained logistic"):
        pytest.skip("it takes binary columns only")
    X = np.vstack(data.bfi()) if name == "bfi" else data.split(name)[0][:3000]
    tables, row = [hidden(X, seed) for seed in range(5)], {"Data": name, "Model": model}
    if model in TIMED:
        times, fills = zip(*(best_time(lambda t=t: TIMED[model](t)) for t in tables), strict=True)
        row["Time"] = duration(np.median(times))
    else:
        fills = Parallel(-1)(delayed(UNTIMED[model])(table) for table in tables)
    losses = []
    for gaps, filled in zip(np.isnan(tables), fills, strict=True):
        if name == "bfi":
            losses.append(float(np.sqrt(np.mean((filled - X)[gaps] ** 2))))
        else:
            losses.append(log_loss(X[gaps], filled[gaps].clip(1e-4, 1 - 1e-4)))
    record("Imputation", row | {"Log loss, or RMSE on bfi": mean_and_error(losses, 4)})


def test_wide_rows(data, record):
    X = hidden(data.whole("bace").toarray(), 0, 0.1)
    megabytes, (seconds, _) = extra_megabytes(lambda: best_time(lambda: ours(X)))
    work = "BinaryImputer, bace with a tenth hidden"
    record("Scenarios", {"Work": work, "Time": duration(seconds), "Memory": f"{megabytes:.0f} MB"})


def interval(seed):
    X = surveys.survey(rng := np.random.default_rng(seed))
    return surveys.pooled_interval(wk.BinaryImputer().fit(X).draw(X, 10, rng))


def test_coverage(record):
    estimates, widths = np.transpose(Parallel(-1)(map(delayed(interval), range(200))))
    covered = np.mean(np.abs(estimates - surveys.LOG_ODDS_RATIO) < widths)
    row = {"Covered": f"{covered:.1%}", "Truth": surveys.LOG_ODDS_RATIO}
    record("Rubin's rules, 200 surveys", row | {"Estimate": mean_and_error(estimates.tolist())})
    assert covered >= 0.9
