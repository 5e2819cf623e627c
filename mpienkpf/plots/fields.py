"""Reads one horizontal field of an output, no more finely than a picture can show it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import h5py
import numpy as np

from mpienkpf.errors import InputError
from mpienkpf.io.sweep_file import text_of
from mpienkpf.options import suggestion
from mpienkpf.plots.canvas import with_units
from mpienkpf.plots.sites import Placement
from mpienkpf.plots.stored import attribute, coordinate, dates, decoded, dims_of, number

_MOST_POINTS = {1: 4000, 2: 600, 3: 200}  # along each dimension, by their number
_VALUES_AT_ONCE = 2**22


def chosen_variable(asked: str | None, names: Sequence[str], default: str) -> str:
    if asked is not None and asked not in names:
        raise InputError(f"--variable is {asked!r}, which the file does not have. {suggestion(asked, names)}")
    return default if asked is None else asked


@dataclass(frozen=True, eq=False)
class Level:
    """A dimension that is neither horizontal nor the members': its numbers, and how each is written."""

    name: str
    values: np.ndarray
    texts: list[str]
    units: str

    @classmethod
    def of(cls, file: h5py.File, name: str, size: int) -> "Level":
        found = coordinate(file, name)
        if found is None or found.shape != (size,):
            return cls(name, np.arange(size), list(map(str, range(size))), "")
        if found.dtype.kind not in "fiu":
            return cls(name, np.arange(size), list(map(text_of, found[()])), "")
        values, units = decoded(found), attribute(found, "units")
        digits = 7 if found.dtype.itemsize < 8 else 10
        if texts := dates(found, values):
            return cls(name, values, texts, "")
        return cls(name, values, [f"{value:.{digits}g}" for value in values], "" if units == "1" else units)

    def find(self, asked: str) -> int:
        """By its number, its text, or the start of one date."""
        try:
            hits = np.flatnonzero(np.isclose(self.values, float(asked), rtol=1e-6, atol=0)).tolist()
        except ValueError:
            hits = []
        hits = hits or [place for place, text in enumerate(self.texts) if text == asked]
        starts = [p for p, text in enumerate(self.texts) if text.startswith(asked.replace(" ", "T"))]
        if not hits and len(starts) == 1 and "-" in asked[1:]:
            return starts[0]
        if not hits:
            listed = self.texts if len(self.texts) <= 24 else [*self.texts[:12], "...", *self.texts[-12:]]
            raise InputError(
                f"--select: {self.name} has no single value {asked}. It has: {', '.join(listed)}."
            )
        return hits[0]

    def nearest(self, positions: np.ndarray) -> np.ndarray:
        order = np.argsort(self.values)
        return order[np.searchsorted((self.values[order][1:] + self.values[order][:-1]) / 2, positions)]

    def caption(self, place: int) -> str:
        return f"{self.name} = {self.texts[place]} {self.units}".rstrip()


@dataclass(frozen=True, eq=False)
class Change:
    """What an analysis did. ``forecast`` is the mean, and ``spread`` the analysis's, if the file has it."""

    forecast: np.ndarray
    forecast_spread: np.ndarray
    increment: np.ndarray
    spread: np.ndarray | None


class View:
    """One variable, on every so many of its sites. ``selected`` is a place in each of ``levels``."""

    def __init__(self, file: h5py.File, variable: str, member_dim: str, placement: Placement) -> None:
        self.variable, self.placement, self._member_dim = variable, placement, member_dim
        self.dims = dims = placement.dims
        # A file of diagnostics has the sites alone.
        self._ensemble = file[variable] if variable in file else file[f"diagnostics/gamma{placement.suffix}"]
        self.units = attribute(self._ensemble, "units") if variable in file else ""
        self._sizes = sizes = dict(zip(dims_of(self._ensemble), self._ensemble.shape, strict=True))
        self.members = sizes.get(member_dim, 0)
        # Scattered sites are in no order that a stride could thin evenly.
        most = sizes[dims[0]] if placement.is_scattered else _MOST_POINTS[len(dims)]
        self._sites = {dim: range(0, sizes[dim], -(-sizes[dim] // most)) for dim in dims}
        self.levels = {d: Level.of(file, d, sizes[d]) for d in sizes if d not in (member_dim, *dims)}
        self.selected = dict.fromkeys(self.levels, 0)
        self.positions, self.labels = [], []
        for axis, (name, found) in enumerate(zip(placement.names, placement.coordinates, strict=True)):
            self.positions.append(
                np.array(self._sites[dims[axis]], np.float64) if found is None else self.read(found)
            )
            own = coordinate(file, name)
            self.labels.append(with_units(name, "" if own is None else attribute(own, "units")))

    def select(self, asked: Mapping[str, str]) -> None:
        for dim, value in asked.items():
            if dim not in self.levels:
                hint = suggestion(dim, self.levels) if self.levels else "It has none. Drop --select."
                raise InputError(
                    f"--select: {dim} is not a level or time dimension of {self.variable}. {hint}"
                )
            self.selected[dim] = self.levels[dim].find(value)

    @property
    def caption(self) -> str:
        return ", ".join([self.variable, *(self.levels[d].caption(at) for d, at in self.selected.items())])

    @property
    def thinning(self) -> str:
        steps = [sites.step for sites in self._sites.values()]
        return f"one site in {' x '.join(map(str, steps))} is shown" if max(steps) > 1 else ""

    def read(self, dataset: h5py.Dataset, **part: range) -> np.ndarray:
        """(*horizontal dimensions, [member]), of those that the dataset has."""
        ranges = self._sites | {self._member_dim: range(self.members)} | part
        index = self.selected | {dim: slice(run.start, run.stop, run.step) for dim, run in ranges.items()}
        dims = dims_of(dataset)
        kept = [dim for dim in dims if dim in ranges]
        values = decoded(dataset, tuple(index[dim] for dim in dims))
        return values.transpose([kept.index(dim) for dim in ranges if dim in kept])

    def some_members(self, count: int) -> np.ndarray:
        return self.read(self._ensemble, **{self._member_dim: range(min(count, self.members))})

    def change(self) -> Change:
        """In the output of an analysis."""
        diagnostics = self._ensemble.file["diagnostics"]
        forecast, forecast_spread = (
            self.read(diagnostics[group][self.variable]) for group in ("forecast_mean", "forecast_spread")
        )
        mean, spread = self.moments()
        if number(self._ensemble.file, "increments", 0):
            return Change(forecast, forecast_spread, np.where(np.isnan(forecast), np.nan, mean), None)
        increment = mean - forecast
        # The stored mean is rounded to the state's type, and that rounding is no increment.
        increment[np.abs(increment) <= np.finfo(self._ensemble.dtype).eps * np.abs(forecast)] = 0
        spread[np.isnan(forecast)] = np.nan  # A masked cell keeps the model's own value.
        return Change(forecast, forecast_spread, increment, spread)

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """The ensemble's mean and spread, from a few rows at a time."""
        rows = self._sites[self.dims[0]]
        band = max(
            1, _VALUES_AT_ONCE * len(rows) // (self.members * math.prod(map(len, self._sites.values())))
        )
        means, spreads = [], []
        for first in range(0, len(rows), band):
            values = self.read(self._ensemble, **{self.dims[0]: rows[first : first + band]})
            means.append(values.mean(-1))
            spreads.append(values.std(-1, ddof=1))
        return np.concatenate(means), np.concatenate(spreads)
