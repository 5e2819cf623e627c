"""Finds the fields that give the levels' true pressure, height or depth."""

import re
from typing import NamedTuple

import numpy as np

from mpienkpf.errors import InputError
from mpienkpf.io.forecast.catalogue import Catalogue
from mpienkpf.io.forecast.roles import auxiliaries
from mpienkpf.io.reading.items import Item
from mpienkpf.io.reading.units import measure
from mpienkpf.options import named, suggestion
from mpienkpf.state.expressions import Expression, parse

_GRAVITY = 9.80665
_STRETCH = "((1 - b) * sinh(a * s) / sinh(a) + b * (tanh(a * (s + 0.5)) / (2 * tanh(0.5 * a)) - 0.5))"
_SHALLOW = "(eta + sigma * (min(depth_c, depth) + eta))"
_SPLIT = "((z1 + z2) / 2 + (z1 - z2) / 2 * tanh(2 * a / (z1 - z2) * (depth - href)))"
# CF's appendix D: what each parametric coordinate gives, its formula, and the terms that have units.
# "ocean" is a height, from which the depth below the surface eta follows. k counts the levels from 0.
_FORMULAS = {
    "atmosphere_ln_pressure": ("pressure", "p0 * exp(-lev)", "p0"),
    "atmosphere_sigma": ("pressure", "ptop + sigma * (ps - ptop)", "ps ptop"),
    "atmosphere_hybrid_sigma_pressure": ("pressure", "ap + a * p0 + b * ps", "ps ap p0"),
    "atmosphere_hybrid_sigma_ln_pressure": ("pressure", "p0 * lev * (ps / p0) ** b", "ps p0"),
    "atmosphere_hybrid_height": ("height", "a + b * orog", "a orog"),
    "atmosphere_sleve": ("height", "a * ztop + b1 * zsurf1 + b2 * zsurf2", "ztop zsurf1 zsurf2"),
    "ocean_sigma": ("ocean", "eta + sigma * (depth + eta)", "depth eta"),
    "ocean_s": (
        "ocean",
        f"eta * (1 + s) + depth_c * s + (depth - depth_c) * {_STRETCH}",
        "depth eta depth_c",
    ),
    "ocean_s_g1": (
        "ocean",
        "eta + (depth_c * s + (depth - depth_c) * c) * (1 + eta / depth)",
        "depth eta depth_c",
    ),
    "ocean_s_g2": (
        "ocean",
        "eta + (eta + depth) * (depth_c * s + depth * c) / (depth_c + depth)",
        "depth eta depth_c",
    ),
    "ocean_sigma_z": (
        "ocean",
        f"fill(fill(where(k < nsigma, {_SHALLOW}, zlev), {_SHALLOW}), zlev)",
        "depth eta depth_c zlev",
    ),
    "ocean_double_sigma": (
        "ocean",
        f"-abs(where(k < k_c, sigma * {_SPLIT}, {_SPLIT} + (sigma - 1) * (depth - {_SPLIT})))",
        "depth z1 z2 href",
    ),
}
_TRUE = {
    "air_pressure": "pressure",
    "altitude": "height",
    "height_above_mean_sea_level": "height",
    "depth": "depth",
}


class Found(NamedTuple):
    """``origin`` is for the user. ``unit`` is that of a field that the user named."""

    quantity: str
    expression: Expression
    origin: str
    unit: float | None = None


def parametric_dims(catalogue: Catalogue) -> dict[str, str]:
    """The dimension of each variable that has formula terms, other than bounds."""
    found, bounds = {}, auxiliaries(catalogue.items, ("bounds",))
    for name, item in catalogue.items.items():
        if item.text("formula_terms") and item.dims and name not in bounds:
            found[name] = next((dim for dim in item.dims if catalogue.roles[dim] == "vertical"), item.dims[0])
    return found


def quantity_of(name: str, item: Item) -> tuple[str, float]:
    """What a coordinate measures, if its units tell, and the size of its unit in Pa or m."""
    quantity, size = measure(item.text("units").replace("gpm", "m"))
    if quantity == "length":
        down = (
            item.text("positive").lower() == "down"
            or "depth" in f"{name} {item.text('standard_name')}".lower()
        )
        return "depth" if down else "height", size / 100
    return ("pressure", size) if quantity == "pressure" else ("", 1.0)


def find_verticals(catalogue: Catalogue, asked: tuple[str, ...]) -> list[Found]:
    """The best come first: the user's, the description's, and CF's."""
    found = [each for name in asked for each in _asked(catalogue, name)]
    description, items = catalogue.description, catalogue.items
    for quantity, alternatives in description.vertical.items():
        usable = [each for each in alternatives if not catalogue.lacking(each)]
        found += [Found(quantity, each, f"vertical.{quantity} of the description") for each in usable]
        fixed = (name for name, found in catalogue.roles.items() if found == "vertical" and name in items)
        if alternatives and not usable and all(quantity_of(own, items[own])[0] != quantity for own in fixed):
            catalogue.notes.append(
                f"no {quantity}: {catalogue.lacking(alternatives[0])[0]} is in none of the files; --grid "
                "can give it"
            )
    if any(each.origin.endswith("description") for each in found):
        return found
    for name, dim in parametric_dims(catalogue).items():
        found += _parametric(catalogue, name, dim)
    for name in sorted(auxiliaries(catalogue.items, ("coordinates",))):
        if catalogue.is_numeric(name) and name not in catalogue.sizes:
            item = catalogue.items[name]
            quantity, size = quantity_of(name, item)
            has_levels = any(catalogue.roles[dim] == "vertical" for dim in item.dims)
            if has_levels and _TRUE.get(item.text("standard_name")) == quantity:
                found.append(Found(quantity, scaled(name, size), name))
    return found


def scaled(name: str, factor: float) -> Expression:
    own = Expression.named(name)
    return own if factor == 1 else Expression("*", (own, Expression("number", given=(factor,))))


def _asked(catalogue: Catalogue, name: str) -> list[Found]:
    if not catalogue.is_numeric(name):
        raise InputError(
            f"{named('vertical_coordinate')} names {name}, which is in none of the files. --grid can give "
            "it. " + suggestion(name, catalogue.items)
        )
    item = catalogue.items[name]
    quantity, size = quantity_of(name, item)
    if re.fullmatch(r"m(\*\*|\^)?2 ?(/ ?s(\*\*|\^)?2|s(\*\*|\^)?-2)", item.text("units")):
        return [Found("height", scaled(name, 1 / _GRAVITY), name, 1.0)]
    if not quantity:
        raise InputError(
            f"{named('vertical_coordinate')} names {name}, whose units ({item.text('units') or 'none'}) are "
            "not those of a pressure or a length. Give it units, or a description with a line such as "
            f'pressure = "100 * {name}" under [vertical].'
        )
    found = [Found(quantity, scaled(name, size), name, size)]
    values = catalogue.sample(
        name, (dim for dim in item.dims if catalogue.roles[dim] not in ("member", "time"))
    )
    if quantity == "height" and np.count_nonzero(values < 0) > np.count_nonzero(values > 0):
        found.append(Found("depth", scaled(name, -size), f"-{name}"))
    return found


def _obstacle(catalogue: Catalogue, kind: str, terms: dict[str, str]) -> str:
    if kind not in _FORMULAS:
        return "CF has no formula of its standard name; use --vertical-coordinate"
    for key, own in terms.items():
        if key not in (*parse(_FORMULAS[kind][1], kind).names, "eta"):
            return f"CF's formula has no term {key}; use --vertical-coordinate"
        if not catalogue.is_numeric(own):
            return f"{own} is in none of the files; --grid can give it"
    return ""


def _parametric(catalogue: Catalogue, name: str, dim: str) -> list[Found]:
    item = catalogue.items[name]
    kind = re.sub(r"(/general)?_coordinate", "", item.text("standard_name"))
    terms = {key.lower(): own for key, own in re.findall(r"(\w+):\s*(\S+)", item.text("formula_terms"))}
    if cause := _obstacle(catalogue, kind, terms):
        catalogue.notes.append(f"the formula_terms of {name} give no true levels: {cause}")
        return []
    quantity, text, with_units = _FORMULAS[kind]
    sizes = {
        key: quantity_of(terms[key], catalogue.items[terms[key]])
        for key in with_units.split()
        if key in terms
    }
    usual = next((size for measured, size in sizes.values() if measured), 1.0)
    formula = parse(text, name)
    meanings = dict.fromkeys(
        [*formula.names, "eta"], Expression("number", given=(0.0,))
    )  # CF: an omitted term is 0
    meanings |= {
        key: scaled(own, 1.0 if key not in sizes else sizes[key][1] if sizes[key][0] else usual)
        for key, own in terms.items()
    }
    formula, origin = (
        formula.substituted(meanings | {"k": Expression("index", given=(dim,))}),
        f"the formula_terms of {name}",
    )
    if quantity != "ocean":
        return [Found(quantity, formula, origin)]
    return [
        Found("depth", Expression("-", (meanings["eta"], formula)), origin),
        Found("height", formula, origin),
    ]
