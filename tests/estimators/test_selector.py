import itertools
import math

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline

from support import naive
from walshkde import BinaryKDEClassifier, BitMatrix, StagedSearchWarning, WalshSelector


def z_score(X, y):
    product, y = np.prod(X - X.mean(axis=0), axis=1), y - y.mean()
    product -= product.mean()
    return product @ y / np.sqrt(max(y.var() * product @ product, product**2 @ y**2))


@pytest.mark.parametrize("rows", [63, 64, 200])
def test_scores_match_enumeration(isa, rows):
    X, y = (
        naive.random_rows(rows, 7, density=np.linspace(0.1, 0.8, 7)),
        naive.random_rows(rows, 2, 1, 0.2),
    )
    selector = WalshSelector(max_order=4, max_interactions=999).fit(X, y)
    expected, scores = {}, np.zeros(7)
    for order, response in itertools.product(range(1, 5), range(2)):
        for term in itertools.combinations(range(7), order):
            expected[term, response] = z = z_score(X[:, term], y[:, response])
            np.maximum.at(scores, [*term], z * z / 2 - math.log(math.comb(6, order - 1)))
    found = {(term.columns, term.response): term.z for term in selector.interactions_}
    assert_allclose([found.get(key, 0) for key in expected], [*expected.values()], atol=1e-9)
    assert_allclose(selector.scores_, scores, atol=1e-9)


def test_the_papers_scenario():
    X = pd.DataFrame(naive.random_rows(2000, 95, density=0.5)).add_prefix("x")
    y = pd.DataFrame(naive.random_rows(2000, 5, 1, 0.1), columns=list("abcde"))
    y["c"] ^= X["x7"] ^ X["x40"] ^ X["x88"]
    selector = WalshSelector().fit(X, y)
    assert {"x7", "x40", "x88"} < set(selector.get_feature_names_out())
    assert selector.interactions_[0][:2] == (("x7", "x40", "x88"), "c")
    assert selector.interactions_ == WalshSelector(n_jobs=3).fit(X, y).interactions_


def test_rare_bits_and_rare_labels_do_not_all_look_alike():
    X = naive.random_rows(5000, 120, density=0.02)
    y = naive.random_rows(5000, 1, 1, np.where(X[:, [17]] | X[:, [90]], 0.4, 0.03))[:, 0]
    assert WalshSelector(2).fit(X, y).get_support(indices=True).tolist() == [17, 90]


def test_stages_are_announced():
    X = naive.random_rows(1000, 200, density=0.5)
    y = np.where(X[:, 3] ^ X[:, 150], "in", np.where(X[:, 60], "up", "down"))
    with pytest.warns(StagedSearchWarning, match="order 3 among 50"):
        selector = WalshSelector(3, max_terms=20_000).fit(X, y)
    assert selector.n_searched_ == {1: 200, 2: 200, 3: 50}
    assert selector.get_support(indices=True).tolist() == [3, 60, 150]
    assert selector.interactions_[0].response == "0=in"


@pytest.mark.parametrize("kind", [np.array, BitMatrix])
def test_pipeline(kind):
    X = naive.random_rows(500, 60, density=0.5)
    y = X[:, 1] ^ X[:, 2] ^ X[:, 50]
    pipeline = make_pipeline(WalshSelector(3), BinaryKDEClassifier()).fit(kind(X[:400]), y[:400])
    assert pipeline.score(kind(X[400:]), y[400:]) == 1


@pytest.mark.parametrize(
    ("options", "y", "message"),
    [
        ({}, np.zeros(6), "only one class"),
        ({}, np.linspace(0, 1, 6), "continuous"),
        ({}, [0, 1], "inconsistent"),
        ({"max_order": 9}, [0, 1] * 3, "limit is 8"),
    ],
)
def test_errors(options, y, message):
    with pytest.raises(ValueError, match=message):
        WalshSelector(**options).fit(naive.WORKED_ROWS, y)
