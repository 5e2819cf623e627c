"""Where observations lie along the axes within a site: levels, times and the like."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from mpienkpf.errors import InputError
from mpienkpf.geometry.bracket import Bracket, bracket
from mpienkpf.geometry.length import Length
from mpienkpf.observations.status import Status, reject
from mpienkpf.options import named
from mpienkpf.state.layout import Axis
from mpienkpf.state.schema import QUANTITIES, Schema


def level_names(schema: Schema) -> list[str]:
    """The axes, and then the true vertical coordinates, whose names start with a space."""
    return [*schema.axes, *(f" {quantity}" for quantity in QUANTITIES)]


@dataclass(frozen=True)
class Tolerance:
    """How far beyond the first or last level an observation counts as on it."""

    lengths: tuple[Length, ...] = ()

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
        return cls(lengths)

    def in_quantity(self, quantity: str) -> float:
        return max((length.in_si for length in self.lengths if quantity in length.quantities), default=0.0)

    def along(self, axis: Axis) -> float:
        bare = max((length.value for length in self.lengths if not length.unit), default=0.0)
        return max(bare, self.in_quantity(axis.quantity) / axis.scale) if axis.kind == "vertical" else 0.0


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


def among_levels(profiles: np.ndarray, where: np.ndarray, slack: np.ndarray) -> Bracket:
    """Brackets (n, member) in each member's own profile, (n, level, member), which may end in NaN.

    Up to ``slack`` beyond an end counts as on it. All are linear in whatever the profiles hold.
    """
    gap = profiles - where[:, None, None]
    distance = np.where(np.isnan(gap), np.inf, np.abs(gap))
    nearest = distance.argmin(axis=1)[:, None]

    def at(levels: np.ndarray) -> np.ndarray:
        return np.take_along_axis(gap, levels, axis=1)

    here, other = at(nearest), nearest
    for step in (-1, 1):
        beside = np.clip(nearest + step, 0, gap.shape[1] - 1)
        other = np.where(here * at(beside) < 0, beside, other)
    with np.errstate(invalid="ignore", divide="ignore"):
        share = np.where(other == nearest, 0.0, here / (here - at(other)))
    # Single precision leaves about 1e-7 of a level's value in doubt.
    inside = (other != nearest) | (np.abs(here) <= (slack + 2e-7 * np.abs(where))[:, None, None])
    return Bracket(nearest[:, 0], other[:, 0], share[:, 0], inside[:, 0])
