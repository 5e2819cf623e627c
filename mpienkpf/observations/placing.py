"""Where observations lie within a site, and how high, as far as that is known without the forecast."""

from dataclasses import dataclass

import numpy as np

from mpienkpf.errors import InputError
from mpienkpf.geometry.runs import where
from mpienkpf.observations.arrivals import Way
from mpienkpf.observations.levels import Tolerance, within_site
from mpienkpf.observations.status import Status
from mpienkpf.state.heights import Heights
from mpienkpf.state.schema import QUANTITIES, Observable, Schema

# Columns of the table, by the names of ``level_names``.
Levels = dict[str, np.ndarray]


@dataclass(frozen=True, eq=False)
class Placing:
    """The arrays are those of ``Arrivals``."""

    kind: np.ndarray
    variable: np.ndarray
    number: np.ndarray
    way: np.ndarray
    by: np.ndarray
    columns: np.ndarray
    weights: np.ndarray
    level: np.ndarray

    @classmethod
    def of(
        cls,
        schema: Schema,
        kind: np.ndarray,
        levels: Levels,
        simulated: np.ndarray,
        status: np.ndarray,
        tolerance: Tolerance,
    ) -> "Placing":
        """Rejects the rows that lack a level or lie beyond the ends."""
        count, observables = len(kind), list(schema.observables.values())
        ranges = [sum(len(axis.values) > 1 for axis in each.axes) for each in observables if each.is_variable]
        columns = np.zeros((count, 2 ** max(ranges, default=0)), np.int64)
        weights, level, variable = np.zeros(columns.shape), np.zeros(count), kind.copy()
        number, way, by = np.zeros((3, count), np.int8)
        weights[:, 0] = 1
        for code, each in enumerate(observables):
            if not (chosen := (kind == code) & (status == Status.USED)).any():
                continue
            at = where(chosen)
            own = _at(levels, at)
            by[at] = _vertical_coordinates(schema, each, own, simulated[at])
            status[at], cells, shares = _within(each, own, by[at], simulated[at], tolerance)
            level[at] = np.take_along_axis(cells, shares.argmax(axis=1)[:, None], axis=1)[:, 0]
            way[at] = np.where(each.is_variable & (by[at] == 0), Way.LINEAR, Way.COMPUTED)
            number[at] = each.number
            if each.variable:
                variable[at] = schema.names.index(each.variable)
            if each.is_variable:
                start = schema.sets[each.number].layout.columns(each.name).start
                columns[at, : cells.shape[1]], weights[at, : cells.shape[1]] = start + cells, shares
        way[simulated] = Way.GIVEN
        _take_as_given(level, schema, levels, by * simulated, kind >= len(observables))
        return cls(kind, variable, number, way, by, columns, weights, level)

    def heights(self, schema: Schema, heights: Heights, levels: Levels) -> tuple[np.ndarray, np.ndarray]:
        """Each row's height, NaN if it must be found from the forecast; and whether it can be known at all.

        A row of an unknown kind lies on the main levels, and gets its ``by`` here.
        """
        missing = np.full(len(self.kind), np.nan)
        height, later = missing.copy(), np.zeros(len(missing), bool)
        stranger = Observable.along(heights.main)
        observables = [*schema.observables.values(), stranger]
        for code, each in enumerate(observables):
            at = np.flatnonzero(np.minimum(self.kind, len(observables) - 1) == code)
            axis = heights.axis_among(each.axes)
            if axis is None:
                height[at], later[at] = (np.nan, True) if heights.fields else (heights.surface, False)
                continue
            own = levels.get(axis.name, missing)[at]
            if each is stranger:
                self.by[at] = _vertical_coordinates(schema, each, _at(levels, at), np.ones(len(at), bool))
            elif len(axis.values) == 1:
                own = np.full(len(at), axis.values[0])
            later[at] = (self.by[at] > 0) | (np.isfinite(own) & (axis.name in heights.fields))
            height[at] = np.where(later[at], np.nan, own * heights.scale(axis))
            if heights.quantity:
                direct = at[self.by[at] == 1 + [*QUANTITIES].index(heights.quantity)]
                height[direct], later[direct] = levels.get(f" {heights.quantity}", missing)[direct], False
        height = heights.measured(height)
        return height, later | np.isfinite(height)


def _at(levels: Levels, rows: np.ndarray | slice) -> Levels:
    return {name: column[rows] for name, column in levels.items()}


def _vertical_coordinates(
    schema: Schema, each: Observable, levels: Levels, simulated: np.ndarray
) -> np.ndarray:
    """Each row's ``by``: the model's own level if it gives that, else the first true one that it gives."""
    axes = [axis for axis in each.axes if len(axis.values) > 1]
    verticals, by = [axis for axis in axes if axis.kind == "vertical"], np.zeros(len(simulated), np.int8)
    usable = [
        (code, levels[f" {quantity}"])
        for code, quantity in enumerate(QUANTITIES, 1)
        if f" {quantity}" in levels
        and verticals
        and all(schema.vertical_for(axis, quantity) for axis in verticals)
    ]
    for axis in axes:
        if axis.name not in levels and not simulated.all() and not (usable and axis in verticals):
            raise InputError(
                f"{each.name} has {len(axis.values)} values along {axis.name}, but the observations have no "
                f"such coordinate. Give each one its {axis.name}."
            )
    if usable:
        own = np.all([np.isfinite(levels.get(axis.name, np.nan * by)) for axis in verticals], axis=0)
        for code, column in reversed(usable):
            by[np.isfinite(column) & ~own] = code
    return by


def _within(
    each: Observable, levels: Levels, by: np.ndarray, simulated: np.ndarray, tolerance: Tolerance
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A row that gives a true vertical coordinate is put on the first level, until its home finds its own."""
    if by.any():
        verticals = (axis for axis in each.axes if axis.kind == "vertical")
        levels = levels | {a.name: np.where(by, a.values[0], levels.get(a.name, np.nan)) for a in verticals}
    return within_site(each.axes, levels, simulated, tolerance)


def _take_as_given(
    level: np.ndarray, schema: Schema, levels: Levels, by: np.ndarray, unknown: np.ndarray
) -> None:
    """For the rows whose nearest level is never looked for, as they bring their simulated values."""
    for code, quantity in enumerate(QUANTITIES, 1):
        if (column := levels.get(f" {quantity}")) is not None:
            np.copyto(level, column, where=(by == code) | (unknown & np.isfinite(column)))
    for axis in schema.axes.values():
        if axis.kind == "vertical" and axis.name in levels:
            np.copyto(level, levels[axis.name], where=unknown & np.isfinite(levels[axis.name]))
