"""A private copy of the cells that H needs, from which the block filter is solved.

Each block has its own. Just before it is solved, the earlier blocks are replayed on them. An observation
that is no sum of cells stands in for them itself, as a passenger.
"""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

import numpy as np

from mpienkpf.filters.aimed import Aimed
from mpienkpf.filters.driver import Problem
from mpienkpf.filters.targets import Targets
from mpienkpf.geometry.runs import changes, run_numbers, starts, where
from mpienkpf.geometry.tiles import Tiling
from mpienkpf.kernels.dispatch import compiled
from mpienkpf.observations.interpolation import Cells, Lookup
from mpienkpf.state.layers import Layers

_WIDTH = 4


class _Copies:
    """Values (n, width, member) at some points, which belong to these rising blocks."""

    values: np.ndarray
    heights: np.ndarray | None = None

    def __init__(
        self,
        aim: Callable[[Targets], Aimed],
        block: np.ndarray,
        stages: np.ndarray,
        points: np.ndarray,
        variables: np.ndarray | None,
        width: int,
    ) -> None:
        first = starts(changes(block))
        layers = Layers.of(np.zeros(width), np.zeros(width, np.int64), grouped=False, apart=True)
        self._replay = aim(Targets(Tiling(points, first, np.arange(len(points))), layers, variables))
        tiles = np.searchsorted(block[first[:-1]], stages).tolist()
        self._spans = [
            (*span, before) for span, before in zip(pairwise(tiles), stages.tolist(), strict=False)
        ]

    def advance(self, stage: int) -> None:
        start, stop, before = self._spans[stage]
        if start < stop and before:
            self._replay.advance(self.values, self.heights, start, stop, before)


def _rows(new: np.ndarray, first_use: np.ndarray, members: int) -> tuple[np.ndarray, np.ndarray]:
    """A table (row, width) of the cells, and each one's place in it. It changes only the speed.

    The cells of a run that ``new`` starts have the same tapers. Long runs are cut into rows, and a short
    row repeats its last cell. Otherwise the cells of one observation, which lie close, come together.
    """
    first = starts(new)
    sizes = np.diff(first)
    rows = -(-sizes // _WIDTH)
    # With fewer members a row could take a transform, and the bits would depend on this choice.
    if members < _WIDTH or _WIDTH * rows.sum() > 1.4 * len(new):
        # This sorts the uses, which are distinct.
        by_use, seats = np.full(first_use.max(initial=0) + 1, -1), np.empty(len(new), np.int64)
        by_use[first_use] = np.arange(len(new))
        order = by_use[by_use >= 0]
        seats[order] = np.arange(len(new))
        return order[:, None], seats
    first_row = np.append(0, np.cumsum(rows))
    shift, run = _WIDTH * first_row[:-1] - first[:-1], run_numbers(first_row)
    table = np.arange(_WIDTH * len(run)).reshape(-1, _WIDTH) - shift[run, None]
    return np.minimum(table, first[1:][run, None] - 1), np.arange(len(new)) + np.repeat(shift, sizes)


def lookups(problem: Problem) -> tuple[Lookup, Lookup | None]:
    """Collective. For the cells that H needs; and for their heights, if those vary."""
    setup, sums = problem.setup, problem.sums
    cells = Lookup(setup.partition, sums, [domain.layout.width for domain in setup.partition.domains])
    if setup.heights is None or not setup.heights.fields:
        return cells, None
    layer = np.zeros_like(sums.columns)
    for number, layers in enumerate(setup.layers):
        own = (sums.number == number)[:, None] & (sums.weights != 0)
        layer[own] = layers.of_column[sums.columns[own]]
    counts = [len(layers.height) for layers in setup.layers]
    return cells, Lookup(setup.partition, replace(sums, columns=layer), counts)


class Probe:
    """It is for the used observations ``slots``, each in its ``block``, which make up some ``stages``."""

    def __init__(
        self,
        problem: Problem,
        slots: np.ndarray,
        block: np.ndarray,
        stages: np.ndarray,
        aim: Callable[[Targets], Aimed],
    ) -> None:
        setup, sums = problem.setup, problem.sums.take(slots)
        self.slots, self.stages = slots, stages.tolist()
        partition, self._interpolate = setup.partition, compiled("cells").interpolate
        firsts = np.cumsum([0, *(each.sites.count * each.layout.width for each in partition.domains)])
        widths = np.array([domain.layout.width for domain in partition.domains])[sums.number, None]
        keys = (block * firsts[-1] + firsts[sums.number])[:, None] + sums.turns * widths + sums.columns
        live = sums.weights != 0
        _, picked, places = np.unique(keys[live], return_index=True, return_inverse=True)
        term = np.flatnonzero(live)[picked]
        owner = term // max(live.shape[1], 1)
        number, turn, column = sums.number[owner], sums.turns.take(term), sums.columns.take(term)
        layer, variable = np.empty((2, len(picked)), np.int64)
        for each, layers in enumerate(setup.layers):
            own = where(number == each)
            layer[own], variable[own] = layers.of_column[column[own]], layers.variable_of[column[own]]

        grouped = setup.tells_variables_apart
        new = changes(block[owner], number, turn, layer, variable * grouped)
        table, seats = _rows(new, picked, partition.members)
        cells, lead = table.ravel(), table[:, 0]
        self._wanted = number[cells], turn[cells], column[cells]
        self._width = table.shape[1]
        number, turn, layer, variable = (
            number[lead],
            turn[lead],
            layer[lead],
            variable[lead].astype(np.float64),
        )
        points, height = np.empty((len(lead), 3)), np.empty(len(lead))
        for each, (domain, layers) in enumerate(zip(partition.domains, setup.layers, strict=True)):
            own = where(number == each)
            points[own], height[own] = (
                domain.sites.points(domain.sites.ids(turn[own])),
                layers.height[layer[own]],
            )
        self._leading = number, turn, layer

        riding = np.flatnonzero(~live.any(axis=1))
        self._riding, passengers = slots[riding], problem.used.take(slots[riding])
        self._cells = _Copies(
            aim, block[owner[lead]], stages, points, variable if grouped else None, self._width
        )
        variables = passengers.variable.astype(np.float64) if grouped else None
        self._passengers = _Copies(aim, block[riding], stages, passengers.points, variables, 1)
        if setup.heights is not None:
            self._cells.heights, self._passengers.heights = height, passengers.height

        sources, weights = np.zeros((len(sums), max(live.shape[1], 1)), np.int64), sums.weights.copy()
        sources[live], weights = seats[places], weights.reshape(sources.shape)
        sources[riding, :1], weights[riding, :1] = -1 - np.arange(len(riding))[:, None], 1
        self.spans = [slice(*span) for span in pairwise(np.searchsorted(block, stages).tolist())]
        self._sums = [(sources[span], weights[span]) for span in self.spans]

    def load(self, forecast: np.ndarray, cells: Cells, heights: Cells | None) -> None:
        """The copies keep the state's type, so that they are rounded as the state will be."""
        copies = cells(*self._wanted)
        self._cells.values = copies.reshape(-1, self._width, copies.shape[1])
        self._passengers.values = forecast[self._riding, None]
        if heights is not None:
            self._cells.heights = heights(*self._leading)

    def simulate(self, stage: int) -> np.ndarray:
        """(observation, member), for those of a stage. All earlier stages must have been solved."""
        self._cells.advance(stage)
        self._passengers.advance(stage)
        return self._interpolate(self._cells.values, self._passengers.values, *self._sums[stage])

    def unload(self) -> None:
        del self._cells.values, self._passengers.values
