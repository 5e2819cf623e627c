"""Arithmetic on vectors (..., 3), spelled out so that no vector's bits depend on the others."""

import numpy as np

from mpienkpf.geometry.space import EARTH_RADIUS, on_sphere


def dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return a[..., 0] * b[..., 0] + a[..., 1] * b[..., 1] + a[..., 2] * b[..., 2]


def norm(vectors: np.ndarray) -> np.ndarray:
    return np.sqrt(dot(vectors, vectors))


def unit(vectors: np.ndarray) -> np.ndarray:
    """NaN for a vector of length 0."""
    with np.errstate(invalid="ignore"):
        return vectors / norm(vectors)[..., None]


def unit_vectors(lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
    """NaN for a site with no position."""
    with np.errstate(invalid="ignore"):
        points = on_sphere(lat, lon) / EARTH_RADIUS
    points[~(np.isfinite(lat) & np.isfinite(lon))] = np.nan
    return points


def tangents(directions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Two unit vectors at right angles to each other and to unit vectors (n, 3)."""
    helper = np.where(np.abs(directions[:, 2:]) < 0.8, [0.0, 0.0, 1.0], [1.0, 0.0, 0.0])
    across = unit(np.cross(helper, directions))
    return across, np.cross(directions, across)


def turn(a: np.ndarray, b: np.ndarray, c: np.ndarray, up: np.ndarray) -> np.ndarray:
    """Twice the area of triangles as seen from ``up``, negative if they run clockwise."""
    return dot(np.cross(b - a, c - a), up)
