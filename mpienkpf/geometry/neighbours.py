"""Finds which balls touch, with k-d trees."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from mpienkpf.geometry.runs import run_numbers
from mpienkpf.geometry.space import Space
from mpienkpf.kernels.dispatch import compiled

_AT_ONCE = 4096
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

    @property
    def owners(self) -> np.ndarray:
        return run_numbers(self.first)


def near(space: Space, these: Balls, those: Balls, gap: float) -> Lists:
    """For each of these, at least all of those that come within ``gap`` of it."""
    count, others = len(these.radii), len(those.radii)
    if not (count and others) or np.isinf(gap):
        return Lists(np.arange(count + 1) * others, np.tile(np.arange(others), count))
    pairs, classes = (
        [np.zeros(0, np.int64)],
        list(_by_size(these.radii, _beside(space, those, these, gap), gap)),
    )
    for theirs in _by_size(those.radii, _beside(space, these, those, gap), gap):
        tree, widest = tree_of(space, those.centres[theirs]), those.radii[theirs].max()
        for alike in classes:
            for start in range(0, len(alike), _AT_ONCE):
                ours = alike[start : start + _AT_ONCE]
                limit = (these.radii[ours].max() + widest + gap) * _SLACK
                found = tree_of(space, these.centres[ours]).sparse_distance_matrix(
                    tree, limit, output_type="ndarray"
                )
                one, other = ours[found["i"]], theirs[found["j"]]
                touch = found["v"] <= (these.radii[one] + those.radii[other] + gap) * _SLACK
                pairs.append((one * others + other)[touch])
    keys = np.concatenate(pairs)
    keys.sort()
    first = np.searchsorted(keys, np.arange(count + 1) * others)
    keys %= others
    return Lists(first, keys)


def touched(space: Space, balls: Balls, points: np.ndarray, gap: float) -> np.ndarray:
    """Which points come within ``gap`` of some ball."""
    return np.bincount(near(space, balls, Balls.at(points), gap).items, minlength=len(points)) > 0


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
