"""Decides what in a data set is the ensemble: its members, its grid, its state and what is only copied."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mpienkpf.errors import InputError
from mpienkpf.geometry.grid import Grid
from mpienkpf.io.forecast.axes import axis_values, coordinate_values, scalar_coordinates, select_times
from mpienkpf.io.forecast.horizontal import Plane, find_plane, make_grid, place_on
from mpienkpf.io.forecast.roles import Role, auxiliaries, geographic, role, roles_of
from mpienkpf.io.reading.items import Items, Read, listed, sizes_of
from mpienkpf.options import TEXT, Kind, list_of, named, option, require, suggestion
from mpienkpf.state.layout import Axis, Layout, Variable


def _check_names(given: Any) -> tuple[str, ...]:
    names = tuple(name.strip() for entry in list_of(TEXT).check(given) for name in entry.split(","))
    require(all(names))
    return names


def _check_time(given: Any) -> str:
    require(not isinstance(given, bool | Mapping | list))
    return str(given)


_NAMES = Kind("names with commas between them", _check_names, str)
_TIMES = list_of(Kind("a date, a value of the coordinate, first or last", _check_time, str))


@dataclass(frozen=True)
class Choices:
    """What the user says about a forecast, where it does not speak for itself."""

    member_dim: str | None = option(
        None, TEXT, "The dimension of the members. Default: found by its name or attributes.", "DIM"
    )
    variables: tuple[str, ...] = option(
        (),
        _NAMES,
        "Analyse only these variables, and copy the rest. Default: all real-valued fields of the members.",
        "A,B",
        repeat=True,
    )
    horizontal: tuple[str, ...] = option(
        (),
        _NAMES,
        "The one or two horizontal dimensions, or their coordinates. Default: latitude and longitude where "
        "there are such, else found by names and attributes.",
        "Y,X",
    )
    vertical_dim: tuple[str, ...] = option(
        (), _NAMES, "A vertical dimension that its name and attributes do not reveal.", "DIM", repeat=True
    )
    periodic: tuple[str, ...] = option(
        (), _NAMES, "This dimension is a ring. A global longitude is recognised anyway.", "DIM", repeat=True
    )
    time: tuple[str, ...] = option(
        (),
        _TIMES,
        "Analyse one time only: an ISO date, a value of the coordinate, first or last. Default: all.",
        "[DIM=]WHEN",
        repeat=True,
    )


@dataclass(frozen=True)
class Field:
    """A state variable's ``dims`` as stored; of those the ``horizontal`` as in the grid, and ``others``."""

    name: str
    dims: tuple[str, ...]
    horizontal: tuple[str, ...]
    others: tuple[str, ...]
    member_dim: str


@dataclass(frozen=True, eq=False)
class Understanding:
    """How a data set was understood.

    layout: a time or a level at which the whole data set is valid is an axis of length 1 of every variable.
    coordinates: the names of what gives an observation's position.
    attrs: those of the coordinates and the layout's axes, by name.
    selected: the one index that is kept of some dimensions.
    skipped: for each field that is not state, the reason.
    """

    grid: Grid
    layout: Layout
    member_dim: str
    members: int
    coordinates: tuple[str, ...]
    attrs: dict[str, Mapping[str, Any]]
    fields: dict[str, Field]
    selected: dict[str, int]
    skipped: dict[str, str]

    @property
    def staggered(self) -> list[str]:
        """These lie on other dimensions than the grid's. Each value goes with the site of the same index."""
        return [name for name, field in self.fields.items() if field.horizontal != self.grid.dims]

    @property
    def axes(self) -> dict[str, Axis]:
        return {axis.name: axis for variable in self.layout.variables for axis in variable.axes}

    @property
    def notes(self) -> list[str]:
        return [f"{name} is copied, not analysed: {why}." for name, why in self.skipped.items()]


def understand(
    items: Items, read: Read, choices: Choices | None = None, stacked: bool = False
) -> Understanding:
    """If ``stacked``, the data set is one of several, and one member unless it has a member dimension."""
    choices = choices or Choices()
    sizes, roles = sizes_of(items), roles_of(items)
    member_dim = _member_dim(items, roles, choices.member_dim, stacked)
    roles = {dim: "" if found == "member" else found for dim, found in roles.items()} | {member_dim: "member"}
    for dim in choices.vertical_dim:
        if dim not in sizes or dim == member_dim:
            cure = suggestion(dim, [name for name in sizes if name != member_dim])
            raise InputError(f"{named('vertical_dim')} names {dim}, which cannot be vertical. {cure}")
        roles[dim] = "vertical"
    candidates = _candidates(items, member_dim, choices.variables)
    plane = find_plane(items, candidates, roles, choices.horizontal)
    if taken := [dim for dim in plane.dims if dim in (member_dim, *choices.vertical_dim)]:
        raise InputError(f"{taken[0]} cannot be both horizontal and the {roles[taken[0]]} dimension.")
    fields, skipped = _fields(candidates, plane, sizes, roles, member_dim, bool(choices.variables))
    others = {dim: sizes[dim] for field in fields.values() for dim in field.others}
    selected = select_times(choices.time, others, roles, items, read)
    attrs = {name: items[name].attrs if name in items else {} for name in plane.coordinates}
    axes = {}
    for dim, size in others.items():
        values, attrs[dim] = axis_values(dim, size, items, read)
        axes[dim] = _axis(dim, values[[selected[dim]]] if dim in selected else values, roles[dim])
    scalars = []
    for kind, name in scalar_coordinates(items).items():
        values, own = coordinate_values(name, items, read)
        if np.isfinite(values[0]) and all(axis.kind != kind for axis in axes.values()):
            attrs[name] = own
            scalars.append(_axis(name, values, kind))
    variables = [
        Variable(name, (*_one_vertical([axes[dim] for dim in field.others], choices), *scalars))
        for name, field in fields.items()
    ]
    return Understanding(
        grid=make_grid(plane, items, read, choices.periodic),
        layout=Layout(tuple(variables)),
        member_dim=member_dim,
        members=sizes.get(member_dim, 1),
        coordinates=plane.coordinates,
        attrs=attrs,
        fields=fields,
        selected=selected,
        skipped=skipped,
    )


def _member_dim(items: Items, roles: Mapping[str, Role], asked: str | None, stacked: bool) -> str:
    """For a data set that is one member, the name of its label, or else a name that is free."""
    sizes = sizes_of(items)
    labels = [name for name, item in items.items() if not item.dims and role(name, item) == "member"]
    if asked is not None:
        if asked in sizes or (stacked and asked in items and not items[asked].dims):
            return asked
        raise InputError(f"{named('member_dim')} is {asked}, but the dimensions are: {listed(sizes)}.")
    found = [dim for dim in sizes if roles[dim] == "member"]
    found = [dim for dim in found if sizes[dim] > 1] or found[:1]
    if len(found) == 1:
        return found[0]
    if stacked and not found:
        return (
            labels[0]
            if labels
            else next(f"member{'_' * n}" for n in range(99) if f"member{'_' * n}" not in items)
        )
    if found:
        raise InputError(f"Both {' and '.join(found)} may count the members. Name one with --member-dim.")
    raise InputError(
        f"No member dimension was recognised among: {listed(sizes)}. Name it with --member-dim. If this is a "
        "single member, give the files of all the members."
    )


def _candidates(items: Items, member_dim: str, asked: tuple[str, ...]) -> Items:
    """The variables that hold numbers for each member and are no coordinates."""
    sizes, described = sizes_of(items), auxiliaries(items)
    usable = {
        name: item
        for name, item in items.items()
        if item.dtype.kind in "fiu"
        and set(item.dims) - {member_dim}
        and (member_dim in item.dims or member_dim not in sizes)
        and name not in sizes
        and len(set(item.dims)) == len(item.dims)
        and (name in asked or not (name in described or geographic(name, item)))
    }
    for name in asked:
        if name not in usable:
            why = "is no field of the members" if name in items else "the forecast does not have"
            raise InputError(f"{named('variables')} names {name}, which {why}. {suggestion(name, usable)}")
    if not usable:
        raise InputError(
            f"No variable has the member dimension {member_dim} and a horizontal one. The variables are: "
            f"{', '.join(items) or 'none'}."
        )
    return {name: item for name, item in usable.items() if name in asked or not asked}


def _fields(
    candidates: Items,
    plane: Plane,
    sizes: Mapping[str, int],
    roles: Mapping[str, Role],
    member: str,
    asked: bool,
) -> tuple[dict[str, Field], dict[str, str]]:
    fields, skipped = {}, {}
    for name, item in sorted(candidates.items()):
        if not (horizontal := place_on(plane, item, sizes, roles)):
            if asked:
                raise InputError(
                    f"{name} ({', '.join(item.dims)}) is not on the grid ({', '.join(plane.dims)}). Analyse "
                    f"it in a call of its own, or name the grid with {named('horizontal')}."
                )
            if member in item.dims or len(item.dims) > 1:
                skipped[name] = "it is not on the grid"
        elif not asked and item.dtype.kind != "f" and not item.packed:
            skipped[name] = "it holds whole numbers (name it in --variables to analyse it)"
        elif 0 in item.shape:
            raise InputError(f"{name} holds no values: its dimensions are {listed(item.sizes)}.")
        else:
            others = sorted(dim for dim in item.dims if dim not in (*horizontal, member))
            fields[name] = Field(name, item.dims, horizontal, tuple(others), member)
    if not fields:
        reasons = "; ".join(f"{name}: {why}" for name, why in skipped.items())
        raise InputError(f"No variable on the grid ({', '.join(plane.dims)}) can be analysed. {reasons}")
    return fields, skipped


def _axis(name: str, values: np.ndarray, kind: Role) -> Axis:
    if not np.isfinite(values).all() or len(np.unique(values)) < len(values):
        raise InputError(
            f"The coordinate {name} has missing or repeated values. Mend it, or leave out the variables that "
            f"have it with {named('variables')}."
        )
    return Axis(name, values, kind if kind == "vertical" or kind == "time" else "other")


def _one_vertical(axes: list[Axis], choices: Choices) -> list[Axis]:
    """Of several axes that look vertical, the one that the user named is, or else the longest."""
    vertical = [axis for axis in axes if axis.kind == "vertical"]
    vertical.sort(key=lambda axis: (axis.name not in choices.vertical_dim, -len(axis.values)))
    return [dataclasses.replace(axis, kind="other") if axis in vertical[1:] else axis for axis in axes]
