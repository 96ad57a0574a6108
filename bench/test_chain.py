"""ChainKDE: its likelihood and speed, and how real its samples look."""

import numpy as np
import pytest
from sklearn.ensemble import RandomForestClassifier
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import StratifiedKFold, cross_val_predict

import baselines
import walshkde as wk
from datasets import SPARSE_SETS, SPLIT_SETS, are_seen, clustered_rows
from default_jobs import FIT_ROUNDS, scoring_ratios, scoring_times
from measure import best_time, duration, extra_megabytes


@pytest.mark.parametrize("name", [*SPLIT_SETS, *SPARSE_SETS, "hiv"])
def test_chain_beside_the_release(release, data, record, name):
    (train, test), old = data.split(name), release(name)
    fitting, chain = best_time(lambda: wk.ChainKDE().fit(train), FIT_ROUNDS)
    scoring, scores = scoring_times(chain, test)
    seen = are_seen(train, test)
    row = {"Data": name, "All": f"{scores.mean():.3f}", "Unseen": f"{scores[~seen].mean():.2f}"}
    row |= {"Seen": f"{seen.mean():.0%}", "Fit": duration(fitting)}
    row |= {"Fit over the release's": f"{fitting / old['fit']:.2f}"}
    row |= {"Rows/s": f"{len(scores) / scoring['later calls']:,.0f}"}
    record("ChainKDE", row | scoring_ratios(scoring, old))


@pytest.mark.parametrize("name", SPLIT_SETS)
def test_logistic_chain(data, record, name):
    train, test = data.split(name)
    seconds, score = best_time(lambda: baselines.logistic_chain(train))
    row = {"Data": name, "All": f"{score(test).mean():.2f}", "Fit": duration(seconds)}
    record("A logistic chain without kernels", row)


def test_bfi(data, record):
    train, test = data.bfi()
    for option in "categorical", "ordered":
        seconds, chain = best_time(lambda o=option: wk.ChainKDE(**{o: "auto"}).fit(train))
        row = {"Data": f"bfi, {option}", "All": f"{chain.score_samples(test).mean():.3f}"}
        record("ChainKDE", row | {"Fit": duration(seconds)})


def test_growth(record):
    X = clustered_rows(30_000, 100)
    few, many = (best_time(lambda n=n: wk.ChainKDE().fit(X[:n]))[0] for n in (3000, 30_000))
    work = "ChainKDE on 3,000 and 30,000 rows of 100 columns"
    record("Scenarios", {"Work": work, "Time": f"{duration(few)}, then {many / few:.1f}x"})


def test_dense(record, slow):
    X = wk.BitMatrix(clustered_rows(10_020))
    megabytes, (seconds, chain) = extra_megabytes(
        lambda: best_time(lambda: wk.ChainKDE().fit(X[:10_000]))
    )
    work = f"ChainKDE, dense 10,000 x 10,000: {chain.score_samples(X[10_000:]).mean():,.0f}"
    record("Scenarios", {"Work": work, "Time": duration(seconds), "Memory": f"{megabytes:.0f} MB"})


@pytest.mark.filterwarnings("ignore::walshkde.CopiedRowsWarning")
@pytest.mark.parametrize("name", ["accidents", "dna", "jester"])
def test_samples(data, record, name):
    (train, test), row = data.split(name), {"Data": name}
    real, rng = test[:2000], np.random.default_rng(0)
    for label, model in {
        "ChainKDE": wk.ChainKDE().fit(train),
        "BinaryKDE": wk.BinaryKDE().fit(train),
        "Bernoulli mixture": baselines.bernoulli_mixture(train),
    }.items():
        drawn, is_real = model.sample(len(real), rng), np.arange(2 * len(real)) < len(real)
        forest = RandomForestClassifier(300, n_jobs=-1, random_state=0)
        folds = StratifiedKFold(2, shuffle=True, random_state=0)
        chances = cross_val_predict(
            forest, np.vstack([real, drawn]), is_real, cv=folds, method="predict_proba"
        )
        copies = are_seen(train, drawn).mean()
        row[label] = f"{roc_auc_score(is_real, chances[:, 1]):.3f}, {copies:.1%}"
    record("A forest's AUC for telling samples from test rows, and the share of copies", row)
