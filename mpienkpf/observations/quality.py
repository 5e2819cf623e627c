"""Quality control at an observation's home: reach, thinning, masks and outliers."""

from dataclasses import dataclass

import numpy as np

from mpienkpf.filters.setup import Setup
from mpienkpf.geometry.boxes import boxes
from mpienkpf.geometry.runs import changes
from mpienkpf.observations.intake import numbered
from mpienkpf.observations.network import Network
from mpienkpf.observations.status import Status, reject
from mpienkpf.observations.table import Observations
from mpienkpf.parallel.routing import Route


def departures(home: Network, table: Observations, mean: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """From the forecast's mean, in total standard deviations."""
    with np.errstate(all="ignore"):
        return np.abs(table.value[home.row] - mean) / np.hypot(table.error[home.row], spread)


def compare_with_forecast(
    setup: Setup, home: Network, table: Observations, mean: np.ndarray, spread: np.ndarray
) -> np.ndarray:
    """The status of the home observations, from their forecast."""
    status = np.zeros(len(home), np.int8)
    reject(status, ~np.isfinite(mean), Status.MASKED)
    if setup.settings.outlier is not None:
        reject(status, departures(home, table, mean, spread) > setup.settings.outlier, Status.OUTLIER)
    reject(status, table.held_out[home.row], Status.HELD_OUT)
    return status


@dataclass(frozen=True, eq=False)
class Geometry:
    """The checks that depend on positions alone. ``farthest`` is each observation's farthest site of H."""

    setup: Setup
    home: Network
    unreached: np.ndarray
    farthest: np.ndarray

    @classmethod
    def of(cls, setup: Setup, home: Network) -> "Geometry":
        nearest, farthest = home.corner_distances(setup.domain.grid)
        unreached = nearest > setup.reach.window
        if setup.reach.variable_taper == 0:
            unreached |= home.place[:, 4] >= len(setup.domain.layout.variables)
        if setup.heights is not None:
            levels = np.concatenate([[-np.inf], np.unique(setup.layers.height), [np.inf]])
            above, height = np.searchsorted(levels, home.place[:, 3]), home.place[:, 3]
            unreached |= (
                np.minimum(levels[above] - height, height - levels[above - 1]) > setup.reach.vertical_window
            )
        return cls(setup, home, unreached, farthest)

    def reject(self, status: np.ndarray, table: Observations) -> None:
        """Collective."""
        reject(status, self.unreached, Status.OUT_OF_REACH)
        if self.setup.settings.thin is not None:
            left = np.flatnonzero(status == Status.USED)
            status[left[self._thinned(self.home.take(left), table)]] = Status.THINNED

    def stencil(self, status: np.ndarray) -> float:
        """Collective. Over the observations that are used or, being simulated, updated."""
        counted = (status == Status.USED) | (self.home.slot >= 0)
        return max(self.setup.domain.ranks.allgather(float(self.farthest[counted].max(initial=0))))

    def _thinned(self, network: Network, table: Observations) -> np.ndarray:
        """The numbers of all but the most accurate per box, variable and level. One rank judges a box."""
        ranks = self.setup.domain.ranks
        network, _ = numbered(ranks, network)
        box = boxes(self.setup.domain.grid, network.coords, self.setup.along_surface("thin"))
        kind = [*box, network.place[:, 4], self._levels(network, table)]
        mine = [
            table.error[network.row],
            network.index,
            np.full(len(network), ranks.rank),
            np.arange(len(network)),
        ]
        entries = Route(ranks, (box[0] + box[1]) % ranks.size).send_rows(np.column_stack(kind + mine))
        entries = entries[np.lexsort(entries[:, 5::-1].T)]
        sender, number = entries[~changes(*entries[:, :4].T), 6:].astype(np.int64).T
        return Route(ranks, sender).send_rows(number)

    def _levels(self, network: Network, table: Observations) -> np.ndarray:
        """The nearest column; or, for what is not a variable of the state, the level as given."""
        variables = self.setup.domain.layout.variables
        levels = np.take_along_axis(network.columns, network.weights.argmax(axis=1)[:, None], axis=1)[:, 0]
        for axis in (variable.vertical for variable in variables):
            if axis is not None and axis.name in table.levels:
                given = table.levels[axis.name][network.row]
                levels = np.where((network.place[:, 4] >= len(variables)) & np.isfinite(given), given, levels)
        return levels
