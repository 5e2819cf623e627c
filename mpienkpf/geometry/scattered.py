"""Sites in no pattern: bare points, and the nodes, edges or faces of a mesh."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from mpienkpf.errors import InputError
from mpienkpf.geometry.cells import checked_cells, cut
from mpienkpf.geometry.curve import curve_order
from mpienkpf.geometry.delaunay import distinct, triangulate
from mpienkpf.geometry.gaps import spans_gap
from mpienkpf.geometry.search import MARGIN
from mpienkpf.geometry.sites import Sites, Stencil
from mpienkpf.geometry.slack import slack_of
from mpienkpf.geometry.space import EARTH_RADIUS, Space
from mpienkpf.geometry.triangles import Triangles

__all__ = ["Scattered", "checked_cells"]


class Scattered(Sites):
    """A position on a site gets that site alone, and any other the corners of a triangle.

    The triangles come from ``cells``, as ``checked_cells`` gives them, or else from the bare points.
    ``outline`` has the nodes and the cells of a mesh whose cell i holds site i: those cells then say what is
    inside. Unless the set ``interpolates``, only its sites are inside.
    """

    cells: np.ndarray | None

    def __init__(
        self,
        coordinates: Sequence[np.ndarray],
        dims: Sequence[str],
        space: Space,
        cells: np.ndarray | None = None,
        *,
        outline: "Scattered | None" = None,
        interpolates: bool = True,
    ) -> None:
        first, second = (np.asarray(values, np.float64) for values in coordinates)
        known = np.isfinite(first) & np.isfinite(second)
        if not known.all():
            first, second = np.where(known, first, np.nan), np.where(known, second, np.nan)
        super().__init__(
            space, dims, first.shape, (np.ascontiguousarray(first), np.ascontiguousarray(second))
        )
        if (
            outline is not None
            and (faces := 0 if outline.cells is None else len(outline.cells)) != self.count
        ):
            raise InputError(
                f"The mesh has {faces} cells, but there are {self.count} sites along {', '.join(dims)}. "
                "Give the mesh that belongs to these values."
            )
        self.cells, self.outline, self.interpolates = cells, outline, interpolates
        self.kind = "points" if cells is None and outline is None else "mesh"
        self.order = curve_order(first, second, space.spherical)
        # Where near misses are not interpolated, allow for positions that were themselves stored short.
        self._single = not interpolates or any(values.dtype == np.float32 for values in coordinates)
        self._unit = EARTH_RADIUS if space.spherical else 1.0

    def own_corners(self, ids: np.ndarray) -> Stencil:
        """The mean of the outline's nodes round each site. The nearest nodes need not be those."""
        assert self.outline is not None and self.outline.cells is not None
        corners = self.outline.cells[ids]
        real = corners >= 0
        padded = np.where(real, corners, corners.max(axis=1, keepdims=True))
        return Stencil(padded, real / real.sum(axis=1, keepdims=True), np.ones(len(ids), bool))

    def locate(self, coords: np.ndarray) -> Stencil:
        if not len(coords):
            return Stencil.on(np.zeros(0, np.int64), np.zeros(0, bool))
        points, (tree, ids) = self.space.embed(coords), self._tree
        distance, nearest = tree.query(points, distance_upper_bound=self._slack * self._unit)
        stencil = Stencil.on(np.zeros(len(coords), np.int64), np.isfinite(distance))
        stencil.sites[stencil.inside] = ids[nearest[stencil.inside], None]
        pending = np.flatnonzero(~stencil.inside)
        if self.interpolates and len(pending):
            for whole, part in zip(stencil, self._between_sites(points[pending] / self._unit), strict=True):
                whole[pending] = part
        return stencil

    def _between_sites(self, positions: np.ndarray) -> Stencil:
        if self.outline is None:
            margin = MARGIN if self.cells is None and self.space.spherical else 0.0
            return self._triangles.locate(positions, margin)[0]
        triangles, owners = self.outline._cut_cells
        within, triangle = triangles.locate(positions)
        stencil, inside = Stencil.on(np.zeros(len(positions), np.int64), within.inside), within.inside
        if inside.any():
            between = self._triangles.locate(positions[inside])[0]
            stencil.sites[inside] = np.where(
                between.inside[:, None], between.sites, owners[triangle[inside], None]
            )
            stencil.weights[inside] = between.weights
        return stencil

    def _nodes(self) -> np.ndarray:
        return self.points(np.arange(self.count)) / self._unit

    @cached_property
    def _slack(self) -> float:
        return slack_of(self.coordinates, self.space.spherical, self._single)

    @cached_property
    def _cut_cells(self) -> tuple[Triangles, np.ndarray]:
        """The triangles of the cells, and the cell of each."""
        assert self.cells is not None
        nodes = self._nodes()
        corners, owners = cut(nodes, self.cells, self.space.spherical)
        return Triangles(nodes, corners, self._slack, self.space.spherical), owners

    @cached_property
    def _triangles(self) -> Triangles:
        if self.cells is not None:
            return self._cut_cells[0]
        nodes = self._nodes()
        ids = distinct(nodes, self._slack)
        corners = triangulate(nodes[ids], self.space.spherical)
        return Triangles(
            nodes, ids[corners[~spans_gap(nodes[ids], corners)]], self._slack, self.space.spherical
        )
