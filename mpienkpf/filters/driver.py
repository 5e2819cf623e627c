"""What all filters have in common: each is solved once, and then replayed on any targets."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mpienkpf.filters.aimed import Aimed
from mpienkpf.filters.setup import Setup
from mpienkpf.filters.targets import Targets
from mpienkpf.kernels.dispatch import compiled
from mpienkpf.observations.interpolation import Sums
from mpienkpf.observations.neighbourhood import Post
from mpienkpf.observations.network import Network


@dataclass(frozen=True, eq=False)
class Problem:
    """What a driver is planned from.

    used: this rank's home observations that are assimilated, of ``total`` on all ranks. sums: their cells.
    stencil: the largest straight distance, on any rank, from an observation to a site round it.
    """

    setup: Setup
    used: Network
    sums: Sums
    total: int
    stencil: float

    def of_another_time(self) -> "Problem":
        """The observations are then no sums of the cells that are updated."""
        return replace(self, sums=replace(self.sums, weights=0 * self.sums.weights))


class Evidence(NamedTuple):
    """The first three are for the used observations; noise, (n, 2, padded member), for the local ones.

    Solving may overwrite the noise.
    """

    forecast: np.ndarray
    value: np.ndarray
    error: np.ndarray
    noise: np.ndarray
    offset: float


class Driver(ABC):
    """Planned once, collectively. ``local`` are the observations whose values this rank needs."""

    local: Network
    tile: int  # the number of sites in a tile that suits it
    redeems_draws = False  # whether it makes promised draws itself, where it turns out to need them

    def __init__(self, problem: Problem) -> None:
        self.problem, self.setup, self._normalise = problem, problem.setup, compiled("cells").normalise

    @cached_property
    def post(self) -> Post:
        """Collective. From the used observations to the local ones."""
        return Post.of(self.setup.partition.ranks, self.local, len(self.problem.used))

    def normalised(self, evidence: Evidence) -> tuple[np.ndarray, ...]:
        """Collective. The forecast's anomalies and innovations at the local observations."""
        return self.post.deliver(*self._normalise(evidence.forecast, evidence.value, evidence.error))

    @abstractmethod
    def solve(
        self, evidence: Evidence, arrays: Sequence[np.ndarray], heights: Sequence[np.ndarray] | None
    ) -> None:
        """Collective. It changes no value of the state. ``heights`` are (owned site, layer), if they vary."""

    @property
    @abstractmethod
    def failures(self) -> int:
        """How many of this rank's blocks or windows have had no solution since the last ``solve`` began."""

    @abstractmethod
    def aim(self, targets: Targets) -> Aimed:
        """For targets among this rank's sites or home observations. It serves every later solution too."""
