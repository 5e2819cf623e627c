"""Checks that the files of one ensemble describe the same grid, variables, levels and times."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mpienkpf.geometry.bracket import storage_error
from mpienkpf.geometry.sites import Sites
from mpienkpf.io.forecast.axes import shown
from mpienkpf.io.forecast.composition import Understanding
from mpienkpf.io.reading.items import Items, listed


def grid_difference(sites: Sites, expected: Sites) -> str:
    """A clause that says how a grid differs, or the empty string."""
    if sites is expected:
        return ""
    sizes, wanted = (dict(zip(own.dims, own.shape, strict=True)) for own in (sites, expected))
    if [*sizes.items()] != [*wanted.items()]:
        return f"its grid is {listed(sizes)} instead of {listed(wanted)}"
    if (sites.space.spherical, sites.space.metres) != (expected.space.spherical, expected.space.metres):
        return "its grid has other units"
    if not all(close(a, b) for a, b in zip(sites.coordinates, expected.coordinates, strict=True)):
        return "its grid has the same size but other coordinates"
    ours, theirs = (_numbers_of_mapping(own) for own in (sites, expected))
    for key in (key for key in ours if key in theirs and not close(ours[key], theirs[key])):
        return f"its grid mapping has another {key}"
    return ""


def _numbers_of_mapping(sites: Sites) -> dict[str, np.ndarray]:
    attrs = sites.space.projection.attrs if sites.space.projection else {}
    arrays = {key: np.ravel(value) for key, value in attrs.items()}
    return {key: own.astype(np.float64) for key, own in arrays.items() if own.dtype.kind in "fiu"}


def difference(found: Understanding, items: Items, expected: Understanding, expected_items: Items) -> str:
    """A clause that says why a file does not belong with the first one, or the empty string."""
    if clause := grid_difference(found.schema.sets[0].sites, expected.schema.sets[0].sites):
        return clause
    if odd := sorted(_read(found) ^ _read(expected)):
        return f"it {'has' if odd[0] in _read(found) else 'lacks'} the field {odd[0]}"
    for ours, theirs in zip(found.schema.sets[1:], expected.schema.sets[1:], strict=False):
        if clause := grid_difference(ours.sites, theirs.sites):
            return clause
    for name, constant in expected.schema.constants.items():
        if name not in expected.axes and not close(found.schema.constants[name].values, constant.values):
            return f"its {name} has other values (name it in --variables if it is a parameter of the members)"
    for name in (*expected.fields, *expected.inputs):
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
            if not close(_in_units(own, attrs, expected.attrs[name]), axis.values):
                return (
                    f"its {name} is {shown(own, attrs)} instead of {shown(axis.values, expected.attrs[name])}"
                )
    return ""


def _read(understanding: Understanding) -> set[str]:
    return {*understanding.fields, *understanding.inputs, *understanding.schema.constants}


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


def close(one: np.ndarray, other: np.ndarray) -> bool:
    """Equal, but for having been stored in single precision."""
    if one.shape != other.shape:
        return False
    if np.array_equal(one, other, equal_nan=True):
        return True
    one, other = np.nan_to_num(one), np.nan_to_num(other)
    slack = max(2 * storage_error(one), 2 * storage_error(other), 1e-12 * np.abs(other).max())
    return bool(np.abs(one - other).max() <= slack)
