"""Where and when a table's rows are, in the units of the forecast's coordinates."""

from collections.abc import Iterator, Sequence

import numpy as np

from mpienkpf.errors import InputError
from mpienkpf.io.reading.text import printable
from mpienkpf.io.reading.units import measure, split_units
from mpienkpf.io.tables.cells import number
from mpienkpf.io.tables.dart import Dart
from mpienkpf.io.tables.dates import joined
from mpienkpf.io.tables.names import Found, offer
from mpienkpf.io.tables.options import TableOptions
from mpienkpf.io.tables.positions import named_sites, position_roles, positions
from mpienkpf.io.tables.source import Column, Source
from mpienkpf.io.tables.target import SITE, Target
from mpienkpf.io.tables.times import Clock, on_clock, within_tolerance
from mpienkpf.observations.status import Status
from mpienkpf.options import flag
from mpienkpf.state.layout import Axis
from mpienkpf.state.schema import QUANTITIES

# No pressure in hPa lies above this, and hardly any in Pa below.
_MOST_HECTOPASCALS = 1200


def missing_column(source: Source, role: str, target: Target, others: Sequence[str] = ()) -> InputError:
    roles = [name.strip() for name in (*others, role)]
    hint = (
        " Its values are not true levels; --dry-run tells why no true ones are known."
        if role in target.nominal and not others
        else ""
    )
    return InputError(
        f"There is no column for {' or '.join(roles)}.{hint} Add the column, or name it with "
        f"{flag('obs_column')} {roles[0]}=NAME. {offer(source)} {target.offer()}"
    )


class Places:
    """``coords``, ``levels`` with a column for every axis of the forecast, and the ``status`` that follows.

    A row needs no coordinate along an axis of length 1, nor along an axis that its variable lacks.
    """

    def __init__(
        self,
        found: Found,
        loaded: dict[str, Column],
        target: Target,
        options: TableOptions,
        variable: np.ndarray,
        names: list[str],
        simulated: bool,
    ) -> None:
        self._found, self._loaded, self._target, self._options = found, loaded, target, options
        self._label = found.source.label
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self.status = np.zeros(len(variable), np.int8)
        self.coords = positions(position_roles(found, target), target, self._numbers, self.status)
        self.sites = np.broadcast_to(np.int64(-1), len(variable))
        if found.has(SITE):
            observables = target.schema.observables
            sets = np.array([observables[name].number if name in observables else 0 for name in names], int)
            self.sites, self.warnings = named_sites(
                loaded[found.columns[SITE]], target, sets[variable], self.coords, self.status, self._label
            )
        if isinstance(found.source, Dart) and found.has(" depth"):
            found.columns.pop(" height", None)  # DART has one code for both.
        self.vertical = {role: self._true_level(role) for role in target.true_levels if found.has(role)}
        self.levels = {
            name: self._times(name, np.zeros(0)) if name == "time" else self._numbers(name)
            for name in target.keep
        }
        for axis, users in self._users(simulated, names):
            self.levels[axis.name] = self._along(axis, np.isin(names, users)[variable], simulated)

    def _users(self, simulated: bool, names: list[str]) -> Iterator[tuple[Axis, list[str]]]:
        """Each axis with its variables. What is only simulated must still fit the first time axis."""
        observables = self._target.schema.observables
        strangers = [name for name in names if name not in observables] if simulated else []
        for name, axis in self._target.axes.items():
            users = [each.name for each in observables.values() if name in (own.name for own in each.axes)]
            if axis.kind == "time":
                users, strangers = users + strangers, []
            yield axis, users

    def _along(self, axis: Axis, rows: np.ndarray, simulated: bool) -> np.ndarray:
        default = float(axis.values[0]) if len(axis.values) == 1 else np.nan
        offered = self._target.true_levels_of(axis)
        true = [self.vertical[role] for role in offered if role in self.vertical]
        rows = rows & ~np.isfinite(true).any(axis=0) if true else rows
        if not self._found.has(axis.name):
            if np.isnan(default) and rows.any() and not simulated and not true:
                raise missing_column(self._found.source, axis.name, self._target, offered)
            return np.full(len(rows), default)
        if not rows.any():
            return np.full(len(rows), default) if axis.kind == "time" else self._numbers(axis.name)
        values = self._timed(axis, rows) if axis.kind == "time" else self._numbers(axis.name)
        if axis.kind == "vertical" and not simulated:
            self._check_range(axis, values[rows])
            if isinstance(self._found.source, Dart):
                self._check_kinds(axis, values, rows)
        return np.where(np.isnan(values), default, values)

    def _true_level(self, role: str) -> np.ndarray:
        name, own, wanted = self._found.columns[role], self._units(role), QUANTITIES[role.strip()]
        if own and not measure(own)[0]:
            raise InputError(
                f"{self._label}: {name} is in {printable(own)}, which is no known unit of {role.strip()}. "
                f"State one, as in {flag('obs_column')} '{role.strip()}={split_units(name)[0]}[{wanted}]'."
            )
        values = self._numbers(role, wanted)
        if not own:
            is_hpa = wanted == "Pa" and 0 < float(np.nanmax(values, initial=0)) <= _MOST_HECTOPASCALS
            taken = (
                f"{self._label}: {name} has no units, and is taken to be in {'hPa' if is_hpa else wanted}."
            )
            (self.warnings if is_hpa else self.notes).append(
                taken + f" A header such as '{name} (hPa)' says so." * is_hpa
            )
            values = values * 100 if is_hpa else values
        return values

    def _units(self, role: str) -> str:
        name = self._found.columns[role]
        return self._found.units.get(role) or self._loaded[name].units or split_units(name)[1]

    def _numbers(self, role: str, wanted: str = "") -> np.ndarray:
        name, own = self._found.columns[role], self._units(role)
        values, wanted = _widened(self._loaded[name].values), wanted or self._target.attribute(role, "units")
        (quantity, size), (wanted_quantity, wanted_size) = measure(own), measure(wanted)
        if not (quantity and wanted_quantity) or (quantity, size) == (wanted_quantity, wanted_size):
            return values
        if quantity != wanted_quantity:
            raise InputError(
                f"{self._label}: {name} is in {own}, but the forecast's {role.strip()} is in {wanted}. "
                f"Convert it, or name another column with {flag('obs_column')} {role.strip()}=NAME."
            )
        self.notes.append(f"{self._label}: {name} is converted from {own} to {wanted}.")
        with np.errstate(over="ignore"):
            return values * size / wanted_size

    def _clock(self, name: str) -> Clock:
        return Clock(self._target.attribute(name, "units"), self._target.attribute(name, "calendar"))

    def _times(self, role: str, nodes: np.ndarray) -> np.ndarray:
        found = self._found
        if role in found.from_parts:
            column = joined({part: self._loaded[name] for part, name in found.time_parts.items()})
        else:
            plain = self._loaded[found.columns[role]]
            column = Column(plain.values, plain.words, self._units(role), plain.calendar)
        return on_clock(column, self._clock(role), nodes, self._options.date_order, found.source.where)

    def _timed(self, axis: Axis, rows: np.ndarray) -> np.ndarray:
        clock, tolerance = self._clock(axis.name), self._options.time_tolerance
        times, outside = within_tolerance(self._times(axis.name, axis.values), axis.values, clock, tolerance)
        outside &= rows
        self.status[outside] = Status.OUTSIDE_TIME
        if outside.any():
            real = times[outside & np.isfinite(times)]
            when = clock.spell(real.min(), real.max()) if len(real) else "on days that its calendar lacks"
            span = clock.spell(axis.values.min(), axis.values.max())
            count = f"{outside.sum():,} of {len(rows):,} rows"
            warning = f"{self._label}: {count} ({when}) are outside the forecast's times ({span})."
            if clock.seconds:
                warning += f" {flag('time_tolerance')} admits rows near them."
            if clock.has_dates and self._is_bare(axis.name):
                warning += f" A time that is a bare number counts {clock.units}."
            self.warnings.append(warning)
        return times

    def _is_bare(self, role: str) -> bool:
        if role in self._found.from_parts or self._units(role):
            return False
        return all(number(word) is not None for word in self._loaded[self._found.columns[role]].words or [])

    def _check_kinds(self, axis: Axis, levels: np.ndarray, rows: np.ndarray) -> None:
        """DART gives each row a pressure, a height, a level or none, and only one of them fits the axis."""
        is_pressure = measure(self._target.attribute(axis.name, "units"))[0] == "pressure"
        unfit = rows & (~np.isfinite(levels) if is_pressure or len(axis.values) > 1 else np.isinf(levels))
        self.status[unfit] = Status.OUTSIDE_LEVELS
        if unfit.any():
            self.warnings.append(
                f"{self._label}: {unfit.sum():,} of {len(rows):,} rows give another vertical coordinate than "
                f"{self._found.columns[axis.name]}, which stands for the forecast's {axis.name}. "
                f"{flag('obs_column')} level=pressure, height or level chooses it."
            )

    def _check_range(self, axis: Axis, levels: np.ndarray) -> None:
        """If no row is within the levels, the units are likely to differ."""
        units, name = self._target.attribute(axis.name, "units"), self._found.columns[axis.name]
        levels, low, high = levels[np.isfinite(levels)], axis.values.min(), axis.values.max()
        if (
            len(levels)
            and not ((levels >= low * (1 - 1e-6)) & (levels <= high * (1 + 1e-6))).any()
            and low >= 0
        ):
            example = f", as in {flag('obs_column')} 'level={split_units(name)[0]}[Pa]'"
            self.warnings.append(
                f"{self._label}: {name} runs from {levels.min():g} to {levels.max():g}, but the forecast's "
                f"{axis.name} from {low:g} to {high:g}{f' {units}' if units else ''}."
                + (
                    f" If the units differ, name the table's{example}."
                    if measure(units)[0] == "pressure"
                    else ""
                )
            )


def _widened(values: np.ndarray) -> np.ndarray:
    """Single precision as the short decimal that it stands for, so that 50.1 is on a node at 50.1."""
    wide = values.astype(np.float64)
    if values.dtype != np.float32:
        return wide
    with np.errstate(all="ignore"):
        scale = 10.0 ** np.clip(6 - np.floor(np.log10(np.abs(wide))), 0, 22)
        short = np.rint(wide * scale) / scale
    return np.where(short.astype(np.float32) == values, short, wide)
