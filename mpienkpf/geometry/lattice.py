"""Sites on one or two axes, in a plane or on a sphere."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from mpienkpf.errors import InputError
from mpienkpf.geometry.bracket import bracket, is_monotonic, storage_error
from mpienkpf.geometry.sites import Sites, Stencil
from mpienkpf.geometry.space import Space, on_sphere
from mpienkpf.options import named


class Lattice(Sites):
    @classmethod
    def flat(
        cls, axes: Sequence[ArrayLike], dims: Sequence[str], periodic: Sequence[bool], metres: float | None
    ) -> "Lattice":
        """A periodic axis closes with a cell of its mean spacing."""
        nodes = [_axis(name, axis) for name, axis in zip(dims, axes, strict=True)]
        periods = [_period(axis) if ring else 0.0 for axis, ring in zip(nodes, periodic, strict=True)] + [0.0]
        space = Space(
            (periods[0], periods[1], 0.0), False, tuple(float(axis.min()) for axis in nodes), metres
        )
        return cls(space, dims, [len(axis) for axis in nodes], nodes, periodic)

    @classmethod
    def spherical(
        cls, lat: np.ndarray, lon: np.ndarray, dims: Sequence[str], asked: Sequence[bool] = ()
    ) -> "Lattice":
        """A longitude that goes round the globe is periodic, as ``asked`` may insist."""
        lat, lon = _axis(dims[0], lat), _longitudes(dims[1], lon)
        closed = (False, goes_round(np.sort(lon)))
        for name, wanted, found in zip(dims, asked, closed, strict=False):
            if wanted and not found:
                raise InputError(f"{name} does not go round the globe. Drop {named('periodic')}.")
        return cls(Space(spherical=True), dims, (len(lat), len(lon)), (lat, lon), closed)

    @property
    def kind(self) -> str:  # type: ignore[override]
        return "latlon" if self.space.spherical else "plane" if len(self.shape) == 2 else "line"

    def coords(self, ids: np.ndarray) -> np.ndarray:
        row = ids // (length := math.prod(self.shape[1:]))
        at = zip(self.coordinates, (row, ids - row * length), strict=False)
        return np.column_stack([nodes[index] for nodes, index in at])

    def points_in(self, rows: range) -> np.ndarray:
        if self.order is not None:
            return super().points_in(rows)
        first, last = self.coordinates[0][rows.start : rows.stop, None], self.coordinates[-1]
        if self.space.spherical:
            return on_sphere(first, last).reshape(-1, 3)
        points = np.zeros((len(rows), self.row_length, 3))
        points[..., 0] = first
        if len(self.shape) == 2:
            points[..., 1] = last
        return points.reshape(-1, 3)

    def locate(self, coords: np.ndarray) -> Stencil:
        first, last, periods = self.coordinates[0], self.coordinates[-1], self.space.periods
        if self.space.spherical:
            middle = (last.min() + last.max()) / 2
            east = coords[:, 1] - 360 * np.rint((coords[:, 1] - middle) / 360)
            rows = bracket(first, coords[:, 0], slack=1e-9)
            columns = bracket(last, east, 360.0 * self.periodic[1], slack=1e-9)
        elif len(self.shape) == 1:
            rows, columns = bracket(first, coords[:, 0], periods[0]), bracket(np.zeros(1), 0 * coords[:, 0])
        else:
            rows, columns = bracket(first, coords[:, 0], periods[0]), bracket(last, coords[:, 1], periods[1])
        return Stencil.between(rows, columns, math.prod(self.shape[1:]))

    def direction(self, ids: np.ndarray, axis: int) -> np.ndarray:
        """Here, along which the coordinate rises."""
        coords, step = self.coords(ids), np.zeros(2)
        step[axis] = 1e-4 if self.space.spherical else 10 / (self.space.metres or 1)
        before, after = (on_sphere(*self.space.geographic(coords + sign * step).T) for sign in (-1, 1))
        return after - before


def goes_round(longitude: np.ndarray) -> bool:
    if len(longitude) < 3:
        return False
    gap = 360 - abs(longitude[-1] - longitude[0])
    widest = np.abs(np.diff(longitude)).max()
    return bool(gap <= 1.001 * widest + 4 * storage_error(longitude))


def _axis(name: str, values: ArrayLike) -> np.ndarray:
    axis = np.array(values, np.float64)
    if axis.ndim != 1 or not len(axis) or not is_monotonic(axis):
        raise InputError(f"The coordinate {name} must be finite and strictly rising or falling. Sort it.")
    return axis


def _longitudes(name: str, values: np.ndarray) -> np.ndarray:
    """A region cut from a global grid may have its eastern part first, as in 0, 1, 358, 359."""
    lon = np.unwrap(values, period=360)
    steps = np.sign(np.diff(lon))
    turns = np.flatnonzero(steps != np.sign(steps.sum()))
    _axis(name, np.roll(lon, -1 - turns[0]) if len(turns) == 1 and len(lon) > 3 else lon)
    return lon


def _period(axis: np.ndarray) -> float:
    span = float(abs(axis[-1] - axis[0]))
    return span + span / (len(axis) - 1) if len(axis) > 1 else 1.0
