"""Regular axes for sites that have none, and the site under each of their points, or -1.

Poles, seams and the faces of a cube then need no care.
"""

from typing import NamedTuple

import numpy as np

from mpienkpf.geometry.scattered import Scattered
from mpienkpf.geometry.space import Space
from mpienkpf.plots.sites import Placement

_SHAPE = (360, 540)
_MOST_TRIANGULATED = 50_000


class Raster(NamedTuple):
    rows: np.ndarray
    columns: np.ndarray
    sources: np.ndarray

    @classmethod
    def of(cls, first: np.ndarray, second: np.ndarray, placement: Placement) -> "Raster":
        from scipy.spatial import KDTree

        space, coords = Space(spherical=placement.spherical), np.column_stack([first.ravel(), second.ravel()])
        points, known = space.embed(coords), np.flatnonzero(np.isfinite(coords).all(axis=1))
        limits = extent(coords[known, 0], coords[known, 1], placement.spherical)
        rows, columns = (np.linspace(*ends, size) for ends, size in zip(limits, _SHAPE, strict=True))
        pixels = np.column_stack([np.repeat(rows, len(columns)), np.tile(columns, len(rows))])
        distance, nearest = KDTree(points[known], compact_nodes=False).query(space.embed(pixels))
        nearest = known[nearest]
        if not placement.is_scattered:
            inside = distance <= _reach(points.reshape(*first.shape, 3))[nearest]
        else:
            some = known if len(known) <= _MOST_TRIANGULATED else np.unique(nearest)
            inside = _cover(coords, some, placement, space).locate(space.tidy(pixels)).inside
        return cls(rows, columns, np.where(inside, nearest, -1).reshape(_SHAPE))


def extent(first: np.ndarray, second: np.ndarray, spherical: bool) -> list[tuple[float, float]]:
    """The ends of each coordinate. Longitudes leave out their widest gap, unless it is narrow."""
    low, high = second.min(), second.max()
    if spherical:
        east = np.unique(second % 360)
        gaps = np.diff(east, append=east[0] + 360)
        low = (east[gaps.argmax()] + gaps.max() + 180) % 360 - 180 if gaps.max() > 30 else -180
        high = low + (360 - gaps.max() if gaps.max() > 30 else 360)
    return [(first.min() - 1e-6, first.max() + 1e-6), (low - 1e-6, high + 1e-6)]


def _reach(points: np.ndarray) -> np.ndarray:
    """A little over half the diagonal of each site's cell. The rows and columns are the last dimensions."""
    squares = np.zeros(points.shape[:-1])
    for axis in (-3, -2):
        if points.shape[axis] > 1:
            squares += np.square(np.gradient(points, axis=axis)).sum(-1)
    diagonal = np.sqrt(squares).ravel()
    return 0.55 * np.nan_to_num(diagonal, nan=np.nanmedian(diagonal))


def _cover(coords: np.ndarray, some: np.ndarray, placement: Placement, space: Space) -> Scattered:
    """Sites that hold the positions which the analysis took to be inside."""
    if (mesh := placement.mesh) is None:
        return Scattered(list(coords[some].T), ("site",), space)
    nodes = [mesh[f"node_{axis}"][()] for axis in range(2)] if "node_0" in mesh else list(coords.T)
    return Scattered(nodes, ("site",), space, mesh["cells"][()].astype(np.int64))
