"""Random kernels of every kind, each beside its literal matrix, as functions of one vector."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import naive
from walshkde import kernels, transforms


class Case(NamedTuple):
    values: np.ndarray
    kernel: Callable
    matrix: Callable


def softplus(x):
    return np.log1p(np.exp(x))


# Each name's object, literal function and parameters.
TRANSFORMS = {
    "identity": (transforms.Identity, lambda x: x, []),
    "exp": (transforms.Exp, lambda x, gamma: gamma**x, [2.0]),
    "logistic": (transforms.Logistic, lambda x, gamma: 1 / (1 + gamma**-x), [4.0]),
    "step": (transforms.Step, lambda x, at: 1.0 * (x > at), [0.6]),
    "relu": (transforms.ReLU, lambda x, at: np.maximum(x - at, 0), [0.4]),
    "tanh": (transforms.Tanh, lambda x, gamma: np.tanh(np.log(gamma) * x), [2.0]),
    "elu": (transforms.ELU, lambda x, alpha: np.where(x > 0, x, alpha * np.expm1(x)), [0.5]),
    "custom": (lambda: softplus, softplus, []),
}
FAMILIES = [
    *(f"{form} {name}" for form in ("walsh", "radial") for name in TRANSFORMS),
    "dense-walsh identity",
    "dense-walsh elu",
    "first-order-walsh identity",
    "first-order-walsh exp",
    "first-order-walsh logistic",
    "odd-walsh logistic",
    "one-flip + flips + walsh identity + first-order-walsh identity + first-order-walsh exp",
    "one-flip + radial relu + radial identity + radial elu + walsh identity",
    "flips + walsh tanh + odd-walsh logistic + radial exp",
]


def random_kernel(family, n, rng):
    if " + " in family:
        return _mixture([random_kernel(name, n, rng) for name in family.split(" + ")], rng)
    if family == "one-flip":
        return Case(
            rng.uniform(0.05, 0.45, 1),
            lambda v: kernels.AitchisonAitken(v[0]),
            lambda v: naive.flip_matrix(np.repeat(v, n)),
        )
    if family == "flips":
        return Case(rng.uniform(0.05, 0.45, n), kernels.WeightedAitchisonAitken, naive.flip_matrix)
    return _series(*family.split(), n, rng)


def _series(form, name, n, rng):
    make, literal, parameters = TRANSFORMS[name]
    orders = naive.cube(n).sum(axis=1)
    cells = {
        "walsh": np.append(0, rng.permutation(np.arange(1, 2**n))[: n + 1]),
        "dense-walsh": np.arange(2**n),
        "first-order-walsh": rng.permutation(np.flatnonzero(orders == 1)),
        "odd-walsh": np.flatnonzero(orders % 2),
        "radial": np.arange(3),
    }[form]
    count = len(cells)
    b = rng.uniform(-0.1, 0.5, count) * {"dense-walsh": 0.3, "radial": 0.5}.get(form, 1)
    b[cells == 0] = rng.uniform(1, 1.5)

    def kernel(v):
        transform = make(*v[count:])
        if form == "radial":
            return kernels.RadialWalsh(v[:count], transform=transform)
        terms = [tuple(np.flatnonzero(naive.cube(n)[cell])) for cell in cells]
        shrinkage = v[:count] if form == "dense-walsh" else dict(zip(terms, v, strict=False))
        return kernels.FourierWalsh(shrinkage, transform=transform)

    def matrix(v):
        dense = np.eye(2**n)[0] * (name == "identity")
        if form == "radial":
            dense = np.append(v[:count], np.zeros(n))[orders]
        else:
            dense[cells] = v[:count]
        return naive.paper_matrix(dense, lambda x: literal(x, *v[count:]))

    return Case(np.append(b, parameters), kernel, matrix)


def _mixture(members, rng):
    count = len(members)
    cuts = np.cumsum([count] + [len(member.values) for member in members])[:-1]

    def parts(v):
        weights, *rest = np.split(v, cuts)
        return weights / weights.sum(), zip(members, rest, strict=True)

    def kernel(v):
        weights, each = parts(v)
        return kernels.Mixture([member.kernel(own) for member, own in each], weights)

    def matrix(v):
        weights, each = parts(v)
        return np.tensordot(weights, [member.matrix(own) for member, own in each], 1)

    values = np.concatenate([rng.dirichlet(np.ones(count) * 5), *(m.values for m in members)])
    return Case(values, kernel, matrix)
