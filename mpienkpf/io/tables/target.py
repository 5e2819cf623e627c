"""What a forecast offers to the observations that are read against it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from mpienkpf.geometry.grid import Grid
from mpienkpf.state.layout import Axis, Layout

if TYPE_CHECKING:
    from mpienkpf.io.forecast.understanding import Understanding


@dataclass(frozen=True, eq=False)
class Target:
    """The forecast, as far as a table refers to it.

    horizontal: the names of the horizontal coordinates, if they are not the grid's dimensions.
    attributes: those of each coordinate, by its name.
    keep: further columns that a table must have. They come back among the observations' levels.
    """

    grid: Grid
    layout: Layout
    members: int
    horizontal: Sequence[str] = ()
    attributes: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    keep: Sequence[str] = ()

    @classmethod
    def of(cls, forecast: "Understanding", members: int) -> "Target":
        return cls(forecast.grid, forecast.layout, members, forecast.coordinates, forecast.attrs)

    @property
    def axes(self) -> dict[str, Axis]:
        return {axis.name: axis for variable in self.layout.variables for axis in variable.axes}

    @property
    def coordinates(self) -> tuple[str, ...]:
        return tuple(self.horizontal or self.grid.dims)

    def attribute(self, coordinate: str, key: str) -> str:
        value = self.attributes.get(coordinate, {}).get(key, "")
        return (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip()

    def offer(self) -> str:
        """For messages: the variables, each with the coordinates that its observations need."""
        variables = (
            f"{variable.name} ({', '.join([*self.coordinates, *(axis.name for axis in variable.axes)])})"
            for variable in self.layout.variables
        )
        return f"The forecast has {', '.join(variables)}."
