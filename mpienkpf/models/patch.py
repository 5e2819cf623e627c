"""What a model is told about the rows that it is working on."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mpienkpf.filters.draws import Purpose, normals, uniforms
from mpienkpf.state.domain import Domain


@dataclass
class Patch:
    """Consecutive rows of the grid. ``rows``, ``sites``, ``shape`` and the two methods are public.

    rows: their numbers in the whole grid, wrapped round a periodic one.
    sites (row, [second dimension]): the numbers of their sites in the whole grid, in C order.
    shape: (row, [second dimension,] column, member), without scratch columns.
    """

    rows: np.ndarray
    sites: np.ndarray
    shape: tuple[int, ...]
    _seed: int
    _purpose: Purpose
    _epoch: int

    @classmethod
    def _of(cls, domain: Domain, span: range, seed: int, purpose: Purpose, epoch: int = 0) -> "Patch":
        grid = domain.sites
        rows = np.arange(span.start, span.stop) % grid.shape[0]
        sites = rows if len(grid.shape) == 1 else rows[:, None] * grid.shape[1] + np.arange(grid.shape[1])
        return cls(rows, sites, (*sites.shape, *domain.shape[1:]), seed, purpose, epoch)

    def normals(self, keys: ArrayLike) -> np.ndarray:
        """Standard normal numbers (*keys.shape, member). Equal keys give equal numbers on every rank."""
        return normals(*self._stream(keys)).reshape(*np.shape(keys), self.shape[-1])

    def uniforms(self, keys: ArrayLike) -> np.ndarray:
        """The same, uniform between 0 and 1."""
        return uniforms(*self._stream(keys)).reshape(*np.shape(keys), self.shape[-1])

    def _stream(self, keys: ArrayLike) -> tuple[int, int, Purpose, np.ndarray, int]:
        index = np.ravel(keys)
        if index.dtype.kind not in "iu" or (index < 0).any():
            raise ValueError("the keys of random numbers must be whole numbers, at least 0")
        return self._seed, self._epoch, self._purpose, index.astype(np.int64), self.shape[-1]
