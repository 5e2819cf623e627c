"""A private copy of the cells that H needs, from which the block filter is solved.

Each block has its own. Just before it is solved, the earlier blocks are replayed on them. An observation
that is no sum of cells stands in for them itself, as a passenger.
"""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from mpienkpf.filters.aimed import Aimed
from mpienkpf.filters.driver import Problem
from mpienkpf.filters.targets import Targets
from mpienkpf.geometry.runs import changes, starts
from mpienkpf.geometry.tiles import Tiling
from mpienkpf.kernels.dispatch import compiled
from mpienkpf.observations.interpolation import Operator, Sums
from mpienkpf.state.layers import Layers


class _Copies:
    """Values (n, 1, member) at some points, which belong to these rising blocks."""

    values: np.ndarray
    heights: np.ndarray | None = None

    def __init__(
        self,
        aim: Callable[[Targets], Aimed],
        block: np.ndarray,
        stages: np.ndarray,
        points: np.ndarray,
        variables: np.ndarray | None,
    ) -> None:
        first = starts(changes(block))
        self._replay = aim(Targets(Tiling(points, first, np.arange(len(points))), Layers.single(), variables))
        tiles = np.searchsorted(block[first[:-1]], stages).tolist()
        self._spans = [
            (*span, before) for span, before in zip(pairwise(tiles), stages.tolist(), strict=False)
        ]

    def advance(self, stage: int) -> None:
        start, stop, before = self._spans[stage]
        if start < stop and before:
            self._replay.advance(self.values, self.heights, start, stop, before)


class Probe:
    """Collective to make and to load. It is for the used observations ``slots``, each in its ``block``."""

    def __init__(
        self,
        problem: Problem,
        slots: np.ndarray,
        block: np.ndarray,
        stages: np.ndarray,
        aim: Callable[[Targets], Aimed],
    ) -> None:
        setup, sums = problem.setup, problem.sums.take(slots)
        partition, self._interpolate = setup.partition, compiled("cells").interpolate
        firsts = np.cumsum([0, *(each.sites.count * each.layout.width for each in partition.domains)])
        widths = np.array([domain.layout.width for domain in partition.domains])[sums.number, None]
        keys = (block * firsts[-1] + firsts[sums.number])[:, None] + sums.turns * widths + sums.columns
        live = sums.weights != 0
        _, picked, places = np.unique(keys[live], return_index=True, return_inverse=True)
        at = tuple(index[picked] for index in np.nonzero(live))
        cells = Sums.single(sums.number[at[0]], sums.turns[at], sums.columns[at])
        self._copy, self._heights = Operator(partition, cells), None

        points, (variable, height), layer = (
            np.empty((len(cells), 3)),
            np.empty((2, len(cells))),
            cells.columns[:, 0].copy(),
        )
        for number, (domain, layers) in enumerate(zip(partition.domains, setup.layers, strict=True)):
            own = np.flatnonzero(cells.number == number)
            points[own] = domain.sites.points(domain.sites.ids(cells.turns[own, 0]))
            layer[own], variable[own] = (
                layers.of_column[cells.columns[own, 0]],
                layers.variable_of[cells.columns[own, 0]],
            )
            height[own] = layers.height[layer[own]]
        if setup.heights is not None and setup.heights.fields:
            by_layer = Sums.single(cells.number, cells.turns[:, 0], layer)
            self._heights = Operator(partition, by_layer, [len(layers.height) for layers in setup.layers])

        riding = np.flatnonzero(~live.any(axis=1))
        self._riding, passengers = slots[riding], problem.used.take(slots[riding])
        grouped = setup.tells_variables_apart
        self._cells = _Copies(aim, block[at[0]], stages, points, variable if grouped else None)
        variables = passengers.variable.astype(np.float64) if grouped else None
        self._passengers = _Copies(aim, block[riding], stages, passengers.points, variables)
        if setup.heights is not None:
            self._cells.heights, self._passengers.heights = height, passengers.height

        sources, weights = np.zeros((len(sums), max(live.shape[1], 1)), np.int64), sums.weights.copy()
        sources[live], weights = places, weights.reshape(sources.shape)
        sources[riding, :1], weights[riding, :1] = -1 - np.arange(len(riding))[:, None], 1
        self.spans = [slice(*span) for span in pairwise(np.searchsorted(block, stages).tolist())]
        self._sums = [(sources[span], weights[span]) for span in self.spans]

    def load(
        self, forecast: np.ndarray, arrays: Sequence[np.ndarray], heights: Sequence[np.ndarray] | None
    ) -> None:
        """The copies keep the state's type, so that they are rounded as the state will be."""
        self._cells.values = self._copy.apply(arrays).astype(arrays[0].dtype, copy=False)[:, None]
        self._passengers.values = forecast[self._riding, None]
        if self._heights is not None and heights is not None:
            self._cells.heights = self._heights.apply([each[..., None] for each in heights])

    def simulate(self, stage: int) -> np.ndarray:
        """(observation, member), for those of a stage. All earlier stages must have been solved."""
        self._cells.advance(stage)
        self._passengers.advance(stage)
        return self._interpolate(self._cells.values, self._passengers.values, *self._sums[stage])

    def unload(self) -> None:
        del self._cells.values, self._passengers.values
