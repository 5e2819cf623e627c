"""The site-wise filters: one exchange of simulated observations, then every site on its own."""

import sys

import numpy as np

from mpienkpf.filters.driver import Driver, Evidence, Problem
from mpienkpf.geometry.neighbours import Balls, Lists, near
from mpienkpf.kernels.dispatch import compiled
from mpienkpf.observations.intake import with_halo
from mpienkpf.state.layers import Layers

TILE = 64


class Sitewise(Driver):
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        settings, reach, members = self.setup.settings, self.setup.reach, self.setup.domain.members
        around = with_halo(self.setup, problem.used, reach.window + problem.stencil)
        tilings = [problem.site_tiles(TILE)]
        if len(problem.passengers):
            tiling, labels = problem.passenger_tiles(TILE)
            tilings.append(tiling)
        lists = [near(reach.space, tiling.balls, Balls.at(around.points), reach.window) for tiling in tilings]
        needed = np.zeros(len(around), bool)
        for found in lists:
            needed[found.items] = True
        self.local, renumbered = around.take(needed), np.cumsum(needed) - 1

        kernels, cap = compiled("sitewise"), settings.window_cap or sys.maxsize
        if settings.method == "letkf":
            solver = kernels.Transform(reach, members)
        else:
            solver = kernels.Hybrid(
                reach,
                members,
                settings.fixed_gamma,
                settings.ess_range,
                settings.match_moments,
                settings.match_ranks,
            )
        finders = [
            kernels.Finder(reach, tiling, Lists(found.first, renumbered[found.items]), self.local.place, cap)
            for tiling, found in zip(tilings, lists, strict=True)
        ]
        self._sites, self._passengers = kernels.Sitewise(solver, finders[0], self.setup.layers), None
        if len(problem.passengers):
            self._passengers = kernels.Sitewise(solver, finders[1], Layers.single(), labels)
        self._normalise = compiled("cells").normalise

    def update(
        self, state: np.ndarray, simulated: np.ndarray, evidence: Evidence, gamma: np.ndarray, ess: np.ndarray
    ) -> None:
        normalised = self._normalise(self.operator.apply(state, simulated), evidence.value, evidence.error)
        self.capped = self._sites.run(state, *normalised, evidence.noise, evidence.offset, gamma, ess)
        if self._passengers is not None:
            unused = np.empty((2, len(simulated)))
            self._passengers.run(simulated, *normalised, evidence.noise, evidence.offset, *unused)
