"""Sums, chances and draws of a tree kernel's gaps, against enumeration."""

import dataclasses
import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import logsumexp
from scipy.stats import binom

from support.families import random_parents
from walshkde import BitMatrix
from walshkde._data import ReferenceSet
from walshkde._utils import running
from walshkde.kernels import Tree


def log_kernel(parents, chances, completed, reference):
    """[completed row, reference row]. The appended zeros serve the parents that are -1."""
    x, y = (np.pad(rows, ((0, 0), (0, 1))).astype(int) for rows in (completed, reference))
    x, y, (first, second) = x[:, None], y[None], parents.T
    ones = chances[
        np.arange(len(parents)), x[..., second], x[..., first], y[..., first], y[..., :-1]
    ]
    with np.errstate(divide="ignore"):
        return np.log(np.where(x[..., :-1], ones, 1 - ones)).sum(axis=2)


class Case:
    def __init__(self, parents, chances, reference, rows, gaps):
        self.parents, self.chances, self.reference = parents, chances, reference
        self.rows, self.gaps = rows & ~gaps, gaps
        self.weights = 1.0 + np.arange(len(reference)) % 3
        kernel = Tree(parents=parents, probabilities=chances, max_parents=2)
        self.evaluator = kernel._evaluator(len(parents))
        self.queries = ReferenceSet(BitMatrix(reference), self.weights).queries(
            BitMatrix(self.rows), BitMatrix(gaps)
        )

    def enumerated(self, i, weights=None):
        """Each value of a query's gaps, and the log probability of the row so completed."""
        weights = self.weights if weights is None else weights
        values = np.array(list(itertools.product([0, 1], repeat=self.gaps[i].sum())), int)
        completed = np.tile(self.rows[i], (len(values), 1))
        completed[:, self.gaps[i]] = values
        logs = log_kernel(self.parents, self.chances, completed, self.reference)
        return values, logsumexp(logs, b=weights / weights.sum(), axis=1)

    def check_sums(self):
        estimates, joint = self.evaluator.fill(self.queries)
        known = self.evaluator.estimate_known(self.queries)
        parts = np.split(joint.log, np.cumsum(self.gaps.sum(axis=1)))
        for i in range(len(self.rows)):
            values, logs = self.enumerated(i)
            total = logsumexp(logs)
            assert_allclose([estimates.log[i], known.log[i]], total, rtol=1e-13, atol=1e-10)
            if np.isfinite(total):
                assert_allclose(np.exp(parts[i] - total), np.exp(logs - total) @ values, atol=1e-10)
            else:
                assert np.isneginf(parts[i]).all()

    def check_draws(self, i, drawn, weights=None):
        assert (drawn[:, ~self.gaps[i]] == self.rows[i, ~self.gaps[i]]).all()
        values, logs = self.enumerated(i, weights)
        counts = (drawn[:, None, self.gaps[i]] == values).all(axis=2).sum(axis=0)
        low, high = binom.interval(1 - 1e-7, len(drawn), np.exp(logs - logsumexp(logs)))
        assert ((low <= counts) & (counts <= high)).all()


def random_case(rows, width, extreme=None, queries=19):
    rng = np.random.default_rng(rows)
    chances = rng.uniform(0.02, 0.98, (width, 2, 2, 2, 2))
    if extreme is not None:
        chances[rng.random(chances.shape) < 0.06] = extreme
        chances[rng.random(chances.shape) < 0.06] = 1 - extreme
    gaps = rng.random((queries, width)) < np.linspace(0, min(1, 7 / width), queries)[:, None]
    reference, asked = (rng.random((count, width)) < 0.4 for count in (rows, queries))
    return Case(random_parents(width, rng), chances, reference, asked, gaps)


@pytest.mark.slow
@pytest.mark.parametrize("extreme", [None, 0, 1e-14, 1e-300])
@pytest.mark.parametrize("shape", [(1, 1), (2, 7), (33, 7), (31, 20), (545, 6), (2081, 4)])
def test_sums_and_chances(isa, shape, extreme):
    random_case(*shape, extreme).check_sums()


@pytest.mark.parametrize("noise", [0.3, 1e-3])
def test_a_hub_whose_thousands_of_children_disagree(isa, noise):
    width = 3002
    parents = np.array([[-1, -1], [0, -1]] + [[1, 0]] * (width - 2))
    chances = np.random.default_rng(0).uniform(0.999, 1.001, (width, 2, 2, 2, 2))
    chances[:, :, 0] *= noise
    chances[:, :, 1] = 1 - noise * chances[:, :, 1]
    # Each half alone would make one value of the hub too unlikely for a double.
    rows, gaps = np.tile(np.arange(width) > width // 2, (3, 1)), np.zeros((3, width), bool)
    gaps[0, 1] = gaps[1, :2] = gaps[2, [0, 1, 5, 3000]] = True
    reference = np.random.default_rng(1).random((5, width)) < 0.5
    Case(parents, chances, reference, rows, gaps).check_sums()


def test_many_separate_gaps_do_not_overflow(isa):
    rng, pairs = np.random.default_rng(0), 400
    parents = np.full((2 * pairs, 2), -1)
    parents[1::2, 0] = np.arange(0, 2 * pairs, 2)
    chances = np.broadcast_to(
        10 ** rng.uniform(-9, 0, (2 * pairs, 1, 2, 1, 1)), (2 * pairs, 2, 2, 2, 2)
    )
    gaps = (np.arange(2 * pairs) % 2 == 0)[None]
    case = Case(parents, chances, rng.random((3, 2 * pairs)) < 0.5, ~gaps, gaps)
    above, below = chances[::2, 0, 0, 0, 0], chances[1::2, 0, :, 0, 0]
    expected = np.log((1 - above) * below[:, 0] + above * below[:, 1]).sum()
    assert_allclose(case.evaluator.estimate_known(case.queries).log, expected, rtol=1e-13)


def test_a_few_known_cells_among_many_gaps(isa):
    small, width = random_case(70, 6), 200
    parents = np.vstack([small.parents, np.tile([0, -1], (width - 6, 1))])
    more = (0, 0), (0, width - 6)
    wide = Case(
        parents,
        np.concatenate([small.chances, np.full((width - 6, 2, 2, 2, 2), 0.25)]),
        np.pad(small.reference, more),
        np.pad(small.rows, more),
        np.pad(small.gaps, more, constant_values=True),
    )
    estimates, joint = wide.evaluator.fill(wide.queries)
    parts = np.split(joint.values(), np.cumsum(wide.gaps.sum(axis=1)))
    for i, estimate in enumerate(estimates.values()):
        values, logs = small.enumerated(i)
        assert_allclose(estimate, np.exp(logs).sum(), rtol=1e-12)
        expected = np.r_[np.exp(logs) @ values, np.full(width - 6, estimate / 4)]
        assert_allclose(parts[i], expected, rtol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("extreme", [None, 0])
@pytest.mark.parametrize("rows", [3, 100, 600])
def test_draws_follow_the_conditional_distribution(isa, rows, extreme):
    case = random_case(rows, 6, extreme)
    possible = np.flatnonzero(np.isfinite(case.evaluator.estimate_known(case.queries).log))
    drawn = case.evaluator.draw_gaps(case.queries.take(possible), 4000, np.random.default_rng(0))
    assert len(possible) > 8
    assert (drawn.shape, drawn.dtype) == ((len(possible), 4000, 6), np.uint8)
    for i, some in zip(possible, drawn, strict=True):
        case.check_draws(i, some)


def test_draws_leave_out_the_own_row(isa):
    case = random_case(3, 6)
    own = np.arange(len(case.rows)) % 3
    kept = case.weights[own] - 1
    queries = dataclasses.replace(case.queries, own=own, kept=kept, totals=case.queries.totals - 1)
    for i, drawn in enumerate(case.evaluator.draw_gaps(queries, 4000, np.random.default_rng(0))):
        case.check_draws(i, drawn, case.weights - (np.arange(3) == own[i]))


def test_an_impossible_row_has_no_draws():
    ones, gaps = np.ones((1, 2), bool), np.array([[True, False]])
    case = Case(np.array([[-1, -1], [0, -1]]), np.zeros((2, 2, 2, 2, 2)), ones, ones, gaps)
    with pytest.raises(ValueError, match="row 0 have probability 0"):
        case.evaluator.draw_gaps(case.queries, 1, np.random.default_rng(0))


def test_threads_change_nothing():
    case, found = random_case(3000, 60, queries=200), []
    for threads in (1, 3):
        with running(threads, False, "Drawing"):
            drawn = case.evaluator.draw_gaps(case.queries, 2, np.random.default_rng(0))
            found.append(np.r_[drawn.ravel(), case.evaluator.fill(case.queries)[1].log])
    assert_array_equal(*found)
