"""Tables whose fields are arrays with a row for each observation."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from mpienkpf.parallel.routing import Route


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

    def sent(self, route: Route) -> Self:
        """Collective. The rows that come by the route. All ranks' fields must have the same types and widths.

        The fields travel as one array of bytes, since a message for each would cost more than its rows.
        """
        if route.ranks.size == 1:
            return self
        kind = np.dtype([("", array.dtype, array.shape[1:]) for array in self.arrays])
        records = np.empty(len(self), kind)
        for name, array in zip(kind.fields or (), self.arrays, strict=True):
            records[name] = array
        records = route.send_rows(records.view("u1").reshape(-1, kind.itemsize)).view(kind)[:, 0]
        return type(self)(*(records[name].copy() for name in kind.fields or ()))

    def same_as(self, other: Self) -> bool:
        return all(map(np.array_equal, self.arrays, other.arrays))
