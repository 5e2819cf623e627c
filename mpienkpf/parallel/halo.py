"""Exchanges that are planned once and then repeated: each rank fetches items that others own."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from mpienkpf.parallel.ranks import Ranks, wait

PIECE_BYTES = 2**30
_TAG = 7411
Parcel = tuple[int, np.ndarray]


@dataclass(frozen=True, eq=False)
class Halo:
    """Per peer: the items that it wants of this rank, and the places that this rank wants it to fill."""

    ranks: Ranks
    sends: dict[int, np.ndarray]
    receives: dict[int, np.ndarray]

    @classmethod
    def plan(cls, ranks: Ranks, wanted: np.ndarray, owner: np.ndarray) -> "Halo":
        """Collective. Place i is to hold the item ``wanted[i]``, which rank ``owner[i]`` has.

        Items go by numbers that all ranks share. A rank's own items take no part.
        """
        peers = [int(peer) for peer in np.unique(owner[owner != ranks.rank])]
        receives = {peer: np.flatnonzero(owner == peer) for peer in peers}
        asked = ranks.alltoall([wanted[receives[p]] if p in receives else None for p in range(ranks.size)])
        return cls(ranks, {peer: items for peer, items in enumerate(asked) if items is not None}, receives)

    def exchange(self, outgoing: dict[int, np.ndarray], target: np.ndarray) -> None:
        """Send each peer in ``sends`` its items, and fill the places of ``target`` along its first axis."""
        incoming = {
            peer: np.empty((len(places), *target.shape[1:]), target.dtype)
            for peer, places in self.receives.items()
        }
        swap(self.ranks, outgoing.items(), incoming.items())
        for peer, buffer in incoming.items():
            target[self.receives[peer]] = buffer


def swap(ranks: Ranks, outgoing: Iterable[Parcel], incoming: Iterable[Parcel]) -> None:
    """Send buffers to some peers and fill some from others, in the order given. Only those take part."""
    requests = []
    for peer, buffer in incoming:
        requests += [ranks.comm.Irecv(piece, peer, _TAG) for piece in _pieces(buffer)]
    for peer, buffer in outgoing:
        requests += [ranks.comm.Isend(piece, peer, _TAG) for piece in _pieces(buffer)]
    wait(requests)


def _pieces(buffer: np.ndarray) -> list[np.ndarray]:
    flat = np.ascontiguousarray(buffer).reshape(-1).view(np.uint8)
    return [flat[start : start + PIECE_BYTES] for start in range(0, len(flat), PIECE_BYTES)]
