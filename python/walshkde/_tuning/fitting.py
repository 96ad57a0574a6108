"""From the rows as given to a tuned kernel: gaps are completed, and copies told apart."""

from typing import NamedTuple

import numpy as np

from .._data import BitMatrix, LabelledObservations, MaskedBits, Observations
from .._utils import Ints, portion
from ..kernels import Kernel, LatentClass, Tree
from ..kernels._evaluators.base import Evaluator
from .auto import learn_auto, with_exact_matches
from .completion import Completion
from .copies import independent_observations
from .optimizers import Stopping
from .tuner import LeaveOneOutTuner


class Fitted(NamedTuple):
    evaluator: Evaluator
    tuner: LeaveOneOutTuner
    # The rows to smooth, and if they are completed ones, the given row that each stands for.
    data: Observations
    sources: Ints | None = None


def fit_density(
    kernel: Kernel | None,
    given: Observations,
    risk: str,
    stopping: Stopping,
    rng: np.random.Generator,
) -> Fitted:
    """None is the kernel "auto"."""

    def tuned(data: Observations) -> Fitted:
        independent = independent_observations(data)
        tuner = LeaveOneOutTuner(independent.data, risk, stopping, rng)
        if kernel is not None:
            return Fitted(kernel._fit(tuner), tuner, data)
        return Fitted(with_exact_matches(learn_auto(tuner), independent.copy_share), tuner, data)

    if given.gaps is None:
        return tuned(given)
    (kernel or Tree())._check_gaps(risk)
    if isinstance(kernel, LatentClass):
        return tuned(given)
    with portion(0.2):
        completion = Completion(given, rng)
    with portion(0.3):
        fitted = tuned(completion.data)
    with portion(0.3):
        improved = completion.improve(fitted.evaluator)
    if improved:
        with portion(0.6):
            fitted = tuned(completion.data)
        completion.improve(fitted.evaluator)
    return fitted._replace(data=completion.data, sources=completion.sources)


def completed_within_classes(
    given: LabelledObservations, rng: np.random.Generator
) -> LabelledObservations:
    """The label takes part in the draws as further columns, one for each class."""
    pooled, width = given.pooled, given.pooled.patterns.shape[1]
    bits, gaps = pooled.rows(np.arange(len(given.labels)))
    if gaps is None:
        return given
    flags = given.labels[:, None] == np.arange(1 if given.classes == 2 else given.classes)
    padding = -width % 64
    columns = np.r_[:width, width + padding : width + padding + flags.shape[1]]
    wider = MaskedBits(bits._beside(BitMatrix(flags)), gaps._beside(BitMatrix(flags & False)))
    levels = pooled.levels and pooled.levels.with_bits(flags.shape[1])
    both = Observations.of(wider.pick((slice(None), columns)), levels=levels)
    completion = Completion(
        both.with_rows(both.pattern_of_row, pooled.row_weights, pooled.units), rng
    )
    data = completion.data.in_columns(np.arange(len(pooled.levels or range(width))))
    return LabelledObservations(data, given.labels[completion.sources], given.classes)
