"""What a file is to hold, in NetCDF's terms. Names are paths, such as ``observations/status``."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike


@dataclass(frozen=True, eq=False)
class Variable:
    """``values`` is None for a field. Dimensions are looked up in the variable's group, then upwards."""

    dimensions: tuple[str, ...]
    dtype: np.dtype
    values: np.ndarray | None


class Contents:
    def __init__(self) -> None:
        self.sizes: dict[str, int] = {}
        self.variables: dict[str, Variable] = {}
        self.notes: dict[str, dict[str, Any]] = {}

    def __bool__(self) -> bool:
        return bool(self.sizes or self.variables or self.notes)

    def dimension(self, name: str, size: int) -> None:
        self.sizes[name.strip("/")] = int(size)

    def field(
        self,
        name: str,
        dimensions: Sequence[str],
        dtype: DTypeLike,
        attributes: Mapping[str, Any] | None = None,
    ) -> None:
        """A variable of numbers or characters that the ranks will fill."""
        self._add(name, Variable(tuple(dimensions), np.dtype(dtype).newbyteorder("="), None), attributes)

    def small(
        self,
        name: str,
        dimensions: Sequence[str],
        values: ArrayLike,
        attributes: Mapping[str, Any] | None = None,
    ) -> None:
        """A variable of numbers or text that is given whole."""
        array = np.asarray(values)
        self._add(name, Variable(tuple(dimensions), array.dtype, array), attributes)

    def attributes(self, name: str, attributes: Mapping[str, Any]) -> None:
        """Add attributes to a variable or a group. The root's name is empty."""
        self.notes.setdefault(name.strip("/"), {}).update(attributes)

    def _add(self, name: str, variable: Variable, attributes: Mapping[str, Any] | None) -> None:
        self.variables[name.strip("/")] = variable
        if attributes:
            self.attributes(name, attributes)
