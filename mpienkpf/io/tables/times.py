"""A table's times on the forecast's time axes, whatever their units and calendars."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from mpienkpf.errors import InputError
from mpienkpf.io.reading.units import SECONDS
from mpienkpf.io.tables import cells
from mpienkpf.io.tables.dates import Moments, not_a_time, parse_dates
from mpienkpf.io.tables.options import DEFAULT_TOLERANCE
from mpienkpf.io.tables.readers import Readers
from mpienkpf.io.tables.source import Column, Source
from mpienkpf.options import flag

_DAY = 86400.0
_COMPACT_DATE = re.compile(r"(1[5-9]|2[01])\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])(\d\d){0,3}")


@dataclass(frozen=True)
class Clock:
    """What the numbers of a time axis mean. Units without an origin, or unknown ones, give no dates."""

    units: str
    calendar: str = ""

    @property
    def seconds(self) -> float | None:
        """In one unit."""
        word = self.units.strip().lower().split(" ")[0]
        return 30 * _DAY if word in ("month", "months") and self.calendar == "360_day" else SECONDS.get(word)

    @property
    def has_dates(self) -> bool:
        return self.seconds is not None and len(self._split()) == 2

    def numbers(self, moments: Moments) -> np.ndarray:
        """NaN for a gap, and infinity for a day that this calendar lacks."""
        days, codes = np.unique(moments.day, return_inverse=True)
        midnights = np.array([self._midnight(day) for day in days.tolist()], np.float64)
        return (midnights[codes] + moments.seconds) / self.seconds

    def moments(self, numbers: np.ndarray) -> Moments:
        origin = self._date(0.0)
        past_midnight = origin.hour * 3600 + origin.minute * 60 + origin.second + origin.microsecond / 1e6
        with np.errstate(over="ignore"):
            seconds = numbers * self.seconds + past_midnight
        # Beyond 30,000 years a number is a fill value.
        seconds = np.where(np.abs(seconds) < 1e12, seconds, np.nan)
        days, codes = np.unique(np.floor(seconds / _DAY), return_inverse=True)
        noons = [None if math.isnan(day) else self._date((day + 0.5) * _DAY - past_midnight) for day in days]
        labels = [0 if noon is None else noon.year * 10000 + noon.month * 100 + noon.day for noon in noons]
        return Moments(np.array(labels, np.int64)[codes], seconds - days[codes] * _DAY)

    def spell(self, low: float, high: float) -> str:
        """A span of times, for a message."""
        ends = dict.fromkeys((float(low), float(high)))
        if self.has_dates and self.seconds and all(abs(end * self.seconds) < 1e12 for end in ends):
            return " to ".join(str(self._date(round(end * self.seconds))) for end in ends)
        return " to ".join(f"{end:g}" for end in ends)

    def _split(self) -> list[str]:
        return re.split(r"(?i)\s+since\s+", self.units, maxsplit=1)

    def _terms(self) -> tuple[str, str]:
        return f"seconds since {self._split()[1]}", self.calendar.lower() or "standard"

    def _date(self, seconds: float) -> Any:
        import cftime

        try:
            return cftime.num2date(seconds, *self._terms())
        except (ValueError, TypeError) as problem:
            raise InputError(f"Cannot read times in {self.units!r}: {problem}. Mend the units.") from None

    def _midnight(self, day: int) -> float:
        import cftime

        origin = self._date(0.0)
        try:
            date = (
                cftime.datetime(day // 10000, day // 100 % 100, day % 100, calendar=origin.calendar)
                if day
                else None
            )
            return math.nan if date is None else (date - origin).total_seconds()
        except ValueError:
            return math.inf


def on_clock(
    column: Column, clock: Clock, nodes: np.ndarray, order: str | None, source: Source
) -> np.ndarray:
    """Collective. A column of dates or numbers in the clock's units. ``nodes`` are the forecast's times."""
    readers, own, numbers = source.readers, Clock(column.units, column.calendar), None
    if column.words is None:
        numbers = column.values.astype(np.float64)
    elif not readers.any(any(cells.number(word) is None for word in column.words)):
        numbers = cells.numbers(column.words)[0][column.values]
    is_plain = column.words is None and own.has_dates
    if numbers is not None and (is_plain or not _are_compact_dates(column, numbers, nodes, clock, readers)):
        if own.has_dates:
            numbers = _dated(own.moments(numbers), clock, source.where)
        elif own.seconds and clock.seconds:
            numbers = numbers * own.seconds / clock.seconds
        readers.check()
        return numbers
    codes, words = column.as_text()

    def where_word(index: int) -> str:
        return source.where(int(np.argmax(codes == index)))

    moments = parse_dates(words, order, where_word, readers)
    times = _dated(moments, clock, where_word)
    for index in np.flatnonzero(np.isinf(times)):
        day = int(moments.day[index])
        if day % 100 > (31, 29, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31)[day // 100 % 100 - 1]:
            raise not_a_time(where_word(int(index)), words[index])
    readers.check()
    return times[codes]


def reach_of(nodes: np.ndarray, clock: Clock, tolerance: float | None) -> float:
    """How far from one of the forecast's times a row may be and count as at that time, in their units."""
    rising = np.sort(nodes.astype(np.float64))
    if clock.seconds is None and tolerance not in (None, 0, math.inf):
        raise InputError(
            f"The forecast's times have no known units, so {flag('time_tolerance')} can only be 0 or any."
        )
    if tolerance is None:
        reach = DEFAULT_TOLERANCE / clock.seconds if clock.seconds else 0.0
        reach = np.diff(rising).min(initial=2 * reach) / 2
    else:
        reach = tolerance / (clock.seconds or 1.0)
    # Round-off, or for a model's own time a few decimals or single precision.
    return float(reach + np.abs(rising).max() * (1e-12 if clock.has_dates else 1e-7))


def within_tolerance(times: np.ndarray, nodes: np.ndarray, reach: float) -> tuple[np.ndarray, np.ndarray]:
    """Times moved onto the axis if they are near enough to its ends, and which are still outside it."""
    nearest = np.clip(times, nodes.min(), nodes.max())
    outside = np.abs(times - nearest) > reach
    return np.where(outside, times, nearest), outside


def _dated(moments: Moments, clock: Clock, where: Callable[[int], str]) -> np.ndarray:
    if clock.has_dates:
        return clock.numbers(moments)
    if moments.day.any():
        raise InputError(
            f"{where(int(np.argmax(moments.day != 0)))}: the time is a date, but the forecast's times are "
            f"numbers {f'in {clock.units!r}' if clock.units else 'without units'}. Give the table such "
            f"numbers, or the forecast units such as 'hours since 2024-02-01', or use {flag('obs_column')} "
            "time=none."
        )
    return moments.seconds


def _are_compact_dates(
    column: Column, numbers: np.ndarray, nodes: np.ndarray, clock: Clock, readers: Readers
) -> bool:
    """2024020112 is a date, unless as a number in the axis's units it is within a year of the forecast."""
    if not (clock.has_dates and len(nodes)):
        return False
    if readers.any(np.abs(numbers - np.clip(numbers, nodes.min(), nodes.max())) * clock.seconds < 366 * _DAY):
        return False
    filled = (word.strip() for word in column.as_text()[1] if word.strip().lower() not in cells.GAPS)
    return not readers.any(not all(map(_COMPACT_DATE.fullmatch, filled)))
