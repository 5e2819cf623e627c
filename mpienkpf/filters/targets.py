"""What a solved filter can update: any points, each with some columns."""

from typing import NamedTuple

import numpy as np

from mpienkpf.geometry.reach import Reach
from mpienkpf.geometry.runs import changes, starts
from mpienkpf.geometry.tiles import Tiling
from mpienkpf.state.layers import Layers


class Targets(NamedTuple):
    """``variables``, (site,), is added to the layers' numbers of variables."""

    tiling: Tiling
    layers: Layers
    variables: np.ndarray | None = None

    @classmethod
    def loose(
        cls,
        reach: Reach,
        points: np.ndarray,
        height: np.ndarray,
        variable: np.ndarray,
        layers: Layers,
        size: int,
    ) -> "Targets":
        """Points in no order, in tiles of up to ``size`` that are small and have one variable each."""
        keys = (*np.floor(points / reach.radius).T, np.floor(height / reach.vertical_radius), variable)
        order = np.lexsort(keys)
        new = changes(*(key[order] for key in keys))
        new[::size] = True
        return cls(
            Tiling(np.ascontiguousarray(points), starts(new), order), layers, variable.astype(np.float64)
        )
