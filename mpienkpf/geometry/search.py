"""Finds the cell that holds a position, among cells of any shape and size."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy

from mpienkpf.geometry.runs import changes
from mpienkpf.geometry.vectors import norm, unit

# A position this far beyond the edge of a grid, as a share of the cell, may count as on it: an edge that
# its author drew along a parallel bulges beyond the great circle.
MARGIN = 0.02
# A share of a cell that is nothing but round-off.
ROUND_OFF = 1e-9
_AT_ONCE = 1 << 15

# For pairs of a position (n, 3) and a cell (n): the shares (k, n), and the miss (n).
Place = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]


class Found(NamedTuple):
    """Each position's best ``cell``, its ``shares`` (k, n) there, and by what share it misses: 0 inside."""

    cell: np.ndarray
    shares: np.ndarray
    miss: np.ndarray


class _Group(NamedTuple):
    """Cells of like size, a tree of their centres, and how far from its centre such a cell reaches."""

    cells: np.ndarray
    tree: Any
    reach: float


class CellSearch:
    """Cells are grouped by size, so that large ones do not widen the search among small ones.

    ``corners`` (cell, corner) index ``nodes``, which are unit vectors on a sphere. ``slack`` is a distance
    that counts as none. Only ``whole`` cells are searched: no corner is NaN, and a hemisphere holds them.
    """

    def __init__(self, nodes: np.ndarray, corners: np.ndarray, slack: float, spherical: bool) -> None:
        centres, radius = np.empty((len(corners), 3)), np.empty(len(corners))
        for start in range(0, len(corners), _AT_ONCE):
            part = slice(start, start + _AT_ONCE)
            points = nodes.take(corners[part].T, axis=0)
            centres[part] = unit(points.sum(axis=0)) if spherical else points.mean(axis=0)
            radius[part] = norm(points - centres[part]).max(axis=0)
        self.whole = (radius > 0) & (radius < (1.4 if spherical else np.inf))
        cells = np.flatnonzero(self.whole)
        halvings = np.frexp(radius[cells].max(initial=0) / radius[cells])[1]
        self._groups = []
        for size in np.flatnonzero(np.bincount(halvings)):
            alike = cells[halvings == size]
            tree = scipy.spatial.cKDTree(centres[alike], balanced_tree=False, compact_nodes=False)
            self._groups.append(_Group(alike, tree, radius[alike].max() * (1 + 6 * MARGIN) + slack))

    def find(self, positions: np.ndarray, place: Place, shares: int) -> Found:
        """Try ever more of the nearest cells, until one holds the position or no other could."""
        total = len(positions)
        found = Found(np.zeros(total, np.intp), np.zeros((shares, total)), np.full(total, np.inf))
        for start in range(0, total, _AT_ONCE):
            for which, cells in self._pairs(positions, np.arange(start, min(start + _AT_ONCE, total)), found):
                share, miss = place(positions[which], cells)
                order = np.lexsort((miss, which))
                best = order[changes(which[order])]
                best = best[miss[best] < found.miss[which[best]]]
                at = which[best]
                found.cell[at], found.shares[:, at], found.miss[at] = cells[best], share[:, best], miss[best]
        return found

    def _pairs(
        self, positions: np.ndarray, chosen: np.ndarray, found: Found
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Positions that still miss, and cells to try, in an order that each position alone decides."""
        going, count = [(group, chosen, np.zeros(len(chosen))) for group in self._groups], 1
        while going:
            rounds, going, step = going, [], max(1, _AT_ONCE // count)
            for group, pending, tried in rounds:
                missing = found.miss[pending] > 0
                pending, tried = pending[missing], tried[missing]
                for start in range(0, len(pending), step):
                    part = slice(start, start + step)
                    distance, near = group.tree.query(
                        positions[pending[part]], range(1, count + 1), distance_upper_bound=group.reach
                    )
                    # By distance and not by rank, since equally near cells change places between queries.
                    which, rank = np.nonzero(np.isfinite(distance) & (distance >= tried[part, None]))
                    tried[part] = distance[:, -1]
                    yield pending[part][which], group.cells[near[which, rank]]
                if (more := np.isfinite(tried)).any():
                    going.append((group, pending[more], tried[more]))
            count *= 4
