"""When a table's rows are, along one of the forecast's time axes."""

from dataclasses import dataclass, field, replace

import numpy as np

from mpienkpf.io.tables import periods
from mpienkpf.io.tables.cells import number
from mpienkpf.io.tables.dates import joined
from mpienkpf.io.tables.names import Found
from mpienkpf.io.tables.options import TableOptions
from mpienkpf.io.tables.source import Column
from mpienkpf.io.tables.target import PERIOD, Target
from mpienkpf.io.tables.times import Clock, on_clock, reach_of, within_tolerance
from mpienkpf.options import flag
from mpienkpf.state.layout import Axis


@dataclass
class Timing:
    """Its methods are collective. ``stamps`` are the times as given, before any was moved to a node."""

    found: Found
    loaded: dict[str, Column]
    target: Target
    options: TableOptions
    warnings: list[str] = field(default_factory=list)
    stamps: np.ndarray | None = None

    def times(self, role: str, axis: str, nodes: np.ndarray) -> np.ndarray:
        """A role's column in the units of an axis."""
        found = self.found
        if role in found.from_parts:
            column = joined({part: self.loaded[name] for part, name in found.time_parts.items()})
        else:
            column = replace(self.loaded[found.columns[role]], units=found.units_of(role, self.loaded))
        return on_clock(column, self._clock(axis), nodes, self.options.date_order, found.source)

    def along(self, axis: Axis, rows: np.ndarray, summed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Times, and which of the ``rows`` are outside. Those that are ``summed`` observe a period."""
        clock, nodes, readers = self._clock(axis.name), axis.values, self.found.source.readers
        given = np.full(len(rows), np.nan)
        if self.found.has(axis.name):
            given = self.times(axis.name, axis.name, nodes)
        self.stamps = np.nan_to_num(given)
        reach = reach_of(nodes, clock, self.options.time_tolerance)
        times, outside = within_tolerance(given, nodes, reach)
        unlike = np.zeros(len(rows), bool)
        bounds = self.target.periods.get(axis.name)
        if bounds is not None and readers.any(summed):
            if (own := periods.by_stamp(given, nodes, bounds)) is not None:
                near = periods.nearest(given, nodes)
                own = np.where(np.isnan(own) & (np.abs(given - near) <= reach), near, own)
                times = np.where(summed, np.where(np.isnan(own), given, own), times)
                outside = np.where(summed, np.isnan(own) & ~np.isnan(given), outside)
            if all(map(self.found.has, PERIOD)):
                starts, ends = np.sort([self.times(role, axis.name, nodes) for role in PERIOD], axis=0)
                own, bounded = periods.by_bounds(starts, ends, nodes, bounds), summed & np.isfinite(ends)
                unlike, outside = bounded & np.isnan(own), outside & ~bounded
                times = np.where(bounded, np.where(unlike, ends, own), times)
                self._warn_of_periods(axis, unlike, bounds)
        self._warn_of_times(axis, times, outside & rows)
        return times, (outside | unlike) & rows

    def _clock(self, axis: str) -> Clock:
        return Clock(self.target.attribute(axis, "units"), self.target.attribute(axis, "calendar"))

    def _warn_of_periods(self, axis: Axis, unlike: np.ndarray, bounds: np.ndarray) -> None:
        if count := self.found.counted(unlike):
            self.warnings.append(
                f"{self.found.source.label}: {count} cover another period than any of the forecast's, of "
                f"which the first is {self._clock(axis.name).spell(*bounds[0])}. They are not used. "
                f"{flag('obs_column')} time_start=none compares them all the same."
            )

    def _warn_of_times(self, axis: Axis, times: np.ndarray, outside: np.ndarray) -> None:
        if not (count := self.found.counted(outside)):
            return
        clock, source = self._clock(axis.name), self.found.source
        low, high = source.readers.span(times[outside])
        when = clock.spell(low, high) if low <= high else "on days that its calendar lacks"
        span = clock.spell(axis.values.min(), axis.values.max())
        warning = f"{source.label}: {count} ({when}) are outside the forecast's times ({span})."
        if clock.seconds:
            warning += f" {flag('time_tolerance')} admits rows near them."
        if clock.has_dates and self._is_bare(axis.name):
            warning += f" A time that is a bare number counts {clock.units}."
        self.warnings.append(warning)

    def _is_bare(self, role: str) -> bool:
        if role in self.found.from_parts or self.found.units_of(role, self.loaded):
            return False
        words = self.loaded[self.found.columns[role]].words or []
        return not self.found.source.readers.any(any(number(word) is None for word in words))
