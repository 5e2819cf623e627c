"""The coordinate in which vertical distances are measured, and its value at every site and level."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from mpienkpf.errors import InputError
from mpienkpf.geometry.length import Length
from mpienkpf.geometry.scattered import Scattered
from mpienkpf.geometry.sites import Stencil
from mpienkpf.kernels.functions import log
from mpienkpf.options import named
from mpienkpf.state.fields import Fields
from mpienkpf.state.layout import Axis, Layout
from mpienkpf.state.profiles import coordinate_profiles, flat_axes, restaggered, surface_of
from mpienkpf.state.schema import Schema, Vertical


@dataclass(frozen=True, eq=False)
class Heights:
    """``quantity`` is empty if they are the model's own levels, and ``radius`` is in their units.

    axes: the vertical axes that have a place in it, the main one first. Any other lies at the surface.
    fields: for those whose levels are not the same everywhere.
    """

    quantity: str
    logarithmic: bool
    radius: float
    axes: dict[str, Axis]
    fields: dict[str, Vertical]
    given_surface: float | None = None

    @classmethod
    def of(cls, schema: Schema, radius: Length, logarithmic: bool) -> "Heights":
        verticals = (
            variable.vertical for number, variable in schema.variables.values() if number is not None
        )
        axes = {axis.name: axis for axis in verticals if axis is not None}
        if not axes:
            raise InputError(f"The forecast has no vertical dimension. Drop {named('vertical_radius')}.")
        quantities, size = radius.quantities, radius.in_si
        chosen = schema.chosen_vertical
        if logarithmic and (chosen or any(each.quantity == "pressure" for each in schema.verticals)):
            quantities = (chosen.quantity if chosen else "pressure",)
        elif chosen and chosen.unit and not radius.unit:
            quantities, size = (chosen.quantity,), radius.value * chosen.unit
        analysed = [variable for each in schema.sets for variable in each.layout.variables]
        levelled = [variable.vertical for variable in analysed if variable.vertical]
        for quantity in quantities:
            fields = {
                name: found for name, axis in axes.items() if (found := schema.vertical_for(axis, quantity))
            }
            fixed = {name: axis for name, axis in axes.items() if axis.quantity == quantity}
            # A few soil layers of known depth must not put a whole atmosphere at the surface.
            placed = sum(len(axis.values) for axis in levelled if axis.name in fields or axis.name in fixed)
            if (fields or fixed) and 2 * placed >= sum(len(axis.values) for axis in levelled):
                return cls(quantity, logarithmic, size, {name: axes[name] for name in fields} | fixed, fields)
        if quantities:
            raise InputError(
                f"{named('vertical_radius')} is {radius}, but the {' or '.join(quantities)} of the levels "
                f"({', '.join(axes)}) is not known. Name the field that gives it with --vertical-coordinate, "
                "or give a bare number, in the levels' own units."
            )
        for axis in axes.values():
            if logarithmic and axis.values.min() <= 0:
                raise InputError(
                    f"{named('log_pressure')} needs positive levels, but {axis.name} reaches "
                    f"{axis.values.min():g}. Drop it."
                )
        return cls("", logarithmic, radius.value, axes, {})

    @property
    def main(self) -> Axis:
        return next(iter(self.axes.values()))

    def axis_among(self, axes: Iterable[Axis]) -> Axis | None:
        """The one that gives the height of something with these axes. None: it lies at the surface."""
        return next((axis for axis in axes if axis.name in self.axes), None)

    def scale(self, axis: Axis) -> float:
        """What turns the values of a fixed axis into the coordinate."""
        return axis.scale if self.quantity else 1.0

    @property
    def surface(self) -> float:
        """Where variables without levels lie, if there are no fields."""
        levels = np.concatenate([axis.values * self.scale(axis) for axis in self.axes.values()])
        if self.given_surface is not None:
            return self.given_surface * self.scale(self.main)
        is_pressure = self.logarithmic or self.main.quantity == "pressure"
        is_pressure |= self.may_be_pressure and self.main.values[0] > self.main.values[-1]
        return float(levels.max() if is_pressure else levels[np.abs(levels).argmin()])

    @property
    def may_be_pressure(self) -> bool:
        """Whether levels without units end near the pressure at sea level, in hPa or Pa."""
        low, high = float(self.main.values.min()), float(self.main.values.max())
        is_open = not (self.quantity or self.main.quantity or self.logarithmic) and self.given_surface is None
        return is_open and low > 0 and (850 <= high <= 1100 or 85e3 <= high <= 110e3)

    def measured(self, levels: np.ndarray) -> np.ndarray:
        return log(levels) if self.logarithmic else np.asarray(levels, np.float64)

    def of_columns(self, layout: Layout) -> np.ndarray:
        """Each column's height; or, if there are fields, its place in the result of ``of_sites``."""
        sizes = [len(axis.values) for axis in self.axes.values()]
        firsts, parts = dict(zip(self.axes, np.cumsum([1, *sizes]), strict=False)), [np.zeros(0)]
        for variable in layout.variables:
            levels = np.full(variable.shape, 0.0 if self.fields else self.surface)
            if (axis := variable.vertical) is not None and axis.name in self.axes:
                places = firsts[axis.name] + np.arange(len(axis.values))
                along = np.moveaxis(levels, variable.axes.index(axis), -1)
                along[...] = places if self.fields else axis.values * self.scale(axis)
            parts.append(levels.ravel())
        return np.concatenate(parts) if self.fields else self.measured(np.concatenate(parts))

    def of_sites(self, fields: Fields, number: int, places: np.ndarray) -> np.ndarray:
        """Collective. (owned site, place), from the ensemble's mean. Place 0 is the surface."""
        domain = fields.partition.domains[number]
        result = np.empty((len(domain.turns), len(places)))
        for run in fields.runs(len(result), sites_each=2):
            means = {
                each: self._mean(fields, each, number, run) for each in dict.fromkeys(self.fields.values())
            }
            table = [surface_of(means[self.fields[self.main.name]], self.quantity)[:, None]]
            for name, axis in self.axes.items():
                if name in self.fields:
                    table.append(
                        restaggered(means[self.fields[name]], len(axis.values), self.quantity == "pressure")
                    )
                else:
                    table.append(np.tile(axis.values * axis.scale, (len(table[0]), 1)))
            result[run] = self.measured(np.hstack(table)[:, places])
        return result

    def _mean(self, fields: Fields, vertical: Vertical, number: int, run: slice) -> np.ndarray:
        """Collective. Over the members and times, (site, level), at a run of a set's owned sites."""
        term, domain = fields.schema.term(vertical.expression), fields.partition.domains[number]
        points = domain.points[run]
        placed = np.isfinite(points).all(axis=1)
        ids = domain.sites.ids(domain.turns.start + np.arange(run.start, run.stop))[placed]
        theirs = fields.schema.sets[term.number or 0].sites
        if term.number in (None, number):
            stencil = Stencil.on(ids, placed[placed])
        elif isinstance(domain.sites, Scattered) and domain.sites.outline is theirs:
            stencil = domain.sites.own_corners(ids)
        else:
            stencil = theirs.around(points[placed])
        times = math.prod(len(axis.values) for axis in flat_axes(term))
        within = np.tile(np.arange(times), (placed.sum(), 1)), np.full((placed.sum(), times), 1 / times)
        profiles = coordinate_profiles(fields, term, stencil, within, mean=True)
        means = np.full((len(points), profiles.shape[1]), np.nan)
        means[placed] = profiles[..., 0]
        return means
