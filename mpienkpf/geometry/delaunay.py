"""Triangles between bare points, by Qhull."""

import numpy as np
import scipy

from mpienkpf.geometry.runs import changes
from mpienkpf.geometry.vectors import dot, norm, tangents, unit

# Qhull is slow where many points share a circle or a line, as on any lattice. So it sees them moved by
# up to this share of the way to the nearest one. Weights come from the true positions.
_JITTER = 1e-4


def distinct(nodes: np.ndarray, slack: float) -> np.ndarray:
    """The id of one site for each place, sorted by place, so that the order of the sites does not matter."""
    ids = np.flatnonzero(np.isfinite(nodes[:, 0]))
    ids = ids[np.lexsort(nodes[ids].T)]
    ids = ids[changes(*nodes[ids].T)]
    twins = scipy.spatial.cKDTree(nodes[ids], balanced_tree=False).query_pairs(slack, output_type="ndarray")
    return np.delete(ids, twins[:, 1])


def triangulate(points: np.ndarray, spherical: bool) -> np.ndarray:
    """Delaunay's triangles (n, 3) of distinct points: none if the points span no area."""
    if len(points) <= 3:
        return np.array([[0, 1, 2]] * (len(points) == 3), np.int64).reshape(-1, 3)
    spacing = scipy.spatial.cKDTree(points, balanced_tree=False).query(points, [2])[0]
    moved = points + _JITTER * spacing * np.random.default_rng(0).uniform(-1, 1, points.shape)
    try:
        corners = _on_sphere(unit(moved)) if spherical else _in_plane(moved[:, :2])
    except scipy.spatial.QhullError as error:
        if "QH6154" not in str(error):  # Qhull's code for points that are all in line
            raise
        return np.zeros((0, 3), np.int64)
    return corners.astype(np.int64)


def _in_plane(points: np.ndarray) -> np.ndarray:
    points = points - points.mean(axis=0)
    corners = scipy.spatial.Delaunay(points / np.abs(points).max()).simplices
    return corners[(corners < len(points)).all(axis=1)]  # Qhull adds a point of its own


def _on_sphere(points: np.ndarray) -> np.ndarray:
    """A small region is too flat for a hull. The stereographic projection keeps its circles."""
    middle = unit(points.mean(axis=0, keepdims=True))
    height = dot(points, middle)
    if (height > 0).all():
        return _in_plane(
            np.column_stack([dot(points - middle, axis) / (1 + height) for axis in tangents(middle)])
        )
    hull = scipy.spatial.ConvexHull(points)
    return hull.simplices[hull.equations[:, 3] < 0]  # the others close the hull of a part of the globe


def edge_lengths(points: np.ndarray, corners: np.ndarray) -> np.ndarray:
    """Of triangles, (3, n)."""
    return np.stack([norm(points[corners[:, k]] - points[corners[:, k - 1]]) for k in range(3)])
