"""Between the order in which sites are stored and the order of the slabs."""

import math
from typing import NamedTuple

import numpy as np

from mpienkpf.parallel.halo import Listed, swap_runs
from mpienkpf.parallel.routing import Route
from mpienkpf.state.domain import Domain
from mpienkpf.state.pieces import Chosen

# So few stay in the cache on their way.
_BYTES_AT_ONCE = 2**22


class _Side(NamedTuple):
    """The rows of an array that stay on this rank, and those that it exchanges with the others."""

    own: np.ndarray
    others: Listed

    @classmethod
    def of(cls, rows: dict[int, np.ndarray], rank: int) -> "_Side":
        return cls(rows[rank], Listed.by_peer({peer: own for peer, own in rows.items() if peer != rank}))


class Transfer:
    """Collective, as are its methods. A rank holds a run of ``ids``, and gets ``count`` owned ``sites``.

    It holds as many rows as it owns, or this ``span`` of them, in shares of 1.
    On a structured grid the two orders are one, and nothing ``moves``.
    """

    def __init__(self, domain: Domain, span: tuple[float, float] = (0, 1)) -> None:
        start, stop = (int(share * len(domain.slabs.owned)) * domain.sites.row_length for share in span)
        self.ids, self.moves = domain.turns[start:stop], domain.sites.order is not None
        self.sites: Chosen = slice(start, stop)
        self.count, self._ranks = stop - start, domain.ranks
        if self.moves:
            turns = domain.sites.turns(np.arange(self.ids.start, self.ids.stop))
            route = Route(domain.ranks, domain.owner(turns))
            arrived = route.send(lambda items: turns[items])
            sites = np.sort(np.concatenate(list(arrived.values())))
            places = {peer: np.searchsorted(sites, theirs) for peer, theirs in arrived.items()}
            self._held = _Side.of(dict(enumerate(route.items)), domain.ranks.rank)
            self._owned, self.count = _Side.of(places, domain.ranks.rank), len(sites)
            self.sites = (
                slice(0, self.count) if self.count == len(domain.turns) else sites - domain.turns.start
            )

    def to_slab(self, held: np.ndarray, owned: np.ndarray) -> None:
        """Both have the sites along their first axis."""
        self._move(held, self._held, owned, self._owned)

    def in_slab(self, held: np.ndarray) -> np.ndarray:
        if not self.moves:
            return held
        owned = np.empty((self.count, *held.shape[1:]), held.dtype)
        self.to_slab(held, owned)
        return owned

    def from_slab(self, owned: np.ndarray) -> np.ndarray:
        if not self.moves:
            return owned
        held = np.empty((len(self.ids), *owned.shape[1:]), owned.dtype)
        self._move(owned, self._owned, held, self._held)
        return held

    def _move(self, source: np.ndarray, leaving: _Side, target: np.ndarray, arriving: _Side) -> None:
        """In rounds, each with a share of the rows for every peer. The ranks' types may differ."""
        types, counts = zip(*self._ranks.allgather((source.dtype, len(source) + len(target))), strict=True)
        dtype, shape = np.result_type(*set(types)), source.shape[1:]
        rounds = 1 + max(counts) * math.prod(shape) * dtype.itemsize // (2 * _BYTES_AT_ONCE)
        for turn in range(rounds):
            own = slice(*(len(leaving.own) * end // rounds for end in (turn, turn + 1)))
            target[arriving.own[own]] = source[leaving.own[own]]
            sent, received = leaving.others.share(turn, rounds), arriving.others.share(turn, rounds)
            outgoing = source[sent.numbers].astype(dtype, copy=False)
            incoming = np.empty((len(received.numbers), *shape), dtype)
            swap_runs(self._ranks, outgoing, sent.runs, incoming, received.runs)
            target[received.numbers] = incoming
