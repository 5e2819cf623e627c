"""The block filter. Between stages, ranks exchange the simulated observations of the blocks that they share.

Every rank that a block reaches solves it, to the same bits.
"""

import math
from collections.abc import Sequence
from functools import partial
from itertools import pairwise

import numpy as np

from mpienkpf.errors import InputError
from mpienkpf.filters.aimed import Aimed
from mpienkpf.filters.driver import Driver, Evidence, Problem
from mpienkpf.filters.probe import Probe, lookups
from mpienkpf.filters.schedule import Schedule
from mpienkpf.filters.targets import Targets
from mpienkpf.geometry.neighbours import Balls, Neighbours
from mpienkpf.geometry.runs import changes, run_numbers, starts
from mpienkpf.kernels.dispatch import compiled
from mpienkpf.observations.interpolation import Cells
from mpienkpf.observations.neighbourhood import Post, with_halo
from mpienkpf.options import named

_MOST_COLOURS = 2**16  # along one axis
CELLS_AT_ONCE = 2**16


class BlockDriver(Driver):
    """For filters that solve blocks of observations at once, and regress the sites on them."""

    tile = 256

    def plan_blocks(self, first: np.ndarray, places: np.ndarray, *, whole: bool) -> None:
        settings, self._range = self.setup.settings, math.inf if whole else self.setup.reach.radius
        self._balls = Balls.around(places[:, :3], first, np.arange(len(places)))
        self.blocks = compiled("blocks").Blocks(
            self.setup.reach,
            first,
            places,
            self.setup.partition.members,
            settings.fixed_gamma,
            settings.ess_range(self.setup.partition.members),
            whole,
            self.setup.guard,
        )

    @property
    def failures(self) -> int:
        return self.blocks.failures

    def aim(self, targets: Targets) -> Aimed:
        found = Neighbours(self.setup.reach.space, targets.tiling.balls, self._balls, self._range)
        return Aimed(targets, found, partial(compiled("replay").BlockReplay, self.blocks))


class Block(BlockDriver):
    redeems_draws = True

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        setup, reach, ranks = self.setup, self.setup.reach, self.setup.partition.ranks
        radius = setup.along_surface("radius")
        side = radius if setup.settings.block_size is None else setup.along_surface("block_size")
        # A block must not write where another of its colour reads or writes.
        gap = radius + max(radius, reach.space.along_surface(problem.stencil))
        if gap > side * _MOST_COLOURS:
            raise InputError(
                f"The blocks are tiny beside the radius or the grid's cells. Raise {named('block_size')}."
            )
        diameter = side * (2 if reach.space.spherical else math.sqrt(reach.space.ndim))
        # The cells of a home observation lie within two stencils of a site that this rank owns.
        around, needed = with_halo(
            setup.partition, problem.used, reach.window + 2 * problem.stencil, 1.001 * diameter
        )
        schedule = Schedule.of(reach, around, needed, side, gap)
        self.local = around.take(schedule.order)
        self.plan_blocks(schedule.first, self.local.places, whole=False)
        own = self.local.home == ranks.rank
        self._slots, self._block = self.local.slot[own], run_numbers(schedule.first)[own]
        self._stages, self._cells, self._heights = schedule.stages, *lookups(problem)
        self._posts = Post.staged(ranks, self.local, schedule.first[schedule.stages])
        self._own_first = np.searchsorted(self._block, schedule.stages)
        batch = self._own_first[:-1] * problem.sums.weights.shape[1] // CELLS_AT_ONCE
        self._batches = list(pairwise(starts(changes(batch)).tolist()))
        self._only_probe = self._probe(*self._batches[0]) if len(self._batches) == 1 else None

    def solve(
        self, evidence: Evidence, arrays: Sequence[np.ndarray], heights: Sequence[np.ndarray] | None
    ) -> None:
        cells, levels = self._cells.load(arrays), None
        if self._heights is not None and heights is not None:
            levels = self._heights.load([each[..., None] for each in heights])
        self.blocks.begin(evidence.noise, evidence.offset)
        for start, stop in self._batches:
            self._solve_stages(self._only_probe or self._probe(start, stop), start, evidence, cells, levels)

    def _probe(self, start: int, stop: int) -> Probe:
        """For a batch of stages. That bounds the memory of its copies."""
        own = slice(*self._own_first[[start, stop]])
        return Probe(
            self.problem, self._slots[own], self._block[own], self._stages[start : stop + 1], self.aim
        )

    def _solve_stages(
        self, probe: Probe, start: int, evidence: Evidence, cells: Cells, heights: Cells | None
    ) -> None:
        value, error = evidence.value[probe.slots], evidence.error[probe.slots]
        probe.load(evidence.forecast, cells, heights)
        for stage, (own, blocks) in enumerate(zip(probe.spans, pairwise(probe.stages), strict=True)):
            normalised = self._normalise(probe.simulate(stage), value[own], error[own])
            self.blocks.solve(*blocks, *self._posts[start + stage].deliver(*normalised))
        probe.unload()
