"""The classifier beside its peers, by five-fold cross-validation; and the variable search."""

from pathlib import Path

import numpy as np
import pytest
from lightgbm import LGBMClassifier, early_stopping
from sklearn.datasets import load_digits
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss, roc_auc_score
from sklearn.model_selection import GridSearchCV, StratifiedKFold, train_test_split
from sklearn.naive_bayes import BernoulliNB

import walshkde as wk
from measure import best_time, duration, mean_and_error


def logistic(X, y):
    grid = {"C": [0.01, 0.03, 0.1, 0.3, 1, 3, 10]}
    model = LogisticRegression(max_iter=1000)
    return GridSearchCV(model, grid, scoring="neg_log_loss", cv=3, n_jobs=-1).fit(X, y)


def lightgbm(X, y):
    """The number of trees is chosen on a fifth of the rows, and then it is fitted on all."""
    options = {
        "learning_rate": 0.05,
        "colsample_bytree": 0.3,
        "min_child_samples": 5,
        "verbose": -1,
    }
    kept, held, labels, truth = train_test_split(X, y, test_size=0.2, stratify=y, random_state=0)
    trial = LGBMClassifier(n_estimators=2000, **options).fit(
        kept, labels, eval_set=[(held, truth)], callbacks=[early_stopping(30, verbose=False)]
    )
    return LGBMClassifier(n_estimators=trial.best_iteration_, **options).fit(X, y)


MODELS = {
    "BinaryKDEClassifier": lambda X, y: wk.BinaryKDEClassifier().fit(X, y),
    "Logistic": logistic,
    "BernoulliNB": lambda X, y: BernoulliNB().fit(X, y),
    "Forest": lambda X, y: RandomForestClassifier(300, n_jobs=-1, random_state=0).fit(X, y),
    "LightGBM": lightgbm,
}


@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::FutureWarning")
@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("name", ["bace", "tox21", "clintox", "basehock", "digits", "hiv"])
def test_classifier(data, record, name, model):
    if name == "digits":
        pixels, y = load_digits(return_X_y=True)
        X = (pixels > 7).astype(np.float32)
    else:
        X, y = data.whole(name).astype(np.float32), np.concatenate(data.labels(name))
    results = []
    for train, test in StratifiedKFold(5, shuffle=True, random_state=0).split(X, y):
        seconds, fitted = best_time(lambda train=train: MODELS[model](X[train], y[train]))
        chances = fitted.predict_proba(X[test])
        if name == "digits":
            ranking = np.mean(chances.argmax(axis=1) == y[test])
        else:
            ranking = roc_auc_score(y[test], chances[:, 1])
        results.append((log_loss(y[test], chances), float(ranking), seconds))
    losses, rankings, times = zip(*results, strict=True)
    row = {"Data": name, "Model": model, "Log loss": mean_and_error(losses, 4)}
    row |= {"AUC or accuracy": mean_and_error(rankings, 4), "Fit": duration(np.median(times))}
    record("Classification", row)


def test_calibration_of_the_screening_example(record):
    """Its own library, and then others from further seeds."""
    source = (Path(__file__).parents[1] / "examples" / "virtual_screening.py").read_text()
    source, shares = source[: source.index("print(")], []
    for seed in range(20):
        exec(source.replace("default_rng(0)", f"default_rng({seed})"), names := {})
        picks, actives = names["picks"], names["active"][names["library"]]
        shares.append([100 * names["chances"][picks].mean(), 100 * actives[picks].mean()])
    expected, found = np.transpose(shares)
    row = {"The example": f"{expected[0]:.0f} against {found[0]:.0f}"}
    row |= {
        "Expected": mean_and_error(expected.tolist(), 1),
        "Found": mean_and_error(found.tolist(), 1),
    }
    within = f"{np.sum(np.abs(expected - found) <= 10)} of {len(found)}"
    record("Percent of actives in the top 100", row | {"Within 10 points": within})


def test_variable_search(timed, record):
    rng = np.random.default_rng(0)
    X, y = rng.random((2000, 95)) < 0.5, rng.random((2000, 5)) < 0.5
    y[:, 2] = X[:, 7] ^ X[:, 40] ^ X[:, 88] ^ (rng.random(2000) < 0.1)
    seconds, selector = timed(lambda: wk.WalshSelector().fit(X, y), rounds=3)
    work = "Variable search: 2,000 rows, 95 regressors, 5 responses"
    record("Scenarios", {"Work": work, "Time": duration(seconds)})
    assert selector.get_support()[[7, 40, 88]].all()
