"""A set of sites: where they are, in which order ranks share them, and which of them surround a position."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy

from mpienkpf.geometry.bracket import Bracket
from mpienkpf.geometry.curve import curve_order
from mpienkpf.geometry.lazy import Lazy
from mpienkpf.geometry.space import Space, on_sphere

CORNERS = 4
# Sites up to so many times as far as the nearest one count as equally near.
_AS_NEAR = 1.25


class Stencil(NamedTuple):
    """Interpolation: the ids of some ``sites`` (n, CORNERS) and their ``weights``, which sum to 1.

    The first site has a weight above 0. A corner that is not needed has the weight 0, and a valid id.
    """

    sites: np.ndarray
    weights: np.ndarray
    inside: np.ndarray

    @classmethod
    def between(cls, rows: Bracket, columns: Bracket, row_length: int) -> "Stencil":
        down, across = ((((at.lower, 1 - at.share), (at.upper, at.share))) for at in (rows, columns))
        return cls(
            np.column_stack([row * row_length + column for row, _ in down for column, _ in across]),
            np.column_stack([first * second for _, first in down for _, second in across]),
            rows.inside & columns.inside,
        )

    @classmethod
    def on(cls, ids: np.ndarray, inside: np.ndarray) -> "Stencil":
        weights = np.zeros((len(ids), CORNERS))
        weights[:, 0] = 1
        return cls(np.repeat(ids.astype(np.int64)[:, None], CORNERS, axis=1), weights, inside)


class Sites(Lazy, ABC):
    """A site's id is its place in C order in an array of ``shape``, whose dimensions are ``dims``.

    ``coordinates`` has an array for each coordinate of the space: of that shape, or else an axis. A site
    whose position is NaN is never updated.

    A slab is a run of rows. If ``order`` is None, a row is one index of the first dimension. Otherwise
    each site is a row, and ``order`` lists their ids along a curve that keeps neighbours together.
    """

    kind: str
    order: np.ndarray | None = None

    def __init__(
        self,
        space: Space,
        dims: Sequence[str],
        shape: Sequence[int],
        coordinates: Sequence[np.ndarray],
        periodic: Sequence[bool] = (),
    ) -> None:
        self.space, self.dims, self.shape = space, tuple(dims), tuple(shape)
        self.coordinates, self.periodic = tuple(coordinates), tuple(periodic) or (False,) * len(shape)
        self.count = math.prod(shape)

    @abstractmethod
    def locate(self, coords: np.ndarray) -> Stencil:
        """For finite, tidy positions. No position affects another's result."""

    @property
    def row_length(self) -> int:
        return math.prod(self.shape[1:]) if self.order is None else 1

    @property
    def rows(self) -> int:
        return self.count // self.row_length

    def row_spacing(self) -> float:
        """The typical straight distance between two rows. It is 0 unless slabs are rows of a 2-D grid."""
        if self.order is not None or len(self.shape) < 2 or min(self.shape) < 2:
            return 0.0
        ids = np.linspace(0, self.count - self.row_length - 1, 101).astype(np.int64)
        steps = np.linalg.norm(self.points(ids + self.row_length) - self.points(ids), axis=1)
        return float(np.median(steps[np.isfinite(steps)])) if np.isfinite(steps).any() else 0.0

    def patch_order(self) -> np.ndarray | None:
        """An ``order`` that shares out a 2-D grid in patches. Its curve runs through the indices."""
        if len(self.shape) != 2:
            return None
        rows, columns = np.indices(self.shape, np.float64)
        return curve_order(rows, columns, spherical=False)

    def ids(self, turns: np.ndarray) -> np.ndarray:
        """Of the sites that have these turns in the order of the slabs."""
        return turns if self.order is None else self.order[turns]

    def turns(self, ids: np.ndarray) -> np.ndarray:
        return ids if self.order is None else self._turns[ids]

    def coords(self, ids: np.ndarray) -> np.ndarray:
        return np.column_stack([values.reshape(-1)[ids] for values in self.coordinates])

    def points(self, ids: np.ndarray) -> np.ndarray:
        return self.space.embed(self.coords(ids))

    def points_in(self, rows: range) -> np.ndarray:
        return self.points(self.ids(np.arange(rows.start * self.row_length, rows.stop * self.row_length)))

    def nearest(self, points: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        """The distances and ids, (n, count), of the nearest sites, or of all if there are fewer."""
        tree, ids = self._tree
        distances, found = tree.query(self._boxed(points), list(range(1, min(count, len(ids)) + 1)))
        return distances, ids[found]

    def around(self, points: np.ndarray) -> Stencil:
        """The mean of the nearest sites: for a staggered point, of those on either side."""
        distances, ids = self.nearest(points, CORNERS)
        chosen, padding = distances <= _AS_NEAR * distances[:, :1], ((0, 0), (0, CORNERS - ids.shape[1]))
        return Stencil(
            np.pad(np.where(chosen, ids, ids[:, :1]), padding, "edge"),
            np.pad(chosen / chosen.sum(axis=1, keepdims=True), padding),
            np.ones(len(points), bool),
        )

    def direction(self, ids: np.ndarray, axis: int) -> np.ndarray:
        """Vectors (n, 3) on the true globe, along which the index of a dimension rises."""
        index, size = list(np.unravel_index(ids, self.shape)), self.shape[axis]
        at = index[axis]

        def point(there: np.ndarray) -> np.ndarray:
            index[axis] = there
            coords = self.coords(np.ravel_multi_index(index, self.shape, mode="wrap"))
            return on_sphere(*self.space.geographic(coords).T)

        if size < 3:
            return point(0 * at + size - 1) - point(0 * at)
        # The slope of the parabola through three sites.
        middle = at if self.periodic[axis] else np.clip(at, 1, size - 2)
        before, here, after = (point(middle + step) for step in (-1, 0, 1))
        return (after - before) / 2 + (at - middle)[:, None] * (after - 2 * here + before)

    @cached_property
    def _turns(self) -> np.ndarray:
        turns = np.empty(self.count, np.int64)
        turns[self.order] = np.arange(self.count)
        return turns

    @cached_property
    def _tree(self) -> tuple[Any, np.ndarray]:
        points = self.points(np.arange(self.count))
        ids = np.flatnonzero(np.isfinite(points).all(axis=1))
        box = self.space.periods if any(self.space.periods) else None
        return scipy.spatial.cKDTree(self._boxed(points[ids]), balanced_tree=False, boxsize=box), ids

    def _boxed(self, points: np.ndarray) -> np.ndarray:
        points = points.copy()
        for axis, period in enumerate(self.space.periods):
            if period:
                points[:, axis] = points[:, axis] % period % period  # once can round up to the period
        return points
