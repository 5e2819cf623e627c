"""Places the variables as a description's [sites] say."""

import functools

import numpy as np

from mpienkpf.errors import InputError
from mpienkpf.geometry.lattice import Lattice
from mpienkpf.geometry.length import METRES
from mpienkpf.geometry.scattered import Scattered
from mpienkpf.geometry.sites import Sites
from mpienkpf.io.descriptions.description import SiteKeys, matching
from mpienkpf.io.forecast.catalogue import Catalogue
from mpienkpf.io.forecast.places import (
    Place,
    centres,
    corners,
    scattered_sites,
    spherical_sites,
    staggered_sites,
)
from mpienkpf.io.reading.items import listed
from mpienkpf.state.expressions import Expression, parse


class DescribedPlaces:
    """``periodic`` has the rings that the user named."""

    def __init__(self, catalogue: Catalogue, periodic: tuple[str, ...]) -> None:
        self._catalogue, self._description, self._periodic = catalogue, catalogue.description, periodic
        self._keys = catalogue.description.sites
        self.places = [self._place(name, keys) for name, keys in self._keys.items()]

    def place_of(self, name: str) -> Place | None:
        """A set that lists the variable or masks by it; else the first that fits it and lists none."""
        dims = set(self._catalogue.items[name].dims)
        fitting = [place for place in self.places if set(place.dims) <= dims]
        for place in fitting:
            if matching(self._keys[place.name].variables, [name]) or (
                place.mask and name in place.mask.names
            ):
                return place
        return next((place for place in fitting if not self._keys[place.name].variables), None)

    def cure(self, name: str) -> str:
        source = self._description.source
        if not self._description.is_packaged:
            return f"Add [sites.NAME] with its dims and positions to the description {source}"
        known = " or ".join(dict.fromkeys(" x ".join(place.dims) for place in self.places))
        return f"The description {source} has sites along {known}; give one of your own with --model"

    def _place(self, name: str, keys: SiteKeys) -> Place:
        stated = keys if keys.latitude or keys.x else self._keys[keys.between or keys.cells_of or name]
        roles = ("latitude", "longitude") if stated.latitude else ("y", "x") if stated.y else ("x",)
        texts = [self._usable(getattr(keys, role)) for role in roles]
        names = tuple(
            parse(text, "").name or role if text else role for text, role in zip(texts, roles, strict=True)
        )
        how = f"between the sites {keys.between or keys.cells_of}"
        how = f"at {' and '.join(texts)}" if all(texts) else how
        mask = parse(self._usable(keys.mask) or "1", "")
        lacks_mask = self._absence(name, "mask") if keys.mask and not self._usable(keys.mask) else ""
        ids = tuple(own for own in keys.ids if own in self._catalogue.items)
        used = (own for text in filter(None, texts) for own in parse(text, "").names)
        attributes = tuple(own for own in used if own not in self._catalogue.items)
        make = functools.cache(lambda: self._sites(name, keys, roles))
        return Place(
            name,
            keys.dims,
            names,
            how,
            make,
            mask if mask.names else None,
            ids,
            lacks_mask=lacks_mask,
            attributes=attributes,
        )

    def _usable(self, texts: tuple[str, ...]) -> str:
        return next((text for text in texts if not self._catalogue.lacking(parse(text, ""))), "")

    def _required(self, name: str, key: str) -> Expression:
        if text := self._usable(getattr(self._keys[name], key)):
            return parse(text, "")
        raise InputError(self._absence(name, key))

    def _absence(self, name: str, key: str) -> str:
        texts, description = getattr(self._keys[name], key), self._description
        if not texts:
            return f"{description.line(f'[sites.{name}]')} needs the key {key}. Add it."
        missing = self._catalogue.lacking(parse(texts[0], ""))[0]
        otherwise = "your own description by --model" if description.is_packaged else "mend that line"
        return (
            f"{missing} is in none of the files, and {description.line(f'sites.{name}.{key}')} needs it. "
            f"Give {description.grid or 'the file that has it'} by --grid, or {otherwise}."
        )

    def _sites(self, name: str, keys: SiteKeys, roles: tuple[str, ...]) -> Sites:
        catalogue, others = self._catalogue, {place.name: place for place in self.places}
        has_positions = all(self._usable(getattr(keys, role)) for role in roles)
        if keys.cells_of and not has_positions:
            nodes = others[keys.cells_of].make()
            if not isinstance(nodes, Scattered) or nodes.cells is None:
                raise InputError(self._absence(keys.cells_of, "cells"))
            if len(nodes.cells) != catalogue.sizes[keys.dims[0]]:
                raise InputError(
                    f"The grid does not fit the forecast: it has {len(nodes.cells):,} cells, and "
                    f"{keys.dims[0]} has the length {catalogue.sizes[keys.dims[0]]:,}. Give the grid of "
                    "this very forecast by --grid."
                )
            space = nodes.space
            return scattered_sites(
                centres(nodes, nodes.cells), keys.dims, space.metres, space.spherical, None, nodes
            )
        if keys.between and not has_positions:
            main = others[keys.between].make()
            if len(main.dims) != len(keys.dims) or main.kind in ("mesh", "points"):
                raise InputError(
                    f"{self._description.line(f'sites.{name}.between')} needs a structured set with as many "
                    "dims. Give positions."
                )
            return staggered_sites(catalogue, main, keys.dims)
        values = [self._coordinate(name, role, number) for number, role in enumerate(roles)]
        metres, spherical = METRES[keys.unit] if keys.unit else None, bool(keys.latitude)
        if len(keys.dims) == 1 and len(values) == 2:
            cells = None
            if text := self._usable(keys.cells):
                where = self._description.line(f"sites.{name}.cells")
                cells = corners(catalogue.evaluated(parse(text, ""), where), len(values[0]), where)
            outline = (
                others[keys.cells_of].make()
                if keys.cells_of and self._usable(self._keys[keys.cells_of].cells)
                else None
            )
            return scattered_sites(values, keys.dims, metres, spherical, cells, outline, keys.interpolate)
        if any(own.ndim > 1 for own in values) or len(keys.dims) > 2:
            if not spherical:
                raise InputError(
                    f"{self._description.line(f'[sites.{name}]')}: y and x must be axes, with one dimension "
                    "each. Give latitude and longitude."
                )
            shape = tuple(catalogue.sizes[dim] for dim in keys.dims)
            values = [
                np.broadcast_to(own[:, None] if own.ndim == 1 and not number else own, shape)
                for number, own in enumerate(values)
            ]
        if spherical:
            return spherical_sites(
                values[0], values[1], keys.dims, [dim in self._periodic for dim in keys.dims]
            )
        return Lattice.flat(
            values,
            keys.dims,
            [dim in (*self._periodic, *self._description.periodic) for dim in keys.dims],
            metres,
        )

    def _coordinate(self, name: str, role: str, number: int) -> np.ndarray:
        """An axis, or an array in the set's shape. Dimensions fit by name, or else in their order."""
        dims, where = self._keys[name].dims, self._description.line(f"sites.{name}.{role}")
        shape = tuple(self._catalogue.sizes[dim] for dim in dims)
        found = self._catalogue.evaluated(self._required(name, role), where)
        own = dims[-2:][number % len(dims)]
        is_axis = found.dims == (own,) or (len(found.dims) == 1 and found.dims[0] not in dims)
        values = found.values
        if not is_axis and set(found.dims) <= set(dims):
            values = found.arranged(dims).values
            values = np.broadcast_to(
                values,
                [
                    size if dim not in found.dims else length
                    for dim, size, length in zip(dims, shape, values.shape, strict=True)
                ],
            )
        if values.shape != ((self._catalogue.sizes[own],) if is_axis else shape):
            raise InputError(
                f"The grid does not fit the forecast: {where} has "
                f"{listed(dict(zip(found.dims, found.values.shape, strict=True)))}, but the forecast has "
                f"{listed(dict(zip(dims, shape, strict=True)))}. Give the grid of this very forecast by "
                "--grid."
            )
        return values
