"""The routes that wide, sparse trees take, and the rough sums of tuning, against plain loops."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import logsumexp

from walshkde import BinaryKDE, _core
from walshkde._data import MaskedBits, Observations
from walshkde._utils import running
from walshkde.kernels import Tree


def hub_tree(rows, width, seed=0):
    """A few common columns, each the parent of many rare ones."""
    rng = np.random.default_rng(seed)
    X = (rng.random((rows, width)) < np.where(np.arange(width) < 5, 0.4, 0.03)).view(np.uint8)
    parents = np.full((width, 2), -1)
    parents[1:5, 0] = 0
    parents[5:, 0] = rng.integers(5, size=width - 5)
    parents[5::2, 1] = parents[parents[5::2, 0], 0]
    parents[-1] = width - 2, parents[-2, 0]
    return X, Tree(parents, rng.uniform(0.05, 0.95, (width, 2, 2, 2, 2)))


def states(tree, queries, rows):
    """The indices into `probabilities`, and x's own value, at [query, row, column]."""
    x, y = np.pad(queries, [(0, 0), (0, 1)])[:, None], np.pad(rows, [(0, 0), (0, 1)])[None]
    first, second = tree.parents.T
    parts = np.arange(len(first)), x[..., second], x[..., first], y[..., first], y[..., :-1]
    return tuple(np.broadcast_arrays(*parts)), x[..., :-1]


def log_elements(tree, queries, rows):
    place, ones = states(tree, queries, rows)
    return np.log(np.abs(1 - ones - tree.probabilities[place])).sum(axis=2)


@pytest.mark.parametrize("queries", [1, 5, 6, 17])
@pytest.mark.parametrize("shape", [(1025, 67), (2100, 130), (33, 200)])
def test_hubs_and_single_queries(isa, calls, shape, queries):
    X, tree = hub_tree(*shape)
    asked, forms = hub_tree(queries, shape[1], seed=1)[0], calls("BilinearForm")
    weights = np.random.default_rng(0).uniform(1, 3, len(X))
    expected = logsumexp(log_elements(tree, asked, X), b=weights / weights.sum(), axis=1)
    kde = BinaryKDE(tree).fit(X, sample_weight=weights)
    assert_allclose(kde.score_samples(asked), expected, rtol=1e-12)
    assert set(range(5)) <= set(forms[0][-1])


def left_out(rows, width, count):
    X, tree = hub_tree(rows, width)
    queries = Observations.of(MaskedBits.read(X)).leave_out()[0].take(slice(count))
    reference = queries.reference
    logs = log_elements(tree, queries.rows.toarray(), reference.rows.toarray())
    weights = np.tile(reference.weights, (count, 1))
    weights[range(count), queries.own] -= 1
    with np.errstate(divide="ignore"):
        return tree, queries, logs + np.log(weights / (rows - 1))


@pytest.mark.parametrize("shape", [(20, 9, 3), (2049, 40, 17), (4200, 70, 16)])
def test_rough_sums_and_their_neighbors(isa, shape):
    tree, queries, logs = left_out(*shape)
    evaluator, shares = tree._evaluator(shape[1]), np.exp(logs - logsumexp(logs, axis=1)[:, None])
    assert_allclose(evaluator.rough_estimate(queries, 0)[0], logsumexp(logs, axis=1), atol=0.01)
    drawn = np.hstack([evaluator.rough_estimate(queries, seed)[1] for seed in range(40)])
    assert (np.take_along_axis(shares, drawn, 1) > 0).all()
    found = np.array([np.bincount(row, minlength=shares.shape[1]) for row in drawn]) / 640
    assert np.abs((found - shares).cumsum(axis=1)).max() < 0.03


def test_counts_over_neighbors(isa):
    tree, queries, _ = left_out(300, 70, 19)
    evaluator, coefficients = tree._evaluator(70), np.arange(19.0)
    neighbors = evaluator.rough_estimate(queries, 0)[1]
    expected, rows = np.zeros((70, 2, 2, 2, 2, 2)), queries.reference.rows.toarray()
    for query, drawn, weight in zip(queries.rows.toarray(), neighbors, coefficients, strict=True):
        (j, second, first, y_first, y), x = states(tree, query[None], rows[drawn])
        np.add.at(expected, (j, second, first, x, y_first, y), weight / len(drawn))
    found = evaluator._neighbor_counts(queries, neighbors, coefficients)
    assert_allclose(found.reshape(expected.shape), expected, atol=1e-10)


@pytest.mark.slow
def test_rough_sums_are_the_same_everywhere():
    tree, queries, _ = left_out(4200, 70, 100)
    results, before = [], _core.active_isa()
    for threads, name in zip((1, 3, 2), _core.supported_isas() * 3, strict=False):
        _core.select_isa(name)
        with running(threads):
            results.append(tree._evaluator(70).rough_estimate(queries, 7))
    _core.select_isa(before)
    for logs, neighbors in results[1:]:
        assert_array_equal(logs, results[0][0])
        assert_array_equal(neighbors, results[0][1])
    assert_array_equal(tree._evaluator(70).rough_estimate(queries.take([9]), 7)[1], neighbors[[9]])
