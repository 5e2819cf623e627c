"""What the settings mean on one domain."""

import math
from dataclasses import dataclass

import numpy as np

from mpienkpf.errors import InputError
from mpienkpf.filters.settings import Settings
from mpienkpf.geometry.grid import Grid
from mpienkpf.geometry.length import Length
from mpienkpf.geometry.reach import Reach
from mpienkpf.state.domain import Domain
from mpienkpf.state.layers import Heights, Layers


@dataclass(frozen=True, eq=False)
class Setup:
    """``heights`` is None without vertical localisation."""

    domain: Domain
    settings: Settings
    reach: Reach
    heights: Heights | None
    layers: Layers

    @classmethod
    def of(cls, domain: Domain, settings: Settings) -> "Setup":
        if domain.members < 2:
            raise InputError(
                f"The ensemble has {domain.members} member(s), and so no spread to weigh the observations "
                "against. Give at least 2 members."
            )
        layout, reach = domain.layout, reach_of(domain.grid, settings)
        heights = None if settings.vertical_radius is None else Heights.of(layout, settings.log_pressure)
        layers = Layers.of(
            np.zeros(layout.width) if heights is None else heights.of_columns(layout),
            np.repeat(np.arange(len(layout.variables)), np.diff(layout.starts)),
            grouped=reach.variable_taper != 1,
            apart=reach.variable_taper == 0 or (reach.variable_taper != 1 and not reach.tapers_covariance),
        )
        return cls(domain, settings, reach, heights, layers)

    def along_surface(self, key: str) -> float:
        """A length of the settings, in the units of the grid's space."""
        return self.domain.grid._length(getattr(self.settings, key), key)


def reach_of(grid: Grid, settings: Settings) -> Reach:
    radius = math.inf if settings.radius is None else grid._length(settings.radius, "radius")
    if isinstance(settings.taper, Length):
        taper = grid._length(settings.taper, "taper")
    elif settings.taper == "none":
        taper = math.inf
    else:
        taper = radius if settings.scheme.family == "block" else 2 * radius
    vertical = settings.vertical_radius or math.inf
    return Reach(
        grid._space,
        grid._space.straight(radius),
        grid._space.straight(taper),
        vertical,
        vertical * (taper / radius) if math.isfinite(vertical) else math.inf,
        1.0 if settings.variable_taper is None else settings.variable_taper,
        smooth_edge=settings.smooth_edge or settings.method == "letkf",
        tapers_covariance=settings.method != "letkf",
    )
