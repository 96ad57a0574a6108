import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

from support import naive
from support.families import TRANSFORMS, softplus
from walshkde import BinaryKDE, loo_risk, terms, transforms
from walshkde._data import MaskedBits, Observations
from walshkde._engine.terms import strongest_terms
from walshkde.kernels import (
    AitchisonAitken,
    FourierWalsh,
    Mixture,
    RadialWalsh,
    WeightedAitchisonAitken,
)

NAMES = [name for name in TRANSFORMS if name != "custom"]
X = naive.clustered_rows(40, 7, clusters=2, noise=0.15)


def fit(kernel, rows=X, risk="kl"):
    return BinaryKDE(kernel, risk=risk).fit(rows)


def uniform_risk(rows, risk):
    return loo_risk(AitchisonAitken(0.5), rows, risk=risk)


def test_identity_under_se_has_a_closed_form():
    learned = fit(FourierWalsh(max_order=3), risk="se").kernel_.shrinkage
    for term in itertools.chain(*(terms.of_order(7, order) for order in (1, 2, 3))):
        square = np.prod(2.0 * X[:, term] - 1, axis=1).mean() ** 2
        expected = np.clip((40 * square - 1) / (39 * square), 0, 1) if square else 0
        assert learned.get(term, 0) == pytest.approx(expected)


def test_identity_under_kl_is_optimal_within_its_bounds():
    learned = BinaryKDE(FourierWalsh(max_order=2), tol=1e-12).fit(X).kernel_.shrinkage
    every = {t: learned.get(t, 0) for order in (1, 2) for t in terms.of_order(7, order)}
    b, gradient = (
        np.array([*every.values()]),
        loo_risk(FourierWalsh(every), X, gradient=True).gradient,
    )
    assert_allclose(np.clip(b - gradient, 0, 1), b, atol=1e-4)


@pytest.mark.parametrize("weights", [None, np.arange(70) % 3, np.linspace(0.1, 3, 70)])
def test_strongest_terms_match_enumeration(isa, weights):
    rows = naive.clustered_rows(70, 9)
    sample = Observations.of(MaskedBits.read(rows), weights).reference

    def strength(term):
        return abs(np.average(np.prod(2.0 * rows[:, term] - 1, axis=1), weights=weights))

    found = strongest_terms(sample, range(1, 4), 9 + 36 + 10, None)
    assert [len(term) for term in found] == [1] * 9 + [2] * 36 + [3] * 10
    assert_allclose(
        sorted(map(strength, found[45:])), sorted(map(strength, terms.of_order(9, 3)))[-10:]
    )


def test_only_planted_terms_survive_among_fair_coins():
    coins = naive.random_rows(400, 1500, density=0.5)
    assert fit(FourierWalsh(max_order=2), coins, "se").kernel_.shrinkage == {}
    coins[:, 900] = coins[:, 4] ^ naive.random_rows(400, 1, 1, 0.2)[:, 0]
    for risk in "kl", "se":
        assert list(fit(FourierWalsh(max_order=2), coins, risk).kernel_.shrinkage) == [(4, 900)]


def test_terms_by_name():
    frame = pd.DataFrame(X, columns=list("abcdefg"))
    kernel = fit(FourierWalsh(max_order=2, max_terms=9), frame, "se").kernel_
    assert 0 < len(kernel.shrinkage) <= 9
    assert all(set(term) <= set("abcdefg") for term in kernel.shrinkage)
    assert loo_risk(kernel, X, risk="se") == loo_risk(kernel, frame, risk="se")
    assert loo_risk(FourierWalsh({("c", "a"): 0.5}), frame) == loo_risk(
        FourierWalsh({(0, 2): 0.5}), X
    )
    with pytest.raises(ValueError, match="differ from the data's"):
        loo_risk(kernel, frame[list("gfedcba")])


@pytest.mark.slow
@pytest.mark.parametrize("risk", ["kl", "se"])
@pytest.mark.parametrize("family", [FourierWalsh, RadialWalsh])
@pytest.mark.parametrize("transform", [*NAMES, softplus, transforms.ELU(), transforms.Exp()])
def test_shrinkage_is_learned_under_every_transform(family, transform, risk):
    kde = fit(family(transform=transform, max_order=2), risk=risk)
    assert float(kde.risk_) < float(uniform_risk(X, risk)) - 1e-3
    assert kde.pmf_table().sum() == pytest.approx(1)


@pytest.mark.slow
@pytest.mark.parametrize("family", [FourierWalsh, RadialWalsh])
@pytest.mark.parametrize("name", NAMES[1:])
def test_the_parameter_of_a_transform_is_learned(family, name):
    make = TRANSFORMS[name][0]
    shrinkage = [0.9, 0.5] if family is RadialWalsh else {(): 0.9} | {(j,): 0.5 for j in range(7)}
    # Under KL a signed kernel also pays for its negative mass, so the risk alone is not minimised.
    risk = "se" if name in ("tanh", "elu") else "kl"
    kde = fit(family(shrinkage, transform=make()), risk=risk)
    grid = {"step": (-2, 2), "relu": (-2, 2), "elu": (0, 1)}.get(name, (1.05, 9))
    others = [family(shrinkage, transform=make(value)) for value in np.linspace(*grid, 12)]
    assert float(kde.risk_) <= min(float(loo_risk(other, X, risk=risk)) for other in others) + 1e-9


@pytest.mark.slow
@pytest.mark.parametrize(
    "kernel",
    [
        *(RadialWalsh(transform=name) for name in NAMES),
        *(FourierWalsh(transform=t) for t in NAMES[:3]),
    ],
    ids=str,
)
def test_learning_on_wide_rows(kernel):
    rows = naive.clustered_rows(60, 3000, clusters=1)
    assert float(fit(kernel, rows).risk_) < float(uniform_risk(rows, "kl")) - 0.1


@pytest.mark.slow
@pytest.mark.parametrize("risk", ["kl", "se"])
@pytest.mark.parametrize(
    "members",
    [
        [FourierWalsh(transform=name) for name in NAMES],
        [WeightedAitchisonAitken(), WeightedAitchisonAitken(), AitchisonAitken(0.5)],
        [RadialWalsh([1, 5]), Mixture([AitchisonAitken(), RadialWalsh(transform="relu")])],
    ],
    ids=["transforms", "alike", "nested"],
)
def test_a_mixture_is_no_worse_than_its_best_member(members, risk):
    kde = fit(Mixture(members), risk=risk)
    assert float(kde.risk_) <= min(float(fit(m, risk=risk).risk_) for m in members) + 1e-12
    assert kde.kernel_.weights.sum() == pytest.approx(1)


def test_like_members_come_apart():
    rows = np.vstack(
        [naive.clustered_rows(60, 40, noise=0.02), naive.clustered_rows(60, 40, noise=0.3)]
    )
    kde = fit(Mixture([AitchisonAitken(), AitchisonAitken()]), rows)
    narrow, wide = sorted(member.flip for member in kde.kernel_.kernels)
    assert 4 * narrow < wide


def test_given_parts_of_a_mixture_stay_fixed():
    kernel = clone(Mixture([AitchisonAitken(), AitchisonAitken()], [0.25, 0.75]))
    fitted = fit(kernel.set_params(kernels__1__flip=0.4)).kernel_
    assert (fitted.weights.tolist(), fitted.get_params()["kernels__1__flip"]) == ([0.25, 0.75], 0.4)


def test_term_helpers():
    assert [terms.to_index(term, base=1) for term in terms.of_order(4, 1)] == [2, 3, 5, 9]
    assert all(terms.to_index(terms.from_index(i)) == i for i in (0, 6, 2**70 + 1))
    with pytest.raises(ValueError, match="repeats"):
        terms.to_index((1, 1))


@pytest.mark.slow
@pytest.mark.parametrize("family", [FourierWalsh, RadialWalsh])
@pytest.mark.parametrize("transform", ["tanh", "elu"])
def test_tuning_does_not_buy_likelihood_with_negative_mass(family, transform):
    table = fit(family(transform=transform)).pmf_table()
    assert table[table < 0].sum() > -0.2
