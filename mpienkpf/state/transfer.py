"""Between the order in which sites are stored and the order of the slabs."""

import math

import numpy as np

from mpienkpf.parallel.routing import Route
from mpienkpf.state.domain import Domain
from mpienkpf.state.pieces import Chosen

_BYTES_AT_ONCE = 2**24


class Transfer:
    """Collective, as are its methods. A rank holds a run of ``ids``, and gets ``count`` owned ``sites``.

    It holds as many rows as it owns, or this ``span`` of them, in shares of 1.
    On a structured grid the two orders are one, and nothing moves.
    """

    def __init__(self, domain: Domain, span: tuple[float, float] = (0, 1)) -> None:
        start, stop = (int(share * len(domain.slabs.owned)) * domain.sites.row_length for share in span)
        self.ids, self._route = domain.turns[start:stop], None
        self.sites: Chosen = slice(start, stop)
        self.count = stop - start
        if domain.sites.order is not None:
            turns = domain.sites.turns(np.arange(self.ids.start, self.ids.stop))
            self._route = Route(domain.ranks, domain.owner(turns))
            arrived = self._route.send(lambda items: turns[items])
            sites = np.sort(np.concatenate(list(arrived.values())))
            self._places = {peer: np.searchsorted(sites, theirs) for peer, theirs in arrived.items()}
            self.count = len(sites)
            self.sites = (
                slice(0, self.count) if self.count == len(domain.turns) else sites - domain.turns.start
            )
            self._most = max(domain.ranks.allgather(max(1, self.count, len(self.ids))))

    @property
    def moves(self) -> bool:
        return self._route is not None

    def to_slab(self, held: np.ndarray, owned: np.ndarray) -> None:
        """Both have the sites along their first axis."""
        assert self._route is not None
        for part in self._parts(held):
            for peer, rows in self._route.send(held[part].__getitem__).items():
                owned[part][self._places[peer]] = rows

    def in_slab(self, held: np.ndarray) -> np.ndarray:
        if self._route is None:
            return held
        owned = np.empty((self.count, *held.shape[1:]), held.dtype)
        self.to_slab(held, owned)
        return owned

    def from_slab(self, owned: np.ndarray) -> np.ndarray:
        if self._route is None:
            return owned
        held = np.empty((len(self.ids), *owned.shape[1:]), owned.dtype)
        for part in self._parts(owned):
            held[part] = self._route.reply(
                {peer: [owned[part][places]] for peer, places in self._places.items()}
            )[0]
        return held

    def _parts(self, array: np.ndarray) -> list[tuple[slice, ...]]:
        """Runs of columns that are small enough to travel at once, alike on all ranks."""
        if array.ndim == 1:
            return [(slice(None),)]
        step = max(1, _BYTES_AT_ONCE // (self._most * math.prod(array.shape[2:]) * array.itemsize))
        return [(slice(None), slice(start, start + step)) for start in range(0, array.shape[1], step)]
