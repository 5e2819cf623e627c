"""What a dimension or a coordinate stands for, judged by its CF attributes and else by its name."""

import re
from typing import Literal

import numpy as np

from mpienkpf.io.reading.items import Item, Items

Role = Literal["member", "time", "vertical", "y", "x", ""]

_POINT = r"(_?(stag|rho|psi|[tuvwcfghq]))?"
_NAMES: dict[Role, str] = {
    "member": r"number|n?_?(ens|ensemble)?_?(members?|mem)|n?_?ens(emble)?|reali[sz]ations?",
    "time": r"(.*_)?times?(_.*|\d+)?|t|nt|step|lead(time)?|forecast_period|date",
    "vertical": r"[ni]?(z|k|lev(el)?s?|layers?)(_.*|\d+|[tuvwlih])?|[pm]lev.*|isobaric.*|p(res(sure)?)?(_.*)?"
    r"|(depth|height|altitude|sigma|hybrid|model_level|bottom_top|soil_layers).*|s_(rho|w)|p(full|half)",
    "y": rf"([nsr]?(y|j|lat|latitude)|south_north|eta|northing|rows?|grid_y|grid_latitude){_POINT}",
    "x": rf"([nsr]?(x|i|lon|longitude)|west_east|xi|easting|cols?|grid_x|grid_longitude){_POINT}|sites?",
}
_STANDARD_NAMES: dict[Role, str] = {
    "member": r"realization",
    "time": r"time|forecast_period|forecast_reference_time",
    "vertical": r"air_pressure|sea_water_pressure|height|depth|altitude|model_level_number"
    r"|(atmosphere|ocean)_.*_coordinate.*",
    "y": r"(grid_)?latitude|projection_y_coordinate",
    "x": r"(grid_)?longitude|projection_x_coordinate",
}
_AXES: dict[str, Role] = {"E": "member", "T": "time", "Z": "vertical", "Y": "y", "X": "x"}
_DEGREES = {
    "latitude": (r"degrees?_?n(orth)?", r"(.*_)?[cxtusr]?lat(itude)?s?(_.*)?|geolat.*"),
    "longitude": (r"degrees?_?e(ast)?", r"(.*_)?[cxtusr]?lon(g|gitude)?s?(_.*)?|geolon.*"),
}
_LENGTHS = {"m": r"m|met(er|re)s?", "km": r"km|kilomet(er|re)s?"}
# The attributes by which one variable names others that describe it.
REFERENCES: tuple[str, ...] = ("coordinates", "bounds", "climatology", "grid_mapping", "cell_measures")
REFERENCES += tuple(f"{part}_coordinates" for part in ("node", "edge", "face"))
REFERENCES += tuple(
    f"{part}_{other}_connectivity" for part in ("edge", "face") for other in ("node", "edge", "face")
)


def role(name: str, coordinate: Item | None) -> Role:
    if coordinate is not None:
        if found := _AXES.get(coordinate.text("axis").upper()):
            return found
        if found := _match(_STANDARD_NAMES, coordinate.text("standard_name")):
            return found
        if has_dates(coordinate) or coordinate.dtype.kind == "m":
            return "time"
        if coordinate.text("positive") or is_pressure(coordinate):
            return "vertical"
        if kind := geographic(name, coordinate):
            return "y" if kind == "latitude" else "x"
    return _match(_NAMES, name)


def roles_of(items: Items) -> dict[str, Role]:
    """The role of every dimension."""
    dims = dict.fromkeys(dim for item in items.values() for dim in item.dims)
    return {dim: role(dim, coordinate_of(dim, items)) for dim in dims}


def coordinate_of(dim: str, items: Items) -> Item | None:
    item = items.get(dim)
    return item if item is not None and item.dims == (dim,) else None


def geographic(name: str, item: Item) -> str:
    """ "latitude" or "longitude" if the variable holds such angles, on a rotated sphere too."""
    units, standard = item.text("units").lower(), item.text("standard_name").removeprefix("grid_")
    if item.dtype.kind not in "fiu":
        return ""
    for kind, (own_units, _) in _DEGREES.items():
        if standard == kind or re.fullmatch(own_units, units):
            return kind
    if not units or units.startswith(("deg", "rad")):
        return next((kind for kind, (_, names) in _DEGREES.items() if re.fullmatch(names, name.lower())), "")
    return ""


def in_degrees_from(item: Item, values: np.ndarray) -> np.ndarray:
    return np.degrees(values) if item.text("units").lower().startswith("rad") else values


def has_dates(item: Item) -> bool:
    return item.dtype.kind == "M" or " since " in item.text("units").lower()


def is_pressure(item: Item) -> bool:
    return bool(re.fullmatch(r"[hk]?pa|mb|[md]?bar|millibars?", item.text("units").lower()))


def length_unit(item: Item | None) -> str | None:
    units = item.text("units").lower() if item else ""
    return next((unit for unit, spellings in _LENGTHS.items() if re.fullmatch(spellings, units)), None)


def auxiliaries(items: Items, keys: tuple[str, ...] = REFERENCES) -> set[str]:
    """The variables that others name as their coordinates, bounds, cell areas or projection."""
    return {word.rstrip(":") for item in items.values() for key in keys for word in item.text(key).split()}


def _match(patterns: dict[Role, str], word: str) -> Role:
    return next((found for found, pattern in patterns.items() if re.fullmatch(pattern, word.lower())), "")
