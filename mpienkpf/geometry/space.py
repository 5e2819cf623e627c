"""The space in which distances are measured: three Euclidean axes, each periodic or not."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mpienkpf.errors import InputError
from mpienkpf.geometry.length import METRES, Length
from mpienkpf.geometry.projection import Projection
from mpienkpf.kernels.functions import atan2, cos, hypot, sin
from mpienkpf.options import named

EARTH_RADIUS = 6371000.0
# Lengths beyond these act no differently, but their squares or their counts round the globe overflow.
_SHORTEST, _SHORTEST_ON_SPHERE, _LONGEST = 1e-100, 1e-9, 1e100


@dataclass(frozen=True)
class Space:
    """Users give positions, (n, ndim); distances are between points, (n, 3).

    On a sphere a position is a latitude and a longitude, points are in metres, and distances are chords.
    periods: 0 for none. origin: the least coordinates of the grid. metres: per coordinate unit, if known.
    projection: what leads from geographic positions to these, on a rotated or projected grid.
    """

    periods: tuple[float, float, float] = (0.0, 0.0, 0.0)
    spherical: bool = False
    origin: tuple[float, ...] = (0.0, 0.0)
    metres: float | None = None
    projection: Projection | None = None

    @property
    def ndim(self) -> int:
        return len(self.origin)

    def tidy(self, coords: np.ndarray) -> np.ndarray:
        """Positions with one spelling for each place, so that 355 and -5 give the same bits.

        Degrees are rounded to a micrometre, so the last bits of whatever computed them do not matter.
        """
        tidy = coords + 0.0
        if self.spherical:
            tidy[:, 0], tidy[:, 1] = np.round(tidy[:, 0], 11), np.round(tidy[:, 1] % 360, 11) % 360
            return tidy
        for start, period, where in zip(self.origin, self.periods, tidy.T, strict=False):
            if period:
                beyond = (where < start) | (where >= start + period)
                where[beyond] = start + (where[beyond] - start) % period
        return tidy

    def embed(self, coords: np.ndarray) -> np.ndarray:
        """The points of positions."""
        if self.spherical:
            return on_sphere(coords[:, 0], coords[:, 1])
        points = np.zeros((len(coords), 3))
        points[:, : coords.shape[1]] = coords
        return points

    def geographic(self, coords: np.ndarray) -> np.ndarray:
        """The true latitude and longitude of positions, on a sphere or with a projection."""
        return coords if self.projection is None else self.projection.to_geographic(coords)

    def length(self, length: Length, key: str) -> float:
        """A setting's length along the surface, in the units of points. On a sphere, bare means degrees."""
        shortest = _SHORTEST_ON_SPHERE if self.spherical else _SHORTEST
        return min(max(self._converted(length, key), shortest), _LONGEST)

    def _converted(self, length: Length, key: str) -> float:
        if self.spherical:
            return length.value * (METRES[length.unit] if length.unit else math.radians(EARTH_RADIUS))
        if not length.unit:
            return length.value
        if self.metres is None:
            raise InputError(
                f"{named(key)} is {length}, but the grid's coordinates are not known to be metres or "
                "degrees. Give a bare number, in coordinate units, or the coordinates by --grid or in the "
                "[sites] of a description."
            )
        return length.value * METRES[length.unit] / self.metres

    def offset(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """The shortest vector from b to a."""
        offset = a - b
        for axis, period in enumerate(self.periods):
            if period:
                offset[..., axis] -= period * np.rint(offset[..., axis] / period)
        return offset

    def distance(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        offset = self.offset(a, b)
        return np.sqrt(offset[..., 0] ** 2 + offset[..., 1] ** 2 + offset[..., 2] ** 2)

    def straight(self, length: float) -> float:
        """The distance between two points that are ``length`` apart along the surface."""
        if not self.spherical or length == np.inf:
            return length
        return 2 * EARTH_RADIUS * math.sin(min(length / (2 * EARTH_RADIUS), math.pi / 2))

    def along_surface(self, distance: float) -> float:
        """The inverse of ``straight``."""
        if not self.spherical:
            return distance
        return 2 * EARTH_RADIUS * math.asin(min(distance / (2 * EARTH_RADIUS), 1))


def on_sphere(latitude: np.ndarray, longitude: np.ndarray) -> np.ndarray:
    """Points (..., 3) for degrees that broadcast together. A pole is one point, whatever its longitude."""
    phi, lam = np.radians(latitude), np.radians(longitude)
    ring = EARTH_RADIUS * np.where(np.abs(latitude) == 90, 0.0, cos(phi))
    parts = np.broadcast_arrays(ring * cos(lam), ring * sin(lam), EARTH_RADIUS * sin(phi))
    return np.stack(parts, axis=-1)


def degrees_of(points: np.ndarray) -> np.ndarray:
    """Latitudes and longitudes (..., 2) of the directions from the Earth's centre."""
    x, y, z = np.moveaxis(points, -1, 0)
    return np.degrees(np.stack([atan2(z, hypot(x, y)), atan2(y, x)], axis=-1))


def in_degrees(latitude: ArrayLike, longitude: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    lat, lon = np.asarray(latitude, np.float64), np.asarray(longitude, np.float64)
    if (np.abs(lat) > 90.001).any():
        raise InputError(f"Latitudes are degrees from -90 to 90; got {np.nanmax(np.abs(lat)):g}.")
    return np.array(np.clip(lat, -90, 90), order="C"), np.array(lon, order="C")
