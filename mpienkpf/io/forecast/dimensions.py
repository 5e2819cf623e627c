"""Settles which dimension counts the members, and which are vertical."""

from collections.abc import Mapping

import numpy as np

from mpienkpf.errors import InputError
from mpienkpf.io.descriptions.description import matching
from mpienkpf.io.forecast.catalogue import Catalogue
from mpienkpf.io.forecast.choices import Choices
from mpienkpf.io.forecast.roles import Role, geographic, role
from mpienkpf.io.forecast.vertical import parametric_dims
from mpienkpf.io.reading.items import Items, listed, sizes_of
from mpienkpf.options import named, suggestion

_FACES = 6


def assign_roles(catalogue: Catalogue, choices: Choices, stacked: bool) -> str:
    """Returns the member dimension."""
    roles, sizes, description = catalogue.roles, catalogue.sizes, catalogue.description
    horizontal = {dim for keys in description.sites.values() for dim in keys.dims} | _faces(catalogue)
    for dim in horizontal & set(roles):
        roles[dim] = roles[dim] if roles[dim] in ("y", "x") else ""
    member_dim = _member_dim(catalogue.own_items, roles, choices.member_dim, stacked)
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
