"""What a forecast offers to the observations that are read against it."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from mpienkpf.io.forecast.meanings import Meaning
from mpienkpf.state.layout import Axis
from mpienkpf.state.schema import QUANTITIES, Schema

if TYPE_CHECKING:
    from mpienkpf.io.forecast.composition import Understanding
    from mpienkpf.io.forecast.site_ids import SiteIds

# These roles start with a space, as no coordinate's name does.
SITE, GEOGRAPHIC = " site", (" latitude", " longitude")
PERIOD = (" time_start", " time_end")
_OFFERED = 12


@dataclass(frozen=True, eq=False)
class Target:
    """The forecast, as far as a table refers to it.

    horizontal: the names of the horizontal coordinates, if they are not the grid's dimensions.
    attributes: those of each coordinate, by its name.
    keep: further columns that a table must have. They come back among the observations' levels.
    The rest are as in an Understanding.
    """

    schema: Schema
    members: int
    horizontal: Sequence[str] = ()
    attributes: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    keep: Sequence[str] = ()
    aliases: Mapping[str, str] = field(default_factory=dict)
    nominal: Collection[str] = ()
    site_ids: Sequence["SiteIds | None"] = ()
    meanings: Mapping[str, Meaning] = field(default_factory=dict)
    periods: Mapping[str, np.ndarray] = field(default_factory=dict)

    @classmethod
    def of(cls, found: "Understanding") -> "Target":
        return cls(
            found.schema,
            found.members,
            found.coordinates,
            found.attrs,
            (),
            found.aliases,
            found.nominal,
            found.site_ids,
            found.meanings,
            found.periods,
        )

    @cached_property
    def names(self) -> list[str]:
        """Of all that can be observed."""
        return list(self.schema.observables)

    @cached_property
    def axes(self) -> dict[str, Axis]:
        return {axis.name: axis for each in self.schema.observables.values() for axis in each.axes}

    @cached_property
    def true_levels(self) -> dict[str, str]:
        """The role of each quantity that is a field."""
        known = {each.quantity for each in self.schema.verticals}
        return {f" {quantity}": quantity for quantity in QUANTITIES if quantity in known}

    def true_levels_of(self, axis: Axis) -> list[str]:
        return [
            role for role, quantity in self.true_levels.items() if self.schema.vertical_for(axis, quantity)
        ]

    @property
    def coordinates(self) -> tuple[str, ...]:
        return tuple(self.horizontal or self.schema.sets[0].sites.dims)

    def named(self, word: str) -> str:
        """The quantity that has this name or other name, in any case if that leaves no doubt; or ""."""
        state = [*self.names, *self.aliases]
        alike = [word] if word in state else [name for name in state if name.casefold() == word.casefold()]
        return self.aliases.get(alike[0], alike[0]) if len(alike) == 1 else ""

    def meaning(self, name: str) -> Meaning:
        return self.meanings.get(name, Meaning())

    def attribute(self, coordinate: str, key: str) -> str:
        value = self.attributes.get(coordinate, {}).get(key, "")
        return (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip()

    def offer(self) -> str:
        """For messages: the variables, each with the coordinates that its observations need."""
        observables = self.schema.observables
        names = [*(name for name in observables if name not in self.schema.names), *self.schema.names]

        def needs(name: str) -> str:
            levels = (
                " or ".join([axis.name, *map(str.strip, self.true_levels_of(axis))])
                for axis in observables[name].axes
            )
            return (
                f"{name} ({', '.join([*self.coordinates, *levels])})"
                if name in names[:_OFFERED] and len(names) <= _OFFERED
                else name
            )

        return f"The forecast has {', '.join([*map(needs, names), *self.aliases])}."
