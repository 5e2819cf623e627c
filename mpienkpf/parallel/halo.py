"""Exchanges that are planned once and then repeated: each rank fetches items that others own."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from mpienkpf.geometry.runs import changes, starts
from mpienkpf.parallel.ranks import Ranks, wait

PIECE_BYTES = 2**30
_TAG = 7411
# A peer, and its rows of some array: from a start up to a stop.
Run = tuple[int, int, int]
Parcel = tuple[int, np.ndarray]


class Listed(NamedTuple):
    """Numbers, of which each peer has a run."""

    numbers: np.ndarray
    runs: list[Run]

    @classmethod
    def of(cls, numbers: np.ndarray, peers: np.ndarray) -> "Listed":
        """The peers must rise."""
        spans = pairwise(starts(changes(peers)).tolist())
        return cls(numbers, [(int(peers[start]), start, stop) for start, stop in spans])

    @classmethod
    def by_peer(cls, lists: Mapping[int, np.ndarray]) -> "Listed":
        """The peers must rise."""
        peers = np.repeat(np.array([*lists], int), [*map(len, lists.values())])
        return cls.of(np.concatenate([peers[:0], *lists.values()]), peers)

    def share(self, number: int, count: int) -> "Listed":
        """One of so many even shares of each peer's run."""
        runs = {peer: self.numbers[start:stop] for peer, start, stop in self.runs}
        return self.by_peer(
            {
                peer: own[len(own) * number // count : len(own) * (number + 1) // count]
                for peer, own in runs.items()
            }
        )

    def staged(self, first: np.ndarray) -> list["Listed"]:
        """For each stage, the numbers from first[stage] up to the next stage's, less that first."""
        stage = np.searchsorted(first, self.numbers, "right") - 1
        order = np.argsort(stage, kind="stable")
        peers = np.repeat([peer for peer, _, _ in self.runs], [stop - start for _, start, stop in self.runs])
        stage, peers = stage[order], peers[order]
        numbers, cuts = self.numbers[order] - first[stage], np.searchsorted(stage, np.arange(len(first)))
        parts = [Listed(numbers[start:stop], []) for start, stop in pairwise(cuts.tolist())]
        edges = starts(changes(stage, peers))
        stage, peers = stage[edges[:-1]], peers[edges[:-1]]
        runs = np.column_stack([stage, peers, edges[:-1] - cuts[stage], edges[1:] - cuts[stage]]).astype(int)
        for at, peer, start, stop in runs.tolist():
            parts[at].runs.append((peer, start, stop))
        return parts


@dataclass(frozen=True, eq=False)
class Halo:
    """The items that the peers want of this rank, and the places that this rank wants them to fill."""

    ranks: Ranks
    sends: Listed
    receives: Listed

    @classmethod
    def plan(cls, ranks: Ranks, wanted: np.ndarray, owner: np.ndarray) -> "Halo":
        """Collective. Place i is to hold the item ``wanted[i]``, which rank ``owner[i]`` has.

        Items go by numbers that all ranks share. A rank's own items take no part.
        """
        places = np.flatnonzero(owner != ranks.rank)
        places = places[np.argsort(owner[places], kind="stable")]
        receives = Listed.of(places, owner[places])
        asking = {peer: wanted[places[start:stop]] for peer, start, stop in receives.runs}
        asked = ranks.alltoall([asking.get(peer) for peer in range(ranks.size)])
        lists = {peer: items for peer, items in enumerate(asked) if items is not None}
        return cls(ranks, Listed.by_peer(lists), receives)

    @property
    def is_idle(self) -> bool:
        return not (self.sends.runs or self.receives.runs)

    def exchange(self, outgoing: np.ndarray, target: np.ndarray) -> None:
        """Send a row for each of the ``sends``, and fill the places of ``target`` along its first axis."""
        incoming = np.empty((len(self.receives.numbers), *target.shape[1:]), target.dtype)
        swap_runs(self.ranks, outgoing, self.sends.runs, incoming, self.receives.runs)
        target[self.receives.numbers] = incoming


def swap_runs(
    ranks: Ranks, outgoing: np.ndarray, sent: list[Run], incoming: np.ndarray, received: list[Run]
) -> None:
    """Send runs of one array's rows, and fill runs of a C-contiguous one's. Only those peers take part."""
    requests = _posted(ranks.comm.Irecv, incoming, received) if received else []
    if sent:
        requests += _posted(ranks.comm.Isend, outgoing, sent)
    wait(requests)


def swap(ranks: Ranks, outgoing: Iterable[Parcel], incoming: Iterable[Parcel]) -> None:
    """The same for whole arrays, in the order given."""
    requests = []
    for peer, array in incoming:
        requests += _posted(ranks.comm.Irecv, array[None], [(peer, 0, 1)])
    for peer, array in outgoing:
        requests += _posted(ranks.comm.Isend, array[None], [(peer, 0, 1)])
    wait(requests)


def _posted(post: Callable[..., Any], array: np.ndarray, runs: list[Run]) -> list[Any]:
    data, row = array.ravel().view(np.uint8).data, array.itemsize * math.prod(array.shape[1:])
    return [
        post(data[at : min(at + PIECE_BYTES, stop * row)], peer, _TAG)
        for peer, start, stop in runs
        for at in range(start * row, stop * row, PIECE_BYTES)
    ]
