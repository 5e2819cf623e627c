"""The dimensions beside the grid and the members: levels and times, and the choice of one time."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mpienkpf.errors import InputError
from mpienkpf.geometry.bracket import storage_error
from mpienkpf.io.forecast.catalogue import Catalogue
from mpienkpf.io.forecast.roles import Role, coordinate_of, has_dates, is_pressure, role
from mpienkpf.io.forecast.vertical import quantity_of
from mpienkpf.io.reading.items import Items, Read
from mpienkpf.options import named, suggestion
from mpienkpf.state.layout import Axis

_SHOWN = 6


class Axes:
    """Makes the axes of a data set's variables. ``dims`` are those of the state.

    ``nominal`` has the axes whose values are not true levels, whatever their units.
    """

    def __init__(self, catalogue: Catalogue, chosen: Sequence[str], dims: Sequence[str]) -> None:
        self._catalogue, self._chosen, self._scalars = catalogue, chosen, []
        self.attrs: dict[str, Mapping[str, Any]] = {}
        self.nominal: set[str] = set()
        for kind, name in scalar_coordinates(catalogue.own_items).items():
            values, own = coordinate_values(name, catalogue.items, catalogue.read)
            if np.isfinite(values[0]) and all(catalogue.roles[dim] != kind for dim in dims):
                self.attrs[name] = own
                self._scalars.append(self._made(name, values, kind))

    def of(self, dims: Sequence[str], has_sites: bool) -> tuple[Axis, ...]:
        """Of several that look vertical, the one that the user named is, or else the longest."""
        axes, described = [self.axis(dim) for dim in dims], self._catalogue.description.describes_levels
        vertical = [axis for axis in axes if axis.kind == "vertical"]
        vertical.sort(
            key=lambda axis: (axis.name not in self._chosen, not described(axis.name), -len(axis.values))
        )
        own = [
            dataclasses.replace(axis, kind="other") if axis in vertical[has_sites:] else axis for axis in axes
        ]
        return (*own, *(axis for axis in self._scalars if has_sites or axis.kind == "time"))

    def axis(self, dim: str, strict: bool = True) -> Axis:
        catalogue = self._catalogue
        values, self.attrs[dim] = axis_values(dim, catalogue.sizes[dim], catalogue.items, catalogue.read)
        values = values[[catalogue.selected[dim]]] if dim in catalogue.selected else values
        if not np.isfinite(values).all() or len(np.unique(values)) < len(values):
            if strict and not catalogue.items[dim].text("formula_terms"):
                raise InputError(
                    f"The coordinate {dim} has missing or repeated values. Mend it, or leave out the "
                    f"variables that have it with {named('variables')}."
                )
            values = np.arange(float(len(values)))
        return self._made(dim, values, catalogue.roles[dim])

    def _made(self, name: str, values: np.ndarray, kind: Role) -> Axis:
        item = self._catalogue.items.get(name)
        if kind == "vertical" and item is not None and len(item.dims) < 2 and name not in self.nominal:
            return Axis(name, values, kind, *quantity_of(name, item))
        return Axis(name, values, kind if kind == "vertical" or kind == "time" else "other")


def coordinate_values(name: str, items: Items, read: Read) -> tuple[np.ndarray, dict[str, Any]]:
    """A coordinate as numbers, with its attributes. NumPy's dates and durations become seconds."""
    values, attrs = np.atleast_1d(read(name, ...)), dict(items[name].attrs)
    if values.dtype.kind == "M":
        values = values - np.datetime64("1970-01-01")
        attrs |= {"units": "seconds since 1970-01-01", "calendar": "proleptic_gregorian"}
    elif values.dtype.kind == "m":
        attrs["units"] = "seconds"
    return (values / np.timedelta64(1, "s") if values.dtype.kind == "m" else values.astype(np.float64)), attrs


def axis_values(dim: str, size: int, items: Items, read: Read) -> tuple[np.ndarray, dict[str, Any]]:
    """A dimension with no numbers of its own counts 0, 1, 2..."""
    item = coordinate_of(dim, items)
    if item is None or item.dtype.kind not in "fiumM":
        return np.arange(size, dtype=np.float64), {}
    values, attrs = coordinate_values(dim, items, read)
    return (np.arange(size, dtype=np.float64), {}) if np.isnan(values).all() else (values, attrs)


def scalar_coordinates(items: Items) -> dict[Role, str]:
    """The one time at which a data set is valid, and its one pressure level, where it states them."""
    scalars = {name: item for name, item in items.items() if not item.dims and item.dtype.kind in "fiuM"}
    times = [name for name, item in scalars.items() if has_dates(item)]
    valid = [name for name in times if scalars[name].text("standard_name") == "time"] or [
        name
        for name in times
        if name.lower() in ("time", "valid_time") and not items[name].text("standard_name")
    ]
    levels = [name for name, item in scalars.items() if is_pressure(item) and item.text("positive")]
    found: dict[Role, list[str]] = {"time": valid, "vertical": levels}
    return {kind: names[0] for kind, names in found.items() if len(names) == 1}


def select_times(
    asked: Sequence[str], sizes: Mapping[str, int], roles: Mapping[str, Role], items: Items, read: Read
) -> dict[str, int]:
    """The index that each ``[DIM=]WHEN`` picks. ``sizes`` holds the dimensions that may be picked from."""
    selected: dict[str, int] = {}
    for entry in asked:
        dim, _, when = (part.strip() for part in entry.rpartition("="))
        if not dim:
            times = [name for name in sizes if roles[name] == "time"]
            times = [name for name in times if sizes[name] > 1] or times
            if len(times) != 1:
                raise InputError(
                    f"{named('time')} needs one time dimension, and the state has "
                    f"{' and '.join(times) or 'none'}. "
                    + (f"Give DIM={when} with DIM among: {', '.join(sizes)}." if sizes else "Drop it.")
                )
            dim = times[0]
        if dim not in sizes:
            cure = suggestion(dim, sizes) if sizes else "Drop it."
            raise InputError(f"{named('time')} names {dim}, which is no time or level of the state. {cure}")
        if dim in selected:
            raise InputError(f"{named('time')} picks from {dim} twice. Give one.")
        selected[dim] = _index(dim, when, sizes[dim], items, read)
    return selected


def _index(dim: str, when: str, size: int, items: Items, read: Read) -> int:
    if when.lower() in ("first", "last"):
        return 0 if when.lower() == "first" else size - 1
    values, attrs = axis_values(dim, size, items, read)
    dated = [name for name, item in items.items() if item.dims == (dim,) and has_dates(item)]
    dated.sort(key=lambda name: (items[name].text("standard_name") != "time", role(name, None) != "time"))
    try:
        wanted, slack = float(when), 0.0
    except ValueError:
        values, attrs = coordinate_values(dated[0], items, read) if dated else (values, attrs)
        wanted, slack = _date_as_number(when, attrs)
    gaps = np.abs(values - wanted)
    if not gaps.min() <= max(slack, storage_error(values), 1e-12 * np.abs(values).max()):
        raise InputError(
            f"{named('time')} is {when}, but {dim} holds {shown(values, attrs)}. "
            "Give one of those, first or last."
        )
    return int(gaps.argmin())


def _date_as_number(when: str, attrs: Mapping[str, Any]) -> tuple[float, float]:
    """An ISO date in a coordinate's units, and half a second in those units. NaN if either is no date."""
    import cftime

    calendar = attrs.get("calendar", "standard")
    try:
        dates = cftime.num2date([0, 0.5], f"seconds since {when}", calendar)
        number, later = cftime.date2num(dates, attrs["units"], calendar)
    except (ValueError, TypeError, KeyError):
        return np.nan, 0.0
    return float(number), float(later - number)


def _short(value: float) -> float:
    """Without the digits that single precision adds to a fraction."""
    return float(str(np.float32(value))) if value % 1 and float(np.float32(value)) == value else value


def shown(values: np.ndarray, attrs: Mapping[str, Any]) -> str:
    """A coordinate's values for a message, as dates if they are."""
    import cftime

    few = values if len(values) <= _SHOWN else values[[0, 1, -1]]
    try:
        dates = cftime.num2date(few, attrs["units"], attrs.get("calendar", "standard"))
        words = [date.isoformat() for date in dates]
    except (ValueError, TypeError, KeyError, AttributeError, OverflowError):
        words = [f"{_short(value):.10g}" for value in few]
    return ", ".join(words if len(values) <= _SHOWN else [*words[:2], "...", words[2]])
