"""Random kernels of every kind, each beside its literal matrix, as functions of one vector."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from support import naive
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
    "asymmetric",
    "asymmetric + one-flip + asymmetric + first-order-walsh exp",
    "asymmetric + radial relu",
    "tree 1",
    "tree 2",
    "tree 2 + tree 1 + asymmetric",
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
    if family == "asymmetric":
        return Case(
            rng.uniform(0.05, 0.95, 2 * n),
            lambda v: kernels.Asymmetric(v.reshape(n, 2)),
            lambda v: _conditional_matrix(lambda j, x, y: v.reshape(n, 2)[j, y[j]], n),
        )
    if family == "latent":
        return _latent(3, n, rng)
    if family.startswith("tree"):
        return _tree(int(family[-1]), n, rng)
    return _series(*family.split(), n, rng)


def _conditional_matrix(chance, n):
    """The last entry of x and y is 0, for the parent -1."""
    padded = np.pad(naive.cube(n), [(0, 0), (0, 1)]).T
    x, y = np.broadcast_arrays(padded[:, :, None], padded[:, None, :])
    return np.prod([np.where(x[j], chance(j, x, y), 1 - chance(j, x, y)) for j in range(n)], axis=0)


def random_parents(n, rng):
    parents, order = np.full((n, 2), -1), rng.permutation(n)
    for place in range(1, n):
        if rng.random() < 0.85:
            first = rng.choice(order[:place])
            parents[order[place]] = first, rng.choice(parents[first])
    return parents


def _tree(count, n, rng):
    parents, shape = random_parents(n, rng), (n, *[2] * (count + 2))

    def matrix(v):
        def chance(j, x, y):
            context = x[parents[j, :count][::-1]]
            return v.reshape(shape)[(j, *context, y[parents[j, 0]], y[j])]

        return _conditional_matrix(chance, n)

    return Case(
        rng.uniform(0.05, 0.95, shape).ravel(),
        lambda v: kernels.Tree(parents if count == 2 else parents[:, 0], v.reshape(shape)),
        matrix,
    )


def _latent(count, n, rng):
    def kernel(v):
        return kernels.LatentClass(v[:-count].reshape(count, n), v[-count:])

    def matrix(v):
        chances = v[:-count].reshape(count, n)
        likelihoods = np.where(naive.cube(n)[:, None], chances, 1 - chances).prod(axis=2)
        joint = likelihoods * v[-count:]
        return likelihoods @ (joint / joint.sum(axis=1, keepdims=True)).T

    values = np.append(rng.uniform(0.05, 0.95, count * n), rng.dirichlet(np.ones(count) * 5))
    return Case(values, kernel, matrix)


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
