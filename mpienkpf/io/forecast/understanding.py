"""Decides what in a data set is the ensemble: its members, its state, its sites and what is only copied."""

import math
from collections.abc import Collection, Mapping
from typing import Any

from mpienkpf.errors import InputError
from mpienkpf.io.descriptions.description import Description, matching, nearest
from mpienkpf.io.forecast.axes import select_times
from mpienkpf.io.forecast.catalogue import Catalogue
from mpienkpf.io.forecast.cf_places import CfPlaces
from mpienkpf.io.forecast.choices import Choices
from mpienkpf.io.forecast.composition import Analysed, Composer, Placer, Understanding
from mpienkpf.io.forecast.described_places import DescribedPlaces
from mpienkpf.io.forecast.dimensions import assign_roles
from mpienkpf.io.forecast.places import Place
from mpienkpf.io.forecast.roles import auxiliaries, geographic, roles_of
from mpienkpf.io.forecast.site_maker import SiteMaker
from mpienkpf.io.reading.items import Items, Read, listed, sizes_of
from mpienkpf.options import named, suggestion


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
    maker: SiteMaker | None = None,
) -> Understanding:
    """If ``stacked``, the data set is one of several, and one member unless it has a member dimension.

    ``borrowed`` variables are never state. ``metric`` says that the radius has a unit. The data sets of one
    ensemble share a ``maker``.
    """
    choices, description = choices or Choices(), description or Description()
    catalogue = Catalogue(items, read, attrs or {}, description, roles_of(items), borrowed)
    catalogue.notes += description.notes
    member_dim = assign_roles(catalogue, choices, stacked)
    own = catalogue.own_items
    siteless = choices.variables or _described(description, "parameters", own)
    asked = choices.variables or _described(description, "state", own)
    candidates = _candidates(own, member_dim, (*asked, *siteless), only=bool(asked))
    placer = _placer(catalogue, candidates, member_dim, choices, metric)
    analysed = _analysed(catalogue, candidates, placer, member_dim, asked, siteless, choices)
    _check_guess(catalogue, candidates, placer, analysed.placed, asked, choices)
    _check_horizontal(catalogue, analysed.placed, member_dim, choices)
    others = {
        dim: catalogue.sizes[dim]
        for name, place in analysed.placed.items()
        for dim in sorted(items[name].dims)
        if dim not in (*place.dims, member_dim)
    }
    catalogue.selected = select_times(choices.time, others, catalogue.roles, items, read)
    return Composer(catalogue, choices, member_dim, placer, analysed).understanding(maker or SiteMaker())


def _described(description: Description, key: str, items: Items) -> tuple[str, ...]:
    """The variables that a line names. A packaged one serves many kinds of files, so some may be absent."""
    patterns = getattr(description, key)
    names = tuple(matching(patterns, items))
    if description.is_packaged:
        if key == "state" and patterns and not names:
            raise InputError(
                f"The files lack every variable of {description.line(key)}. Name the variables with "
                "--variables, or give --model none."
            )
        return names
    for absent in (pattern for pattern in patterns if not matching([pattern], items)):
        if not names or set(absent).isdisjoint("*?"):
            raise InputError(f"The files lack {absent} of {description.line(key)}. {nearest(absent, items)}")
    return names


def _candidates(items: Items, member_dim: str, asked: tuple[str, ...], only: bool) -> Items:
    """The variables that hold numbers for each member and are no coordinates: all, or ``only`` some."""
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
    return {name: item for name, item in usable.items() if name in asked or not only}


def _placer(
    catalogue: Catalogue, candidates: Items, member_dim: str, choices: Choices, metric: bool
) -> Placer:
    description = catalogue.description
    if not description.sites:
        gridded = {name: item for name, item in candidates.items() if set(item.dims) - {member_dim}}
        periodic = (*choices.periodic, *description.periodic)
        return CfPlaces(catalogue, gridded or candidates, choices.horizontal, periodic, metric)
    if choices.horizontal:
        raise InputError(
            f"{named('horizontal')} would be ignored, as the description {description.source} gives the "
            "sites. Drop one."
        )
    return DescribedPlaces(catalogue, choices.periodic)


def _analysed(
    catalogue: Catalogue,
    candidates: Items,
    placer: Placer,
    member_dim: str,
    asked: tuple[str, ...],
    siteless: tuple[str, ...],
    choices: Choices,
) -> Analysed:
    """Only the ``siteless`` may be parameters."""
    found = Analysed({}, [], {})
    horizontal = {dim for place in placer.places for dim in place.dims}
    horizontal |= {dim for dim, role in catalogue.roles.items() if role in ("y", "x")}
    insists = bool(choices.variables or (asked and not catalogue.description.is_packaged))
    for name, item in sorted(candidates.items()):
        place = placer.place_of(name)
        if 0 in item.shape and (place or asked):
            raise InputError(
                f"{name} holds no values: its dimensions are {listed(item.sizes)}. Name only the others in "
                "--variables."
            )
        if place is not None and (asked or item.dtype.kind == "f" or item.packed):
            found.placed[name] = place
        elif place is not None:
            found.skipped[name] = "it holds whole numbers (name it in --variables to analyse it)"
        elif name in siteless and horizontal.isdisjoint(item.dims):
            found.parameters.append(name)
        elif insists or (asked and not any(map(placer.place_of, candidates))):
            raise InputError(
                f"{name} is not on the grid. {placer.cure(name)}. Its dimensions are {listed(item.sizes)}."
            )
        elif asked or member_dim in item.dims or len(item.dims) > 1:
            found.skipped[name] = "it is not on the grid"
    for name in _namesakes(catalogue.items, horizontal) if not asked else ():
        found.skipped[name] = "it is named like a dimension (rename it to analyse it)"
    if not found.placed:
        reasons = "; ".join(f"{name}: {why}" for name, why in found.skipped.items())
        raise InputError(f"No variable on the grid can be analysed. Name one with --variables. {reasons}")
    return found


def _namesakes(items: Items, horizontal: set[str]) -> list[str]:
    """Fields that have the name of a dimension on which they do not lie."""
    fields = (name for name, item in items.items() if horizontal & {*item.dims} and name not in item.dims)
    return sorted(sizes_of(items).keys() & fields)


def _check_horizontal(
    catalogue: Catalogue, placed: dict[str, Place], member_dim: str, choices: Choices
) -> None:
    horizontal = {dim: place for place in placed.values() for dim in place.dims}
    for dim in (dim for dim in horizontal if dim in (member_dim, *choices.vertical_dim)):
        raise InputError(f"{dim} cannot be both horizontal and the {catalogue.roles[dim]} dimension.")
    for dim in choices.periodic:
        if dim not in horizontal or (horizontal[dim].dims == (dim,) and len(horizontal[dim].coordinates) > 1):
            raise InputError(
                f"{named('periodic')} names {dim}, which is not a horizontal dimension of a structured "
                f"grid. {suggestion(dim, horizontal)}"
            )


def _check_guess(
    catalogue: Catalogue,
    candidates: Items,
    placer: Placer,
    placed: dict[str, Place],
    asked: tuple[str, ...],
    choices: Choices,
) -> None:
    """Dimensions that nothing speaks for pass as the grid only if the largest variable lies on them."""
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
