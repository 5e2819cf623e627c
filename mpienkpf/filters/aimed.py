"""A kernel that is aimed at some targets, a run of tiles at a time."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from mpienkpf.filters.targets import Targets
from mpienkpf.geometry.neighbours import Lists, Neighbours


class Aimed:
    """``make`` gives the kernel for some tiles and their lists. Only the last one made is kept."""

    def __init__(
        self, targets: Targets, neighbours: Neighbours, make: Callable[[Targets, Lists], Any]
    ) -> None:
        self._targets, self._neighbours, self._make = targets, neighbours, make
        self._cuts = neighbours.cuts
        self._kept: dict[int, Any] = {}

    def __iter__(self) -> Iterator[Any]:
        return map(self._kernel, range(len(self._cuts) - 1))

    def run(self, values: np.ndarray, heights: np.ndarray | None, gamma: np.ndarray, ess: np.ndarray) -> int:
        """Update values (site, column, member) by the last solution. Returns how many windows were capped.

        The rest are (site, layer). Gamma and ess are filled where observations act.
        """
        return sum(self._kernel(part).run(values, heights, gamma, ess) for part in range(len(self._cuts) - 1))

    def advance(
        self, values: np.ndarray, heights: np.ndarray | None, start: int, stop: int, blocks: int
    ) -> None:
        """Update only the tiles from start up to stop, and only by so many of the first blocks."""
        for part in range(bisect_right(self._cuts, start) - 1, bisect_left(self._cuts, stop)):
            low, high = self._cuts[part : part + 2]
            self._kernel(part).advance(values, heights, max(start, low) - low, min(stop, high) - low, blocks)

    def _kernel(self, part: int) -> Any:
        if part not in self._kept:
            self._kept.clear()
            whole, (start, stop) = self._targets.tiling, self._cuts[part : part + 2]
            self._kept[part] = self._make(
                self._targets._replace(tiling=whole.part(start, stop)), self._neighbours.lists(start, stop)
            )
        return self._kept[part]
