"""Decides what in a data set is the ensemble: its members, its state, its sites and what is only copied."""

import math
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from mpienkpf.errors import InputError
from mpienkpf.io.descriptions.description import Description, matching
from mpienkpf.io.forecast.axes import select_times
from mpienkpf.io.forecast.catalogue import Catalogue
from mpienkpf.io.forecast.cf_places import CfPlaces
from mpienkpf.io.forecast.choices import Choices
from mpienkpf.io.forecast.composition import Composer, Understanding
from mpienkpf.io.forecast.described_places import DescribedPlaces
from mpienkpf.io.forecast.places import Place
from mpienkpf.io.forecast.roles import Role, auxiliaries, geographic, role, roles_of
from mpienkpf.io.forecast.vertical import parametric_dims
from mpienkpf.io.reading.items import Items, Read, listed, sizes_of
from mpienkpf.options import named, suggestion

_FACES = 6


def understand(
    items: Items,
    read: Read,
    choices: Choices | None = None,
    stacked: bool = False,
    *,
    description: Description | None = None,
    attrs: Mapping[str, Any] | None = None,
    borrowed: Collection[str] = (),
    metric: bool = False,
) -> Understanding:
    """If ``stacked``, the data set is one of several, and one member unless it has a member dimension.

    ``borrowed`` variables are never state. ``metric`` says that the radius has a unit.
    """
    choices, description = choices or Choices(), description or Description()
    catalogue = Catalogue(items, read, attrs or {}, description, roles_of(items), borrowed)
    catalogue.notes += description.notes
    own = catalogue.own_items
    member_dim = _assign_roles(catalogue, own, choices, stacked)
    asked = choices.variables or _described_state(description, own)
    candidates = _candidates(own, member_dim, asked)
    placer: CfPlaces | DescribedPlaces
    if description.sites:
        if choices.horizontal:
            raise InputError(
                f"{named('horizontal')} would be ignored, as the description {description.source} gives the "
                "sites. Drop one."
            )
        placer = DescribedPlaces(catalogue, choices.periodic)
    else:
        gridded = {name: item for name, item in candidates.items() if set(item.dims) - {member_dim}}
        placer = CfPlaces(
            catalogue,
            gridded or candidates,
            choices.horizontal,
            (*choices.periodic, *description.periodic),
            metric,
        )
    placed, parameters, skipped = _state(catalogue, candidates, placer, member_dim, asked, choices)
    horizontal = {dim: place for place in placed.values() for dim in place.dims}
    if taken := [dim for dim in horizontal if dim in (member_dim, *choices.vertical_dim)]:
        raise InputError(
            f"{taken[0]} cannot be both horizontal and the {catalogue.roles[taken[0]]} dimension."
        )
    for dim in choices.periodic:
        if dim not in horizontal or (horizontal[dim].dims == (dim,) and len(horizontal[dim].coordinates) > 1):
            raise InputError(
                f"{named('periodic')} names {dim}, which is not a horizontal dimension of a structured "
                f"grid. {suggestion(dim, horizontal)}"
            )
    others = {
        dim: catalogue.sizes[dim]
        for name, place in placed.items()
        for dim in sorted(items[name].dims)
        if dim not in (*place.dims, member_dim)
    }
    catalogue.selected = select_times(choices.time, others, catalogue.roles, items, read)
    return Composer(catalogue, choices, member_dim, placer, placed, parameters).understanding(skipped)


def _assign_roles(catalogue: Catalogue, own: Items, choices: Choices, stacked: bool) -> str:
    """Returns the member dimension."""
    roles, sizes, description = catalogue.roles, catalogue.sizes, catalogue.description
    horizontal = {dim for keys in description.sites.values() for dim in keys.dims} | _faces(catalogue)
    for dim in horizontal & set(roles):
        roles[dim] = roles[dim] if roles[dim] in ("y", "x") else ""
    member_dim = _member_dim(own, roles, choices.member_dim, stacked)
    roles |= {dim: "" for dim, found in roles.items() if found == "member"}
    levels = [
        *matching(description.levels, sizes),
        *(dim for dim in parametric_dims(catalogue).values() if not roles[dim]),
    ]
    for dim in choices.vertical_dim:
        if dim not in sizes or dim == member_dim:
            cure = suggestion(dim, [name for name in sizes if name != member_dim])
            raise InputError(f"{named('vertical_dim')} names {dim}, which cannot be vertical. {cure}")
    roles |= dict.fromkeys([*levels, *choices.vertical_dim], "vertical")
    roles[member_dim] = "member"
    return member_dim


def _faces(catalogue: Catalogue) -> set[str]:
    """Six places on the globe are a cube's faces, even if their dimension poses as the members'."""
    found = set()
    for name, item in catalogue.items.items():
        for dim, size in item.sizes.items():
            if (
                size == _FACES
                and catalogue.roles[dim] == "member"
                and geographic(name, item) == "latitude"
                and np.ptp(catalogue.sample(name, [dim])) > 10
            ):
                found.add(dim)
    return found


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
        "No member dimension was recognised. If this is a single member, give the files of all the members. "
        f"Otherwise name it with --member-dim, from among: {listed(sizes)}."
    )


def _described_state(description: Description, items: Items) -> tuple[str, ...]:
    patterns = (*description.state, *description.parameters)
    names = tuple(matching(patterns, items))
    absent = [pattern for pattern in patterns if not matching([pattern], items)]
    if patterns and (not names or (absent and not description.is_packaged and "*" not in absent[0])):
        cure = (
            "Name the variables with --variables, or give --model none."
            if description.is_packaged
            else suggestion(absent[0], items)
        )
        raise InputError(
            f"The files lack {absent[0] if names else 'every variable'} of {description.line('state')}. "
            f"{cure}"
        )
    return names if description.state else ()


def _candidates(items: Items, member_dim: str, asked: tuple[str, ...]) -> Items:
    """The variables that hold numbers for each member and are no coordinates."""
    sizes, described = sizes_of(items), auxiliaries(items)
    usable = {
        name: item
        for name, item in items.items()
        if item.dtype.kind in "fiu"
        and (member_dim in item.dims or member_dim not in sizes)
        and name not in (*sizes, member_dim)
        and len(set(item.dims)) == len(item.dims)
        and (
            name in asked
            or (set(item.dims) - {member_dim} and not (name in described or geographic(name, item)))
        )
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


def _state(
    catalogue: Catalogue,
    candidates: Items,
    placer: CfPlaces | DescribedPlaces,
    member_dim: str,
    asked: tuple[str, ...],
    choices: Choices,
) -> tuple[dict[str, Place], list[str], dict[str, str]]:
    """The analysed variables with their places, the parameters, and why each other field is copied."""
    placed, parameters, skipped = {}, [], {}
    horizontal = {dim for place in placer.places for dim in place.dims}
    horizontal |= {dim for dim, found in catalogue.roles.items() if found in ("y", "x")}
    may_lack_sites = choices.variables or matching(catalogue.description.parameters, candidates)
    for name, item in sorted(candidates.items()):
        place = placer.place_of(name)
        if 0 in item.shape and (place or asked):
            raise InputError(f"{name} holds no values: its dimensions are {listed(item.sizes)}.")
        if place is None and name in may_lack_sites and horizontal.isdisjoint(item.dims):
            parameters.append(name)
        elif place is None and asked and (choices.variables or not catalogue.description.is_packaged):
            raise InputError(
                f"{name} is not on the grid. {placer.cure(name)}. Its dimensions are {listed(item.sizes)}."
            )
        elif place is None:
            if member_dim in item.dims or len(item.dims) > 1:
                skipped[name] = "it is not on the grid"
        elif not asked and item.dtype.kind != "f" and not item.packed:
            skipped[name] = "it holds whole numbers (name it in --variables to analyse it)"
        else:
            placed[name] = place
    if not placed:
        reasons = "; ".join(f"{name}: {why}" for name, why in skipped.items())
        raise InputError(f"No variable on the grid can be analysed. Name one with --variables. {reasons}")
    largest = max(candidates, key=lambda name: (math.prod(candidates[name].shape), name in placed))
    is_guess = not any(
        catalogue.roles[dim] or name in catalogue.items
        for place in placed.values()
        for dim in place.dims
        for name in place.coordinates
    )
    # Beside a plane and its levels, a fourth unknown axis could be anything, and so could the other three.
    unknown = [
        dim for dim, size in candidates[largest].sizes.items() if size > 1 and not catalogue.roles[dim]
    ]
    if is_guess and not (asked or choices.horizontal) and (unknown[3:] or placer.place_of(largest) is None):
        raise InputError(
            f"Cannot tell where the values of {largest} lie. {placer.cure(largest)}; see "
            f"docs/new-model.md. Its dimensions are {listed(candidates[largest].sizes)}."
        )
    return placed, parameters, skipped
