"""Tells the triangles between neighbours from those that span a bay or a hole."""

import numpy as np
import scipy

from mpienkpf.geometry.delaunay import edge_lengths

# A gap is so many times as wide as the local spacing.
WIDE = 3.0
# Beside a site that has no near neighbours, it is so many times the spacing at the other two corners.
_FAR = 20.0
_NEIGHBOURS = 6


def spans_gap(points: np.ndarray, corners: np.ndarray) -> np.ndarray:
    """Whether Delaunay's triangles are long by both of two measures of the spacing at their corners.

    The circle round a site's smallest triangle suits lattices, however narrow their cells. The distance
    to its sixth neighbour suits random points, and a sudden change of resolution.
    """
    a, b, c = edges = edge_lengths(points, corners)
    longest, smallest = edges.max(axis=0), np.full(len(points), np.inf)
    with np.errstate(all="ignore"):
        diameter = 2 * a * b * c / np.sqrt((a + b + c) * (b + c - a) * (a + c - b) * (a + b - c))
    for corner in corners.T:
        np.fmin.at(smallest, corner, diameter)
    gap = longest > WIDE * np.sort(smallest[corners], axis=1)[:, 1]
    if gap.any():
        tree, rank = scipy.spatial.cKDTree(points, balanced_tree=False), min(_NEIGHBOURS + 1, len(points))
        spacing = np.sort(tree.query(points[corners[gap]], [rank])[0][..., 0], axis=1)
        gap[gap] = longest[gap] > np.minimum(WIDE * spacing[:, 2], _FAR * spacing[:, 1])
    return gap
