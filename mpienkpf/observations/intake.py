"""Deals the observations out to the ranks. An observation's home is the rank that owns its first grid row."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from mpienkpf.filters.setup import Setup
from mpienkpf.geometry.neighbours import Balls, near
from mpienkpf.geometry.tiles import Tiling
from mpienkpf.observations.network import Network
from mpienkpf.observations.screen import screen
from mpienkpf.observations.table import Observations
from mpienkpf.parallel.ranks import Ranks
from mpienkpf.parallel.routing import Route
from mpienkpf.parallel.slabs import Slabs

_BALLS_PER_SLAB = 64


@dataclass(frozen=True, eq=False)
class Intake:
    """Each rank screens an even share of the table, and sends the rows that pass to their homes.

    status: of this rank's share. home: in canonical order. simulated: (slot, 1, member), like a state.
    """

    shares: Slabs
    status: np.ndarray
    home: Network
    simulated: np.ndarray

    @classmethod
    def of(cls, setup: Setup, table: Observations) -> "Intake":
        domain = setup.domain
        shares = Slabs.even(domain.ranks, len(table))
        with domain.ranks.together():
            status, passed, given = screen(
                table, shares.owned, domain.grid, domain.layout, domain.members, setup.heights
            )

        def pack(items: np.ndarray) -> tuple[Network, np.ndarray]:
            slots = passed.slot[items]
            return passed.take(items), given[slots[slots >= 0]]

        parcels = Route(domain.ranks, domain.slabs.owner(passed.grid_rows[:, 0])).send(pack).values()
        home = Network.join([network for network, _ in parcels])
        slots = np.where(home.slot >= 0, np.cumsum(home.slot >= 0) - 1, -1)
        home = dataclasses.replace(home, slot=slots)
        home = home.take(home.canonical_order(domain.grid, table.value, table.error))
        return cls(shares, status, home, np.concatenate([values for _, values in parcels])[:, None])


def numbered(ranks: Ranks, home: Network) -> tuple[Network, int]:
    """Collective. The same observations with their ``index``, and their number on all ranks."""
    counts = ranks.allgather(len(home))
    return dataclasses.replace(home, index=sum(counts[: ranks.rank]) + np.arange(len(home))), sum(counts)


def with_halo(setup: Setup, home: Network, margin: float) -> Network:
    """Collective. At least the observations within ``margin`` of this rank's sites, in canonical order."""
    domain = setup.domain
    ranks, space = domain.ranks, domain.grid._space
    if ranks.size == 1:
        return home
    size = max(1, len(domain.points) // _BALLS_PER_SLAB)
    slabs = ranks.allgather(Tiling.of_slab(domain.points, domain.grid._row_length, size).balls)
    owner = np.repeat(np.arange(ranks.size), [len(balls.radii) for balls in slabs])
    foreign = owner != ranks.rank
    balls = Balls(*(np.concatenate(part)[foreign] for part in zip(*slabs, strict=True)))
    found = near(space, balls, Balls.at(home.points), margin)
    peers, items = np.divmod(
        np.unique(owner[foreign][found.owners] * len(home) + found.items), max(len(home), 1)
    )
    parcels = Route(ranks, peers).send(lambda chosen: home.take(items[chosen]))
    parcels[ranks.rank] = home
    return Network.join(list(parcels.values()))
