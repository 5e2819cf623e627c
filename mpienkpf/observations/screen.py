"""The checks that need no forecast: is a row complete, and where on the grid does it lie?"""

import numpy as np

from mpienkpf.errors import InputError
from mpienkpf.geometry.bracket import bracket
from mpienkpf.geometry.grid import Grid
from mpienkpf.observations.network import Network
from mpienkpf.observations.status import Status, reject
from mpienkpf.observations.table import Observations
from mpienkpf.state.layers import Heights
from mpienkpf.state.layout import Layout, Variable


def screen(
    table: Observations, rows: range, grid: Grid, layout: Layout, members: int, heights: Heights | None
) -> tuple[np.ndarray, Network, np.ndarray]:
    """Some rows' status; those that passed; and the simulated values at the slots of the latter."""
    _check_shape(table, grid, layout, members)
    part = slice(rows.start, rows.stop)
    status, error, coords = table._status[part].copy(), table.error[part], table.coords[part]
    reject(status, ~np.isfinite(table.value[part]), Status.BAD_VALUE)
    reject(status, ~(np.isfinite(error) & (error > 0)), Status.BAD_ERROR)
    reject(status, ~np.isfinite(coords).all(axis=1), Status.BAD_POSITION)
    simulated, given = _simulated(table, rows, members, status)
    variable = _variable_numbers(table, part, layout)
    reject(status, (variable >= len(layout.variables)) & ~simulated, Status.UNKNOWN_VARIABLE)

    levels = {name: column[part] for name, column in table.levels.items()}
    width = 2 ** max(sum(size > 1 for size in each.shape) for each in layout.variables)
    columns, weights = np.zeros((len(rows), width), np.int64), np.zeros((len(rows), width))
    weights[:, 0] = 1
    for number, each in enumerate(layout.variables):
        at = np.flatnonzero((variable == number) & (status == Status.USED))
        if len(at):
            mine = {name: column[at] for name, column in levels.items()}
            status[at], inside, weights[at] = _within_site(each, mine, simulated[at], width)
            columns[at] = layout.starts[number] + inside
    height = np.zeros(len(rows))
    if heights is not None:
        height = _heights(heights, layout, variable, levels)
        reject(status, ~np.isfinite(height), Status.BAD_POSITION)

    at = np.flatnonzero(status == Status.USED)
    tidy = grid._tidy(coords[at])
    down, across = grid._locate(tidy)
    inside = down.inside & across.inside
    status[at[~inside]] = Status.OUTSIDE_GRID
    network = Network(
        at + rows.start,
        tidy,
        np.column_stack([grid._embed(tidy), height[at], variable[at]]),
        np.column_stack([down.lower, down.upper]),
        np.column_stack([across.lower, across.upper]),
        np.column_stack([down.share, across.share]),
        columns[at],
        weights[at],
        np.where(simulated, np.cumsum(simulated) - 1, -1)[at],
        np.zeros(len(at), np.int64),
    )
    return status, network.take(inside), given


def _check_shape(table: Observations, grid: Grid, layout: Layout, members: int) -> None:
    if table.coords.shape[1] != len(grid.shape):
        raise InputError(
            f"Observations: coords must have a column for each of {', '.join(grid.dims)}; "
            f"got shape {table.coords.shape}."
        )
    if table.variable is None and len(layout.variables) > 1 and table.simulated is None and len(table):
        raise InputError(f"Observations: give each row's variable, one of {', '.join(layout.names)}.")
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


def _variable_numbers(table: Observations, part: slice, layout: Layout) -> np.ndarray:
    """Names that are not in the state, such as those of radiances, get the numbers after its variables."""
    count = len(layout.variables)
    if table.variable is None:
        return np.full(part.stop - part.start, 0 if count == 1 else count)
    names = table.variable[part]
    numbers = np.full(len(names), count)
    if table.simulated is not None:
        numbers += np.searchsorted(sorted(set(table.variable.tolist())), names)
    for number, name in enumerate(layout.names):
        numbers[names == name] = number
    return numbers


def _within_site(
    variable: Variable, levels: dict[str, np.ndarray], simulated: np.ndarray, width: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Status, columns and weights for observations of one variable. Simulated ones need no level."""
    count = len(simulated)
    status, columns, weights = np.zeros(count, np.int8), np.zeros((count, 1), np.int64), np.ones((count, 1))
    for axis in variable.axes:
        size, where = len(axis.values), levels.get(axis.name, np.full(count, np.nan))
        if size > 1 and axis.name not in levels and not simulated.all():
            raise InputError(
                f"{variable.name} has {size} values along {axis.name}, but the observations have no such "
                f"coordinate. Give each one its {axis.name}."
            )
        known = np.isfinite(where)
        reject(status, ~known & ~simulated & (size > 1), Status.BAD_POSITION)
        found = bracket(np.asarray(axis.values, np.float64), np.where(known, where, axis.values[0]))
        if axis.kind == "time":
            reject(status, ~found.inside, Status.OUTSIDE_TIME)
        else:
            reject(status, ~found.inside & ~simulated, Status.OUTSIDE_LEVELS)
        if size > 1:
            share = found.share[:, None]
            columns = np.hstack(
                [columns * size + found.lower[:, None], columns * size + found.upper[:, None]]
            )
            weights = np.hstack([weights * (1 - share), weights * share])
    padding = ((0, 0), (0, width - columns.shape[1]))
    if padding[1][1]:
        columns, weights = np.pad(columns, padding), np.pad(weights, padding)
    return status, columns, weights


def _heights(
    heights: Heights, layout: Layout, variable: np.ndarray, levels: dict[str, np.ndarray]
) -> np.ndarray:
    missing = np.full(len(variable), np.nan)
    level = levels.get(heights.axis, missing).copy()
    for number, each in enumerate(layout.variables):
        mine, axis = variable == number, each.vertical
        if axis is None or len(axis.values) == 1:
            level[mine] = heights.surface if axis is None else axis.values[0]
        else:
            level[mine] = levels.get(axis.name, missing)[mine]
    return heights.at(level)
