"""Where and when a table's rows are, in the units of the forecast's coordinates."""

from collections.abc import Iterator, Sequence

import numpy as np

from mpienkpf.errors import InputError
from mpienkpf.io.reading.text import printable
from mpienkpf.io.reading.units import measure, split_units
from mpienkpf.io.tables.dart import Dart
from mpienkpf.io.tables.names import Found, offer
from mpienkpf.io.tables.options import TableOptions
from mpienkpf.io.tables.positions import named_sites, position_roles, positions, round_the_ring
from mpienkpf.io.tables.source import Column, Source
from mpienkpf.io.tables.target import PERIOD, SITE, Target
from mpienkpf.io.tables.timing import Timing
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
    if not hint and not others and role in target.axes and not target.attributes.get(role):
        hint = f" The files do not say what {role} is; a description's [vertical] or [select] can."
    return InputError(
        f"There is no column for {' or '.join(roles)}.{hint} Add the column, or name it with "
        f"{flag('obs_column')} {roles[0]}=NAME. {offer(source)} {target.offer()}"
    )


class Places:
    """``coords``, ``levels`` with a column for every axis of the forecast, and the ``status`` that follows.

    Making one is collective. A row needs no coordinate along an axis of length 1, nor along an axis that
    its variable lacks.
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
        self._found, self._loaded, self._target = found, loaded, target
        self._label, self._readers = found.source.label, found.source.readers
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self._timing = Timing(found, loaded, target, options, self.warnings)
        self.status = np.zeros(len(variable), np.int8)
        self.coords = positions(position_roles(found, target), target, self._numbers, self.status)
        if isinstance(found.source, Dart) and found.columns.get(target.coordinates[0]) == "location":
            self.coords = round_the_ring(self.coords, target, self._label)
        self.sites = np.broadcast_to(np.int64(-1), len(variable))
        if found.has(SITE):
            observables = target.schema.observables
            sets = np.array([observables[name].number if name in observables else 0 for name in names], int)
            column = loaded[found.columns[SITE]]
            self.sites, warnings = named_sites(
                found, column, target, sets[variable], self.coords, self.status
            )
            self.warnings += warnings
        if isinstance(found.source, Dart) and found.has(" depth"):
            found.columns.pop(" height", None)  # DART has one code for both.
        self.vertical = {role: self._true_level(role) for role in target.true_levels if found.has(role)}
        self.levels = {
            name: self._timing.times(name, name, np.zeros(0)) if name == "time" else self._numbers(name)
            for name in target.keep
        }
        for axis, users in self._users(simulated, names):
            summed = np.array([axis.name in target.meaning(name).periods for name in names], bool)
            rows = np.isin(names, users)[variable]
            self.levels[axis.name] = self._along(axis, rows, summed[variable], simulated)
        self.stamps = self._timing.stamps

    def _users(self, simulated: bool, names: list[str]) -> Iterator[tuple[Axis, list[str]]]:
        """Each axis with its variables. What is only simulated must still fit the first time axis."""
        observables = self._target.schema.observables
        strangers = [name for name in names if name not in observables] if simulated else []
        for name, axis in self._target.axes.items():
            users = [each.name for each in observables.values() if name in (own.name for own in each.axes)]
            if axis.kind == "time":
                users, strangers = users + strangers, []
            yield axis, users

    def _along(self, axis: Axis, rows: np.ndarray, summed: np.ndarray, simulated: bool) -> np.ndarray:
        found, default = self._found, float(axis.values[0]) if len(axis.values) == 1 else np.nan
        offered = self._target.true_levels_of(axis)
        true = [self.vertical[role] for role in offered if role in self.vertical]
        rows = rows & ~np.isfinite(true).any(axis=0) if true else rows
        is_needed = self._readers.any(rows)
        has_period = axis.name in self._target.periods and all(map(found.has, PERIOD))
        if not (found.has(axis.name) or has_period):
            if np.isnan(default) and is_needed and not simulated and not true:
                raise missing_column(found.source, axis.name, self._target, offered)
            return np.full(len(rows), default)
        if axis.kind == "time":
            if not is_needed:
                return np.full(len(rows), default)
            values, outside = self._timing.along(axis, rows, summed)
            self.status[outside] = Status.OUTSIDE_TIME
            return np.where(np.isnan(values), default, values)
        values = self._numbers(axis.name)
        if found.source.counts_levels and found.columns[axis.name] == "level":
            values = self._counted(axis, values)
        if not is_needed:
            return values
        if axis.kind == "vertical" and not simulated:
            self._check_range(axis, values[rows])
            if found.source.counts_levels:
                self._check_kinds(axis, values, rows)
        return np.where(np.isnan(values), default, values)

    def _counted(self, axis: Axis, numbers: np.ndarray) -> np.ndarray:
        """Levels that are counted from 1, as coordinates. The axis may hold such numbers itself."""
        nodes = axis.values.astype(np.float64)
        if (
            nodes.min() >= 1
            and (nodes % 1 == 0).all()
            and not measure(self._target.attribute(axis.name, "units"))[0]
        ):
            return numbers
        inner = np.clip(numbers, 1, len(nodes))
        steps = np.diff(nodes)[[0, -1]] if len(nodes) > 1 else np.ones(2)
        beyond = (numbers - inner) * np.where(numbers < 1, *steps)
        return np.where(
            np.isinf(numbers), numbers, np.interp(inner - 1, np.arange(len(nodes)), nodes) + beyond
        )

    def _true_level(self, role: str) -> np.ndarray:
        name, own, wanted = self._found.columns[role], self._units(role), QUANTITIES[role.strip()]
        if own and not measure(own)[0]:
            raise InputError(
                f"{self._label}: {name} is in {printable(own)}, which is no known unit of {role.strip()}. "
                f"State one, as in {flag('obs_column')} '{role.strip()}={split_units(name)[0]}[{wanted}]'."
            )
        values = self._numbers(role, wanted)
        if not own:
            is_hpa = wanted == "Pa" and 0 < self._readers.span(values)[1] <= _MOST_HECTOPASCALS
            taken = (
                f"{self._label}: {name} has no units, and is taken to be in {'hPa' if is_hpa else wanted}."
            )
            (self.warnings if is_hpa else self.notes).append(
                taken + f" A header such as '{name} (hPa)' says so." * is_hpa
            )
            values = values * 100 if is_hpa else values
        return values

    def _units(self, role: str) -> str:
        return self._found.units_of(role, self._loaded)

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

    def _check_kinds(self, axis: Axis, levels: np.ndarray, rows: np.ndarray) -> None:
        """Each row has a pressure, a height, a level or none, and only one of them fits the axis."""
        is_pressure = measure(self._target.attribute(axis.name, "units"))[0] == "pressure"
        unfit = rows & (~np.isfinite(levels) if is_pressure or len(axis.values) > 1 else np.isinf(levels))
        self.status[unfit] = Status.OUTSIDE_LEVELS
        if count := self._found.counted(unfit):
            self.warnings.append(
                f"{self._label}: {count} give another vertical coordinate than "
                f"{self._found.columns[axis.name]}, which stands for the forecast's {axis.name}. "
                f"{flag('obs_column')} level=pressure, height or level chooses it."
            )

    def _check_range(self, axis: Axis, levels: np.ndarray) -> None:
        """If no row is within the levels, the units are likely to differ."""
        units, name = self._target.attribute(axis.name, "units"), self._found.columns[axis.name]
        (least, most), low, high = self._readers.span(levels), axis.values.min(), axis.values.max()
        is_inside = self._readers.any((levels >= low * (1 - 1e-6)) & (levels <= high * (1 + 1e-6)))
        if least <= most and not is_inside and low >= 0:
            example = f", as in {flag('obs_column')} 'level={split_units(name)[0]}[Pa]'"
            self.warnings.append(
                f"{self._label}: {name} runs from {least:g} to {most:g}, but the forecast's "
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
