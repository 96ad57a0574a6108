"""Kernels: how one observed row spreads its probability over the rows near it.

A parameter left at None is learned in `fit`; one that is given stays fixed.
"""

from ._aitchison_aitken import AitchisonAitken, WeightedAitchisonAitken
from ._asymmetric import Asymmetric
from ._fourier_walsh import FourierWalsh
from ._kernel import Kernel
from ._latent_class import LatentClass
from ._mixture import Mixture
from ._radial import RadialWalsh
from ._tree import Tree

__all__ = [
    "AitchisonAitken",
    "Asymmetric",
    "FourierWalsh",
    "Kernel",
    "LatentClass",
    "Mixture",
    "RadialWalsh",
    "Tree",
    "WeightedAitchisonAitken",
]
