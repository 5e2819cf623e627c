"""The observations of other ranks that act on this one's sites, and the way by which their values come."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from mpienkpf.geometry.neighbours import Balls, Neighbours, touched
from mpienkpf.geometry.space import Space
from mpienkpf.geometry.tiles import Tiling
from mpienkpf.observations.network import Network
from mpienkpf.parallel.halo import Halo
from mpienkpf.parallel.ranks import Ranks
from mpienkpf.parallel.routing import Route
from mpienkpf.state.domain import Partition

_BALLS_PER_SLAB = 64
_FINE_TILE = 64


def with_halo(
    partition: Partition, home: Network, gap: float, beyond: float = 0.0
) -> tuple[Network, np.ndarray]:
    """Collective. Observations round this rank's sites, in canonical order, and which of them it needs.

    Those include its own, and all within ``gap`` of its sites. Any within ``beyond`` of those come too.
    """
    ranks, space = partition.ranks, partition.schema.space
    if ranks.size == 1:
        return home, np.ones(len(home), bool)
    own = _balls(partition, max(1, sum(len(domain.turns) for domain in partition.domains) // _BALLS_PER_SLAB))
    peers, items = _wanted(space, ranks.allgather(own), ranks.rank, home.points, gap + beyond)
    parcels = Route(ranks, peers).send(lambda chosen: home.take(items[chosen]))
    parcels[ranks.rank] = home
    around = Network.merged(list(parcels.values()))
    needed = around.home == ranks.rank
    doubtful = np.flatnonzero(~needed)
    for balls in (own, _balls(partition, _FINE_TILE)):
        doubtful = doubtful[touched(space, balls, around.points[doubtful], gap)]
    needed[doubtful] = True
    return around, needed


def _wanted(
    space: Space, slabs: list[Balls], rank: int, points: np.ndarray, gap: float
) -> tuple[np.ndarray, np.ndarray]:
    """Each pair of another rank and one of the points that comes within ``gap`` of its slab."""
    wanted = [np.zeros(0, np.int64)] * len(slabs)
    if len(points):
        hull = Balls.around(points, np.array([0, len(points)]), np.arange(len(points)))
        owner = np.repeat(np.arange(len(slabs)), [len(own.radii) for own in slabs])
        near = Neighbours(space, hull, Balls.join(slabs), gap).lists(0, 1).items
        for peer in {*owner[near].tolist()} - {rank}:
            wanted[peer] = np.flatnonzero(touched(space, slabs[peer], points, gap))
    return np.repeat(np.arange(len(slabs)), list(map(len, wanted))), np.concatenate(wanted)


def _balls(partition: Partition, size: int) -> Balls:
    return Balls.join(
        [Tiling.of_slab(own.points, own.sites.row_length, size).balls for own in partition.domains]
    )


@dataclass(frozen=True, eq=False)
class Post:
    """Brings a row of numbers for each of ``count`` observations from its home.

    The rows ``picked`` from this rank's own go to the ``places``; the halo does the rest.
    """

    count: int
    picked: np.ndarray
    places: np.ndarray
    halo: Halo
    is_idle: bool

    @classmethod
    def of(cls, ranks: Ranks, wanted: Network, homes: int) -> "Post":
        """Collective. It takes the rows of all of this rank's ``homes`` observations, in their order."""
        places = np.flatnonzero(wanted.home == ranks.rank)
        return cls._made(
            len(wanted), homes, wanted.slot[places], places, Halo.plan(ranks, wanted.slot, wanted.home)
        )

    @classmethod
    def staged(cls, ranks: Ranks, wanted: Network, first: np.ndarray) -> list["Post"]:
        """Collective. One for each stage, which has the wanted observations from first[stage] on.

        Those include all of this rank's own, and each takes the rows of its own, in the order of ``wanted``.
        """
        halo, places = Halo.plan(ranks, wanted.slot, wanted.home), np.flatnonzero(wanted.home == ranks.rank)
        number = np.empty(len(places), np.int64)
        number[wanted.slot[places]] = np.arange(len(places))
        own_first = np.searchsorted(places, first)
        sends = halo.sends._replace(numbers=number[halo.sends.numbers])
        parts = zip(sends.staged(own_first), halo.receives.staged(first), strict=True)
        return [
            cls._made(
                stop - start, high - low, np.arange(high - low), places[low:high] - start, Halo(ranks, *part)
            )
            for (start, stop), (low, high), part in zip(
                pairwise(first.tolist()), pairwise(own_first.tolist()), parts, strict=True
            )
        ]

    @classmethod
    def _made(cls, count: int, homes: int, picked: np.ndarray, places: np.ndarray, halo: Halo) -> "Post":
        alone = count == homes and halo.is_idle
        return cls(count, picked, places, halo, alone and np.array_equal(picked, places))

    def deliver(self, matrix: np.ndarray, vector: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Collective among neighbours. The two, (n, m) and (n,), travel together."""
        if self.is_idle:
            return matrix, vector
        own = np.concatenate([matrix, vector[:, None]], axis=1)
        rows = np.empty((self.count, own.shape[1]))
        rows[self.places] = own.take(self.picked, axis=0)
        self.halo.exchange(own.take(self.halo.sends.numbers, axis=0), rows)
        return rows[:, :-1].copy(), rows[:, -1].copy()
