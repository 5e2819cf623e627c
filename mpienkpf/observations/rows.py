"""Tables whose fields are arrays with a row for each observation."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np


@dataclass(frozen=True, eq=False)
class Rows:
    @property
    def arrays(self) -> list[np.ndarray]:
        return list(vars(self).values())

    def __len__(self) -> int:
        return len(self.arrays[0])

    def take(self, chosen: np.ndarray) -> Self:
        """By numbers or by a mask."""
        if chosen.dtype == bool and chosen.all():
            return self
        numbers = np.flatnonzero(chosen) if chosen.dtype == bool else chosen
        if len(numbers) == len(self) and (numbers == np.arange(len(self))).all():
            return self
        return type(self)(*(array.take(numbers, axis=0) for array in self.arrays))

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        filled = [part for part in parts if len(part)] or parts[:1]
        if len(filled) == 1:
            return filled[0]
        return cls(*map(np.concatenate, zip(*(part.arrays for part in filled), strict=True)))

    def same_as(self, other: Self) -> bool:
        return all(map(np.array_equal, self.arrays, other.arrays))
