"""Where the used observations are, as the filters see them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mpienkpf.geometry.runs import changes, run_numbers, starts
from mpienkpf.observations.arrivals import Arrivals
from mpienkpf.observations.rows import Rows
from mpienkpf.parallel.routing import Route
from mpienkpf.state.domain import Partition


@dataclass(frozen=True, eq=False)
class Network(Rows):
    """row: in the table. index: among all used observations, in canonical order; it keys the draws.

    home, slot: the rank that simulates the observation, and its number among those of that rank.
    """

    row: np.ndarray
    coords: np.ndarray
    points: np.ndarray
    height: np.ndarray
    variable: np.ndarray
    index: np.ndarray
    home: np.ndarray
    slot: np.ndarray

    @classmethod
    def of(cls, partition: Partition, used: Arrivals) -> tuple["Network", int]:
        """Collective. Of a rank's home observations in canonical order; and their number on all ranks."""
        index, total = numbered(partition, used.anchors(partition))
        home, slot = np.full(len(used), partition.ranks.rank), np.arange(len(used))
        return cls(used.row, used.coords, used.points, used.height, used.variable, index, home, slot), total

    @classmethod
    def merged(cls, parts: Sequence["Network"]) -> "Network":
        """In canonical order."""
        joined = cls.join(parts)
        return joined.take(np.argsort(joined.index, kind="stable"))

    @property
    def places(self) -> np.ndarray:
        """As the kernels take them."""
        return np.column_stack([self.points, self.height, self.variable])


def numbered(partition: Partition, anchors: np.ndarray) -> tuple[np.ndarray, int]:
    """Collective. Numbers the items of all ranks by their rising anchors, each of which one rank has."""
    ranks = partition.ranks
    counts, ends = zip(*ranks.allgather((len(anchors), [*anchors[:1], *anchors[-1:]])), strict=True)
    if (np.diff([end for pair in ends for end in pair]) >= 0).all():
        return sum(counts[: ranks.rank]) + np.arange(len(anchors)), sum(counts)
    first = starts(changes(anchors))
    distinct, sizes = anchors[first[:-1]], np.diff(first)
    route = Route(ranks, distinct * ranks.size // partition.firsts[-1])
    asked = route.send(lambda items: np.column_stack([distinct[items], sizes[items]]))
    theirs, their_sizes = np.concatenate(list(asked.values())).T
    order, before = np.argsort(theirs), np.empty(len(theirs), np.int64)
    before[order] = np.cumsum(their_sizes[order]) - their_sizes[order]
    before += sum(ranks.allgather(int(their_sizes.sum()))[: ranks.rank])
    begins = route.answer(asked, before)
    return (begins - first[:-1])[run_numbers(first)] + np.arange(len(anchors)), sum(counts)
