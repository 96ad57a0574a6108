"""Weighing the stack's parts by their scores of rows that they have not seen."""

from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import Bounds, minimize
from scipy.special import expit, logit, softmax

from ..._utils import Floats, Ints
from .model import with_noise

# The weights are drawn toward these: some of the best kernel, and more of the regressions.
_PRIOR_WEIGHTS = np.array([0, 0.1, 0, 0.3, 0, 0.15, 0.15, 0.15, 0.15, 0])
_WEIGHT_RIDGE, _INTERCEPT_RIDGE = 3.0, 0.25
# A weight below 0 lets one part correct another, but with few rows it mostly fits chance.
_NEGATIVE_RIDGE = 30.0
# The nats that noise must gain for each class, or the model goes without.
_NOISE_PRICE = 0.5
_LEAST_NOISE, _FIRST_NOISE, _MOST_NOISE = 1e-6, 0.05, 0.9


class Weighing(NamedTuple):
    weights: Floats
    intercepts: Floats
    noise: Floats
    loss: float
    iterations: int
    converged: bool


def weigh(scores: Floats, labels: Ints, weights: Floats, totals: Floats, max_iter: int) -> Weighing:
    """Multinomial logistic regression on scores at [score, row, class]."""
    count, classes = len(scores), len(totals)
    present, shares = totals > 0, totals / totals.sum()
    truth = labels[:, None] == np.arange(classes)
    # Platt's soft targets, with Jeffreys' prior: a class of few rows cannot make the stack sure.
    doubt = 0.5 / max(present.sum() - 1, 1) / (totals[labels, None] + 1)
    others = totals / np.maximum(totals.sum() - totals[labels, None], 1e-300)
    targets = weights[:, None] * np.where(truth, 1 - doubt, doubt * others)
    scores = scores - scores[:, :, present].mean(axis=2, keepdims=True)
    start = np.r_[_PRIOR_WEIGHTS, np.zeros(classes), np.full(classes, logit(_FIRST_NOISE))]
    ridges = np.repeat([_WEIGHT_RIDGE, _INTERCEPT_RIDGE, 0], [count, classes, classes])
    scale = max(float(weights.sum()), 1.0)

    def chances_at(point: Floats) -> tuple[Floats, Floats, Floats]:
        """Before the noise, and after it; and the noise."""
        logs = np.einsum("m,mrc->rc", point[:count], scores) + point[count:-classes]
        clean, noise = softmax(np.where(present, logs, -np.inf), axis=1), expit(point[-classes:])
        return clean, np.maximum(with_noise(clean, noise, shares), 1e-200), noise

    def objective(point: Floats) -> tuple[float, Floats]:
        clean, chances, noise = chances_at(point)
        by_chance = -targets / chances
        by_redraw = np.sum(by_chance * shares, axis=1, keepdims=True) - by_chance
        by_clean = by_chance + noise * by_redraw
        by_log = clean * (by_clean - np.sum(by_clean * clean, axis=1, keepdims=True))
        by_noise = np.sum(clean * by_redraw, axis=0) * noise * (1 - noise)
        slopes = np.r_[np.einsum("mrc,rc->m", scores, by_log), by_log.sum(axis=0), by_noise]
        penalty = np.sum(ridges * (point - start) ** 2) / 2
        negative = np.minimum(point[:count], 0)
        penalty += _NEGATIVE_RIDGE * np.sum(negative**2) / 2
        slopes[:count] += _NEGATIVE_RIDGE * negative
        loss = penalty - np.sum(targets * np.log(chances))
        return loss / scale, (slopes + ridges * (point - start)) / scale

    def fitted(first: Floats, most_noise: float) -> Any:
        sizes = [count + classes, classes]
        low, high = np.repeat(
            [[-np.inf, logit(_LEAST_NOISE)], [np.inf, logit(most_noise)]], sizes, 1
        )
        options: Any = {"maxiter": max_iter, "ftol": 1e-7}
        return minimize(
            objective, first, jac=True, method="L-BFGS-B", bounds=Bounds(low, high), options=options
        )

    noisy = fitted(start, _MOST_NOISE)
    plain = fitted(noisy.x, 2 * _LEAST_NOISE)
    found = noisy if (plain.fun - noisy.fun) * scale > _NOISE_PRICE * classes else plain
    _, chances, noise = chances_at(found.x)
    loss = -float(np.sum(weights * np.log(chances[truth]))) / scale
    return Weighing(
        found.x[:count],
        found.x[count:-classes],
        noise,
        loss,
        noisy.nit + plain.nit,
        found.status != 1,
    )
