"""Where observations lie along the axes within a site: levels, times and the like."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from mpienkpf.errors import InputError
from mpienkpf.geometry.bracket import Bracket, bracket
from mpienkpf.geometry.length import Length
from mpienkpf.kernels.dispatch import compiled
from mpienkpf.kernels.functions import log
from mpienkpf.observations.status import Status, reject
from mpienkpf.options import named
from mpienkpf.state.layout import Axis
from mpienkpf.state.schema import QUANTITIES, Schema, Vertical


def level_names(schema: Schema) -> list[str]:
    """The axes, and then the true vertical coordinates, whose names start with a space."""
    return [*schema.axes, *(f" {quantity}" for quantity in QUANTITIES)]


@dataclass(frozen=True)
class Tolerance:
    """How far beyond the first or last level an observation counts as on it.

    A bare number is in the levels' own units, and in those of a field that the user has ``chosen``.
    """

    lengths: tuple[Length, ...] = ()
    chosen: Vertical | None = None

    @classmethod
    def of(cls, schema: Schema, lengths: tuple[Length, ...]) -> "Tolerance":
        axes = [axis for axis in schema.axes.values() if axis.kind == "vertical"]
        known = {each.quantity for each in schema.verticals} | {axis.quantity for axis in axes}
        for length in lengths:
            if not axes or (length.unit and known.isdisjoint(length.quantities)):
                lacks = f"no levels of a known {' or '.join(length.quantities)}" if axes else "no levels"
                raise InputError(
                    f"{named('level_tolerance')} is {length}, but the forecast has {lacks}. Drop it"
                    + (", or give a bare number in the levels' own units." if axes else ".")
                )
        return cls(lengths, schema.chosen_vertical)

    def in_quantity(self, quantity: str) -> float:
        sizes = [length.in_si for length in self.lengths if quantity in length.quantities]
        if self.chosen and self.chosen.unit and self.chosen.quantity == quantity:
            sizes.append(self._bare * self.chosen.unit)
        return max(sizes, default=0.0)

    def along(self, axis: Axis) -> float:
        if axis.kind != "vertical":
            return 0.0
        return max(self._bare, self.in_quantity(axis.quantity) / axis.scale)

    @property
    def _bare(self) -> float:
        return max((length.value for length in self.lengths if not length.unit), default=0.0)


def along_axis(axis: Axis, where: np.ndarray, tolerance: Tolerance) -> Bracket:
    """An unknown place counts as the first."""
    nodes, where = np.asarray(axis.values, np.float64), np.where(np.isfinite(where), where, axis.values[0])
    if slack := tolerance.along(axis):
        inner = np.clip(where, nodes.min(), nodes.max())
        where = np.where(np.abs(inner - where) <= slack, inner, where)
    return bracket(nodes, where)


def within_site(
    axes: Sequence[Axis], levels: Mapping[str, np.ndarray], excused: np.ndarray, tolerance: Tolerance
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Status, and the indices (C order) and weights, (n, m), of linear interpolation along the axes.

    ``excused`` rows need no place, and may lie beyond the ends, except in time.
    """
    count = len(excused)
    status, columns, weights = np.zeros(count, np.int8), np.zeros((count, 1), np.int64), np.ones((count, 1))
    for axis in axes:
        size, where = len(axis.values), levels.get(axis.name, np.full(count, np.nan))
        reject(status, ~np.isfinite(where) & ~excused & (size > 1), Status.BAD_POSITION)
        found = along_axis(axis, where, tolerance)
        if axis.kind == "time":
            reject(status, ~found.inside, Status.OUTSIDE_TIME)
        else:
            reject(status, ~found.inside & ~excused, Status.OUTSIDE_LEVELS)
        if size > 1:
            share = found.share[:, None]
            columns = np.hstack(
                [columns * size + found.lower[:, None], columns * size + found.upper[:, None]]
            )
            weights = np.hstack([weights * (1 - share), weights * share])
    return status, columns, weights


def among_levels(profiles: np.ndarray, where: np.ndarray, slack: float, logarithmic: bool) -> Bracket:
    """Brackets (n, member) in each member's own profile, (n, level, member) with two levels or more.

    Up to ``slack`` beyond an end counts as on it. A profile may end in NaN, and have empty layers.
    """
    # Filler below the sea floor may make a second crossing, which is wider than the true one.
    lower, between = compiled("cells").find_levels(
        np.ascontiguousarray(profiles), np.ascontiguousarray(where)
    )
    where = where[:, None]
    first, second = on_levels(profiles, lower), on_levels(profiles, lower + between)
    with np.errstate(all="ignore"):
        share = (
            log(where / first) / log(second / first) if logarithmic else (where - first) / (second - first)
        )
    # Single precision leaves about 1e-7 of a level's value in doubt.
    inside = between | (np.abs(first - where) <= slack + 2e-7 * np.abs(where))
    return Bracket(lower, lower + between, np.where(between, share, 0.0), inside)


def on_levels(profiles: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """(n, member), from profiles (n, level, member) and a level for each member or for all, (n, 1)."""
    return np.take_along_axis(profiles, levels[:, None], axis=1)[:, 0]
