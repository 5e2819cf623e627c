"""Several curvilinear faces of one shape, such as the six of a cubed sphere."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from mpienkpf.geometry.curve import curve_order
from mpienkpf.geometry.curvilinear import Curvilinear
from mpienkpf.geometry.delaunay import distinct, edge_lengths, triangulate
from mpienkpf.geometry.gaps import WIDE
from mpienkpf.geometry.search import MARGIN
from mpienkpf.geometry.sites import Sites, Stencil
from mpienkpf.geometry.slack import slack_of
from mpienkpf.geometry.space import Space
from mpienkpf.geometry.triangles import Triangles
from mpienkpf.geometry.vectors import norm, unit_vectors


class Faces(Sites):
    """Coordinates are (face, y, x). Interpolation is bilinear in a face, and in triangles between faces.

    Which faces meet, and how they are turned, follows from the positions.
    """

    kind = "faces"

    def __init__(self, lat: np.ndarray, lon: np.ndarray, dims: Sequence[str]) -> None:
        lat, lon = np.ascontiguousarray(lat, np.float64), np.ascontiguousarray(lon, np.float64)
        super().__init__(Space(spherical=True), dims, lat.shape, (lat, lon))
        self.order = curve_order(lat, lon, spherical=True)

    def locate(self, coords: np.ndarray) -> Stencil:
        """The first face that holds a position; else a seam; else the face that it just misses."""
        stencil = Stencil.on(np.zeros(len(coords), np.int64), np.zeros(len(coords), bool))
        least = np.full(len(coords), np.inf)
        for number, face in enumerate(self._faces):
            pending = np.flatnonzero(least > 0)
            rows, columns, miss = face.closest(coords[pending])
            part, better = Stencil.between(rows, columns, self.shape[2]), miss < least[pending]
            at = pending[better]
            stencil.sites[at], stencil.weights[at] = (
                part.sites[better] + number * face.count,
                part.weights[better],
            )
            least[at] = miss[better]
        pending = np.flatnonzero(least > 0)
        if len(pending):
            seams, ids = self._seams
            part = seams.locate(unit_vectors(*coords[pending].T))[0]
            at = pending[part.inside]
            stencil.sites[at], stencil.weights[at] = ids[part.sites[part.inside]], part.weights[part.inside]
            least[at] = 0.0
        return stencil._replace(inside=least <= MARGIN)

    @cached_property
    def _faces(self) -> list[Curvilinear]:
        return [Curvilinear(lat, lon, self.dims[1:]) for lat, lon in zip(*self.coordinates, strict=True)]

    @cached_property
    def _seams(self) -> tuple[Triangles, np.ndarray]:
        """The short triangles between the sites along the faces' borders, and the ids of those sites."""
        border = np.ones(self.shape, bool)
        border[:, 1:-1, 1:-1] = False
        ids, slack = np.flatnonzero(border), slack_of(self.coordinates, spherical=True)
        ids = ids[distinct(self._nodes(ids), slack)]
        nodes = self._nodes(ids)
        corners = triangulate(nodes, spherical=True)
        short = edge_lengths(nodes, corners).max(axis=0) <= WIDE * self._spacing(ids)[corners].max(axis=1)
        return Triangles(nodes, corners[short], slack, spherical=True), ids

    def _nodes(self, ids: np.ndarray) -> np.ndarray:
        return unit_vectors(*self.coords(ids).T)

    def _spacing(self, ids: np.ndarray) -> np.ndarray:
        """The distance from sites to their farthest neighbour along a row or a column."""
        face, row, column = np.unravel_index(ids, self.shape)
        nodes, spacing = self._nodes(ids), np.zeros(len(ids))
        for down, right in ((-1, 0), (1, 0), (0, -1), (0, 1)):
            beside = np.ravel_multi_index((face, row + down, column + right), self.shape, mode="clip")
            spacing = np.fmax(spacing, norm(self._nodes(beside) - nodes))
        return spacing
