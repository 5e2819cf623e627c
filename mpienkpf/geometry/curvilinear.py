"""Grids with 2-D latitude and longitude: which cell holds a position, and where in that cell.

A cell is the bilinear patch between its four corners, seen from the Earth's centre. Its edges are then
great circles, and poles and the date line need no special case.
"""

from collections.abc import Sequence

import numpy as np
import scipy

from mpienkpf.errors import InputError
from mpienkpf.geometry.bracket import Bracket
from mpienkpf.geometry.search import MARGIN, ROUND_OFF, CellSearch, Found
from mpienkpf.geometry.sites import Sites, Stencil
from mpienkpf.geometry.slack import slack_of
from mpienkpf.geometry.space import Space
from mpienkpf.geometry.vectors import dot, norm, tangents, unit_vectors
from mpienkpf.kernels.functions import hypot
from mpienkpf.options import named

# Shares are whole multiples of this, so that the last bits of a position hardly ever reach the weights.
_STEP = 2.0**-29


class Curvilinear(Sites):
    def __init__(self, lat: np.ndarray, lon: np.ndarray, dims: Sequence[str], asked: Sequence[bool] = ()):
        """A dimension whose last nodes are neighbours of its first is periodic, as ``asked`` may insist."""
        points = unit_vectors(lat, lon)
        closed = _closes(points), _closes(points.swapaxes(0, 1))
        for which, wanted, found in zip(("first", "second"), asked, closed, strict=False):
            if wanted and not found:
                raise InputError(
                    f"The grid's {which} dimension does not close on itself. Drop {named('periodic')}."
                )
        super().__init__(Space(spherical=True), dims, lat.shape, (lat, lon), closed)

    kind = "curvilinear"

    def locate(self, coords: np.ndarray) -> Stencil:
        return Stencil.between(*self.brackets(coords), self.shape[1])

    def brackets(self, coords: np.ndarray) -> tuple[Bracket, Bracket]:
        """The rows and the columns on either side of each position."""
        return self.closest(coords)[:2]

    def closest(self, coords: np.ndarray) -> tuple[Bracket, Bracket, np.ndarray]:
        """The brackets, and by what share of a cell each position lies beyond the grid's edge."""
        if len(coords):
            node, shares, miss = self._search(unit_vectors(coords[:, 0], coords[:, 1]))
        else:
            node, shares, miss = np.zeros(0, np.intp), np.zeros((2, 0)), np.zeros(0)
        inside, brackets = miss <= MARGIN, []
        for size, first, share in zip(self.shape, np.divmod(node, self.shape[1]), shares, strict=True):
            share = np.rint(share / _STEP) * _STEP
            lower = (first + (share == 1)) % size
            share = np.where(inside & (share < 1), share, 0.0)
            brackets.append(Bracket(lower, (lower + (share > 0)) % size, share, inside))
        return brackets[0], brackets[1], miss

    def _search(self, positions: np.ndarray) -> Found:
        """Here a cell goes by its first node."""
        nodes, corners = unit_vectors(*self.coordinates).reshape(-1, 3), self._corners()
        slack = slack_of(self.coordinates, spherical=True)
        search = CellSearch(nodes, corners, slack, spherical=True)
        found = search.find(positions, lambda at, cells: _place(at, nodes[corners[cells].T], slack), 2)
        tried = np.isfinite(found.miss)
        found.cell[tried] = corners[found.cell[tried], 0]
        # A node whose every cell lacks a corner still serves the positions that are right on it.
        is_lone = np.isfinite(nodes[:, 0])
        for corner in corners.T:
            is_lone[corner[search.whole]] = False
        lone, pending = np.flatnonzero(is_lone), np.flatnonzero(found.miss > 0)
        if len(lone) and len(pending):
            nearest = scipy.spatial.cKDTree(nodes[lone]).query(
                positions[pending], distance_upper_bound=slack
            )[1]
            hit, nearest = pending[nearest < len(lone)], nearest[nearest < len(lone)]
            found.cell[hit], found.shares[:, hit], found.miss[hit] = lone[nearest], 0.0, 0.0
        return found

    def _corners(self) -> np.ndarray:
        """The nodes (cell, 4): the first, the next row's, the next column's, and the opposite one."""
        ids = np.arange(self.count).reshape(self.shape)
        ids = np.pad(ids, [(0, int(closed)) for closed in self.periodic], "wrap")
        return np.stack([ids[:-1, :-1], ids[1:, :-1], ids[:-1, 1:], ids[1:, 1:]], axis=-1).reshape(-1, 4)


def _closes(points: np.ndarray) -> bool:
    """Whether, on most lines along the first dimension, the way back to the start is just one more step."""
    if len(points) < 3:
        return False
    step = np.maximum(norm(points[1] - points[0]), norm(points[-1] - points[-2]))
    gap = norm(points[-1] - points[0])
    length = np.nansum(norm(np.diff(points, axis=0)), axis=0)
    closing = (gap <= 1.5 * step) & (gap <= 0.6 * length)
    telling = step > 0
    return bool(telling.any() and closing[telling].mean() > 0.9)


def _place(position: np.ndarray, corners: np.ndarray, slack: float) -> tuple[np.ndarray, np.ndarray]:
    """Shares (2, n) within [0, 1], and by what share each position misses its cell: 0 if it is inside.

    In the plane that touches the sphere at the position, solve a + s b + t c + s t d = 0.
    """
    axes = tangents(position)
    flat = [np.stack([dot(corner - position, axis) for axis in axes]) for corner in corners]
    a, b, c = flat[0], flat[1] - flat[0], flat[2] - flat[0]
    d = flat[3] - flat[1] - c

    def cross(u: np.ndarray, v: np.ndarray) -> np.ndarray:
        return u[0] * v[1] - u[1] * v[0]

    share, miss = np.zeros((2, len(position))), np.full(len(position), np.inf)
    with np.errstate(all="ignore"):
        square, linear, constant = cross(b, d), cross(a, d) + cross(b, c), cross(a, c)
        half = -(linear + np.copysign(np.sqrt(linear**2 - 4 * square * constant), linear)) / 2
        for s in (constant / half, half / square):
            side = c + s * d
            t = -((a + s * b) * side).sum(axis=0) / (side * side).sum(axis=0)
            root = np.stack([s, t])
            near = np.clip(slack / np.stack([hypot(*(b + t * d)), hypot(*side)]), ROUND_OFF, 0.01)
            beyond = np.maximum((np.maximum(-root, root - 1) - near).max(axis=0), 0.0)
            better = beyond < miss
            share = np.where(
                better, np.where(root <= near, 0.0, np.where(root >= 1 - near, 1.0, root)), share
            )
            miss = np.where(better, beyond, miss)
    # At a pole a whole edge shrinks to a point, and the equation cannot tell where on it the position is.
    for number in reversed(range(4)):
        on_node = norm(corners[number] - position) <= slack
        share[:, on_node], miss[on_node] = [[number % 2], [number // 2]], 0.0
    return share, miss
