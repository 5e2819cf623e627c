"""What the observable quantities stand for: their units, standard names, and the periods that they cover."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mpienkpf.io.forecast.axes import coordinate_values
from mpienkpf.io.forecast.catalogue import Catalogue
from mpienkpf.io.reading.conversion import is_vague
from mpienkpf.state.expressions import Expression
from mpienkpf.state.schema import Schema

# CF's canonical units, by patterns of standard names.
_CANONICAL = {
    r".*_temperature(_2m)?": "K",
    r".*_wind(_10m)?|wind_speed|.*_velocity|sea_(water|ice)_speed": "m s-1",
    r"(.*_)?air_pressure(_at_.*)?": "Pa",
    r"specific_humidity|humidity_mixing_ratio|relative_humidity|.*_area_fraction": "1",
    r".*_height(_above_.*)?|.*_thickness|.*_depth|altitude": "m",
    r"geopotential": "m2 s-2",
    r"sea_water_(practical_)?salinity|sea_surface_salinity": "1e-3",
    r"water_volume_transport_in_river_channel": "m3 s-1",
}
# Functions whose result has the units of those operands, if these agree.
_KEEPING = dict.fromkeys(("at", "slice", "mean", "sum", "cumsum", "abs", "negative"), slice(0, 1))
_KEEPING |= dict.fromkeys(("east_of_normal", "north_of_normal", "fill"), slice(0, 1))
_KEEPING |= dict.fromkeys(("hypot", "min", "max", "east", "north", "+"), slice(0, 2)) | {"where": slice(1, 3)}


@dataclass(frozen=True)
class Meaning:
    """``periods``: the time axes over whose bounds it is a sum, a mean or the like."""

    units: str = ""
    standard_name: str = ""
    periods: tuple[str, ...] = ()


def carriers(expression: Expression) -> list[str]:
    """The variables whose units an expression has. None if it is other arithmetic."""
    if expression.head not in _KEEPING:
        return [expression.name] if expression.name else []
    operands = expression.operands[_KEEPING[expression.head]]
    # A limit or a stand-in keeps the units, but an added number may well change them.
    found = [carriers(each) for each in operands if each.head != "number" or expression.head == "+"]
    return [name for names in found for name in names] if all(found) else []


def find_meanings(
    catalogue: Catalogue, schema: Schema, aliases: Mapping[str, str], asked: Collection[str]
) -> dict[str, Meaning]:
    """Where the files leave the units open, a description's names imply them; those ``asked`` for do not."""

    def text(name: str, key: str) -> str:
        return catalogue.items[name].text(key) if name in catalogue.items else ""

    found = {}
    for name, each in schema.observables.items():
        expression = schema.derived.get(name, Expression.named(name))
        stated = {text(own, "units") for own in carriers(expression)}
        units = stated.pop() if len(stated) == 1 else ""
        offered = [own for own in catalogue.description.derived if aliases.get(own, own) == name]
        if is_vague(units) and name not in asked:
            units = next(filter(None, (_usual(own, bool(carriers(expression))) for own in offered)), units)
        standard = text(name, "standard_name") or next((key for key in aliases if aliases[key] == name), "")
        periods = [
            axis.name
            for axis in each.axes
            if axis.kind == "time"
            and any(covers_period(text(own, "cell_methods"), axis.name) for own in expression.names)
        ]
        found[name] = Meaning(units, standard, tuple(periods))
    return found


def _usual(standard_name: str, is_as_stored: bool) -> str:
    if is_as_stored and re.fullmatch(r"sea_(water|surface)_.*temperature", standard_name):
        return "degC"  # as in every ocean model
    return next((units for pattern, units in _CANONICAL.items() if re.fullmatch(pattern, standard_name)), "")


def covers_period(cell_methods: str, time: str) -> bool:
    methods = re.findall(r"((?:\w+:\s*)+)(\w+)", re.sub(r"\(.*?\)", "", cell_methods))
    return any(how != "point" and {time, "time"} & set(re.findall(r"\w+", names)) for names, how in methods)


def find_periods(
    catalogue: Catalogue, schema: Schema, attrs: Mapping[str, Mapping[str, Any]]
) -> dict[str, np.ndarray]:
    """The start and the end, (n, 2), of each step of the time axes that have bounds."""
    found = {}
    for name, axis in schema.axes.items():
        bounds = str(attrs.get(name, {}).get("bounds", ""))
        item = catalogue.items.get(bounds)
        if axis.kind == "time" and item and item.shape[-1:] == (2,) and item.dtype.kind in "fiumM":
            ends = np.sort(coordinate_values(bounds, catalogue.items, catalogue.read)[0].reshape(-1, 2))
            if name in catalogue.selected and len(ends) > 1:
                ends = ends[[catalogue.selected[name]]]
            if len(ends) == len(axis.values) and (ends[:, 1] > ends[:, 0]).all():
                found[name] = ends
    return found
