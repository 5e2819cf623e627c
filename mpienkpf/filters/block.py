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
from mpienkpf.filters.probe import Probe
from mpienkpf.filters.schedule import Schedule
from mpienkpf.filters.targets import Targets
from mpienkpf.geometry.neighbours import Balls, Neighbours
from mpienkpf.geometry.runs import run_numbers
from mpienkpf.kernels.dispatch import compiled
from mpienkpf.observations.neighbourhood import Post, with_halo
from mpienkpf.options import named

_MOST_COLOURS = 2**16  # along one axis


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
            self._balls,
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
        return Aimed(targets, found, partial(compiled("blocks").BlockReplay, self.blocks))


class Block(BlockDriver):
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
        self._slots, block = self.local.slot[own], run_numbers(schedule.first)[own]
        self._probe = Probe(problem, self._slots, block, schedule.stages, self.aim)
        posts = Post.staged(ranks, self.local, schedule.first[schedule.stages])
        self._stages = list(zip(pairwise(schedule.stages.tolist()), self._probe.spans, posts, strict=True))

    def solve(
        self, evidence: Evidence, arrays: Sequence[np.ndarray], heights: Sequence[np.ndarray] | None
    ) -> None:
        value, error = evidence.value[self._slots], evidence.error[self._slots]
        self._probe.load(evidence.forecast, arrays, heights)
        self.blocks.begin(evidence.noise, evidence.offset)
        for stage, (blocks, own, post) in enumerate(self._stages):
            normalised = self._normalise(self._probe.simulate(stage), value[own], error[own])
            self.blocks.solve(*blocks, *post.deliver(*normalised))
        self._probe.unload()
