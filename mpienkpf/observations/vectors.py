"""Eastward and northward components, from a grid's own.

Each site holds a vector's component along some direction. Least squares over the sites round an observation
give the vector there. Where the grid's axes are square and turn slowly, that is interpolation and a rotation.
"""

import numpy as np

from mpienkpf.errors import InputError
from mpienkpf.geometry.sites import Sites, Stencil
from mpienkpf.kernels.functions import cos, sin
from mpienkpf.state.labelled import total

_EDGES = 6
# Directions that span less than this area do not fix a vector.
_PARALLEL = 1e-6


def check_directions(sites: Sites, normal: bool) -> None:
    space = sites.space
    if not (space.spherical or space.projection):
        raise InputError(
            "the grid has no latitude and longitude, so east and north are not known. Give them by --grid."
        )
    if not normal and len(sites.shape) < 2:
        raise InputError("its components lie on a mesh, which has no x and y. Use east_of_normal(u, angle).")


def compass(degrees: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The unit vectors (n, 3) to the east and to the north, at latitudes and longitudes (n, 2)."""
    phi, lam = np.radians(degrees).T
    east = np.column_stack([-sin(lam), cos(lam), 0 * lam])
    return east, np.column_stack([-sin(phi) * cos(lam), -sin(phi) * sin(lam), cos(phi)])


def edges_around(sites: Sites, points: np.ndarray) -> Stencil:
    """The nearest edges of a mesh, which point in several directions. The nearer ones weigh more."""
    distances, ids = sites.nearest(points, _EDGES)
    weights = 1 / (distances * distances + distances[:, -1:] * distances[:, -1:] / 4)
    return Stencil(ids, weights / total(weights, 1)[:, None], np.ones(len(points), bool))


def normals(sites: Sites, ids: np.ndarray, angles: np.ndarray) -> np.ndarray:
    """Directions from their angles, in radians anticlockwise from the east."""
    east, north = compass(sites.space.geographic(sites.coords(ids)))
    return east * cos(angles)[:, None] + north * sin(angles)[:, None]


def factors(
    degrees: np.ndarray, directions: list[np.ndarray], weights: list[np.ndarray], northward: bool
) -> list[np.ndarray]:
    """For each stencil's directions (n, m, 3) and weights (n, m): what multiplies those weights."""
    flat = []
    with np.errstate(all="ignore"):
        for own, weight in zip(directions, weights, strict=True):
            x, y = (total(own * towards[:, None], 2) for towards in compass(degrees))
            length = np.sqrt(x * x + y * y)
            flat.append((np.where(weight > 0, x / length, 0), np.where(weight > 0, y / length, 0)))
        xx, xy, yy = (
            sum(total(weight * pair[i] * pair[j], 1) for pair, weight in zip(flat, weights, strict=True))
            for i, j in ((0, 0), (0, 1), (1, 1))
        )
        area = np.where(xx * yy - xy * xy > _PARALLEL, xx * yy - xy * xy, np.nan)
        on_x, on_y = (-xy / area, xx / area) if northward else (yy / area, -xy / area)
        return [x * on_x[:, None] + y * on_y[:, None] for x, y in flat]
