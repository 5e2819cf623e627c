"""What a site holds. A rank's ensemble is one array (site, column, member); the layout names its columns."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np


@dataclass(frozen=True, eq=False)
class Axis:
    """A dimension that is neither horizontal nor the members'. ``values`` are its coordinates.

    If they are a true pressure, height or depth, ``quantity`` says which, and ``scale`` gives Pa or m.
    """

    name: str
    values: np.ndarray
    kind: Literal["vertical", "time", "other"] = "other"
    quantity: str = ""
    scale: float = 1.0


@dataclass(frozen=True, eq=False)
class Variable:
    """A state variable. It takes one column per combination of its axes, in C order."""

    name: str
    axes: tuple[Axis, ...] = ()

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis.values) for axis in self.axes)

    @property
    def dims(self) -> tuple[str, ...]:
        return tuple(axis.name for axis in self.axes)

    @property
    def categories(self) -> int | None:
        """The place among its axes of the one that is neither levels nor times, if there is just one."""
        found = [at for at, axis in enumerate(self.axes) if axis.kind == "other" and len(axis.values) > 1]
        return found[0] if len(found) == 1 else None

    @property
    def vertical(self) -> Axis | None:
        return next((axis for axis in self.axes if axis.kind == "vertical"), None)


@dataclass(frozen=True, eq=False)
class Layout:
    """The variables of a site, in column order."""

    variables: tuple[Variable, ...]

    @cached_property
    def names(self) -> list[str]:
        return [variable.name for variable in self.variables]

    @cached_property
    def starts(self) -> np.ndarray:
        return np.cumsum([0, *(math.prod(variable.shape) for variable in self.variables)])

    @property
    def width(self) -> int:
        return int(self.starts[-1])

    def columns(self, name: str) -> slice:
        number = self.names.index(name)
        return slice(int(self.starts[number]), int(self.starts[number + 1]))
