import numpy as np
import pytest
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss, roc_auc_score
from sklearn.naive_bayes import BernoulliNB

import walshkde as wk
from measure import duration

MODELS = {
    "BinaryKDEClassifier": wk.BinaryKDEClassifier(),
    "BernoulliNB": BernoulliNB(),
    "Logistic regression": LogisticRegression(max_iter=1000),
    "Random forest": RandomForestClassifier(n_jobs=-1, random_state=0),
}


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("name", ["bace", "basehock", "hiv"])
def test_classifier(data, timed, record, name, model):
    (train, test), (labels, truth) = data.split(name), data.labels(name)
    seconds, fitted = timed(lambda: MODELS[model].fit(train, labels))
    chances = fitted.predict_proba(test)
    row = {"Data": name, "Model": model, "AUC": f"{roc_auc_score(truth, chances[:, 1]):.3f}"}
    row |= {"Log loss": f"{log_loss(truth, chances):.3f}", "Fit": duration(seconds)}
    if hasattr(fitted, "kernel_"):
        row["Chose"] = "a weight a column" if np.ndim(fitted.kernel_.flip) else "one flip"
    record("Classification", row)


def test_variable_search(timed, record):
    rng = np.random.default_rng(0)
    X, y = rng.random((2000, 95)) < 0.5, rng.random((2000, 5)) < 0.5
    y[:, 2] = X[:, 7] ^ X[:, 40] ^ X[:, 88] ^ (rng.random(2000) < 0.1)
    seconds, selector = timed(lambda: wk.WalshSelector().fit(X, y), rounds=3)
    work = "Variable search: 2,000 rows, 95 regressors, 5 responses"
    record("Scenarios", {"Work": work, "Time": duration(seconds)})
    assert selector.get_support()[[7, 40, 88]].all()
