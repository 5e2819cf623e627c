"""Finds the horizontal dimensions of a data set, and the coordinates along them."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from mpienkpf.errors import InputError
from mpienkpf.io.forecast.roles import Role, auxiliaries, coordinate_of, geographic, length_unit
from mpienkpf.io.reading.items import Item, Items, listed, sizes_of
from mpienkpf.options import named, suggestion


@dataclass(frozen=True)
class Plane:
    """The horizontal dimensions in the grid's order, and the coordinates that give a position."""

    dims: tuple[str, ...]
    coordinates: tuple[str, ...]
    spherical: bool = False


def find_plane(
    items: Items,
    fields: Items,
    roles: Mapping[str, Role],
    spheres: list[Plane],
    asked: Sequence[str],
    metric: bool,
) -> Plane:
    """``fields`` are the variables that may be state; ``asked`` names dimensions or coordinates.

    Points along a dimension with a coordinate of its own form a line, unless the radius is ``metric``
    and that coordinate is not.
    """
    if asked:
        return _as_asked(items, roles, spheres, asked)
    dims = _likeliest_dims(fields, roles, spheres)
    line = coordinate_of(dims[0], items) if len(dims) == 1 else None
    if line is not None and line.dtype.kind in "fiu" and (not metric or length_unit(line)):
        return Plane(dims, dims)
    return next((plane for plane in spheres if set(plane.dims) == set(dims)), Plane(dims, dims))


def is_rotated(plane: Plane, items: Items) -> bool:
    lat = plane.coordinates[0]
    return plane.spherical and (items[lat].text("standard_name") == "grid_latitude" or lat.lower() == "rlat")


def spheres_in(items: Items, fields: Items, roles: Mapping[str, Role]) -> list[Plane]:
    """Every pair of a latitude and a longitude that spans a grid, the most trustworthy first."""
    cited = auxiliaries(fields, ("coordinates",))
    bounds = auxiliaries(items, ("bounds",))
    angles: dict[str, dict[str, tuple[str, ...]]] = {"latitude": {}, "longitude": {}}
    for name, item in items.items():
        if (kind := geographic(name, item)) and name not in bounds:
            angles[kind][name] = tuple(dim for dim in item.dims if roles[dim] not in ("member", "time"))
    on_mesh = {
        dims[0]
        for dims in angles["latitude"].values()
        if len(dims) == 1 and dims in angles["longitude"].values()
    }
    planes = []
    for lat, down in angles["latitude"].items():
        for lon, across in angles["longitude"].items():
            if len(down) == len(across) == 1 and down != across and not on_mesh.intersection(down + across):
                planes.append(Plane((*down, *across), (lat, lon), spherical=True))
            elif 1 <= len(down) <= 3 and set(down) == set(across):
                planes.append(Plane(down, (lat, lon), spherical=True))

    def doubt(plane: Plane) -> tuple[bool, bool, bool, int, int]:
        lat, lon = plane.coordinates
        return (
            len(plane.dims) < 3,
            is_rotated(plane, items),
            plane.coordinates != plane.dims,
            -len({lat, lon} & cited),
            len(lat + lon),
        )

    return sorted(planes, key=doubt)


def _likeliest_dims(fields: Items, roles: Mapping[str, Role], spheres: list[Plane]) -> tuple[str, ...]:
    """Each variable votes for its horizontal dimensions. Two beat one, and cell centres beat faces."""
    votes: Counter[tuple[str, ...]] = Counter()
    for item in fields.values():
        if dims := _own_dims(item, roles, spheres):
            votes[dims] += 1
    if not votes:
        raise InputError(
            f"Cannot tell which dimensions are horizontal. Name one or two with {named('horizontal')}, such "
            "as --horizontal y,x; or give coordinates by --grid, or a description by --model, whose "
            f"[axes] can name them. The dimensions are {listed(sizes_of(fields))}."
        )
    use = Counter(dim for dims in votes for dim in dims)
    known = {plane.dims for plane in spheres}
    return max(
        votes,
        key=lambda dims: (
            max(len(dims), 2 * (dims in known)),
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


def _as_asked(items: Items, roles: Mapping[str, Role], spheres: list[Plane], asked: Sequence[str]) -> Plane:
    if len(asked) > 2 or len(set(asked)) < len(asked):
        raise InputError(f"{named('horizontal')} takes one or two different names; got {', '.join(asked)}.")
    for name in asked:
        if name not in roles and name not in items:
            raise InputError(
                f"{named('horizontal')} names {name}, which is neither a dimension nor a variable. "
                + suggestion(name, roles)
            )
    unlabelled = len(asked) > 1 and all(coordinate_of(name, items) is None for name in asked)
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


def twins_of(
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
