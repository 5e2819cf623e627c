"""What the three families of filters have in common."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mpienkpf.filters.setup import Setup
from mpienkpf.geometry.runs import changes, starts
from mpienkpf.geometry.tiles import Tiling
from mpienkpf.observations.interpolation import Operator
from mpienkpf.observations.network import Network


@dataclass(frozen=True, eq=False)
class Problem:
    """What a driver is planned from.

    used: this rank's home observations that are assimilated, of ``total`` on all ranks.
    passengers: (slot, 5), the places of its simulated observations, which are updated like sites.
    stencil: the largest straight distance, on any rank, from an observation to a site of its H.
    """

    setup: Setup
    used: Network
    total: int
    passengers: np.ndarray
    stencil: float

    def site_tiles(self, size: int) -> Tiling:
        domain = self.setup.domain
        return Tiling.of_slab(domain.points, domain.grid._row_length, size)

    def passenger_tiles(self, size: int) -> tuple[Tiling, np.ndarray]:
        """Tiles that have one height and one variable each, and those two, (tile, 2)."""
        places, radius = self.passengers, self.setup.reach.radius
        keys = (*np.floor(places[:, :3] / radius).T, places[:, 3], places[:, 4])
        order = np.lexsort(keys)
        new = changes(*(key[order] for key in keys))
        new[::size] = True
        return Tiling(np.ascontiguousarray(places[:, :3]), starts(new), order), places[order[new], 3:]


class Evidence(NamedTuple):
    """For a driver's ``local`` observations. noise is (observation, 2, padded member)."""

    value: np.ndarray
    error: np.ndarray
    noise: np.ndarray
    offset: float


class Driver(ABC):
    """Planned once, collectively. ``local`` are the observations whose values this rank needs."""

    local: Network
    capped = 0  # windows that max_obs cut short in the last update

    def __init__(self, problem: Problem) -> None:
        self.setup = problem.setup

    @cached_property
    def operator(self) -> Operator:
        """Collective. H for all of ``local`` at once."""
        return Operator(self.setup.domain, self.local)

    @abstractmethod
    def update(
        self, state: np.ndarray, simulated: np.ndarray, evidence: Evidence, gamma: np.ndarray, ess: np.ndarray
    ) -> None:
        """Collective and in place. Fills gamma and ess, (site, layer), where observations act."""
