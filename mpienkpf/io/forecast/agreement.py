"""Checks that the files of one ensemble describe the same grid, variables, levels and times."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mpienkpf.geometry.bracket import storage_error
from mpienkpf.geometry.grid import Grid
from mpienkpf.io.forecast.axes import shown
from mpienkpf.io.forecast.understanding import Understanding
from mpienkpf.io.reading.items import Items, listed


def grid_difference(grid: Grid, expected: Grid) -> str:
    """A clause that says how a grid differs, or the empty string."""
    sizes, wanted = (dict(zip(g.dims, g.shape, strict=True)) for g in (grid, expected))
    if [*sizes.items()] != [*wanted.items()]:
        return f"its grid is {listed(sizes)} instead of {listed(wanted)}"
    if (grid._space.spherical, grid._metres) != (expected._space.spherical, expected._metres):
        return "its grid has other units"
    if not all(_close(a, b) for a, b in zip(grid._coords, expected._coords, strict=True)):
        return "its grid has the same size but other coordinates"
    return ""


def difference(found: Understanding, items: Items, expected: Understanding, expected_items: Items) -> str:
    """A clause that says why a file does not belong with the first one, or the empty string."""
    if clause := grid_difference(found.grid, expected.grid):
        return clause
    if odd := sorted(found.fields.keys() ^ expected.fields.keys()):
        return f"it {'has' if odd[0] in found.fields else 'lacks'} the field {odd[0]}"
    for name in expected.fields:
        sizes, wanted = items[name].sizes, expected_items[name].sizes
        sizes.pop(found.member_dim, None)
        wanted.pop(expected.member_dim, None)
        if sizes != wanted:
            return f"its {name} has the dimensions {listed(sizes)} instead of {listed(wanted)}"
        units, usual = items[name].text("units"), expected_items[name].text("units")
        if units and usual and units != usual:
            return f"its {name} is in {units} instead of {usual}"
    if found.selected != expected.selected:
        return "it has the chosen time at another index"
    axes = found.axes
    for name, axis in expected.axes.items():
        if name in axes:
            own, attrs = axes[name].values, found.attrs[name]
            if not _close(_in_units(own, attrs, expected.attrs[name]), axis.values):
                return (
                    f"its {name} is {shown(own, attrs)} instead of {shown(axis.values, expected.attrs[name])}"
                )
    return ""


def _in_units(values: np.ndarray, own: Mapping[str, Any], wanted: Mapping[str, Any]) -> np.ndarray:
    """The members of a lagged ensemble may count the same times from different starts."""
    if str(own.get("units")) == str(wanted.get("units")):
        return values
    import cftime

    try:
        dates = cftime.num2date(values, own["units"], own.get("calendar", "standard"))
        return np.asarray(cftime.date2num(dates, wanted["units"], own.get("calendar", "standard")), float)
    except (ValueError, KeyError, TypeError):
        return values


def _close(one: np.ndarray, other: np.ndarray) -> bool:
    """Equal, but for having been stored in single precision."""
    if one.shape != other.shape:
        return False
    if np.array_equal(one, other, equal_nan=True):
        return True
    one, other = np.nan_to_num(one), np.nan_to_num(other)
    slack = max(2 * storage_error(one), 2 * storage_error(other), 1e-12 * np.abs(other).max())
    return bool(np.abs(one - other).max() <= slack)
