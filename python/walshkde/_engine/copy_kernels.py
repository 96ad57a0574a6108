"""The four kernels of the logistic conditionals.

Each copies a training row's cell with some chance, and otherwise draws it at its frequency.
"""

import numpy as np

from .._data import Decisions, ReferenceSet
from .conditionals import KERNELS
from .hypercube import inner


class CopyKernels:
    def __init__(self, reference: ReferenceSet) -> None:
        self.reference = reference
        self.decisions = Decisions.of(reference.levels, reference.width)
        levels = self.levels = self.decisions.levels
        # From wide to narrow. The more columns vary, the less each may count in the widest kernel.
        varying = 4 * inner(reference.frequencies, 1 - reference.frequencies)
        self.copy_chances = np.geomspace(min(0.08, max(varying, 1) ** -0.5), 0.8, KERNELS)
        # For each level of each column.
        self.column = np.repeat(np.arange(len(levels)), levels.counts)
        self.level_weights = self.decisions.level_weights(reference)
        totals = np.add.reduceat(self.level_weights + 0.5, levels.level_starts[:-1])
        self.frequencies = (self.level_weights + 0.5) / totals[self.column]
        self._tabulate_likeness()

    def _tabulate_likeness(self) -> None:
        """For each level of a training row, and each code of a query from the gap's on: how much
        likelier that code is as a copy of the level than at its frequency."""
        levels, sizes = self.levels, self.levels.counts[self.column] + 1
        # Where each level's entry for code 0 is.
        self.first_cells = np.cumsum(sizes) - sizes + 1
        level = np.repeat(np.arange(len(sizes)), sizes)
        code, column = np.arange(len(level)) - self.first_cells[level], self.column[level]
        asked = levels.level_starts[column] + np.maximum(code, 0)
        steps = np.abs(level - asked)
        # The copy of an ordered level may land on a nearby one.
        nearby = (levels.ordered & (levels.counts > 2))[column]
        copied = np.where(nearby, np.exp(-4 * steps / levels.counts[column]), steps == 0)
        expected = np.bincount(asked, copied * self.frequencies[level] * (code >= 0))
        self.likeness = np.where(code < 0, 1, copied / expected[asked])
