"""Cuts the observations into blocks, and puts those into stages. The blocks of a stage are independent."""

import math
from dataclasses import dataclass

import numpy as np

from mpienkpf.geometry.boxes import boxes, colours
from mpienkpf.geometry.reach import Reach
from mpienkpf.geometry.runs import changes, run_numbers, starts
from mpienkpf.observations.network import Network

CROWDED = 128


@dataclass(frozen=True, eq=False)
class Schedule:
    """Block b starts at first[b] in the observations' ``order``, and stage s at the block stages[s]."""

    order: np.ndarray
    first: np.ndarray
    stages: np.ndarray

    @classmethod
    def of(cls, reach: Reach, network: Network, needed: np.ndarray, side: float, gap: float) -> "Schedule":
        """For the boxes that hold a needed observation. A box's blocks depend only on what is in it.

        A stage is a colour and a turn: the first block of each box of that colour, then the second...
        """
        box = boxes(reach.space, network.coords, side)
        order, first = _blocks(reach, network, box)
        box, block = box[:, order[first[:-1]]], run_numbers(first)
        box_first = starts(changes(*box))
        box_number = run_numbers(box_first)
        turn = np.arange(len(box_number)) - box_first[box_number]
        wanted = np.bincount(box_number[block], needed[order], len(box_first))[box_number] > 0
        keys = np.array([turn, *colours(reach.space, box, side, gap)[::-1]])
        ranked = np.lexsort(keys)
        ranked = ranked[wanted[ranked]]
        sizes = np.diff(first)[ranked]
        staged = np.append(0, np.cumsum(sizes))
        picks = np.repeat(first[ranked] - staged[:-1], sizes) + np.arange(staged[-1])
        return cls(order[picks], staged, starts(changes(*keys[:, ranked])))


def _blocks(reach: Reach, network: Network, box: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """An order of the observations, box by box, and where each block starts in it.

    A box is cut into storeys by vertical localisation, by variable if those are independent, and into
    equal parts where it is crowded. With storeys, a block's observations come by rising height.
    """
    storey = np.floor(network.height / reach.vertical_radius + 1e-9)
    kinds = (network.variable * (reach.variable_taper == 0), storey, box[1], box[0])
    order = np.lexsort(kinds)
    first = starts(changes(*(kind[order] for kind in kinds)))
    group = run_numbers(first)
    size = np.diff(first)[group]
    part = (np.arange(len(order)) - first[group]) * -(-size // CROWDED) // size
    new = changes(group, part)
    if math.isfinite(reach.vertical_radius):
        order = order[np.lexsort((network.height[order], np.cumsum(new)))]
    return order, starts(new)
