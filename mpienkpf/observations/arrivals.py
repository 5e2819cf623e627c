"""Observations that have been placed among the sites, with all that their home needs to know of them."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from mpienkpf.geometry.runs import changes, run_numbers, starts, where
from mpienkpf.observations.rows import Rows
from mpienkpf.state.domain import Partition
from mpienkpf.state.labelled import total

_GOLDEN = (5**0.5 - 1) / 2


class Way(IntEnum):
    """How the members' simulated values come about."""

    LINEAR = 0  # a weighted sum of the state's cells
    GIVEN = 1  # in the table
    COMPUTED = 2  # from a derived quantity, or a vertical coordinate that is a field


@dataclass(frozen=True, eq=False)
class Arrivals(Rows):
    """The first of an observation's ``sites`` is its anchor, and the rank that owns that is its home.

    stamp: as in the table. mapping: the number of the transform in which it is compared, or -1.
    height, variable: for localisation. kind: the number of its observable, or a higher one if it has none.
    number, sites, shares: the set, and the stencil in it. columns, weights: the same within a site.
    by: 0 if its level is the model's own, or else 1 + the number of the quantity that it gives.
    levels: its place along each of ``level_names``, if any observation can be computed.
    level: for thinning, the nearest of its observable's cells in a site; or else the level as given.
    """

    row: np.ndarray
    value: np.ndarray
    error: np.ndarray
    held_out: np.ndarray
    stamp: np.ndarray
    mapping: np.ndarray
    coords: np.ndarray
    points: np.ndarray
    height: np.ndarray
    variable: np.ndarray
    kind: np.ndarray
    way: np.ndarray
    number: np.ndarray
    sites: np.ndarray
    shares: np.ndarray
    columns: np.ndarray
    weights: np.ndarray
    by: np.ndarray
    levels: np.ndarray
    level: np.ndarray

    def anchors(self, partition: Partition) -> np.ndarray:
        return partition.firsts[self.number] + self.sites[:, 0]

    def canonical_order(self, partition: Partition, simulated: np.ndarray) -> np.ndarray:
        """An order that owes nothing to the table's or to the ranks: by the anchor, then by all else."""
        anchor = self.anchors(partition)
        order = np.lexsort((self.coords[:, 0], anchor))
        new = changes(anchor[order], self.coords[order, 0])
        tied = ~new | np.append(~new[1:], False)[: len(new)]
        if not len(at := np.sort(order[tied])):
            return order
        keys = (
            self.error[at],
            *self.weights[at].T,
            *self.columns[at].T,
            self.height[at],
            self.kind[at],
            *self.coords[at].T[::-1],
            anchor[at],
        )
        last_resort = self.held_out[at], total(simulated[at], 1), *simulated[at, :3].T
        ranked = np.lexsort((*last_resort, self.level[at], self.value[at], *keys))
        first = starts(changes(*(key[ranked] for key in keys)))
        order[tied] = at[ranked][_interleaved(first, anchor[at[ranked]] % 2)]
        return order

    def corner_distances(self, partition: Partition) -> tuple[np.ndarray, np.ndarray]:
        """The straight distances to the nearest and to the farthest site of each stencil."""
        nearest, farthest = np.full(len(self), np.inf), np.zeros(len(self))
        for number, domain in enumerate(partition.domains):
            for ids, shares in zip(self.sites.T, self.shares.T, strict=True):
                if not (chosen := (self.number == number) & (shares > 0)).any():
                    continue
                at = where(chosen)
                distance = domain.sites.space.distance(domain.sites.points(ids[at]), self.points[at])
                nearest[at], farthest[at] = np.fmin(nearest[at], distance), np.fmax(farthest[at], distance)
        return nearest, farthest


def _interleaved(first: np.ndarray, round_up: np.ndarray) -> np.ndarray:
    """Reorders runs of rising values so that each starts at its median, and any stretch samples it evenly.

    Thinning, a cap on a window and the parts of a crowded block would otherwise take the lowest values.
    """
    run = run_numbers(first)
    median = (first[run] + first[run + 1] - 1 + round_up) // 2
    return np.lexsort(((np.arange(len(run)) - median) * _GOLDEN % 1, run))
