"""Kernels: how one observed row spreads its probability over the rows near it.

A parameter left at None is learned in `fit`; one that is given stays fixed.
"""

from ._aitchison_aitken import AitchisonAitken, WeightedAitchisonAitken
from ._kernel import Kernel

__all__ = ["AitchisonAitken", "Kernel", "WeightedAitchisonAitken"]
