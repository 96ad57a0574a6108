"""Optimisers over an evaluator's free parameters. They know nothing of risks or kernels."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic

import numpy as np
from scipy.optimize import Bounds, minimize, minimize_scalar

from .._utils import Floats, check_count, check_number
from ..kernels._evaluators.base import E

# Keeps a logarithm finite where a bound is 0.
_TINY = 1e-15
# A risk that moves in jumps offers tiny gains without end, so the search is coarse.
_SEARCH_TOLERANCE = 1e-3
_FINEST_STRIDE = 0.2


@dataclass(frozen=True)
class Stopping:
    max_iter: int = 500
    tol: float = 1e-6

    def __post_init__(self) -> None:
        check_count(self.max_iter, "max_iter", 1)
        check_number(self.tol, "tol", 0, np.inf)

    def settled(self, before: float, after: float) -> bool:
        return before - after <= self.tol * max(1, abs(after))


class Coordinates(Generic[E]):
    """The free parameters of an evaluator, on the scale on which they should move."""

    def __init__(self, evaluator: E) -> None:
        self._evaluator = evaluator
        self._free = evaluator.parameters.free
        self._logarithmic = evaluator.parameters.logarithmic[self._free]
        self._unit = evaluator.parameters.unit[self._free]
        self.lower = self._encode(evaluator.parameters.lower)
        self.upper = self._encode(evaluator.parameters.upper)

    def _encode(self, values: Floats) -> Floats:
        free = values[self._free]
        return np.where(self._logarithmic, np.log(np.maximum(free, _TINY)), free / self._unit)

    def point(self, evaluator: E) -> Floats:
        return self._encode(evaluator.parameters.values)

    def evaluator(self, point: Floats) -> E:
        free = np.clip(point, self.lower, self.upper) * self._unit
        np.exp(free, out=free, where=self._logarithmic)
        values = self._evaluator.parameters.values.copy()
        values[self._free] = free
        return self._evaluator.at(values)

    def slopes(self, evaluator: E, gradient: Floats) -> Floats:
        return gradient[self._free] * np.where(
            self._logarithmic, evaluator.parameters.values[self._free], self._unit
        )


def grid_search(loss: Callable[[float], float], grid: Floats) -> float:
    """The best point of an ascending grid, refined around each of its local minima."""
    losses = np.array([loss(point) for point in grid])
    candidates = [(float(losses.min()), float(grid[losses.argmin()]))]
    padded = np.pad(losses, 1, constant_values=np.inf)
    # Brent's method does arithmetic on the losses, so it cannot take infinity.
    ceiling = np.max(losses, where=np.isfinite(losses), initial=0) + 1
    dips = np.flatnonzero((losses < padded[:-2]) & (losses <= padded[2:]))
    for dip in dips[np.argsort(losses[dips], kind="stable")][:3]:
        low, high = grid[max(dip - 1, 0)], grid[min(dip + 1, len(grid) - 1)]
        found = minimize_scalar(
            lambda point: min(loss(point), ceiling),
            bounds=(low, high),
            method="bounded",
            options={"xatol": 1e-7 * (high - low)},
        )
        if found.fun < ceiling:
            candidates.append((float(found.fun), float(found.x)))
    return min(candidates)[1]


def lbfgs(
    evaluator: E, loss: Callable[[E], tuple[float, Floats | None]], stopping: Stopping
) -> tuple[E, bool]:
    """L-BFGS-B from a start with a finite loss. Returns the best found, and whether it settled."""
    space = Coordinates(evaluator)
    best, lowest = evaluator, math.inf
    start_loss = math.inf

    def objective(point: Floats) -> tuple[float, Floats]:
        nonlocal best, lowest, start_loss
        trial = space.evaluator(point)
        value, gradient = loss(trial)
        if gradient is None:
            # A finite wall makes the line search back off; infinity would end it.
            return (start_loss + 1 if lowest < math.inf else 0), np.zeros(len(point))
        if lowest == math.inf:
            start_loss = value
        if value < lowest:
            best, lowest = trial, value
        return value, space.slopes(trial, gradient)

    if not len(space.lower):
        return evaluator, True
    # Older SciPy leaves its function in a reference cycle, which must not keep the rows alive.
    held = [objective]

    def held_objective(point: Floats) -> tuple[float, Floats]:
        return held[0](point)

    found = minimize(
        held_objective,
        space.point(evaluator),
        jac=True,
        method="L-BFGS-B",
        bounds=Bounds(space.lower, space.upper),
        options={"maxiter": stopping.max_iter, "ftol": stopping.tol, "gtol": 1e-9},
    )
    held.clear()
    return best, found.status != 1


def compass_search(evaluator: E, loss: Callable[[E], float], stopping: Stopping) -> tuple[E, bool]:
    """Compass search: move one parameter at a time, and halve the stride when that stops paying."""
    space = Coordinates(evaluator)
    point, lowest, stride = space.point(evaluator), loss(evaluator), 1.0
    for _ in range(stopping.max_iter):
        before = lowest
        for place in range(len(point)):
            for move in (stride, -stride):
                trial = point.copy()
                trial[place] = np.clip(point[place] + move, space.lower[place], space.upper[place])
                if (
                    trial[place] != point[place]
                    and (value := loss(space.evaluator(trial))) < lowest
                ):
                    point, lowest = trial, value
                    break
        if not before - lowest > max(stopping.tol, _SEARCH_TOLERANCE) * max(1, abs(lowest)):
            stride /= 2
        if stride < _FINEST_STRIDE:
            return space.evaluator(point), True
    return space.evaluator(point), False


def fixed_point(
    evaluator: E, step: Callable[[E], tuple[float, E]], stopping: Stopping
) -> tuple[E, bool]:
    """A fixed-point iteration with SQUAREM (Varadhan and Roland 2008).

    `step` gives an evaluator's loss and successor. Returns the last one, and whether it settled.
    """
    space = Coordinates(evaluator)
    reach = 4.0
    passes = 0
    while passes < stopping.max_iter:
        before, first = step(evaluator)
        if passes + 1 == stopping.max_iter:
            return first, False
        after, second = step(first)
        passes += 2
        if not math.isfinite(after) or stopping.settled(before, after):
            return second, True
        if passes == stopping.max_iter:
            return second, False
        origin, middle = space.point(evaluator), space.point(first)
        velocity = middle - origin
        bend = space.point(second) - middle - velocity
        length = math.sqrt(np.sum(velocity**2) / max(np.sum(bend**2), _TINY**2))
        length = min(max(length, 1), reach)
        leap_loss, landed = step(space.evaluator(origin + 2 * length * velocity + length**2 * bend))
        passes += 1
        if leap_loss <= after:
            evaluator, reach = landed, reach * (2 if length == reach else 1)
        else:
            evaluator, reach = second, max(length / 2, 1)
    return evaluator, False
