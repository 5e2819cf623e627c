"""Small groups of neighbouring sites. They bound the search for neighbours and never affect a result."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mpienkpf.geometry.neighbours import Balls
from mpienkpf.kernels.dispatch import compiled


@dataclass(frozen=True, eq=False)
class Tiling:
    """Tile t has the ``sites`` from first[t] up to first[t + 1], which number the ``points``."""

    points: np.ndarray
    first: np.ndarray
    sites: np.ndarray

    @classmethod
    def of_slab(cls, points: np.ndarray, row_length: int, size: int) -> "Tiling":
        """Rectangles of about ``size`` sites. A site with no position is in none."""
        rows = len(points) // row_length
        high = max(1, min(rows, size // min(row_length, round(size**0.5))))
        wide = max(1, min(row_length, size // high))
        return cls(points, *compiled("tiles").rectangles(points, row_length, high, wide))

    def part(self, start: int, stop: int) -> "Tiling":
        """Some of the tiles."""
        is_all = stop - start == len(self.first) - 1
        return self if is_all else Tiling(self.points, self.first[start : stop + 1], self.sites)

    @cached_property
    def balls(self) -> Balls:
        return Balls.around(self.points, self.first, self.sites)
