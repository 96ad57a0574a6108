"""Kernels whose shrinkage depends on a term's order alone, and so their value on the distance."""

import math
from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import ArrayLike

from .._engine import radial
from .._utils import Floats, check_count, check_range, exp
from ..transforms import Exp, Identity, Transform, _resolve, _WithBase
from ._evaluators.parameters import Parameters
from ._evaluators.radial import RadialEvaluator
from ._evaluators.series import MAX_COEFFICIENT, Series
from ._evaluators.tuning import Tuner
from ._kernel import Kernel

MAX_RADIAL_COLUMNS = 100_000


class RadialWalsh(Kernel):
    """g(sum of b_k P_k(d)), with d the Hamming distance and P_k the Krawtchouk polynomials.

    This is `FourierWalsh` with one shrinkage for all terms of an order. It needs no cube, so every
    transform works at any width.

    Parameters
    ----------
    shrinkage : array, optional
        One value for each order, from order 0. Learned if None.
    transform : str, Transform or callable
        As for `FourierWalsh`.
    max_order : int
        The highest order to learn.

    Examples
    --------
    >>> RadialWalsh([0, 1], transform="relu").elements([[0, 0, 0], [0, 0, 1]], [[0, 0, 0]]).round(3)
    array([[0.5  ],
           [0.167]])
    """

    def __init__(
        self,
        shrinkage: ArrayLike | None = None,
        *,
        transform: str | Transform | Callable[[Floats], ArrayLike] = "identity",
        max_order: int = 2,
    ) -> None:
        self.shrinkage = shrinkage
        self.transform = transform
        self.max_order = max_order

    def _series(self, width: int, top_order: int) -> Series:
        if width > MAX_RADIAL_COLUMNS:
            raise ValueError(
                f"RadialWalsh takes at most {MAX_RADIAL_COLUMNS} columns, not {width}."
            )
        if radial.log_binomials(width)[: top_order + 1].max() > 690:
            raise ValueError(
                f"With {width} columns, orders up to {top_order} have more than 1e300 terms, which "
                "floats cannot hold. Use fewer orders."
            )
        return Series(self, _resolve(self.transform), width)

    def _given(self, width: int) -> RadialEvaluator:
        shrinkage = check_range(self.shrinkage, "shrinkage", -np.inf, np.inf)
        if shrinkage.ndim != 1 or not 1 <= len(shrinkage) <= width + 1:
            raise ValueError(
                f"shrinkage has shape {shrinkage.shape}; expected one value for each order, from 0 "
                f"up to at most {width}."
            )
        series = self._series(width, len(shrinkage) - 1)
        return RadialEvaluator(series, series.parameters(Parameters.fixed(shrinkage)))

    def _evaluator(self, width: int) -> RadialEvaluator:
        if self.shrinkage is None:
            raise self._unspecified("shrinkage")
        evaluator = self._given(width)
        return evaluator.series.complete(evaluator)

    def _learn(self, tuner: Tuner) -> RadialEvaluator:
        width = tuner.reference.width
        if self.shrinkage is not None:
            evaluator = self._given(width)
            return evaluator.series.tune_transform(
                evaluator, float(np.abs(evaluator.sums).max()), tuner
            )
        top_order = min(check_count(self.max_order, "max_order", 1), width)
        series = self._series(width, top_order)
        return series.refine(tuner.best(_starts(series, top_order, tuner)), tuner)


def _starts(series: Series, top_order: int, tuner: Tuner) -> Iterator[RadialEvaluator]:
    """Straight lines in the distance, of several slopes, that cross zero at several radii."""
    n, g = series.width, series.transform
    counts = exp(radial.log_binomials(n)[: top_order + 1])

    def line(constant: float, slope: float, unit: Floats, *, pinned: bool) -> RadialEvaluator:
        values, lower, upper = np.zeros((3, top_order + 1))
        values[:2] = constant, slope
        upper[1:] = 1 if isinstance(g, Identity) else MAX_COEFFICIENT
        lower[0], upper[0] = (constant, constant) if pinned else (-np.inf, np.inf)
        shrinkage = Parameters.within(values, lower, upper, unit=unit)
        return RadialEvaluator(series, series.parameters(shrinkage))

    if isinstance(g, Identity):
        yield from (
            line(1, slope, 1 / counts, pinned=True) for slope in (0, *np.geomspace(1 / n, 1, 8))
        )
        return
    rate = g._rate if isinstance(g, _WithBase) and not g._is_open and g._rate > 0 else 1
    if isinstance(g, Exp):
        for slope in np.geomspace(0.01, 6, 16) / rate:
            yield line(0, slope, slope * n / counts / 4, pinned=True)
        return
    radii = np.round([*np.geomspace(1, n, 12), *np.linspace(0, n, 9)])
    if n > 100:
        # A kernel that ends abruptly must just reach the most isolated row's nearest neighbour.
        radii = np.append(radii, radial.largest_gap(tuner.queries))
    for slope in np.array([0.1 / math.sqrt(n), 0.3, 2]) / rate:
        for radius in np.unique(radii):
            unit = slope * n / counts / 4
            unit[:2] = 2 * slope, slope / 4 if n <= 100 else 2 * slope / n
            yield line(slope * (2 * radius + 1 - n), slope, unit, pinned=False)
