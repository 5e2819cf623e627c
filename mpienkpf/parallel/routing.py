"""Sends each item to the rank that is to handle it, and answers back."""

from collections.abc import Callable, Mapping, Sequence, Sized
from typing import TypeVar

import numpy as np

from mpienkpf.parallel.ranks import Ranks

Parcel = TypeVar("Parcel")


class Route:
    """Item i goes to rank ``destination[i]``."""

    def __init__(self, ranks: Ranks, destination: np.ndarray) -> None:
        self.ranks = ranks
        counts = np.bincount(destination, minlength=ranks.size)
        self.items = np.split(np.argsort(destination, kind="stable"), np.cumsum(counts)[:-1])

    def send(self, pack: Callable[[np.ndarray], Parcel]) -> dict[int, Parcel]:
        """Collective. ``pack`` makes a parcel of some items. Returns the parcels that came, by sender.

        A rank always gets a parcel from itself, so that there is something to join.
        """
        parcels = [
            pack(items) if len(items) or rank == self.ranks.rank else None
            for rank, items in enumerate(self.items)
        ]
        return {
            rank: parcel for rank, parcel in enumerate(self.ranks.alltoall(parcels)) if parcel is not None
        }

    def send_rows(self, array: np.ndarray) -> np.ndarray:
        return np.concatenate(list(self.send(lambda items: array.take(items, axis=0)).values()))

    def reply(self, answers: Mapping[int, Sequence[np.ndarray]]) -> list[np.ndarray]:
        """Collective. Takes arrays with a row for each item of each sender, and gives those for ours."""
        back = self.ranks.alltoall([answers.get(rank) for rank in range(self.ranks.size)])
        own, count = answers[self.ranks.rank], sum(map(len, self.items))
        if len(self.items[self.ranks.rank]) == count:
            return list(own)
        results = [np.empty((count, *array.shape[1:]), array.dtype) for array in own]
        for items, arrays in zip(self.items, back, strict=True):
            for result, array in zip(results, arrays or (), strict=False):
                result[items] = array
        return results

    def answer(self, parcels: Mapping[int, Sized], rows: np.ndarray) -> np.ndarray:
        """Collective. ``reply``, with one array whose rows are for the items of the parcels in turn."""
        parts = np.split(rows, np.cumsum([len(parcel) for parcel in parcels.values()])[:-1])
        return self.reply({peer: [part] for peer, part in zip(parcels, parts, strict=True)})[0]
