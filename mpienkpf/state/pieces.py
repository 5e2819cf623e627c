"""A rank's ensemble, some sites at a time."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from mpienkpf.state.domain import State

# Some of a rank's owned sites, in rising order.
Chosen = np.ndarray | slice


@dataclass(frozen=True, eq=False)
class Piece:
    """The ``state`` at some ``sites`` of each set: on a structured grid, whole rows.

    The parameters are analysed and written with the last piece.
    """

    state: State
    sites: list[Chosen]
    number: int = 0
    is_last: bool = True

    @classmethod
    def whole(cls, state: State) -> "Piece":
        return cls(state, [slice(0, len(array)) for array in state.arrays])


class Pieces(Protocol):
    """To go through them is collective, and gives the same pieces each time, as many on every rank.

    They are views of ``whole``, if the ensemble is kept in memory. Otherwise each is read anew, and lasts
    until the next one is asked for.
    """

    whole: State | None

    def __iter__(self) -> Iterator[Piece]: ...


def numbers_of(sites: Chosen) -> np.ndarray:
    return np.arange(sites.start, sites.stop) if isinstance(sites, slice) else sites
