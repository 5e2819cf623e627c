"""The public Grid: checks a caller's arguments, and makes the set of sites."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from mpienkpf.errors import InputError
from mpienkpf.geometry.curvilinear import Curvilinear
from mpienkpf.geometry.lattice import Lattice
from mpienkpf.geometry.length import METRES
from mpienkpf.geometry.scattered import Scattered, checked_cells
from mpienkpf.geometry.sites import Sites
from mpienkpf.geometry.space import Space, in_degrees

Periodic = bool | Sequence[bool]


class Grid:
    """The horizontal sites. Make one with ``regular``, ``cartesian``, ``latlon`` or ``points``.

    ``shape``, ``dims`` and ``periodic`` are public. Sites are numbered in C order, and a row is one
    index of the first dimension.
    """

    def __init__(self, sites: Sites) -> None:
        self._sites, self.shape, self.dims, self.periodic = sites, sites.shape, sites.dims, sites.periodic

    @classmethod
    def regular(
        cls, shape: int | Sequence[int], periodic: Periodic = False, spacing: float | Sequence[float] = 1.0
    ) -> "Grid":
        """Evenly spaced sites that start at 0."""
        sizes = np.atleast_1d(shape)
        if sizes.dtype.kind not in "iu" or sizes.ndim != 1 or (sizes < 1).any():
            raise InputError(f"A grid's shape is one or two positive whole numbers; got {shape!r}.")
        steps = _per_axis("spacing", spacing, len(sizes))
        return cls.cartesian(
            *(np.arange(n) * h for n, h in zip(sizes, steps, strict=True)), periodic=periodic
        )

    @classmethod
    def cartesian(
        cls,
        *axes: ArrayLike,
        periodic: Periodic = False,
        unit: str | None = None,
        dims: Sequence[str] | None = None,
    ) -> "Grid":
        """Sites on one or two monotonic axes. With ``unit`` "m" or "km", lengths may carry those units.

        A periodic axis closes with a cell of its mean spacing.
        """
        if len(axes) not in (1, 2):
            raise InputError(f"A grid has one or two horizontal dimensions; got {len(axes)}.")
        if unit is not None and unit not in METRES:
            raise InputError(f"A grid's unit is 'm', 'km' or None; got {unit!r}.")
        names = tuple(dims or (("site",) if len(axes) == 1 else ("y", "x")))
        closed = tuple(map(bool, _per_axis("periodic", periodic, len(axes))))
        return cls(Lattice.flat(axes, names, closed, METRES[unit] if unit else None))

    @classmethod
    def latlon(
        cls,
        latitude: ArrayLike,
        longitude: ArrayLike,
        *,
        periodic: Periodic | None = None,
        dims: Sequence[str] = ("latitude", "longitude"),
    ) -> "Grid":
        """Sites on a sphere, in degrees: two axes, or two 2-D arrays for a curvilinear grid.

        Observations give (latitude, longitude). A longitude that goes round the globe is periodic.
        """
        lat, lon = in_degrees(latitude, longitude)
        if lat.ndim == lon.ndim == 1:
            asked = (False, periodic) if isinstance(periodic, bool) else periodic or ()
            return cls(Lattice.spherical(lat, lon, dims, asked))
        if lat.ndim == 2 and lat.shape == lon.shape:
            return cls(Curvilinear(lat, lon, dims, _per_axis("periodic", periodic, 2)))
        raise InputError(
            f"Latitude and longitude are two axes or two 2-D arrays of one shape; got shapes {lat.shape} "
            f"and {lon.shape}. For any other set of sites, use Grid.points."
        )

    @classmethod
    def points(cls, latitude: ArrayLike, longitude: ArrayLike, cells: ArrayLike | None = None) -> "Grid":
        """Any sites on a sphere, in degrees and in any order. Forecasts are (member, [level,] site).

        ``cells`` is (cell, corner): the numbers of the sites round each cell, from 0, and -1 for a corner
        that a cell lacks. Without it the sites are triangulated.
        """
        lat, lon = in_degrees(latitude, longitude)
        if lat.ndim != 1 or lat.shape != lon.shape or not len(lat):
            raise InputError(
                f"Latitude and longitude have one value for each site; got shapes {lat.shape} and "
                f"{lon.shape}."
            )
        corners = None if cells is None else checked_cells(np.ma.filled(cells, -1), len(lat), "cells")
        return cls(Scattered((lat, lon), ("site",), Space(spherical=True), corners))

    def __repr__(self) -> str:
        return f"Grid(shape={self.shape}, dims={self.dims}, periodic={self.periodic})"


def sites_of(grid: Grid) -> Sites:
    return grid._sites


def _per_axis(name: str, given: object, count: int) -> list:
    values = np.atleast_1d(np.asarray(given)).tolist()
    if len(values) not in (1, count) or any(isinstance(value, str) for value in values):
        raise InputError(f"{name} takes one value, or one for each of the {count} dimensions; got {given!r}.")
    return values * (count // len(values))
