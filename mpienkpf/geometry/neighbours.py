"""Finds which balls touch, with k-d trees."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from mpienkpf.geometry.runs import changes, run_numbers, starts
from mpienkpf.geometry.space import Space
from mpienkpf.kernels.dispatch import compiled

PAIRS_AT_ONCE = 2**18
_FEW = 256  # so many balls are not worth a tree
_SLACK = 1 + 1e-7


class Balls(NamedTuple):
    centres: np.ndarray
    radii: np.ndarray

    @classmethod
    def at(cls, points: np.ndarray) -> "Balls":
        return cls(points, np.zeros(len(points)))

    @classmethod
    def around(cls, points: np.ndarray, first: np.ndarray, order: np.ndarray) -> "Balls":
        """One round each run of points[order]."""
        return cls(*compiled("tiles").balls(np.ascontiguousarray(points), first, order))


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
        self._space, self._these, self._those, self._gap = space, these, those, gap
        count, others = len(these.radii), len(those.radii)
        self._takes_all = not (count and others) or np.isinf(gap)
        if not self._takes_all:
            self._ours = list(_by_size(these.radii, _beside(space, those, these, gap), gap))
            self._theirs = [
                (alike, tree_of(space, those.centres[alike]), those.radii[alike].max())
                for alike in _by_size(those.radii, _beside(space, these, those, gap), gap)
            ]
        uncounted = self._takes_all or count * others <= PAIRS_AT_ONCE
        lengths = np.full(count, others) if uncounted else self._lengths()
        self.cuts: list[int] = starts(
            changes(np.maximum(np.cumsum(lengths) - 1, 0) // PAIRS_AT_ONCE)
        ).tolist()

    def __iter__(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The pairs, as numbers among these and among those."""
        for start, stop in pairwise(self.cuts):
            found = self.lists(start, stop)
            yield start + run_numbers(found.first), found.items

    def lists(self, start: int, stop: int) -> Lists:
        these, those, count, others = self._these, self._those, stop - start, len(self._those.radii)
        if self._takes_all:
            return Lists(np.arange(count + 1) * others, np.tile(np.arange(others), count))
        pairs = [np.zeros(0, np.int64)]
        for alike in self._ours:
            if not len(ours := alike[slice(*np.searchsorted(alike, (start, stop)))]):
                continue
            own = tree_of(self._space, these.centres[ours])
            for theirs, tree, widest in self._theirs:
                found = own.sparse_distance_matrix(tree, self._limit(ours, widest), output_type="ndarray")
                one, other = ours[found["i"]], theirs[found["j"]]
                touch = found["v"] <= (these.radii[one] + those.radii[other] + self._gap) * _SLACK
                pairs.append(((one - start) * others + other)[touch])
        keys = np.concatenate(pairs)
        keys.sort()
        first = np.searchsorted(keys, np.arange(count + 1) * others)
        keys %= others
        return Lists(first, keys)

    def _lengths(self) -> np.ndarray:
        """At most how many pairs the search will meet for each of these."""
        lengths = np.zeros(len(self._these.radii), np.int64)
        for ours in self._ours:
            centres = boxed(self._space, self._these.centres[ours])
            for _, tree, widest in self._theirs:
                lengths[ours] += tree.query_ball_point(centres, self._limit(ours, widest), return_length=True)
        return lengths

    def _limit(self, ours: np.ndarray, widest: float) -> float:
        return (self._these.radii[ours].max() + widest + self._gap) * _SLACK


def touched(space: Space, balls: Balls, points: np.ndarray, gap: float) -> np.ndarray:
    """Which points come within ``gap`` of some ball."""
    if len(balls.radii) <= _FEW:
        centres, points = np.ascontiguousarray(balls.centres), np.ascontiguousarray(points)
        return compiled("tiles").touched(centres, (balls.radii + gap) * _SLACK, points, space.periods) > 0
    found = np.zeros(len(points), bool)
    for _, items in Neighbours(space, balls, Balls.at(points), gap):
        found[items] = True
    return found


def count_within(space: Space, centres: np.ndarray, points: np.ndarray, radius: float) -> np.ndarray:
    return tree_of(space, points).query_ball_point(boxed(space, centres), radius, return_length=True)


def _beside(space: Space, these: Balls, those: Balls, gap: float) -> np.ndarray:
    """Those that come near the box round all of these. Only they are worth a place in a tree."""
    margin, inside = (those.radii + these.radii.max() + gap) * _SLACK, np.ones(len(those.radii), bool)
    for ours, theirs, period in zip(these.centres.T, those.centres.T, space.periods, strict=True):
        if not period:
            inside &= (ours.min() - theirs <= margin) & (theirs - ours.max() <= margin)
    return np.flatnonzero(inside)


def _by_size(radii: np.ndarray, chosen: np.ndarray, gap: float) -> Iterator[np.ndarray]:
    """Balls of like size, so that a few large ones do not widen the search for all."""
    size = np.log2(1 + radii[chosen] / gap).astype(int)
    for value in np.flatnonzero(np.bincount(size)):
        yield chosen[size == value]


def tree_of(space: Space, points: np.ndarray) -> Any:
    box = space.periods if any(space.periods) else None
    return cKDTree(boxed(space, points), balanced_tree=False, boxsize=box)


def boxed(space: Space, points: np.ndarray) -> np.ndarray:
    points = points.copy()
    for axis, period in enumerate(space.periods):
        if period:
            points[:, axis] = points[:, axis] % period % period  # once can round up to the period
    return points
