"""Places the variables by what CF and UGRID say, and else by their dimensions' names and lengths."""

import dataclasses
import functools
from collections.abc import Sequence

import numpy as np

from mpienkpf.errors import InputError
from mpienkpf.geometry.lattice import Lattice, goes_round
from mpienkpf.geometry.length import METRES
from mpienkpf.geometry.projection import Projection
from mpienkpf.geometry.sites import Sites
from mpienkpf.io.forecast.catalogue import Catalogue
from mpienkpf.io.forecast.horizontal import Plane, find_plane, is_rotated, spheres_in, twins_of
from mpienkpf.io.forecast.places import Place, scattered_sites, spherical_sites, staggered_sites
from mpienkpf.io.forecast.roles import geographic, in_degrees_from, length_unit
from mpienkpf.io.forecast.ugrid import mesh_places
from mpienkpf.io.reading.items import Items


class CfPlaces:
    """``fields`` are the variables that may be state. ``metric`` says that the radius has a unit."""

    def __init__(
        self, catalogue: Catalogue, fields: Items, asked: Sequence[str], periodic: Sequence[str], metric: bool
    ) -> None:
        self._catalogue, self._items, self._periodic = catalogue, catalogue.items, periodic
        self._made: dict[Plane, Place] = {}
        meshes = [] if asked else mesh_places(catalogue)
        self.places = [
            place for place in meshes if any(place.dims[0] in item.dims for item in fields.values())
        ]
        self._meshes, self._spheres, self._main = meshes, [], None
        if not self.places:
            spheres = spheres_in(self._items, fields, catalogue.roles)
            main = self._main = find_plane(self._items, fields, catalogue.roles, spheres, asked, metric)
            if main.spherical:
                rotated = is_rotated(main, self._items)
                self._spheres = [plane for plane in spheres if is_rotated(plane, self._items) == rotated]
            self._asked, self._fields = bool(asked), fields
            self._place(main)

    def place_of(self, name: str) -> Place | None:
        item, main = self._items[name], self._main
        if main is None:
            return next((place for place in self._meshes if place.dims[0] in item.dims), None)
        dims, cited = set(item.dims), set(item.text("coordinates").split())
        fitting = [plane for plane in self._spheres if set(plane.dims) <= dims]
        if set(main.dims) <= dims:
            # Files that split the variables may give each its own positions, on the same dimensions.
            own = (
                p
                for p in fitting
                if set(p.coordinates) <= cited and p.dims == main.dims and main.coordinates != main.dims
            )
            return self._place(main if self._asked or set(main.coordinates) <= cited else next(own, main))
        if plane := next((p for p in fitting if set(p.coordinates) <= cited), None) or next(
            iter(fitting), None
        ):
            return self._place(plane)
        if twins := twins_of(main, item, self._catalogue.sizes, self._catalogue.roles):
            return self._place(Plane(twins, (), main.spherical))
        return None

    def cure(self, name: str) -> str:
        return "Give its coordinates by --grid, its dimensions by --horizontal, or a description by --model"

    def _place(self, plane: Plane) -> Place:
        if plane not in self._made:
            items, roles = self._items, self._catalogue.roles
            name = "_".join(plane.dims) + "".join("_" for other in self._made if other.dims == plane.dims)
            stated = [own for own in plane.coordinates if own in items]
            how = (
                f"at {' and '.join(stated)}"
                if stated
                else "at the indices"
                if plane.coordinates
                else "staggered, between the sites of the first set"
            )
            ids = [
                n
                for n, item in items.items()
                if item.dims[:1] == plane.dims and item.text("cf_role").endswith("_id")
            ]
            x_axis = -2 if len(plane.dims) > 1 and roles[plane.dims[-2]] == "x" else -1
            make = functools.cache(lambda: self._sites(plane))
            self._made[plane] = Place(
                name, plane.dims, plane.coordinates, how, make, ids=tuple(ids), x_axis=x_axis
            )
            self.places.append(self._made[plane])
        return self._made[plane]

    def _sites(self, plane: Plane) -> Sites:
        if not plane.coordinates:
            return staggered_sites(self._catalogue, self.places[0].make(), plane.dims)
        closed = [dim in self._periodic for dim in plane.dims]
        if not plane.spherical:
            sites = self._flat(plane, closed)
        else:
            lat, lon = (self._degrees(name, plane.dims) for name in plane.coordinates)
            if len(plane.dims) == 1:
                return scattered_sites((lat, lon), plane.dims, None, spherical=True)
            sites = spherical_sites(lat, lon, plane.dims, closed)
        if plane == self._main and (is_rotated(plane, self._items) or not plane.spherical):
            sites.space = dataclasses.replace(sites.space, projection=self._projection(plane, sites))
        return sites

    def _degrees(self, name: str, dims: tuple[str, ...]) -> np.ndarray:
        found = self._catalogue.fixed(name)
        return in_degrees_from(
            self._items[name], found.arranged([dim for dim in dims if dim in found.dims]).values
        )

    def _flat(self, plane: Plane, closed: list[bool]) -> Sites:
        axes, units = [], []
        for place, (dim, name) in enumerate(zip(plane.dims, plane.coordinates, strict=True)):
            item = self._items.get(name)
            if item is None or item.dims != (dim,) or item.dtype.kind not in "fiu":
                item, axis = None, np.arange(self._catalogue.sizes[dim], dtype=np.float64)
            else:
                axis = np.asarray(self._catalogue.read(name, ...), np.float64)
                if geographic(name, item) == "longitude":
                    closed[place] |= goes_round(np.unwrap(axis, period=360))
            axes.append(axis)
            units.append(length_unit(item))
        if {"m", "km"} <= set(units):
            raise InputError(
                f"{' and '.join(plane.coordinates)} are in {' and '.join(map(str, units))}. Use one."
            )
        return Lattice.flat(
            axes, plane.dims, closed, METRES[units[0]] if units[0] and len(set(units)) == 1 else None
        )

    def _projection(self, plane: Plane, sites: Sites) -> Projection | None:
        """A rotated grid has one even if it is not stated, so that no position passes for a true one."""
        cited = [
            word.rstrip(":") for item in self._fields.values() for word in item.text("grid_mapping").split()
        ]
        mappings = [
            name
            for name in (*cited, *self._items)
            if name in self._items and self._items[name].text("grid_mapping_name")
        ]
        for name in mappings:
            kind = self._items[name].text("grid_mapping_name")
            fits = (
                kind == "rotated_latitude_longitude"
                if plane.spherical
                else "latitude_longitude" not in kind and sites.space.metres
            )
            if fits and len(plane.dims) == 2:
                x_first = self._catalogue.roles[plane.dims[0]] == "x"
                return Projection(name, self._items[name].attrs, sites.space.metres or 1.0, x_first)
        return Projection("", {}) if plane.spherical else None
