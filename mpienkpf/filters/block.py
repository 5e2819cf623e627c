"""The block filter. Between colours, ranks exchange the simulated observations of the blocks that they share.

Every rank that a block reaches solves it, to the same bits, and updates its own sites.
"""

import math

import numpy as np

from mpienkpf.errors import InputError
from mpienkpf.filters.driver import Driver, Evidence, Problem
from mpienkpf.filters.setup import Setup
from mpienkpf.filters.targets import Targets
from mpienkpf.geometry.boxes import boxes, colours
from mpienkpf.geometry.neighbours import Balls
from mpienkpf.geometry.runs import changes, run_numbers, starts
from mpienkpf.kernels.dispatch import compiled
from mpienkpf.observations.intake import with_halo
from mpienkpf.observations.interpolation import Operator
from mpienkpf.observations.network import Network
from mpienkpf.options import named

CROWDED = 128
_KEY_BITS = 21


class Block(Driver):
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        setup, settings = self.setup, self.setup.settings
        radius = setup.along_surface("radius")
        side = radius if settings.block_size is None else setup.along_surface("block_size")
        # A block must not write where another of its colour reads or writes.
        gap = radius + max(radius, setup.reach.space.along_surface(problem.stencil))
        if gap > side * 2 ** (_KEY_BITS - 5):
            raise InputError(
                f"The blocks are tiny beside the radius or the grid's cells. Raise {named('block_size')}."
            )
        diameter = side * (2 if setup.reach.space.spherical else math.sqrt(len(setup.domain.grid.shape)))
        around = with_halo(setup, problem.used, setup.reach.window + problem.stencil + 1.001 * diameter)
        order, first, keys = schedule(setup, around, side, gap)
        self._targets = Targets(problem, Balls.around(around.points, first, order), setup.reach.radius)
        kept = self._targets.reached[run_numbers(first)]
        self.local = around.take(order[kept])
        first = np.append(0, np.cumsum(np.diff(first)[self._targets.reached]))
        self._staged = Operator(setup.domain, self.local, keys[kept])
        self._spans = np.searchsorted(
            first, [(stage.start, stage.stop) for stage in self._staged.stages]
        ).tolist()
        self._blocks = compiled("blocks").Blocks(
            setup.reach,
            first,
            self.local.place,
            setup.domain.members,
            len(setup.layers.group_variable),
            settings.fixed_gamma,
            settings.ess_range,
            whole=False,
        )
        self._normalise = compiled("cells").normalise

    def update(
        self, state: np.ndarray, simulated: np.ndarray, evidence: Evidence, gamma: np.ndarray, ess: np.ndarray
    ) -> None:
        with self._targets.holding(state, simulated, gamma, ess) as targets:
            for stage, span in zip(self._staged.stages, self._spans, strict=True):
                now, part = self._staged.apply(state, simulated, stage), slice(stage.start, stage.stop)
                normalised = self._normalise(now, evidence.value[part], evidence.error[part])
                self._blocks.run(*span, *normalised, evidence.noise, evidence.offset, targets)


def schedule(
    setup: Setup, network: Network, side: float, gap: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The observations' order; where each block starts in it; and the key of each observation's stage.

    A box holds several blocks, taken in turn, if it is crowded, or is cut by vertical localisation or by
    independent variables. The result for a box depends only on the observations in it.
    """
    grid, reach = setup.domain.grid, setup.reach
    box = boxes(grid, network.coords, side)
    storey = np.floor(network.place[:, 3] / reach.vertical_radius + 1e-9)
    kinds = (network.place[:, 4] * (reach.variable_taper == 0), storey, box[1], box[0])
    order = np.lexsort(kinds)
    first = starts(changes(*(kind[order] for kind in kinds)))
    group = run_numbers(first)
    size = np.diff(first)[group]
    piece = (np.arange(len(order)) - first[group]) * -(-size // CROWDED) // size
    first = starts(changes(group, piece))
    box = box[:, order[first[:-1]]]
    new_box = changes(*box)
    turn = np.arange(len(new_box)) - np.flatnonzero(new_box)[np.cumsum(new_box) - 1]
    colour = colours(grid, box, side, gap)
    block = run_numbers(first)
    keys = ((colour[0] << _KEY_BITS | colour[1]) << _KEY_BITS | turn)[block]
    staged = np.argsort(keys, kind="stable")
    return order[staged], starts(changes(block[staged])), keys[staged]
