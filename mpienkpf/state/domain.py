"""The shape of a problem and this rank's share of it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mpienkpf.geometry.grid import Grid
from mpienkpf.parallel.ranks import Ranks
from mpienkpf.parallel.slabs import Slabs
from mpienkpf.state.layout import Layout


@dataclass(frozen=True, eq=False)
class Domain:
    """A rank's ensemble is a C-contiguous float32 or float64 array of ``shape``, NaN where masked."""

    grid: Grid
    layout: Layout
    members: int
    slabs: Slabs

    @property
    def ranks(self) -> Ranks:
        return self.slabs.ranks

    @cached_property
    def slab_shape(self) -> tuple[int, ...]:
        return (len(self.slabs.owned), *self.grid.shape[1:])

    @cached_property
    def shape(self) -> tuple[int, int, int]:
        """(owned site, column, member)"""
        return len(self.slabs.owned) * self.grid._row_length, self.layout.width, self.members

    @cached_property
    def points(self) -> np.ndarray:
        return self.grid._points(self.slabs.owned)
