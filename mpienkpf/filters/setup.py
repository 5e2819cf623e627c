"""What the settings mean for one ensemble."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mpienkpf.errors import InputError
from mpienkpf.filters.guard import Guard
from mpienkpf.filters.settings import Settings
from mpienkpf.geometry.length import Length
from mpienkpf.geometry.reach import Reach
from mpienkpf.geometry.space import Space
from mpienkpf.observations.levels import Tolerance
from mpienkpf.observations.table import Observations
from mpienkpf.options import named
from mpienkpf.state.domain import Partition
from mpienkpf.state.heights import Heights
from mpienkpf.state.layers import Layers
from mpienkpf.state.layout import Layout
from mpienkpf.state.schema import Schema


@dataclass(frozen=True, eq=False)
class Setup:
    """``heights`` is None without vertical localisation. ``layers`` are those of each set."""

    partition: Partition
    settings: Settings
    reach: Reach
    heights: Heights | None
    tolerance: Tolerance
    layers: list[Layers]

    @classmethod
    def of(cls, partition: Partition, settings: Settings) -> "Setup":
        if partition.members < 2:
            raise InputError(
                f"The ensemble has {partition.members} member(s), and so no spread to weigh the observations "
                "against. Give at least 2 members."
            )
        if angles := tuple(each.name for each in settings.transform if each.kind == "angle"):
            partition = replace(partition, schema=replace(partition.schema, angles=angles))
        schema, vertical = partition.schema, settings.vertical_radius
        heights = None if vertical is None else Heights.of(schema, vertical, settings.log_pressure)
        if heights is not None and settings.surface_level is not None:
            if heights.fields:
                raise InputError(
                    f"{named('surface_level')} would be ignored, as the {heights.quantity} of the surface "
                    "is known. Drop it."
                )
            heights = replace(heights, given_surface=settings.surface_level)
        reach = reach_of(schema.space, settings, heights.radius if heights else math.inf)
        setup = cls(partition, settings, reach, heights, Tolerance.of(schema, settings.level_tolerance), [])
        for each in schema.sets:
            setup.layers.append(setup.layers_of(each.layout, heights))
        return setup

    @cached_property
    def guard(self) -> Guard | None:
        return Guard.of(self.settings, self.partition.schema.names)

    @property
    def tells_variables_apart(self) -> bool:
        return self.reach.variable_taper != 1 or (self.guard is not None and len(self.guard.bounded) > 0)

    def layers_of(self, layout: Layout, heights: Heights | None = None) -> Layers:
        factor, numbers = (
            self.reach.variable_taper,
            [self.partition.schema.names.index(n) for n in layout.names],
        )
        return Layers.of(
            np.zeros(layout.width) if heights is None else heights.of_columns(layout),
            np.repeat(np.array(numbers, np.int64), np.diff(layout.starts)),
            grouped=self.tells_variables_apart,
            apart=factor == 0 or (factor != 1 and not self.reach.tapers_covariance),
        )

    def along_surface(self, key: str) -> float:
        """A length of the settings, in the units of the space."""
        return self.reach.space.length(getattr(self.settings, key), key)


def needed_for(schema: Schema, settings: Settings, observations: Observations | None = None) -> Schema:
    """The part of a schema that an analysis reads."""
    quantities = {name for length in settings.level_tolerance for name in length.quantities}
    if settings.vertical_radius is not None:
        quantities.add(Heights.of(schema, settings.vertical_radius, settings.log_pressure).quantity)
    observed = [each.name for each in settings.obs_transform]
    if observations is not None and observations.variable is not None:
        quantities.update(observations._vertical)
        observed += observations._variables() if schema.derived else []
    return schema.restricted(observed, quantities)


def reach_of(space: Space, settings: Settings, vertical: float = math.inf) -> Reach:
    radius = math.inf if settings.radius is None else space.length(settings.radius, "radius")
    weighs = settings.method in ("letkf", "hybrid")  # the observations, in place of a taper
    if isinstance(settings.taper, Length):
        taper = space.length(settings.taper, "taper")
    elif settings.taper == "none" or settings.method == "hybrid":
        taper = math.inf
    else:
        taper = radius if settings.scheme.family == "block" else 2 * radius
    return Reach(
        space,
        space.straight(radius),
        space.straight(taper),
        vertical,
        vertical * (taper / radius) if math.isfinite(vertical) else math.inf,
        1.0 if settings.variable_taper is None else settings.variable_taper,
        smooth_edge=settings.smooth_edge or weighs,
        tapers_covariance=not weighs,
    )
