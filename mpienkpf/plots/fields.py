"""Reads one horizontal field of an output, no more finely than a picture can show it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import h5py
import numpy as np

from mpienkpf.errors import InputError
from mpienkpf.io.reading.coding import Coding
from mpienkpf.io.reading.items import Item
from mpienkpf.io.reading.plain_hdf5 import attributes_of
from mpienkpf.io.sweep_file import text_of
from mpienkpf.options import suggestion
from mpienkpf.plots.canvas import with_units

_MOST_POINTS = {1: 4000, 2: 600}  # along each dimension, by their number
_VALUES_AT_ONCE = 2**22


def attribute(item: Any, name: str) -> str:
    return text_of(item.attrs.get(name, ""))


def dims_of(dataset: h5py.Dataset) -> list[str]:
    scales = [dataset] if dataset.is_scale else [dim[0] for dim in dataset.dims]
    return [scale.name.rpartition("/")[2] for scale in scales]


def decoded(dataset: h5py.Dataset, index: Any = ()) -> np.ndarray:
    """Unpacked, with NaN for what is missing or infinite."""
    item = Item((), dataset.shape, dataset.dtype, attributes_of(dataset))
    values = Coding.of(item).decode(np.asarray(dataset[index])).astype(np.float64)
    return np.where(np.isfinite(values), values, np.nan)


def chosen_variable(asked: str | None, names: Sequence[str], default: str) -> str:
    if asked is not None and asked not in names:
        raise InputError(f"--variable is {asked!r}, which the file does not have. {suggestion(asked, names)}")
    return default if asked is None else asked


def _coordinate(file: h5py.File, name: str) -> h5py.Dataset | None:
    found = file.get(name)
    bare = not isinstance(found, h5py.Dataset) or attribute(found, "NAME").startswith("This is a netCDF dim")
    return None if bare else found


@dataclass(frozen=True, eq=False)
class Level:
    """A dimension that is neither horizontal nor the members': its numbers, and how each is written."""

    name: str
    values: np.ndarray
    texts: list[str]
    units: str

    @classmethod
    def of(cls, file: h5py.File, name: str, size: int) -> "Level":
        found = _coordinate(file, name)
        if found is None or found.shape != (size,):
            return cls(name, np.arange(size), list(map(str, range(size))), "")
        if found.dtype.kind not in "fiu":
            return cls(name, np.arange(size), list(map(text_of, found[()])), "")
        values, units = decoded(found), attribute(found, "units")
        if " since " in units:
            import netCDF4

            try:
                dates: Any = netCDF4.num2date(values, units, attribute(found, "calendar") or "standard")
                return cls(name, values, [date.isoformat() for date in dates], "")
            except (ValueError, AttributeError, OverflowError):
                pass  # Such as months since a date, which have no length.
        return cls(name, values, [f"{value:.7g}" for value in values], units)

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


class View:
    """One variable of a file, on every so many of its sites. ``selected`` is a place in each of ``levels``.

    ``dims`` are the horizontal dimensions; ``coordinates`` name the variables that say where the sites are.
    """

    def __init__(
        self, file: h5py.File, variable: str, member_dim: str, dims: list[str], coordinates: list[str]
    ) -> None:
        self.variable, self.dims, self._member_dim = variable, dims, member_dim
        self._ensemble = file[variable]
        self.units = attribute(self._ensemble, "units")
        self._sizes = sizes = dict(zip(dims_of(self._ensemble), self._ensemble.shape, strict=True))
        self.members = sizes[member_dim]
        self._sites = {dim: range(0, sizes[dim], -(-sizes[dim] // _MOST_POINTS[len(dims)])) for dim in dims}
        self.levels = {d: Level.of(file, d, sizes[d]) for d in sizes if d not in (member_dim, *dims)}
        self.selected = dict.fromkeys(self.levels, 0)
        self.positions, self.labels = [], []
        for dim, name in zip(dims, coordinates, strict=True):
            found = _coordinate(file, name)
            self.positions.append(
                np.array(self._sites[dim], np.float64) if found is None else self.read(found)
            )
            self.labels.append(with_units(name, "" if found is None else attribute(found, "units")))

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
