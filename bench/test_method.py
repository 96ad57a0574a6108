"""The paper's table of costs, and its scenarios."""

import itertools

import numpy as np
import pytest

import walshkde as wk
from datasets import dense_rows
from measure import best_time, duration, extra_megabytes
from walshkde.kernels import AitchisonAitken, FourierWalsh, Mixture

TRANSFORMS = ["identity", "exp", "logistic", "step", "relu", "tanh", "elu"]


def kernel_of(transform, terms):
    return FourierWalsh(dict.fromkeys(terms, 0.01), transform=transform)


def first_order(transform):
    return lambda n: (n, kernel_of(transform, wk.terms.of_order(n, 1)))


def many_terms(transform, n):
    return lambda b: (n, kernel_of(transform, itertools.islice(wk.terms.of_order(n, 4), b)))


CELLS = [
    ("identity", "normaliser", "1", "b", many_terms("identity", 100), (1000, 10_000)),
    ("identity", "element", "b", "b", many_terms("identity", 100), (1000, 10_000)),
    ("identity", "squared element", "b", "b", many_terms("identity", 100), (1000, 10_000)),
    ("exp, first order", "normaliser", "n", "n", first_order("exp"), (1000, 10_000)),
    ("exp, first order", "element", "n", "n", first_order("exp"), (1000, 10_000)),
    ("exp, first order", "squared element", "n", "n", first_order("exp"), (1000, 10_000)),
    ("logistic, first order", "normaliser", "1", "n", first_order("logistic"), (1000, 10_000)),
    ("logistic, first order", "element", "n", "n", first_order("logistic"), (1000, 10_000)),
    ("logistic, first order", "squared element", "n 2^n", "n", first_order("logistic"), (21, 24)),
    ("any (ReLU)", "normaliser", "n 2^n", "n", first_order("relu"), (21, 24)),
    ("any (ReLU)", "element", "b", "b", many_terms("relu", 20), (400, 4000)),
    ("any (ReLU)", "squared element", "n 2^n", "n", first_order("relu"), (21, 24)),
]


@pytest.mark.parametrize(("family", "cell", "order", "varied", "make", "sizes"), CELLS)
def test_cost_table(record, family, cell, order, varied, make, sizes):
    def seconds(size):
        n, kernel = make(size)
        # The fixed is the kernel after its terms have been read, which the paper does not count.
        fixed = kernel._evaluator(n)
        rows = wk.BitMatrix(dense_rows(4 if "2^n" in order else 512, n))
        work = {
            "normaliser": lambda: fixed.with_parameters(fixed.parameters).log_normalizer(),
            "element": lambda: fixed.elements(rows, rows),
            "squared element": lambda: fixed.with_parameters(fixed.parameters).squared_elements(
                rows, rows
            ),
        }
        return best_time(work[cell], 3 if "2^n" in order else 9)[0]

    small, large = sizes
    stated = {"1": 1, "n 2^n": large / small * 2.0 ** min(large - small, 64)}.get(
        order, large / small
    )
    row = {
        "Kernel": family,
        "Cost of": cell,
        "Paper": f"O({order})",
        "From, to": f"{varied} = {small}, {large}",
    }
    growth = seconds(large) / seconds(small)
    record("Cost table", row | {"Stated growth": f"{stated:.1f}", "Measured": f"{growth:.1f}"})


@pytest.mark.parametrize("risk", ["kl", "se"])
def test_all_transforms_and_their_mixture(timed, record, risk):
    rng = np.random.default_rng(0)
    X = (rng.random((3, 20)) < 0.5)[rng.integers(3, size=40)] ^ (rng.random((40, 20)) < 0.15)
    mixture = Mixture([FourierWalsh(transform=name) for name in TRANSFORMS])
    seconds, kde = timed(lambda: wk.BinaryKDE(mixture, risk=risk).fit(X))
    work = f"Seven transforms and their mixture, n = 20, N = 40, {risk.upper()}"
    record("Scenarios", {"Work": work, "Time": duration(seconds)})
    assert kde.converged_


def test_screening_all_pairs_of_columns(data, timed, record):
    X, kde = data.whole("bace"), wk.BinaryKDE(FourierWalsh(max_order=2), risk="se")
    megabytes, (seconds, _) = extra_megabytes(lambda: timed(lambda: kde.fit(X)))
    work = "All second-order terms of bace screened"
    record("Scenarios", {"Work": work, "Time": duration(seconds), "Memory": f"{megabytes:.0f} MB"})
    assert max(map(len, kde.kernel_.shrinkage)) == 2


def test_path_of_flips(compare):
    X, kernels = wk.BitMatrix(dense_rows()), [*map(AitchisonAitken, np.linspace(0.005, 0.5, 100))]
    table, one = compare(
        "100 AA flips along a path, dense",
        lambda: wk.risk_path(kernels, X),
        "ourselves, one flip",
        lambda: wk.loo_risk(kernels[50], X),
        rounds=2,
    )
    assert table.risks[50] == one
