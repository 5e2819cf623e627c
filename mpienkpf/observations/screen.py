"""The checks that need no forecast: is a row complete, and where among the sites does it lie?"""

import numpy as np

from mpienkpf.errors import InputError
from mpienkpf.geometry.sites import CORNERS, Stencil
from mpienkpf.observations.arrivals import Arrivals, Way
from mpienkpf.observations.levels import Tolerance, level_names, within_site
from mpienkpf.observations.status import Status, reject
from mpienkpf.observations.table import Observations
from mpienkpf.state.heights import Heights
from mpienkpf.state.schema import QUANTITIES, Observable, Schema

Levels = dict[str, np.ndarray]


def screen(
    table: Observations,
    rows: range,
    schema: Schema,
    members: int,
    heights: Heights | None,
    tolerance: Tolerance,
) -> tuple[np.ndarray, Arrivals, np.ndarray]:
    """Some rows' status; those that passed; and the simulated values of those among them that bring any."""
    _check_shape(table, schema, members)
    part, count = slice(rows.start, rows.stop), len(rows)
    status, error, coords = table._status[part].copy(), table.error[part], table.coords[part]
    reject(status, ~np.isfinite(table.value[part]), Status.BAD_VALUE)
    reject(status, ~(np.isfinite(error) & (error > 0)), Status.BAD_ERROR)
    reject(status, ~np.isfinite(coords).all(axis=1), Status.BAD_POSITION)
    simulated, given = _simulated(table, rows, members, status)
    kind, observables = _kinds(table, part, schema), list(schema.observables.values())
    reject(status, (kind >= len(observables)) & ~simulated, Status.UNKNOWN_VARIABLE)

    levels = {name: column[part] for name, column in table.levels.items()}
    levels |= {f" {quantity}": column[part] for quantity, column in table._vertical.items()}
    plain = [each for each in observables if each.is_variable]
    width = 2 ** max(sum(len(axis.values) > 1 for axis in each.axes) for each in plain)
    columns, weights = np.zeros((count, width), np.int64), np.zeros((count, width))
    weights[:, 0] = 1
    variable, (number, way, by) = kind.copy(), np.zeros((3, count), np.int8)
    for code, each in enumerate(observables):
        at = np.flatnonzero((kind == code) & (status == Status.USED))
        if not len(at):
            continue
        mine = {name: column[at] for name, column in levels.items()}
        by[at] = _vertical_coordinates(schema, each, mine, simulated[at])
        status[at], inside, shares = _within(each, mine, by[at], simulated[at], tolerance)
        way[at] = np.where(by[at] | (not each.is_variable), Way.COMPUTED, Way.LINEAR)
        number[at], variable[at] = each.number, schema.names.index(each.variable) if each.variable else code
        if each.is_variable:
            columns[at, : inside.shape[1]] = schema.sets[each.number].layout.columns(each.name).start + inside
            weights[at, : inside.shape[1]] = shares
    way[simulated] = Way.GIVEN
    height = np.zeros(count)
    if heights is not None:
        height, known = _heights(heights, schema, kind, by, levels)
        reject(status, ~known, Status.BAD_POSITION)

    tidy = schema.space.tidy(np.where(np.isfinite(coords), coords, 0.0))
    stencil = _located(schema, tidy, number, table._site[part], status)
    names = level_names(schema) if schema.derived or schema.verticals or schema.parameters.names else []
    placed = Arrivals(
        row=np.arange(rows.start, rows.stop),
        value=table.value[part],
        error=error,
        held_out=table.held_out[part],
        coords=tidy,
        points=schema.space.embed(tidy),
        height=height,
        variable=variable,
        kind=kind,
        way=way,
        number=number,
        sites=stencil.sites,
        shares=stencil.weights,
        columns=columns,
        weights=weights,
        by=by,
        levels=np.array([levels.get(name, np.full(count, np.nan)) for name in names])
        .reshape(len(names), count)
        .T,
        level=_nearest_levels(schema, kind, columns, weights, levels),
    )
    passed = status == Status.USED
    return status, placed.take(passed), given[passed[simulated]]


def _check_shape(table: Observations, schema: Schema, members: int) -> None:
    if table.coords.shape[1] != schema.space.ndim:
        sites = schema.sets[0].sites
        names = sites.dims if sites.order is None else ("latitude", "longitude")
        raise InputError(
            f"Observations: coords must have a column for each of {', '.join(names)}; "
            f"got shape {table.coords.shape}."
        )
    if table.variable is None and len(schema.names) > 1 and table.simulated is None and len(table):
        raise InputError(f"Observations: give each row's variable, one of {', '.join(schema.names)}.")
    if table.simulated is not None and table.simulated.shape[1] != members:
        raise InputError(
            f"The observations have {table.simulated.shape[1]} simulated values each, but the forecast has "
            f"{members} members. Give one for each member."
        )


def _simulated(
    table: Observations, rows: range, members: int, status: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Which rows bring the members' values with them, and those values."""
    if table.simulated is None or not rows:
        return np.zeros(len(rows), bool), np.zeros((0, members))
    given = np.ma.filled(np.ma.asarray(table.simulated[np.arange(rows.start, rows.stop)], np.float64), np.nan)
    simulated = np.logical_not(np.isnan(given).all(axis=1))
    reject(status, simulated & ~np.isfinite(given).all(axis=1), Status.BAD_SIMULATED)
    return simulated, given[simulated]


def _kinds(table: Observations, part: slice, schema: Schema) -> np.ndarray:
    """Names that the forecast does not know, such as those of radiances, get the numbers after its own."""
    count = len(schema.observables)
    if table.variable is None:
        return np.full(part.stop - part.start, 0 if len(schema.names) == 1 else count)
    names = table.variable[part]
    numbers = np.full(len(names), count)
    if table.simulated is not None:
        numbers += np.searchsorted(sorted(set(table.variable.tolist())), names)
    for number, name in enumerate(schema.observables):
        numbers[names == name] = number
    return numbers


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
    """The levels of a row that gives a true vertical coordinate are found later, at its home."""
    if by.any():
        verticals = (axis for axis in each.axes if axis.kind == "vertical")
        levels = levels | {a.name: np.where(by, a.values[0], levels.get(a.name, np.nan)) for a in verticals}
    return within_site(each.axes, levels, simulated, tolerance)


def _heights(
    heights: Heights, schema: Schema, kind: np.ndarray, by: np.ndarray, levels: Levels
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's height, NaN if it must be found from the forecast; and whether it can be known at all."""
    missing, observables = np.full(len(kind), np.nan), list(schema.observables.values())
    height, later = missing.copy(), np.zeros(len(kind), bool)
    for code in range(len(observables) + 1):
        at = np.flatnonzero(np.minimum(kind, len(observables)) == code)
        axes = observables[code].axes if code < len(observables) else [heights.main]
        axis = next((axis for axis in axes if axis.name in heights.axes), None)
        if axis is None:
            height[at], later[at] = (np.nan, True) if heights.fields else (heights.surface, False)
            continue
        own = levels.get(axis.name, missing)[at]
        if len(axis.values) == 1 and code < len(observables):
            own = np.full(len(at), axis.values[0])
        if code == len(observables):
            by[at] = _vertical_coordinates(
                schema, Observable.along(axis), _at(levels, at), np.ones(len(at), bool)
            )
        later[at] = (by[at] > 0) | (np.isfinite(own) & (axis.name in heights.fields))
        height[at] = np.where(later[at], np.nan, own * heights.scale(axis))
        if heights.quantity:
            direct = at[by[at] == 1 + [*QUANTITIES].index(heights.quantity)]
            height[direct], later[direct] = levels.get(f" {heights.quantity}", missing)[direct], False
    height = heights.measured(height)
    return height, later | np.isfinite(height)


def _at(levels: Levels, rows: np.ndarray) -> Levels:
    return {name: column[rows] for name, column in levels.items()}


def _located(
    schema: Schema, coords: np.ndarray, number: np.ndarray, site: np.ndarray, status: np.ndarray
) -> Stencil:
    """Each row on its own set, unless it names its site. Rejects those outside."""
    stencil = Stencil(np.zeros((len(coords), CORNERS), np.int64), np.zeros((len(coords), CORNERS)), site >= 0)
    stencil.sites[:], stencil.weights[:, 0] = np.maximum(site, 0)[:, None], 1
    for code, each in enumerate(schema.sets):
        at = np.flatnonzero((number == code) & (status == Status.USED) & (site < 0))
        if len(at):
            stencil.sites[at], stencil.weights[at], stencil.inside[at] = each.sites.locate(coords[at])
    reject(status, ~stencil.inside, Status.OUTSIDE_GRID)
    return stencil


def _nearest_levels(
    schema: Schema, kind: np.ndarray, columns: np.ndarray, weights: np.ndarray, levels: Levels
) -> np.ndarray:
    level = np.take_along_axis(columns, weights.argmax(axis=1)[:, None], axis=1)[:, 0].astype(np.float64)
    verticals = [axis.name for axis in schema.axes.values() if axis.kind == "vertical"]
    for name in [*(f" {quantity}" for quantity in QUANTITIES), *verticals]:
        if name in levels:
            level = np.where((kind >= len(schema.names)) & np.isfinite(levels[name]), levels[name], level)
    return level
