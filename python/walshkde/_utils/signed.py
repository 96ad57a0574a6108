"""Numbers as a sign and a logarithm, since densities in high dimension underflow."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .types import Floats, Ints


def log(values: Any) -> Floats:
    """The logarithm, with a quiet -inf at zero."""
    with np.errstate(divide="ignore"):
        return np.asarray(np.log(values), np.float64)


def exp(logs: Any) -> Floats:
    """The exponential, quietly 0 or inf out of range."""
    with np.errstate(under="ignore", over="ignore"):
        return np.asarray(np.exp(logs), np.float64)


@dataclass(frozen=True, eq=False)
class Signed:
    sign: Floats
    log: Floats

    @classmethod
    def of(cls, values: Any) -> Self:
        return cls(np.asarray(np.sign(values), np.float64), log(np.abs(values)))

    @classmethod
    def positive(cls, logs: Any) -> Self:
        logs = np.asarray(logs, np.float64)
        return cls(np.asarray(logs > -np.inf, np.float64), logs)

    @classmethod
    def stack(cls, parts: "list[Signed]") -> Self:
        return cls(np.stack([part.sign for part in parts]), np.stack([part.log for part in parts]))

    def values(self) -> Floats:
        return self.sign * exp(self.log)

    def shifted(self, logs: Any) -> "Signed":
        """Multiply by exp(logs), which must not be +inf."""
        total = self.log + logs
        return Signed(self.sign * (total > -np.inf), total)

    def sum(self, axis: int = 0) -> "Signed":
        peak = np.max(self.log, axis, keepdims=True, initial=-np.inf)
        peak[peak == -np.inf] = 0
        scaled = np.sum(self.sign * exp(self.log - peak), axis)
        return Signed.of(scaled).shifted(peak.squeeze(axis))

    def put(self, key: Any, part: "Signed") -> None:
        self.sign[key], self.log[key] = part.sign, part.log

    def __neg__(self) -> "Signed":
        return Signed(-self.sign, self.log)

    def __getitem__(self, key: Any) -> "Signed":
        return Signed(self.sign[key], self.log[key])

    def __mul__(self, other: "Signed") -> "Signed":
        return Signed(self.sign * other.sign, self.log + other.log)

    def __add__(self, other: "Signed") -> "Signed":
        return Signed.stack([self, other]).sum()


def draw_places(logs: Floats, count: int, rng: np.random.Generator) -> Ints:
    """For each row, `count` places drawn in proportion to the exponentials of its entries."""
    totals = exp(logs - logs.max(axis=1, keepdims=True)).cumsum(axis=1)
    targets = rng.random((len(logs), count)) * totals[:, -1:]
    if count == 1:
        return np.asarray(np.sum(totals <= targets, axis=1, keepdims=True))
    return np.array([np.searchsorted(*pair, "right") for pair in zip(totals, targets, strict=True)])
