"""Splits a site's columns into layers, each analysed as a site of its own."""

from dataclasses import dataclass

import numpy as np

from mpienkpf.geometry.runs import changes, starts


@dataclass(frozen=True, eq=False)
class Layers:
    """Layer l has the groups from first_group[l], and group g the ``columns`` from first_column[g].

    A layer's columns share a resampling index, and a group's share a taper too. ``variable`` is -1 for a
    layer that is not confined to one. ``of_column`` gives each column's layer, and
    ``variable_of`` its variable.
    """

    height: np.ndarray
    variable: np.ndarray
    first_group: np.ndarray
    group_variable: np.ndarray
    first_column: np.ndarray
    columns: np.ndarray
    of_column: np.ndarray
    variable_of: np.ndarray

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
            variable,
        )

    @classmethod
    def single(cls) -> "Layers":
        return cls.of(np.zeros(1), np.zeros(1, np.int64), grouped=False, apart=True)
