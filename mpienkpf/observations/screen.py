"""The checks that need no forecast: is a row complete, and where among the sites does it lie?"""

from collections.abc import Sequence

import numpy as np

from mpienkpf.errors import InputError
from mpienkpf.geometry.runs import where
from mpienkpf.geometry.sites import CORNERS, Stencil
from mpienkpf.observations.arrivals import Arrivals
from mpienkpf.observations.levels import Tolerance, level_names
from mpienkpf.observations.placing import Placing
from mpienkpf.observations.status import Status, reject
from mpienkpf.observations.table import Observations
from mpienkpf.options import named, suggestion
from mpienkpf.state.heights import Heights
from mpienkpf.state.schema import Schema


def screen(
    table: Observations,
    rows: range,
    schema: Schema,
    members: int,
    heights: Heights | None,
    tolerance: Tolerance,
    mapped: Sequence[str],
) -> tuple[np.ndarray, Arrivals, np.ndarray]:
    """Some rows' status; those that passed; and the simulated values of those among them that bring any."""
    _check_shape(table, schema, members)
    part, count = table._part(rows), len(rows)
    status, error, coords = table._status[part].copy(), table.error[part], table.coords[part]
    reject(status, ~np.isfinite(table.value[part]), Status.BAD_VALUE)
    reject(status, ~(np.isfinite(error) & (error > 0)), Status.BAD_ERROR)
    reject(status, ~np.isfinite(coords).all(axis=1), Status.BAD_POSITION)
    simulated, given = _simulated(table, range(part.start, part.stop), members, status)
    kind = _kinds(table, part, schema)
    reject(status, (kind >= len(schema.observables)) & ~simulated, Status.UNKNOWN_VARIABLE)

    levels = {name: column[part] for name, column in table.levels.items()}
    levels |= {f" {quantity}": column[part] for quantity, column in table._vertical.items()}
    placing, height = Placing.of(schema, kind, levels, simulated, status, tolerance), np.zeros(count)
    if heights is not None:
        height, known = placing.heights(schema, heights, levels)
        reject(status, ~known, Status.BAD_POSITION)

    tidy = schema.space.tidy(np.where(np.isfinite(coords), coords, 0.0))
    stencil = _located(schema, tidy, placing.number, table._site[part], status)
    may_compute = schema.verticals or not all(each.is_variable for each in schema.observables.values())
    names = level_names(schema) if may_compute else []
    along = np.empty((count, len(names)))
    for at, name in enumerate(names):
        along[:, at] = levels.get(name, np.nan)
    placed = Arrivals(
        row=np.arange(rows.start, rows.stop),
        value=table.value[part],
        error=error,
        held_out=table.held_out[part],
        stamp=table._stamp[part],
        mapping=mappings(table, part, schema, mapped),
        coords=tidy,
        points=schema.space.embed(tidy),
        height=height,
        sites=stencil.sites,
        shares=stencil.weights,
        levels=along,
        **vars(placing),
    )
    passed = status == Status.USED
    return status, placed.take(passed), given[passed[simulated]]


def mappings(table: Observations, part: slice, schema: Schema, mapped: Sequence[str]) -> np.ndarray:
    """The number of each row's variable among the mapped ones, or -1."""
    numbers = np.full(part.stop - part.start, -1, np.int8)
    for number, name in enumerate(mapped):
        if name not in schema.observables and table.simulated is None:
            raise InputError(
                f"{named('obs_transform')} names {name!r}, which cannot be observed. "
                + suggestion(name, schema.observables)
            )
        numbers[schema.names == [name] if table.variable is None else table.variable[part] == name] = number
    return numbers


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
        numbers += np.searchsorted(table._variables(), names)
    for number, name in enumerate(schema.observables):
        numbers[names == name] = number
    return numbers


def _located(
    schema: Schema, coords: np.ndarray, number: np.ndarray, site: np.ndarray, status: np.ndarray
) -> Stencil:
    """Each row on its own set, unless it names its site. Rejects those outside."""
    stencil = Stencil(np.zeros((len(coords), CORNERS), np.int64), np.zeros((len(coords), CORNERS)), site >= 0)
    stencil.sites[:], stencil.weights[:, 0] = np.maximum(site, 0)[:, None], 1
    for code, each in enumerate(schema.sets):
        if (chosen := (number == code) & (status == Status.USED) & (site < 0)).any():
            at = where(chosen)
            stencil.sites[at], stencil.weights[at], stencil.inside[at] = each.sites.locate(coords[at])
    reject(status, ~stencil.inside, Status.OUTSIDE_GRID)
    return stencil
