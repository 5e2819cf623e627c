"""Decides which field gives the true pressure, height or depth of each vertical axis."""

from collections.abc import Callable, Iterable, Mapping

import numpy as np

from mpienkpf.errors import InputError
from mpienkpf.io.forecast.catalogue import Catalogue
from mpienkpf.io.forecast.vertical import Found, scaled
from mpienkpf.state.labelled import Labelled, evaluate
from mpienkpf.state.layout import Axis
from mpienkpf.state.schema import Vertical


def serving(
    catalogue: Catalogue, found: list[Found], levels: Mapping[str, Axis], stand_in: Callable[[str], Labelled]
) -> dict[Vertical, str]:
    """Those that serve any of the variables' ``levels``, each with its origin.

    ``stand_in`` gives an array with a variable's dimensions.
    """
    own = {each: _own_dim(catalogue, each, levels, stand_in) for each in found}
    serves: dict[Found, list[str]] = {each: [] for each in found}
    for quantity in dict.fromkeys(each.quantity for each in found):
        for name, axis in levels.items():
            rivals = [each for each in own if each.quantity == quantity and _fits(catalogue, own[each], axis)]
            if rivals:
                serves[min(rivals, key=lambda each: _misfit(catalogue, each, own[each], axis))].append(name)
    for each in found:
        if each.unit and not serves[each]:
            raise InputError(
                f"--vertical-coordinate {each.origin} would be ignored: it adds to no variable's levels. "
                "Drop it."
            )
    return {
        Vertical(each.quantity, each.expression, tuple(names), each.unit): each.origin
        for each, names in serves.items()
        if names
    }


def depths_of(axes: Iterable[Axis]) -> tuple[dict[Vertical, str], dict[str, Labelled]]:
    """Fixed heights below zero are depths too. Returns those, and the constants that they need."""
    below = [
        axis
        for axis in axes
        if axis.kind == "vertical"
        and axis.quantity == "height"
        and len(axis.values) > 1
        and np.all(axis.values <= 0)
    ]
    return (
        {Vertical("depth", scaled(axis.name, -axis.scale), (axis.name,)): f"-{axis.name}" for axis in below},
        {axis.name: Labelled(axis.values, (axis.name,)) for axis in below},
    )


def _own_dim(
    catalogue: Catalogue, each: Found, levels: Mapping[str, Axis], stand_in: Callable[[str], Labelled]
) -> str:
    try:
        dims = evaluate(each.expression, stand_in, catalogue.sizes).dims
    except InputError as problem:
        raise InputError(f"The {each.quantity} from {each.origin}: {problem}") from None
    vertical = [dim for dim in dims if catalogue.roles.get(dim) == "vertical"]
    if not vertical:
        raise InputError(
            f"The {each.quantity} from {each.origin} has no vertical dimension. Name it with "
            "--vertical-dim, or under levels in the description."
        )
    return min(vertical, key=lambda dim: dim not in levels)


def _fits(catalogue: Catalogue, dim: str, axis: Axis) -> bool:
    """A field serves its own levels, and others with no meaning of their own at most half a level off."""
    description, sizes = catalogue.description, (catalogue.sizes[dim], len(axis.values))
    is_free = description.describes_levels(axis.name) if description.levels else not axis.quantity
    return dim == axis.name or (is_free and min(sizes) > 1 and max(sizes) - min(sizes) <= 1)


def _misfit(catalogue: Catalogue, each: Found, dim: str, axis: Axis) -> tuple[bool, bool, int]:
    """The user's field is best, then one on these very levels, then one with as many."""
    return each.unit is None, dim != axis.name, abs(catalogue.sizes[dim] - len(axis.values))
