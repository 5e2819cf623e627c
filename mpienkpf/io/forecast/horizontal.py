"""Finds the horizontal dimensions of a data set, and makes the Grid."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from mpienkpf.errors import InputError
from mpienkpf.geometry.grid import Grid
from mpienkpf.io.forecast.roles import Role, auxiliaries, coordinate_of, geographic, length_unit
from mpienkpf.io.reading.items import Item, Items, Read, listed, sizes_of
from mpienkpf.options import named, suggestion


@dataclass(frozen=True)
class Plane:
    """The horizontal dimensions in the grid's order, and the coordinates that give a position."""

    dims: tuple[str, ...]
    coordinates: tuple[str, ...]
    spherical: bool = False


def find_plane(items: Items, fields: Items, roles: Mapping[str, Role], asked: Sequence[str]) -> Plane:
    """``fields`` are the variables that may be state; ``asked`` names dimensions or coordinates."""
    spheres = _spheres(items, fields, roles)
    if asked:
        return _as_asked(items, roles, spheres, asked)
    dims = _likeliest_dims(fields, roles, spheres)
    return next((plane for plane in spheres if set(plane.dims) == set(dims)), None) or _flat(items, dims)


def _spheres(items: Items, fields: Items, roles: Mapping[str, Role]) -> list[Plane]:
    """Every pair of a latitude and a longitude that spans a grid, the most trustworthy first."""
    cited = auxiliaries(fields, ("coordinates",))
    bounds = auxiliaries(items, ("bounds",))
    angles: dict[str, dict[str, tuple[str, ...]]] = {"latitude": {}, "longitude": {}}
    for name, item in items.items():
        if (kind := geographic(name, item)) and name not in bounds:
            angles[kind][name] = tuple(dim for dim in item.dims if roles[dim] not in ("member", "time"))
    planes = []
    for lat, down in angles["latitude"].items():
        for lon, across in angles["longitude"].items():
            if len(down) == len(across) == 1 and down != across:
                planes.append(Plane((*down, *across), (lat, lon), spherical=True))
            elif len(down) == 2 and set(down) == set(across):
                planes.append(Plane(down, (lat, lon), spherical=True))

    def doubt(plane: Plane) -> tuple[bool, bool, int, int]:
        lat, lon = plane.coordinates
        rotated = items[lat].text("standard_name") == "grid_latitude" or lat.lower() == "rlat"
        return rotated, plane.coordinates != plane.dims, -len({lat, lon} & cited), len(lat + lon)

    return sorted(planes, key=doubt)


def _likeliest_dims(fields: Items, roles: Mapping[str, Role], spheres: list[Plane]) -> tuple[str, ...]:
    """Each variable votes for its horizontal dimensions. Two beat one, and cell centres beat faces."""
    votes: Counter[tuple[str, ...]] = Counter()
    for item in fields.values():
        if dims := _own_dims(item, roles, spheres):
            votes[dims] += 1
    if not votes:
        raise InputError(
            f"Cannot tell which dimensions are horizontal among: {listed(sizes_of(fields))}. "
            f"Name one or two with {named('horizontal')}, such as --horizontal y,x."
        )
    use = Counter(dim for dims in votes for dim in dims)
    known = {plane.dims for plane in spheres}
    return max(
        votes,
        key=lambda dims: (
            len(dims),
            dims in known or all(roles[dim] for dim in dims),
            not any(dim.endswith(("_stag", "_u", "_v")) for dim in dims),
            sum(use[dim] for dim in dims),
            votes[dims],
        ),
    )


def _own_dims(item: Item, roles: Mapping[str, Role], spheres: list[Plane]) -> tuple[str, ...]:
    for plane in spheres:
        if set(plane.dims) <= set(item.dims):
            return plane.dims
    known = [dim for wanted in ("y", "x") for dim in item.dims if roles[dim] == wanted]
    unknown = [dim for dim in item.dims if not roles[dim]]
    dims = known or [dim for dim in unknown if item.sizes[dim] > 1] or unknown
    return tuple(dims) if len(dims) <= 2 else ()


def _flat(items: Items, dims: tuple[str, ...]) -> Plane:
    along = {geographic(name, item) for name, item in items.items() if item.dims == dims}
    if len(dims) == 1 and {"latitude", "longitude"} <= along and coordinate_of(dims[0], items) is None:
        raise InputError(
            f"Latitude and longitude both run along {dims[0]}: an unstructured mesh is not supported. Regrid "
            f"it, or, if the points form a line, count along it with --horizontal {dims[0]}."
        )
    return Plane(dims, dims)


def _as_asked(items: Items, roles: Mapping[str, Role], spheres: list[Plane], asked: Sequence[str]) -> Plane:
    if len(asked) > 2 or len(set(asked)) < len(asked):
        raise InputError(f"{named('horizontal')} takes one or two different names; got {', '.join(asked)}.")
    for name in asked:
        if name not in roles and name not in items:
            raise InputError(
                f"{named('horizontal')} names {name}, which is neither a dimension nor a variable. "
                + suggestion(name, roles)
            )
    unlabelled = all(coordinate_of(name, items) is None for name in asked)
    for plane in spheres:
        if set(asked) == set(plane.coordinates) or (unlabelled and set(asked) == set(plane.dims)):
            return plane
    dims = tuple(dim for name in asked for dim in ((name,) if name in roles else items[name].dims))
    if len(set(dims)) != len(dims) or len(dims) != len(asked):
        raise InputError(
            f"{named('horizontal')} names {', '.join(asked)}, which are not the axes of a grid. Coordinates "
            "with two dimensions must be a latitude and a longitude, in degrees_north and degrees_east."
        )
    return Plane(dims, tuple(asked))


def make_grid(plane: Plane, items: Items, read: Read, periodic: Sequence[str]) -> Grid:
    for name in periodic:
        if name not in plane.dims:
            raise InputError(
                f"{named('periodic')} names {name}, which is not a horizontal dimension. "
                + suggestion(name, plane.dims)
            )
    closed = [dim in periodic for dim in plane.dims]
    if plane.spherical:
        lat, lon = (_degrees(name, items[name], plane.dims, read) for name in plane.coordinates)
        return Grid.latlon(lat, lon, periodic=closed, dims=plane.dims)
    sizes = sizes_of(items)
    axes, units = [], []
    for place, (dim, name) in enumerate(zip(plane.dims, plane.coordinates, strict=True)):
        item = items.get(name)
        if item is None or item.dims != (dim,) or item.dtype.kind not in "fiu":
            item, axis = None, np.arange(sizes[dim], dtype=np.float64)
        else:
            axis = np.asarray(read(name, ...), np.float64)
            if geographic(name, item) == "longitude" and len(axis) > 2:
                closed[place] |= Grid.latlon([0.0], axis, dims=("latitude", dim)).periodic[1]
        axes.append(axis)
        units.append(length_unit(item))
    if {"m", "km"} <= set(units):
        raise InputError(
            f"{' and '.join(plane.coordinates)} are in {' and '.join(map(str, units))}. Use one."
        )
    unit = units[0] if len(set(units)) == 1 else None
    return Grid.cartesian(*axes, periodic=closed, unit=unit, dims=plane.dims)


def _degrees(name: str, item: Item, dims: tuple[str, ...], read: Read) -> np.ndarray:
    """Some models repeat their coordinates for each time or member: the first will do."""
    values = np.asarray(read(name, tuple(slice(None) if dim in dims else 0 for dim in item.dims)), np.float64)
    if tuple(dim for dim in item.dims if dim in dims) == dims[::-1]:
        values = np.ascontiguousarray(values.T)
    return np.degrees(values) if item.text("units").lower().startswith("rad") else values


def place_on(
    plane: Plane, item: Item, sizes: Mapping[str, int], roles: Mapping[str, Role]
) -> tuple[str, ...]:
    """A variable's own dimensions for the grid's: the same ones or staggered twins. Empty if it has none."""
    own = []
    for dim in plane.dims:
        twins = [
            other
            for other in item.dims
            if other not in plane.dims
            and abs(sizes[other] - sizes[dim]) <= 1
            and (roles[other] == roles[dim] != "" or other == f"{dim}_stag")
        ]
        if dim not in item.dims and len(twins) != 1:
            return ()
        own.append(dim if dim in item.dims else twins[0])
    return tuple(own)
