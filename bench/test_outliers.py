"""The detector beside its peers, and the two-sample test's level."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.datasets import load_digits
from sklearn.ensemble import IsolationForest
from sklearn.metrics import roc_auc_score
from sklearn.neighbors import NearestNeighbors

import baselines
import peers
import walshkde as wk
from measure import best_time, duration


def domain_tasks(data):
    """A name, rows of one kind, and rows of another."""
    pairs = (
        ("lipophilicity", "esol"),
        ("esol", "clintox"),
        ("tox21", "lipophilicity"),
        ("bace", "hiv"),
    )
    for ours, theirs in pairs:
        yield f"{ours}, {theirs}", data.whole(ours), data.whole(theirs)
    for name in "basehock", "bace":
        X, y = data.whole(name), np.concatenate(data.labels(name))
        yield f"{name}, class against class", X[y == y.max()], X[y != y.max()]
    pixels, digit = load_digits(return_X_y=True)
    order = np.random.default_rng(0).permutation(len(digit))
    X, digit = sparse.csr_array(pixels[order] > 7), digit[order]
    for odd in 3, 8, 4, 9:
        yield f"digits, the {odd}s", X[digit != odd], X[digit == odd]


def mean_tanimoto(train, rows):
    train, rows = train.astype(float), rows.astype(float)
    shared = (rows @ train.T).toarray()
    union = np.add.outer(np.ravel(rows.sum(axis=1)), np.ravel(train.sum(axis=1))) - shared
    return np.sort(shared / np.maximum(union, 1), axis=1)[:, -5:].mean(axis=1)


def add_rows(record, title, results):
    results["Mean"] = pd.DataFrame(results).mean(axis=1).to_dict()
    for name, row in results.items():
        record(title, {"Data": name} | {model: f"{auc:.3f}" for model, auc in row.items()})


def test_domain(data, record):
    results = {}
    for name, ours, theirs in domain_tasks(data):
        cut = ours.shape[0] * 4 // 5
        rows = sparse.vstack([ours[cut:], theirs[:1000]], format="csr")
        is_ours = np.arange(rows.shape[0]) < ours.shape[0] - cut
        detector = wk.BinaryOutlierDetector(criterion="domain").fit(ours[:cut])
        results[name] = {
            "Ours": roc_auc_score(is_ours, detector.score_samples(rows)),
            "Five nearest by Tanimoto": roc_auc_score(is_ours, mean_tanimoto(ours[:cut], rows)),
        }
        assert detector.predict(np.zeros((1, rows.shape[1]))) == -1
    add_rows(record, "Domain: AUC", results)


def test_rarity(data, record):
    results = {}
    for name in "cmc", "solar_flare", "apascal", "aid362":
        frame = pd.read_csv(data.folder / f"{name}.csv.gz")
        X, is_usual = frame.iloc[:, :-1], frame.iloc[:, -1] == 0
        one_hot = pd.get_dummies(X.astype(str)).to_numpy(np.float32)
        # On one-hot rows, the squared distance is twice Hamming's.
        distances = (
            NearestNeighbors(n_neighbors=20, algorithm="brute").fit(one_hot).kneighbors()[0] ** 2
        )
        scores = {
            "Ours": wk.BinaryOutlierDetector(categorical="auto").fit(X).training_scores_,
            "IsolationForest": IsolationForest(n_estimators=300, random_state=0)
            .fit(one_hot)
            .score_samples(one_hot),
            "Hamming, 5": -distances[:, :5].mean(axis=1).round(3),
            "Hamming, 20": -distances.mean(axis=1).round(3),
            "Independent": baselines.independent(one_hot)(one_hot),
        }
        results[name] = {model: roc_auc_score(is_usual, s) for model, s in scores.items()}
    add_rows(record, "Rarity: AUC", results)


def test_domain_beside_rdkit(data, record):
    train, test = data.split("hiv")
    fitting, detector = best_time(lambda: wk.BinaryOutlierDetector(criterion="domain").fit(train))
    seconds, p_values = best_time(lambda: detector.p_values(test))
    ours, theirs = len(p_values) / seconds, peers.rdkit_rows_a_second(train, test[:100])
    work = f"Domain of hiv (fit {duration(fitting)}, {np.mean(p_values < 0.05):.1%} below 0.05)"
    row = {"Work": work, "Ours": f"{ours:,.0f} rows/s", "Peer": "RDKit"}
    record("Speed", row | {"Its time": f"{theirs:,.0f} rows/s", "Ratio": f"{ours / theirs:.1f}x"})
    assert detector.predict(np.zeros((1, train.shape[1]))) == -1


@pytest.mark.parametrize("name", ["nltcs", "bace"])
def test_two_samples(data, record, name):
    X, rng = wk.BitMatrix(data.split(name)[0]), np.random.default_rng(0)
    halves = (np.array_split(rng.permutation(len(X)), 2) for _ in range(60))
    seconds, found = best_time(
        lambda: [wk.two_sample_test(X[a], X[b], n_permutations=99).pvalue for a, b in halves]
    )
    # Each column is shuffled on its own, which keeps its frequency.
    shuffled = wk.two_sample_test(X[:200], rng.permuted(X[:200].toarray(), axis=0)).pvalue
    row = {"Data": name, "Halves rejected at 0.05": f"{np.sum(np.array(found) <= 0.05)} of 60"}
    record("Two samples", row | {"Time": duration(seconds / 60), "Shuffled columns": shuffled})
