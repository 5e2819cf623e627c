"""Geometry on the sphere, written apart from the product's."""

import numpy as np
from scipy.spatial import ConvexHull

EARTH_KM = 6371.0


def vectors(lat, lon):
    lat, lon = np.broadcast_arrays(np.radians(np.float64(lat)), np.radians(np.float64(lon)))
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], -1)


def angles(points):
    x, y, z = np.moveaxis(points, -1, 0)
    return np.degrees(np.arctan2(z, np.hypot(x, y))), np.degrees(np.arctan2(y, x))


def kilometres(lat, lon, other_lat, other_lon):
    chord = np.linalg.norm(vectors(lat, lon) - vectors(other_lat, other_lon), axis=-1)
    return 2 * EARTH_KM * np.arcsin(np.minimum(chord / 2, 1))


def bearing(lat, lon, towards):
    """Of vectors in space, in radians anticlockwise from the east."""
    east, north = vectors(0 * lat, lon + 90), vectors(lat + 90, lon)
    return np.arctan2((towards * north).sum(-1), (towards * east).sum(-1))


def rotated(rlat, rlon, pole_lat, pole_lon):
    """The true latitude and longitude of positions on a grid with this north pole."""
    origin, pole = vectors(90 - pole_lat, pole_lon + 180), vectors(pole_lat, pole_lon)
    return angles(vectors(rlat, rlon) @ np.array([origin, np.cross(pole, origin), pole]))


def slanted(j, i, step=0.1):
    """The positions of indices on a grid whose x axis points 30 degrees north of east."""
    j, i = np.meshgrid(j, i, indexing="ij")
    cos, sin = np.cos(np.radians(30)), np.sin(np.radians(30))
    return rotated(step * (j * cos + i * sin), step * (i * cos - j * sin), 50, -170)


def cube(size):
    """The corners, edges and centres (6, 2 size + 1, 2 size + 1) of an equiangular cubed sphere."""
    b, a = np.meshgrid(*[np.tan(np.linspace(-np.pi / 4, np.pi / 4, 2 * size + 1))] * 2, indexing="ij")
    one = np.ones_like(a)
    faces = [(one, a, b), (-a, one, b), (-a, -b, one), (-one, -b, -a), (b, -one, -a), (b, a, -one)]
    return angles(np.stack([np.stack(face, -1) for face in faces]))


def ball(count):
    """Even points on the globe, and the triangles and edges between them."""
    turn = np.arange(count)
    lat, lon = np.degrees(np.arcsin((2 * turn + 1) / count - 1)), (137.50776 * turn) % 360
    triangles = ConvexHull(vectors(lat, lon)).simplices
    return lat, lon, triangles, edges_of(triangles)


def bay(rows=9, columns=11):
    """The same for a small region, in no order."""
    random = np.random.default_rng(3)
    lat, lon = (
        at.ravel() + random.uniform(-0.01, 0.01, at.size) for at in slanted(*map(np.arange, (rows, columns)))
    )
    first = np.arange(rows * columns).reshape(rows, columns)[:-1, :-1].ravel()
    triangles = np.vstack([first[:, None] + [0, 1, columns], first[:, None] + [1, columns + 1, columns]])
    order = random.permutation(len(lat))
    triangles = np.argsort(order)[triangles]
    return lat[order], lon[order], triangles, edges_of(triangles)


def edges_of(triangles):
    return np.unique(np.sort(np.vstack([triangles[:, pair] for pair in ([0, 1], [1, 2], [0, 2])])), axis=0)


def middles(lat, lon, corners):
    return angles(vectors(lat, lon)[corners].sum(1))


class Spot:
    """A position as weights of some sites. Each index is one into the last axes of an array."""

    def __init__(self, indices, weights):
        self._terms = [((..., *np.atleast_1d(at)), share) for at, share in zip(indices, weights, strict=True)]

    @classmethod
    def in_cell(cls, j, i, face=()):
        (j, dj), (i, di) = divmod(j, 1), divmod(i, 1)
        corners = [(*face, int(j) + a, int(i) + b) for a in (0, 1) for b in (0, 1)]
        return cls(corners, np.outer([1 - dj, dj], [1 - di, di]).ravel())

    @classmethod
    def beside(cls, site, lat, lon):
        """Towards the nearest other site: every Delaunay triangulation has that edge."""
        return cls([site, np.argsort(kilometres(lat, lon, lat[site], lon[site]))[1]], [0.7, 0.3])

    def of(self, values):
        return sum(share * np.float64(values[at]) for at, share in self._terms)

    def position(self, lat, lon):
        found = angles(self.of(np.moveaxis(vectors(lat, lon), -1, 0)))
        return dict(zip(("latitude", "longitude"), found, strict=True))

    def turned(self, lat, lon, u, v):
        """East and north, from components along a square grid."""
        points = np.moveaxis(vectors(lat, lon), -1, 0)
        angle = bearing(*self.position(lat, lon).values(), self.of(np.gradient(points, axis=-1)))
        return u * np.cos(angle) - v * np.sin(angle), u * np.sin(angle) + v * np.cos(angle)


def at_level(wanted, levels, profiles, scale=np.float64):
    """Each member's value, from arrays (member, level)."""
    levels, profiles = np.broadcast_arrays(scale(levels), profiles)
    assert (levels.min(1) < scale(wanted)).all() and (scale(wanted) < levels.max(1)).all()
    return np.array(
        [
            np.interp(scale(wanted), np.sort(z), own[np.argsort(z)])
            for z, own in zip(levels, profiles, strict=True)
        ]
    )
