"""The sites and the simulated observations of one rank, as the block kernel updates them."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from mpienkpf.filters.driver import Problem
from mpienkpf.geometry.neighbours import Balls, Lists, near
from mpienkpf.kernels.dispatch import compiled
from mpienkpf.state.layers import Layers

_TILE = 16


class Targets:
    """Those within ``distance`` of some blocks. Only the blocks marked in ``reached`` keep a number."""

    def __init__(self, problem: Problem, blocks: Balls, distance: float) -> None:
        setup = problem.setup
        parts: list[tuple[Any, ...]] = [(problem.site_tiles(_TILE), setup.layers, None)]
        if len(problem.passengers):
            tiling, labels = problem.passenger_tiles(_TILE)
            parts.append((tiling, Layers.single(), labels))
        lists = [near(setup.reach.space, blocks, tiling.balls, distance) for tiling, _, _ in parts]
        self.reached = np.any([np.diff(found.first) > 0 for found in lists], axis=0)
        kept = np.append(self.reached, True)
        self._kernels = [
            compiled("blocks").Targets(tiling, Lists(found.first[kept], found.items), layers, labels)
            for (tiling, layers, labels), found in zip(parts, lists, strict=True)
        ]

    @contextmanager
    def holding(
        self, state: np.ndarray, simulated: np.ndarray, gamma: np.ndarray, ess: np.ndarray
    ) -> Iterator[list[Any]]:
        self._kernels[0].attach(state, gamma, ess)
        for kernel in self._kernels[1:]:
            kernel.attach(simulated, *np.empty((2, len(simulated))))
        yield self._kernels
        for kernel in self._kernels:
            kernel.detach()
