"""Decides which variables are masked, and by what."""

from collections.abc import Callable, Mapping

import numpy as np

from mpienkpf.errors import InputError
from mpienkpf.io.forecast.catalogue import Catalogue
from mpienkpf.io.forecast.places import Place
from mpienkpf.options import named, suggestion
from mpienkpf.state.expressions import Expression
from mpienkpf.state.labelled import arranged

# The standard names of CF's masks, and whether each is 1 on the sea.
_BINARY = {"sea_binary_mask": True, "land_binary_mask": False}


def find_masks(
    catalogue: Catalogue,
    state: Mapping[str, Place],
    inputs: Mapping[str, Place],
    place_of: Callable[[str], Place | None],
    asked: tuple[str, ...],
) -> dict[str, Expression]:
    """For the variables that are read. A mask serves those on its own sites.

    One that the description asks for may be absent if the state marks its missing cells itself.
    """
    placed = {**state, **inputs}
    if asked == ("none",):
        return {}
    chosen: dict[Place, Expression] = {}
    for name in asked:
        if not catalogue.is_numeric(name):
            raise InputError(
                f"{named('mask')} names {name}, which is in none of the files. --grid can give it. "
                f"{suggestion(name, catalogue.items)}"
            )
        if (place := place_of(name)) is None or place not in placed.values():
            raise InputError(
                f"{named('mask')} names {name} ({', '.join(catalogue.items[name].dims)}), which is not on "
                "the sites of any analysed variable. Give a mask with their dimensions."
            )
        own = Expression.named(name)
        chosen[place] = Expression("*", (chosen[place], own)) if place in chosen else own
    binary = [
        name for name, item in catalogue.items.items() if item.text("standard_name") in _BINARY and not asked
    ]
    masks = {}
    for name, place in placed.items():
        mask = chosen.get(place) or place.mask
        for stated in binary:
            if mask is None and name not in binary and place_of(stated) is place:
                mask = _by_cf(catalogue, name, stated, place)
        if mask is not None:
            masks[name] = mask
        elif place.lacks_mask and name in state and not np.isnan(catalogue.sample(name, place.dims)).any():
            raise InputError(f"{place.lacks_mask} If no cell of {name} is land, give --mask none.")
    return masks


def _by_cf(catalogue: Catalogue, name: str, mask: str, place: Place) -> Expression | None:
    """An atmosphere has a land mask too. It counts for the sea's variables, and those blank on one side."""
    item, sea_is_one = catalogue.items[name], _BINARY[catalogue.items[mask].text("standard_name")]
    own, opposite = (
        Expression.named(mask),
        Expression("==", (Expression.named(mask), Expression("number", given=(0.0,)))),
    )
    if item.text("standard_name").startswith(("sea_water", "sea_surface", "ocean_")):
        return own if sea_is_one else opposite
    if item.text("standard_name") and not item.text("standard_name").startswith(("soil", "sea_")):
        return None

    def columns(variable: str, kept: list[str]) -> np.ndarray:
        dims = [dim for dim in catalogue.items[variable].dims if dim in kept]
        return arranged(catalogue.sample(variable, dims), dims, kept)

    levels = [dim for dim in item.dims if catalogue.roles[dim] == "vertical"]
    values, ones = columns(name, [*place.dims, *levels]), np.nan_to_num(columns(mask, [*place.dims])) != 0
    on_ones, on_zeros = (len(np.unique(values[side])) for side in (ones, ~ones))
    return own if on_zeros == 1 < on_ones else opposite if on_ones == 1 < on_zeros else None
