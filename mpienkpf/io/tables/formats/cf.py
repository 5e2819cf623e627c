"""Observations that follow CF: discrete sampling geometries, ragged or not; gridded products; swaths."""

import re
from collections.abc import Callable
from datetime import UTC, datetime

import numpy as np

from mpienkpf.io.forecast.meanings import covers_period
from mpienkpf.io.forecast.roles import REFERENCES, auxiliaries, geographic, has_dates
from mpienkpf.io.reading.items import Item
from mpienkpf.io.reading.units import measure
from mpienkpf.io.tables.formats.flattened import Plan
from mpienkpf.io.tables.formats.store import Store
from mpienkpf.io.tables.target import Target
from mpienkpf.state.expressions import Expression

# Meanings of a flag that condemn a value.
_BAD = re.compile(r"(?<!not_)(?<!no_)(?<![a-z])(bad|fail(ed)?|suspect|rejected|invalid|erroneous)(?![a-z])")


def short(name: str) -> str:
    """Without its group."""
    return name.rpartition("/")[2]


def data_variables(store: Store) -> list[str]:
    """Those that may be observed, as they do not describe others."""
    helpers = auxiliaries(store.items, (*REFERENCES, "ancillary_variables")) | set(store.links)
    return [
        name
        for name, item in store.items.items()
        if item.dtype.kind in "fiu"
        and item.dims not in ((), (short(name),))
        and not {name, short(name)} & helpers
        and not (geographic(short(name), item) or has_dates(item) or item.text("cf_role"))
    ]


def plan_for(store: Store, name: str, target: Target) -> Plan:
    """The columns that CF gives a role, and the others under their own names."""
    item = store.items[name]
    near = {
        own: other for own, other in store.items.items() if own != name and not store.beyond(own, item.dims)
    }
    kind = str(store.attrs.get("featureType", "")) or f"{store.form}, flattened"
    plan = Plan(short(name), kind, {"value": Expression.named(name)})
    plan.synonyms = {plan.name: [standard] if (standard := item.text("standard_name")) else []}
    listed = {*item.text("coordinates").split(), *item.dims}

    def take(role: str, fits: Callable[[str, Item], object]) -> str:
        """What the variable calls its coordinate, or else the only one that fits."""
        found = [own for own, other in near.items() if fits(short(own), other)]
        found = [own for own in found if own in listed or short(own) in listed] or found
        found = [own for own in found if near[own].text("standard_name") == role] or found
        if len(found) == 1:
            plan.columns[role] = Expression.named(found[0])
        return found[0] if len(found) == 1 else ""

    for role in ("latitude", "longitude"):
        take(role, lambda own, other, role=role: _geographic(own, other) == role)  # type: ignore[misc]
    if "latitude" not in plan.columns:
        take("site", lambda own, other: other.text("cf_role") == "timeseries_id")
    time = take("time", lambda own, other: has_dates(other) and other.text("standard_name") in ("", "time"))
    _add_period(plan, store, item, time)
    if " height" in target.true_levels and " depth" not in target.true_levels:
        # CF's height is above the ground, and the forecast's above the sea.
        for own in [own for own, other in near.items() if other.text("standard_name") == "height"]:
            del near[own]
    for role in ("pressure", "sea_pressure", "depth", "height"):
        own = take(role, lambda own, other, role=role: _vertical(other, own in listed) == role)  # type: ignore[misc]
        if own and role == "height" and "depth" not in plan.columns:
            plan.columns["depth"] = Expression("negative", (plan.columns["height"],))
        way, theirs = near[own].text("positive") if own else "", target.attribute(short(own), "positive")
        if way and theirs and way.lower() != theirs.lower():
            del near[own]  # The forecast's axis of this name points the other way.
    plan.add_depth(store)
    _add_ancillaries(plan, item, near)
    for own in near:
        plan.columns.setdefault(short(own), Expression.named(own))
    return plan


def _geographic(name: str, item: Item) -> str:
    is_rotated = item.text("standard_name").startswith("grid_") or name.lower() in ("rlat", "rlon")
    return "" if is_rotated else geographic(name, item)


def _vertical(item: Item, is_coordinate: bool) -> str:
    standard, way = item.text("standard_name"), item.text("positive").lower()
    quantity = measure(item.text("units"))[0]
    if standard.startswith("sea_water_pressure") or item.text("units").lower().startswith(
        ("dbar", "decibar")
    ):
        return "sea_pressure" if is_coordinate or standard.startswith("sea_water_pressure") else ""
    if not (is_coordinate or way or item.text("axis") == "Z"):
        return ""
    if quantity == "length" and (way or standard in ("depth", "height", "altitude")):
        return "depth" if way == "down" or (not way and standard == "depth") else "height"
    return "pressure" if quantity == "pressure" else ""


def _add_period(plan: Plan, store: Store, item: Item, time: str) -> None:
    """The bounds of a sum or a mean. A product without any time is valid amid the period that it states."""
    if time:
        clock, methods = store.items[time], item.text("cell_methods")
        bounds, plan.calendar = clock.text("bounds"), clock.text("calendar")
        if bounds in store.items and store.items[bounds].shape[-1:] == (2,) and covers_period(methods, time):
            for index, role in enumerate(("time_start", "time_end")):
                given = store.items[bounds].dims[-1], index
                plan.columns[role] = Expression("at", (Expression.named(bounds),), given)
                plan.units[role] = clock.text("units")
    elif not any(has_dates(other) or "time" in name.lower() for name, other in store.items.items()):
        try:
            ends = [datetime.fromisoformat(store.attrs[f"time_coverage_{end}"]) for end in ("start", "end")]
        except (KeyError, TypeError, ValueError):
            return
        middle = sum(end.replace(tzinfo=end.tzinfo or UTC).timestamp() for end in ends) / 2
        plan.columns["time"] = Expression("number", given=(middle,))
        plan.units["time"] = "seconds since 1970-01-01"


def _add_ancillaries(plan: Plan, item: Item, near: dict[str, Item]) -> None:
    words = item.text("ancillary_variables").split()
    for name, other in near.items():
        if name not in words and short(name) not in words:
            continue
        standard, flag = other.text("standard_name"), Expression.named(name)
        codes, meanings = np.ravel(other.attrs.get("flag_values", [])), other.text("flag_meanings").split()
        if standard.endswith("standard_error"):
            plan.columns.setdefault("error", flag)
        elif "flag_masks" not in other.attrs and (meanings or standard.endswith("_flag")):
            plan.columns.setdefault("qc", flag)
            if codes.dtype.kind not in "fiu":
                codes = np.array(re.findall(r"-?\d+", " ".join(map(str, codes))), float)
            for code, meaning in zip(codes.tolist(), meanings, strict=False):
                if _BAD.search(meaning.lower()):
                    plan.reject(Expression("==", (flag, Expression("number", given=(float(code),)))))
