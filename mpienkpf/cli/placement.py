"""Tells how a forecast was understood: its members, its sites, and how each variable was placed."""

import textwrap

import numpy as np

from mpienkpf.cli.summary import section
from mpienkpf.geometry.sites import Sites
from mpienkpf.io.forecast.axes import shown
from mpienkpf.io.forecast.composition import Understanding
from mpienkpf.io.forecast.ensemble import Ensemble
from mpienkpf.io.forecast.roles import coordinate_of

_MANY = 12
_WIDTH = 96
_KINDS = {
    "latlon": "on the sphere",
    "curvilinear": "curvilinear, on the sphere",
    "faces": "faces, on the sphere",
    "mesh": "a mesh",
    "points": "scattered points",
}


def understood(ensemble: Ensemble, in_full: bool) -> str:
    parts, found = ensemble.parts, ensemble.understanding
    unit = "files" if parts[0].view.files == [parts[0].path] else "folders"
    files = (
        str(parts[0].path) if len(parts) == 1 else f"{len(parts)} {unit}, {parts[0].path} to {parts[-1].path}"
    )
    formats = ", ".join(dict.fromkeys(part.view.format for part in parts))
    copied = [name for name in parts[0].view.own_items if name not in found.fields]
    skipped = [f"{name} is copied, not analysed: {why}." for name, why in found.skipped.items()]
    observable = [f"{name} = {own}" for name, own in found.aliases.items()]
    derived = found.schema.derived
    observable += [f"{name} from {' '.join(own.names)}" for name, own in derived.items() if own.name != name]
    if as_read := [name for name, own in derived.items() if own.name == name]:
        observable.append(f"{', '.join(as_read)}: read, and not analysed")
    sections = {
        "forecast": [
            f"{files} ({formats})",
            f"{found.members} members along {found.member_dim}, as {ensemble.dtype}",
        ],
        "model": [f"the description {found.model}; --model chooses another, or none"]
        * (found.model != "none"),
        "grid": [line for number in range(len(found.schema.sets)) for line in _sites(ensemble, number)],
        "state": _few(_variables(ensemble), in_full) + _axes(found),
        "observable": _few(observable, in_full),
        "copied": (textwrap.wrap(", ".join(copied), _WIDTH) if in_full else []) + _few(skipped, in_full),
        "notes": found.notes,
    }
    return "\n".join(section(title, lines) for title, lines in sections.items() if lines)


def _few(lines: list[str], in_full: bool) -> list[str]:
    if in_full or len(lines) <= _MANY:
        return lines
    return [*lines[: _MANY - 1], f"and {len(lines) - _MANY + 1} more, which --dry-run lists"]


def _sites(ensemble: Ensemble, number: int) -> list[str]:
    found = ensemble.understanding
    each, several = found.schema.sets[number], len(found.schema.sets) > 1
    sites, space = each.sites, each.sites.space
    sides = zip(sites.dims, sites.shape, sites.periodic, strict=True)
    shape = " x ".join(f"{dim} ({count}{', periodic' * ring})" for dim, count, ring in sides)
    lines = [f"{f'{each.name}: ' * several}{shape}, {_kind(sites)}, {found.origins[each.name]}"]
    if ids := found.site_ids[number]:
        lines[0] += f"; sites are named by {' or '.join(ids.columns)}" * ids.declared
    if number:
        return lines
    spans = zip(found.coordinates, sites.coordinates, strict=True)
    lines.append(", ".join(f"{name} {np.nanmin(at):g} to {np.nanmax(at):g}" for name, at in spans))
    if space.projection and space.projection.name:
        lines.append(f"latitude and longitude are placed by the grid mapping {space.projection.name}")
    elif (
        sites.kind == "curvilinear"
        and found.model == "none"
        and all(coordinate_of(dim, ensemble.parts[0].items) for dim in sites.dims)
    ):
        lines.append(
            f"for observations in {' and '.join(sites.dims)}, give --horizontal {','.join(sites.dims)}"
        )
    return lines


def _kind(sites: Sites) -> str:
    if sites.space.spherical:
        return "rotated, on the sphere" if sites.space.projection else _KINDS[sites.kind]
    units = {None: "in coordinate units", 1.0: "in m", 1000.0: "in km"}[sites.space.metres]
    return f"{_KINDS[sites.kind]}, {units}" if sites.kind in _KINDS else units


def _variables(ensemble: Ensemble) -> list[str]:
    found, lines = ensemble.understanding, []
    for name, field in found.fields.items():
        item, schema = ensemble.parts[0].items[name], found.schema
        remarks = [
            item.text("units"),
            f"packed as {item.dtype.name}" * (item.packed and item.dtype.kind != "f"),
        ]
        if field.number is None:
            remarks.append("a parameter")
        elif schema.sets[1:]:
            remarks.append(f"on {schema.sets[field.number].name}")
        if name in schema.masks:
            remarks.append(f"masked by {' and '.join(schema.masks[name].names)}")
        lines.append(", ".join(filter(None, [f"{name} ({', '.join(field.dims)})", *remarks])))
    return lines


def _axes(found: Understanding) -> list[str]:
    lines = []
    for axis in found.axes.values():
        kind = f" ({axis.kind})" * (axis.kind not in ("other", axis.name))
        lines.append(f"{axis.name}{kind}: {shown(axis.values, found.attrs[axis.name])}")
        for each in found.schema.verticals:
            if axis.name in each.serves:
                own = found.schema.term(each.expression).vertical
                moved = (
                    f", moved half a level from {own.name}"
                    if own and len(own.values) != len(axis.values)
                    else ""
                )
                lines.append(
                    f"  {each.quantity} from {' '.join(each.expression.names)}, by "
                    f"{found.origins[each]}{moved}"
                )
    return lines


def history(ensemble: Ensemble) -> str:
    found, parts = ensemble.understanding, ensemble.parts
    files = " to ".join(dict.fromkeys(str(part.path) for part in (parts[0], parts[-1])))
    return section("history", [f"{files}: {', '.join(found.schema.observables)}", *_axes(found)])
