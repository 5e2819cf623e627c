"""Between the order in which sites are stored and the order of the slabs."""

import math

import numpy as np

from mpienkpf.parallel.routing import Route
from mpienkpf.state.domain import Domain

_BYTES_AT_ONCE = 2**26


class Transfer:
    """Collective, as are its methods. A rank holds a run of ``ids``, as many as it owns.

    On a structured grid the two orders are one, and nothing moves.
    """

    def __init__(self, domain: Domain) -> None:
        self.ids, self._route = domain.turns, None
        self._most = max(1, int(np.diff(domain.slabs.edges).max()))
        if domain.sites.order is not None:
            turns = domain.sites.turns(np.arange(self.ids.start, self.ids.stop))
            self._route = Route(domain.ranks, domain.owner(turns))
            arrived = self._route.send(lambda items: turns[items])
            self._places = {peer: theirs - self.ids.start for peer, theirs in arrived.items()}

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
        owned = np.empty_like(held)
        self.to_slab(held, owned)
        return owned

    def from_slab(self, owned: np.ndarray) -> np.ndarray:
        if self._route is None:
            return owned
        held = np.empty(owned.shape, owned.dtype)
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
