"""Splits a site's columns into layers, each analysed as a site of its own."""

from dataclasses import dataclass

import numpy as np

from mpienkpf.errors import InputError
from mpienkpf.geometry.runs import changes, starts
from mpienkpf.options import named
from mpienkpf.state.layout import Layout


@dataclass(frozen=True, eq=False)
class Layers:
    """Layer l has the groups from first_group[l], and group g the ``columns`` from first_column[g].

    A layer's columns share a resampling index, and a group's share a taper too. ``variable`` is -1 for a
    layer that is not confined to one. ``of_column`` gives each column's layer.
    """

    height: np.ndarray
    variable: np.ndarray
    first_group: np.ndarray
    group_variable: np.ndarray
    first_column: np.ndarray
    columns: np.ndarray
    of_column: np.ndarray

    @classmethod
    def of(cls, height: np.ndarray, variable: np.ndarray, *, grouped: bool, apart: bool) -> "Layers":
        """From each column's height and variable. Each variable has its own group, or if ``apart`` layer."""
        in_group = variable if grouped or apart else np.zeros_like(variable)
        in_layer = variable if apart else np.full_like(variable, -1)
        columns = np.lexsort((in_group, height))
        new_layer = changes(height[columns], in_layer[columns])
        new_group = new_layer | changes(in_group[columns])
        of_column = np.empty_like(columns)
        of_column[columns] = np.cumsum(new_layer) - 1
        return cls(
            height[columns][new_layer],
            in_layer[columns][new_layer],
            starts(new_layer[new_group]),
            in_group[columns][new_group],
            starts(new_group),
            columns,
            of_column,
        )

    @classmethod
    def single(cls) -> "Layers":
        return cls.of(np.zeros(1), np.zeros(1, np.int64), grouped=False, apart=True)


@dataclass(frozen=True)
class Heights:
    """The coordinate in which vertical distances are measured. ``surface`` is where flat variables lie."""

    axis: str
    logarithmic: bool
    surface: float

    @classmethod
    def of(cls, layout: Layout, logarithmic: bool) -> "Heights":
        axes = [variable.vertical for variable in layout.variables if variable.vertical is not None]
        if not axes:
            raise InputError(f"The forecast has no vertical dimension. Drop {named('vertical_radius')}.")
        levels = np.concatenate([axis.values for axis in axes]).astype(np.float64)
        if logarithmic and levels.min() <= 0:
            raise InputError(
                f"{named('log_pressure')} needs positive levels, but {axes[0].name} reaches "
                f"{levels.min():g}. Drop it."
            )
        nearest = levels.max() if logarithmic else levels[np.abs(levels).argmin()]
        return cls(axes[0].name, logarithmic, float(nearest if layout.surface is None else layout.surface))

    def at(self, levels: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return np.log(levels, dtype=np.float64) if self.logarithmic else np.asarray(levels, np.float64)

    def of_columns(self, layout: Layout) -> np.ndarray:
        parts = []
        for variable in layout.variables:
            levels = np.full(variable.shape, self.surface)
            if (vertical := variable.vertical) is not None:
                np.moveaxis(levels, variable.axes.index(vertical), -1)[...] = vertical.values
            parts.append(levels.ravel())
        return self.at(np.concatenate(parts))
