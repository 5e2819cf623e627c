"""Finds which balls touch, with k-d trees."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mpienkpf.geometry.runs import changes, run_numbers, starts
from mpienkpf.geometry.space import Space
from mpienkpf.kernels.dispatch import compiled

PAIRS_AT_ONCE = 2**18
_SLACK = 1 + 1e-7


class Balls(NamedTuple):
    centres: np.ndarray
    radii: np.ndarray

    @classmethod
    def at(cls, points: np.ndarray) -> "Balls":
        return cls(np.ascontiguousarray(points), np.zeros(len(points)))

    @classmethod
    def around(cls, points: np.ndarray, first: np.ndarray, order: np.ndarray) -> "Balls":
        """One round each run of points[order]."""
        return cls(*compiled("tiles").balls(np.ascontiguousarray(points), first, order))

    @classmethod
    def join(cls, parts: list["Balls"]) -> "Balls":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def grown(self, gap: float) -> "Balls":
        """By a gap, and a little for round-off: of the distances, and of centres far from the origin."""
        rounding = 2e-15 * np.abs(self.centres).max(initial=0, where=np.isfinite(self.centres))
        return Balls(self.centres, (self.radii + gap) * _SLACK + rounding)

    def take(self, chosen: np.ndarray | slice) -> "Balls":
        return Balls(self.centres[chosen], self.radii[chosen])


class Lists(NamedTuple):
    """List i has the ``items`` from first[i] up to first[i + 1], in rising order."""

    first: np.ndarray
    items: np.ndarray


class Neighbours:
    """For each of these, at least all of those that come within ``gap`` of it.

    All the lists together may be as long as these times those, so they are made for a run of these at a
    time. Between two ``cuts`` they hold at most PAIRS_AT_ONCE items beside the first list.
    """

    def __init__(self, space: Space, these: Balls, those: Balls, gap: float) -> None:
        self._periods, self._these, those = space.periods, these.grown(gap), those.grown(0)
        self._lengths = np.zeros(len(these.radii), np.int64)
        self._near = np.flatnonzero(compiled("tiles").meet(self._these, those, space.periods, self._lengths))
        self._those = those.take(self._near)
        self.cuts: list[int] = starts(
            changes(np.maximum(np.cumsum(self._lengths) - 1, 0) // PAIRS_AT_ONCE)
        ).tolist()

    def __iter__(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The pairs, as numbers among these and among those."""
        for start, stop in pairwise(self.cuts):
            found = self.lists(start, stop)
            yield start + run_numbers(found.first), found.items

    def lists(self, start: int, stop: int) -> Lists:
        first = np.append(0, np.cumsum(self._lengths[start:stop]))
        these, items = self._these.take(slice(start, stop)), np.empty(first[-1], np.int64)
        compiled("tiles").meet(these, self._those, self._periods, first[:-1].copy(), items)
        return Lists(first, self._near[items])


def touched(space: Space, balls: Balls, points: np.ndarray, gap: float) -> np.ndarray:
    """Which points come within ``gap`` of some ball."""
    return compiled("tiles").meet(balls.grown(gap), Balls.at(points), space.periods) > 0


def count_within(space: Space, centres: np.ndarray, points: np.ndarray, radius: float) -> np.ndarray:
    counts = np.zeros(len(centres), np.int64)
    compiled("tiles").meet(Balls.at(centres).grown(radius), Balls.at(points), space.periods, counts)
    return counts
