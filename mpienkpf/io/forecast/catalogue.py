"""A data set while it is being understood: its variables, their dimensions' roles, and their values."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from mpienkpf.errors import InputError
from mpienkpf.io.descriptions.description import Description
from mpienkpf.io.forecast.roles import Role
from mpienkpf.io.reading.items import Items, Read, sizes_of
from mpienkpf.options import named
from mpienkpf.state.expressions import Expression
from mpienkpf.state.labelled import Labelled, evaluate


@dataclass(eq=False)
class Catalogue:
    """``selected`` is the one index that is kept of some dimensions. Notes and warnings are for the user.

    ``borrowed`` variables are not the forecast's own.
    """

    items: Items
    read: Read
    attrs: Mapping[str, Any]
    description: Description
    roles: dict[str, Role]
    borrowed: Collection[str] = ()
    selected: dict[str, int] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @cached_property
    def sizes(self) -> dict[str, int]:
        return sizes_of(self.items)

    @cached_property
    def own_items(self) -> Items:
        return {name: item for name, item in self.items.items() if name not in self.borrowed}

    def lacking(self, expression: Expression) -> list[str]:
        """The names in it that are neither variables of numbers nor global attributes that hold one."""
        return [
            name for name in expression.names if not self.is_numeric(name) and self.attribute(name) is None
        ]

    def is_numeric(self, name: str) -> bool:
        return (
            name in self.items and self.items[name].dtype.kind in "fiub" and 0 not in self.items[name].shape
        )

    def attribute(self, name: str) -> float | None:
        value = np.ravel(self.attrs.get(name, ""))
        return float(value[0]) if len(value) == 1 and value.dtype.kind in "fiu" else None

    def first_usable(self, alternatives: Iterable[Expression]) -> Expression | None:
        return next((each for each in alternatives if not self.lacking(each)), None)

    def fixed(self, name: str) -> Labelled:
        """A variable of the grid, at the selected time. It must be the same for all members and times."""
        if not self.is_numeric(name):
            return Labelled(np.array(self.attribute(name)), ())
        dims = self.items[name].dims
        values = np.asarray(
            self.read(name, tuple(self.selected.get(dim, slice(None)) for dim in dims) or ...), np.float64
        )
        dims = tuple(dim for dim in dims if dim not in self.selected)
        for dim in [dim for dim in dims if self.roles[dim] in ("member", "time")]:
            first, *others = np.moveaxis(values, dims.index(dim), 0)
            if not all(np.allclose(first, other, rtol=1e-6, atol=0, equal_nan=True) for other in others):
                cure = (
                    f"Analyse one time, as with --time {dim}=last."
                    if self.roles[dim] == "time"
                    else (
                        f"Put the members on one grid; or, if {dim} does not count them, say which does "
                        f"with {named('member_dim')}."
                    )
                )
                raise InputError(f"The grid moves: {name} changes along {dim}. {cure}")
            values, dims = first, tuple(other for other in dims if other != dim)
        return Labelled(np.asarray(values), dims)

    def sample(self, name: str, along: Iterable[str]) -> np.ndarray:
        """A variable along some dimensions, at the selected or first index of the others."""
        along = set(along)
        index = tuple(
            slice(None) if dim in along else self.selected.get(dim, 0) for dim in self.items[name].dims
        )
        return np.asarray(self.read(name, index or ...), np.float64)

    def evaluated(self, expression: Expression, where: str) -> Labelled:
        try:
            return evaluate(expression, self.fixed, self.sizes)
        except InputError as problem:
            raise InputError(f"{where}: {problem}") from None
