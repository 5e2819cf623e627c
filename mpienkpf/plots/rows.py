"""The observations in an analysis's output, read a stretch at a time, and those that belong on one map."""

import shlex
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass

import h5py
import numpy as np

from mpienkpf.observations.status import Status
from mpienkpf.plots.fields import View
from mpienkpf.plots.stored import attribute, decoded

_ROWS_AT_ONCE = 2**18
_MOST_OBSERVATIONS = 20_000


def batches(table: h5py.Group) -> Iterator[tuple[slice, list[str], np.ndarray]]:
    """Stretches of the table's rows, with the names of their variables, and each row's place among those."""
    count, width = table["variable"].shape
    for first in range(0, count, _ROWS_AT_ONCE):
        part = slice(first, first + _ROWS_AT_ONCE)
        names, which = np.unique(table["variable"][part].view(f"S{width}")[:, 0], return_inverse=True)
        yield part, [name.decode(errors="replace") for name in names], which


def _rows_of(table: h5py.Group, name: str) -> Iterator[tuple[slice, np.ndarray]]:
    return ((part, which == names.index(name)) for part, names, which in batches(table) if name in names)


def used_counts(table: h5py.Group) -> Counter[str]:
    """Of every name in the table, even if it is 0."""
    counts = Counter[str]()
    for part, names, which in batches(table):
        used = np.bincount(which[table["status"][part] == Status.USED], minlength=len(names))
        counts.update(dict(zip(names, used.tolist(), strict=True)))
    return counts


def counted_as(table: h5py.Group) -> dict[str, str]:
    """The analysed variable of each derived quantity that has one."""
    pairs = (entry.partition("=") for entry in shlex.split(attribute(table, "derived")))
    return {name: variable for name, _, variable in pairs if variable}


def units_of(table: h5py.Group, name: str) -> str:
    """Of the observations of this name, in the space in which they were compared. Empty if unknown."""
    derived, units = (shlex.split(attribute(table, key)) for key in ("derived", "derived_units"))
    known = {entry.partition("=")[0]: own for entry, own in zip(derived, units, strict=False)}
    group = table.file["diagnostics"]
    known |= zip(*(shlex.split(attribute(group, key)) for key in ("variables", "units")), strict=True)
    means = group.get("forecast_mean", ())
    own = attribute(means[name], "units") if name in list(means) else known.get(name, "")
    return " of ".join(filter(None, [_transform_of(table, name), "" if own == "1" else own]))


def _transform_of(table: h5py.Group, name: str) -> str:
    """The function, such as log, in whose space these observations were compared. Empty for none."""
    pairs = (entry.rpartition("=") for entry in attribute(table.file, "obs_transform").split())
    return next((kind.partition(":")[0] for own, _, kind in pairs if own == name), "")


def _levels_of(view: View, table: h5py.Group, part: slice) -> dict[str, np.ndarray]:
    """The nearest place in each further dimension, or -1 for a row that does not say."""
    places = {}
    for dim, level in view.levels.items():
        if dim in table:
            at = table[dim][part]
            found = table["nearest_level"][part] if "nearest_level" in table else -1
            places[dim] = np.where(np.isnan(at), np.minimum(found, len(level.values) - 1), level.nearest(at))
    return places


def prefer_observed_levels(view: View, table: h5py.Group, name: str, fixed: Collection[str]) -> None:
    """Where the user has not chosen, take the level and time with the most observations of this name."""
    counts: Counter[tuple[tuple[str, int], ...]] = Counter()
    for part, good in _rows_of(table, name):
        places = _levels_of(view, table, part)
        good &= table["status"][part] == Status.USED
        for dim in places.keys() & fixed:
            good &= places.pop(dim) == view.selected[dim]
        if places:
            found, times = np.unique(np.column_stack(list(places.values()))[good], axis=0, return_counts=True)
            for row, count in zip(found.clip(0).tolist(), times.tolist(), strict=True):
                counts[tuple(zip(places, row, strict=True))] += count
    for best, _ in counts.most_common(1):
        view.selected.update(best)


@dataclass(frozen=True, eq=False)
class Sample:
    """Some of the observations of one quantity at a view's level. ``counts`` says how many there are."""

    name: str
    units: str
    columns: dict[str, np.ndarray]
    places: list[np.ndarray]
    counts: Counter[int]

    @classmethod
    def of(cls, table: h5py.Group, name: str, view: View) -> "Sample":
        numbers, counts = [np.zeros(0, np.int64)], Counter[int]()
        for part, here in _rows_of(table, name):
            for dim, level in _levels_of(view, table, part).items():
                here &= (level == view.selected[dim]) | (level < 0)
            numbers.append(part.start + np.flatnonzero(here))
            counts.update(table["status"][part][here].tolist())
        rows = np.concatenate(numbers)
        if len(rows) > _MOST_OBSERVATIONS:  # At random: a stride would make stripes of a regular network.
            rows = np.sort(np.random.default_rng(0).choice(rows, _MOST_OBSERVATIONS, replace=False))
        columns = {key: _take(table[key], rows) for key in ("status", "value", "error", "forecast_mean")}
        places = [_take(table[key], rows) if key in table else rows * np.nan for key in view.placement.names]
        kind = _transform_of(table, name)
        return cls(
            f"{kind}({name})" if kind else name,
            "" if kind else units_of(table, name),
            columns,
            places,
            counts,
        )

    def kinds(self) -> Iterator[tuple[str, str, np.ndarray]]:
        """For each kind of observation that there is: its name, its label, and which rows are of it."""
        status = self.columns["status"]
        used, held = self.counts[Status.USED], self.counts[Status.HELD_OUT]
        for kind, count, which in (
            ("used", used, status == Status.USED),
            ("held out", held, status == Status.HELD_OUT),
            ("not used", self.counts.total() - used - held, ~np.isin(status, (Status.USED, Status.HELD_OUT))),
        ):
            if count:
                yield kind, f"{count:,} {kind}", which


def _take(column: h5py.Dataset, rows: np.ndarray) -> np.ndarray:
    parts = [np.zeros(0)]
    for batch in np.unique(rows // _ROWS_AT_ONCE):
        first = batch * _ROWS_AT_ONCE
        wanted = rows[(rows >= first) & (rows < first + _ROWS_AT_ONCE)] - first
        parts.append(decoded(column, slice(first, first + _ROWS_AT_ONCE))[wanted])
    return np.concatenate(parts)
