"""Which of a table's columns plays which role."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from mpienkpf.errors import InputError
from mpienkpf.io.reading.text import printable
from mpienkpf.io.reading.units import measure, split_units
from mpienkpf.io.tables.options import TableOptions
from mpienkpf.io.tables.source import Column, Source
from mpienkpf.io.tables.target import GEOGRAPHIC, PERIOD, SITE, Target
from mpienkpf.options import flag, suggestion
from mpienkpf.state.layout import Axis

DATE_PARTS = ("year", "month", "day", "hour", "minute", "second")
_SPELLINGS = {
    "variable": "variable var variable_name parameter",
    "value": "value obs_value observed_value observation observed obs",
    "error": "error obs_error error_std err sigma std stddev standard_deviation",
    "error_variance": "error_variance obs_error_variance obs_err_var error_var variance",
    "units": "units unit",
    "time_start": "time_start start_time",
    "time_end": "time_end end_time",
    "held_out": "held_out",
    "qc": "qc quality_flag",
    "latitude": "latitude lat",
    "longitude": "longitude lon long lng",
    "time": "valid_time time datetime timestamp time_utc date",
    "pressure": "pressure air_pressure plev pres p",
    "height": "height altitude z",
    "depth": "depth z",
    "level": "level lev",
    "site": "site site_id station_id gauge gauge_id gage gage_id",
}
_ROLES = ("variable", "value", "error", "error_variance", "units", "held_out", "qc", "simulated")


@lru_cache(4096)
def _plain(name: str) -> str:
    """Case, units and whatever separates words do not matter."""
    return re.sub(r"[\W_]+", "", split_units(name)[0].casefold())


class Names:
    """The spellings of each role, best first. A coordinate's role is its name in the forecast."""

    def __init__(self, target: Target, options: TableOptions) -> None:
        self.target = target
        generic = {role: [role] for role in _ROLES} | {name: [name] for name in target.keep}
        space = target.schema.space
        sphere = ("latitude", "longitude") if space.spherical and not space.projection else target.coordinates
        generic |= {name: [name, kind] for name, kind in zip(target.coordinates, sphere, strict=True)}
        generic |= {name: [name, *self._kinds(axis)] for name, axis in target.axes.items()}
        special = [*target.true_levels, *GEOGRAPHIC * bool(space.projection), *[SITE] * any(target.site_ids)]
        generic |= {role: [role.strip()] for role in special}
        self.spellings = {
            role: list(
                dict.fromkeys([role, *(word for kind in kinds for word in _SPELLINGS.get(kind, "").split())])
            )
            for role, kinds in generic.items()
        }
        # What names a true coordinate never names the model's own, even if that has the same name.
        for role in special:
            self.spellings[role] = self.spellings[role][1:]
            own = target.coordinates if role in GEOGRAPHIC else target.nominal if role != SITE else ()
            for name in set(own).intersection(generic):
                self.spellings[name] = [
                    word for word in self.spellings[name] if word == "z" or not self._is(role, word)
                ]
        if target.periods:
            self.spellings |= {role: _SPELLINGS[role.strip()].split() for role in PERIOD}
            generic |= {role: [] for role in PERIOD}
        if len(target.coordinates) == 1:
            self.spellings[target.coordinates[0]] += ["location", "position", "x"]
        self.given: dict[str, str] = {}
        chosen = dict(options.obs_column)
        self.date_and_time = {
            part: chosen[part] for part in ("date", "time") if {"date", "time"} <= {*chosen}
        }
        self.variables = (
            [bare] if (bare := dict(options.obs_variable).get("")) else [*target.names, *target.aliases]
        )
        for asked, name in options.obs_column:
            roles = [asked] if asked in generic else [role for role in generic if self._is(role, asked)]
            if not roles and _plain(asked) not in ("time", "timestart", "timeend"):
                raise InputError(
                    f"{flag('obs_column')} names the role {asked}. "
                    f"{suggestion(asked, map(str.strip, generic))}"
                )
            self.given |= dict.fromkeys(roles, name)
        words = [word for words in self.spellings.values() for word in words]
        self._known = set(map(_plain, [*words, *self.given.values(), *target.names, *target.aliases, "time"]))

    def is_known(self, name: str) -> bool:
        return _plain(name) in self._known

    def require_given(self, sources: Sequence[Source]) -> None:
        """A column that the user names must be in at least one of the tables."""
        for role, name in [*self.given.items(), *self.date_and_time.items()]:
            if name.lower() == "none" or not sources:
                continue
            if not any(
                _like(source, name) or (role == "simulated" and numbered(source, name)) for source in sources
            ):
                raise InputError(
                    f"{flag('obs_column')} names the column {name}, which no table has. {offer(sources[0])}"
                )

    def _is(self, role: str, word: str) -> bool:
        return _plain(word) in map(_plain, self.spellings[role])

    def _kinds(self, axis: Axis) -> list[str]:
        if axis.kind != "vertical":
            # The start of a forecast, or its lead, is not what a table means by time.
            is_valid_time = not self.target.attribute(axis.name, "standard_name").startswith("forecast_")
            return ["time"] * (axis.kind == "time" and is_valid_time)
        if axis.name in self.target.nominal:
            return ["level"]
        quantity = measure(self.target.attribute(axis.name, "units"))[0]
        if quantity == "length":
            down = self.target.attribute(axis.name, "positive").lower() == "down"
            return ["depth" if down or "depth" in axis.name.lower() else "height", "level"]
        return ["pressure", "level"] if quantity == "pressure" else ["level"]


@dataclass
class Found:
    """One table's column for each role that it fills, and the units that the user gave some of them."""

    source: Source
    columns: dict[str, str] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    simulated: list[str] = field(default_factory=list)
    # For a time that is spread over columns: the date and the clock time, or the year, the month and so on.
    time_parts: dict[str, str] = field(default_factory=dict)
    from_parts: list[str] = field(default_factory=list)
    sole_variable: str = ""

    def has(self, role: str) -> bool:
        return role in self.columns or role in self.from_parts

    def units_of(self, role: str, loaded: Mapping[str, Column]) -> str:
        name = self.columns[role]
        return self.units.get(role) or loaded[name].units or split_units(name)[1]

    def counted(self, rows: np.ndarray) -> str:
        """Collective. For a message: how many of all ranks' rows are true, or "" if none is."""
        count, total = (self.source.readers.total(number) for number in (rows.sum(), len(rows)))
        return f"{count:,} of {total:,} rows" if count else ""


def find_columns(source: Source, names: Names) -> Found:
    found, target = Found(source), names.target
    roles = [
        role
        for role in names.spellings
        if role != "simulated" and names.given.get(role, "").lower() != "none"
    ]
    for role in roles:
        if role in names.given and (column := _one(source, names.given[role], role)):
            found.columns[role], found.units[role] = column, split_units(names.given[role])[1]
    given = set(found.columns)
    errors = {"error", "error_variance"}
    if errors & (given | (set(names.spellings) - set(roles))):
        roles = [role for role in roles if role not in errors]
    # A column goes first to the role of its very name. Only axes may share one, as staggered levels do.
    sharing = {*target.axes, *target.true_levels}
    for exact in (True, False):
        taken = {column for role, column in found.columns.items() if role not in sharing}
        for role in roles:
            shunned = taken if role in sharing else set(found.columns.values())
            spellings = names.spellings[role]
            if source.counts_levels and role in target.axes:
                # Even an axis that is called level takes a pressure or a depth before a level's number.
                spellings = sorted(spellings, key=lambda word: _plain(word) == "level")
            for spelling in spellings[: 1 if exact else None]:
                is_state = not exact and spelling in target.names
                if (
                    role not in found.columns
                    and not is_state
                    and (column := _one(source, spelling, role, shunned))
                ):
                    found.columns[role] = column
    if (
        any(map(found.has, target.coordinates))
        and SITE not in given
        and not any(ids and ids.declared for ids in target.site_ids)
    ):
        found.columns.pop(SITE, None)
    if "value" not in found.columns and "variable" not in found.columns:
        free = {name: _one(source, name, "value", set(found.columns.values())) for name in names.variables}
        if len(present := [name for name in free if free[name]]) == 1:
            found.sole_variable, found.columns["value"] = present[0], free[present[0]]
    timed = [role for role in roles if "time" in names.spellings[role]]
    parts = {part: _one(source, name, part) for part, name in names.date_and_time.items()}
    if timed and parts and all(parts.values()):
        found.time_parts = parts
    elif timed and not given.intersection(timed):
        found.time_parts = _time_parts(source, {found.columns.get(role, "") for role in timed})
    found.from_parts = timed if found.time_parts else []
    if (prefix := names.given.get("simulated", "simulated")).lower() != "none":
        found.simulated = numbered(source, prefix) or _like(source, prefix)[:1]
    return found


def is_spelt(name: str, spelling: str) -> bool:
    return _plain(name) == _plain(spelling)


def is_numbered(name: str, prefix: str) -> bool:
    return bool(re.fullmatch(re.escape(_plain(prefix)) + r"\d+", _plain(name)))


def numbered(source: Source, prefix: str) -> list[str]:
    """The columns that are this name and a number, in the order of the numbers."""
    start = len(_plain(prefix))
    matches = [(int(_plain(name)[start:]), name) for name in source.names if is_numbered(name, prefix)]
    if len(dict(matches)) < len(matches):
        raise InputError(f"{source.label} has two {prefix} columns for one member. Drop one.")
    return [name for _, name in sorted(matches)]


def offer(source: Source) -> str:
    shown = [printable(name) for name in source.names[:30]] + ["..."] * (len(source.names) > 30)
    return f"{source.label} has the columns {', '.join(shown)}."


def _like(source: Source, spelling: str) -> list[str]:
    exact = [name for name in source.names if name == spelling]
    return exact or [name for name in source.names if is_spelt(name, spelling)]


def _one(source: Source, spelling: str, role: str, taken: Sequence[str] | set[str] = ()) -> str:
    like = [name for name in _like(source, spelling) if name not in taken]
    if len(like) > 1:
        raise InputError(
            f"{source.label} has two columns that may hold {role.strip()}: {printable(like[0])} and "
            f"{printable(like[1])}. Rename one."
        )
    return like[0] if like else ""


def _time_parts(source: Source, chosen: set[str]) -> dict[str, str]:
    parts = {part: column for part in ("date", "time", *DATE_PARTS) if (column := _one(source, part, "time"))}
    if chosen - {"", *parts.values()}:
        return {}
    if "date" not in parts and not all(part in parts for part in DATE_PARTS[:3]):
        return {}
    day = ["date"] if "date" in parts else DATE_PARTS[:3]
    clock = ["time"] if "time" in parts else [part for part in DATE_PARTS[3:] if part in parts]
    return {part: parts[part] for part in [*day, *clock]} if len(day) + len(clock) > 1 else {}
