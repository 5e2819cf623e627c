"""The site-wise filters: one exchange of simulated observations, then every site on its own."""

import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

from mpienkpf.filters.aimed import Aimed
from mpienkpf.filters.driver import Driver, Evidence, Problem
from mpienkpf.filters.targets import Targets
from mpienkpf.geometry.neighbours import Balls, Lists, Neighbours
from mpienkpf.kernels.dispatch import compiled
from mpienkpf.observations.neighbourhood import with_halo


class Sitewise(Driver):
    tile = 64

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        settings, reach, members = self.setup.settings, self.setup.reach, self.setup.partition.members
        around, needed = with_halo(self.setup.partition, problem.used, reach.window + problem.stencil)
        self.local = around.take(needed)
        self._places = self.local.places
        if settings.method == "letkf":
            self._solver = compiled("letkf").Transform(reach, members)
        else:
            self._solver = compiled("hybrid").Hybrid(
                reach,
                members,
                settings.fixed_gamma,
                settings.ess_range(members),
                settings.match_moments or settings.method == "hybrid",
                settings.match_ranks or settings.method == "hybrid",
                self.setup.guard,
            )

    def solve(
        self, evidence: Evidence, arrays: Sequence[np.ndarray], heights: Sequence[np.ndarray] | None
    ) -> None:
        self._solver.begin(self._places, *self.normalised(evidence), evidence.noise, evidence.offset)

    @property
    def failures(self) -> int:
        return self._solver.failures

    def aim(self, targets: Targets) -> Aimed:
        reach, cap = self.setup.reach, self.setup.settings.window_cap or sys.maxsize
        solver, places = self._solver, self._places

        def replay(some: Targets, lists: Lists) -> Any:
            finder = compiled("windows").Finder(reach, some, lists, places, cap)
            return compiled("sitewise").WindowReplay(solver, finder)

        found = Neighbours(reach.space, targets.tiling.balls, Balls.at(self.local.points), reach.window)
        return Aimed(targets, found, replay)
