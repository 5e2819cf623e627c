"""The checks that depend on positions alone, and the problem that the remaining observations pose."""

import numpy as np

from mpienkpf.filters.driver import Problem
from mpienkpf.filters.setup import Setup
from mpienkpf.observations.arrivals import Arrivals, Way
from mpienkpf.observations.interpolation import Sums
from mpienkpf.observations.network import Network
from mpienkpf.observations.quality import beyond_levels, thinned
from mpienkpf.observations.status import Status, reject


def select(setup: Setup, home: Arrivals, status: np.ndarray) -> np.ndarray:
    """Collective. Rejects what is out of reach or thinned. Returns the distance to each row's farthest site.

    ``home`` is in canonical order.
    """
    partition, reach = setup.partition, setup.reach
    nearest, farthest = home.corner_distances(partition)
    unreached = nearest > reach.window
    if reach.variable_taper == 0:
        unreached |= home.variable >= len(partition.schema.names)
    if setup.heights is not None and not setup.heights.fields:
        levels = np.concatenate([layers.height for layers in setup.layers])
        unreached |= beyond_levels(home.height, levels, reach.vertical_window)
    reject(status, unreached, Status.OUT_OF_REACH)
    if setup.settings.thin is not None:
        left = np.flatnonzero(status == Status.USED)
        status[left[thinned(partition, home.take(left), setup.along_surface("thin"))]] = Status.THINNED
    return farthest


def posed(setup: Setup, home: Arrivals, sums: Sums, status: np.ndarray, farthest: np.ndarray) -> Problem:
    """Collective."""
    partition, used = setup.partition, status == Status.USED
    # Observations that bring their simulated values are updated even if they are not used.
    stencil = max(partition.ranks.allgather(float(farthest[used | (home.way == Way.GIVEN)].max(initial=0))))
    network, total = Network.of(partition, home.take(used))
    return Problem(setup, network, sums.take(used), total, stencil)
