"""An evaluator's numbers, with what an optimiser needs to know of them."""

from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np

from ..._utils import Bools, Floats


@dataclass(frozen=True, eq=False)
class Parameters:
    values: Floats
    # Equal bounds fix a value.
    lower: Floats
    upper: Floats
    # Where an optimiser should move by ratios; elsewhere, the size of a sensible step.
    logarithmic: Bools
    unit: Floats

    @classmethod
    def within(
        cls, values: Any, lower: Any, upper: Any, *, logarithmic: bool = False, unit: Any = 1
    ) -> Self:
        given = np.broadcast_arrays(np.atleast_1d(values), lower, upper, unit)
        start, low, high, step = (part.astype(np.float64) for part in given)
        return cls(np.clip(start, low, high), low, high, np.full(len(start), logarithmic), step)

    @classmethod
    def fixed(cls, values: Any) -> Self:
        return cls.within(values, values, values)

    @classmethod
    def join(cls, parts: "list[Parameters]") -> Self:
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))

    @property
    def free(self) -> Bools:
        return self.lower < self.upper

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, part: slice) -> Self:
        return type(self)(*(getattr(self, f.name)[part] for f in fields(self)))

    def at(self, values: Floats) -> Self:
        return replace(self, values=np.clip(values, self.lower, self.upper))

    def same_as(self, other: "Parameters") -> bool:
        return all(
            np.array_equal(getattr(self, f.name), getattr(other, f.name)) for f in fields(self)
        )
