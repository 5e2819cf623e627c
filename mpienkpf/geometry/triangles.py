"""Linear interpolation in triangles. On a sphere a triangle is flat, and seen from the Earth's centre."""

import numpy as np

from mpienkpf.geometry.search import ROUND_OFF, CellSearch
from mpienkpf.geometry.sites import CORNERS, Stencil
from mpienkpf.geometry.vectors import dot, norm, turn


class Triangles:
    """``corners`` (triangle, 3) index ``nodes``. Within ``slack`` of an edge counts as on it."""

    def __init__(self, nodes: np.ndarray, corners: np.ndarray, slack: float, spherical: bool) -> None:
        self._nodes, self._corners, self._slack, self._spherical = nodes, corners, slack, spherical
        self._search = CellSearch(nodes, corners, slack, spherical)

    def locate(self, positions: np.ndarray, margin: float = 0.0) -> tuple[Stencil, np.ndarray]:
        """Also each position's triangle. One that misses by the share ``margin`` is still inside."""
        found = self._search.find(positions, self._place, 3)
        inside = found.miss <= margin
        stencil = Stencil.on(np.zeros(len(positions), np.int64), inside)
        ids, weights = self._corners[found.cell[inside]], found.shares.T[inside]
        order = np.lexsort((ids, weights == 0))
        ids, weights = np.take_along_axis(ids, order, 1), np.take_along_axis(weights, order, 1)
        stencil.sites[inside] = np.pad(
            np.where(weights > 0, ids, ids[:, :1]), ((0, 0), (0, CORNERS - 3)), "edge"
        )
        stencil.weights[inside, :3] = weights
        return stencil, found.cell

    def _place(self, position: np.ndarray, triangles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A corner's weight is the share of the area that lies between the position and the far edge."""
        corners = self._nodes.take(self._corners[triangles].T, axis=0)
        starts, ends = corners[[1, 2, 0]], corners[[2, 0, 1]]
        areas = turn(position, starts, ends, position if self._spherical else np.array([0.0, 0.0, 1.0]))
        area, edges = areas[0] + areas[1] + areas[2], norm(ends - starts)
        proper = np.abs(area) > ROUND_OFF * edges.max(axis=0) ** 2
        if self._spherical:
            proper &= dot(position, corners[0] + corners[1] + corners[2]) > 0
        with np.errstate(all="ignore"):
            weights, near = areas / area, np.clip(self._slack * edges / np.abs(area), ROUND_OFF, 0.01)
            miss = np.where(proper, np.maximum((-weights - near).max(axis=0), 0.0), np.inf)
            weights[weights <= near] = 0.0
            return weights / (weights[0] + weights[1] + weights[2]), miss
