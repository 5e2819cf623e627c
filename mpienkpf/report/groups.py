"""Goes through the analyses' observations once, and gathers what a report needs by variable and source."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import h5py
import numpy as np

from mpienkpf.io.reading.units import measure
from mpienkpf.observations.status import Status
from mpienkpf.plots.rows import batches, units_of
from mpienkpf.plots.stored import attribute, coordinate, number
from mpienkpf.report.files import Series, opened
from mpienkpf.report.scores import Scores
from mpienkpf.report.stations import Station, Stations
from mpienkpf.state.schema import QUANTITIES

_NEEDED = ("status", "value", "error", "forecast_mean", "forecast_spread", "analysis_mean")
_NEWER = {"analysis_spread": np.nan, "rank": -1, "source": 0}


@dataclass(frozen=True)
class Height:
    """How a vertical coordinate is shown."""

    units: str
    factor: float
    downwards: bool


@dataclass(eq=False)
class Group:
    """``counts`` has the statuses in each analysis. ``scores`` are of the used and of the held-out rows."""

    variable: str
    source: str
    units: str
    counts: list[Counter[int]]
    scores: dict[Status, Scores] = field(default_factory=dict)
    stations: Stations = field(default_factory=Stations)

    @cached_property
    def total(self) -> Counter[int]:
        return sum(self.counts, Counter[int]())

    @cached_property
    def off(self) -> list[Station]:
        return self.stations.off(len(self.counts))

    def add(
        self, turn: int, members: int, rows: Mapping[str, np.ndarray], heights: Mapping[str, np.ndarray]
    ) -> None:
        status, departure = rows["status"], rows["value"] - rows["forecast_mean"]
        self.counts[turn].update({n: count for n, count in enumerate(np.bincount(status).tolist()) if count})
        for kind in (Status.USED, Status.HELD_OUT):
            if (at := (status == kind) & np.isfinite(departure + rows["analysis_mean"])).any():
                if kind not in self.scores:
                    self.scores[kind] = Scores(len(self.counts))
                self.scores[kind].add(turn, members, _taken(rows, at), _taken(heights, at))
        at = np.isin(status, (Status.USED, Status.HELD_OUT, Status.OUTLIER, Status.THINNED, Status.MERGED))
        spread = np.hypot(rows["forecast_spread"], rows["error"])
        self.stations.add(rows["station"][at], departure[at], spread[at], status[at] == Status.OUTLIER)


def _taken(columns: Mapping[str, np.ndarray], at: np.ndarray) -> dict[str, np.ndarray]:
    return {name: column[at] for name, column in columns.items()}


class Gathered:
    """``groups`` come with the most observed variable first. ``station_names`` are of their coordinates."""

    def __init__(self, series: Series) -> None:
        self._series, self._found = series, dict[tuple[str, str], Group]()
        self.heights: dict[str, Height] = {}
        self.station_names: list[str] = []
        for turn, analysis in enumerate(series.analyses):
            with opened(analysis.path) as file:
                self._read(turn, file)
        weight = Counter[str]()
        for group in self._found.values():
            weight[group.variable] += group.total[Status.USED] + group.total[Status.HELD_OUT]
        self.groups = sorted(
            self._found.values(),
            key=lambda each: (-weight[each.variable], each.variable, -each.total[Status.USED], each.source),
        )

    def _read(self, turn: int, file: h5py.File) -> None:
        table, analysis = file["observations"], self._series.analyses[turn]
        horizontal = analysis.horizontal.split(",")
        is_projected = horizontal[1:] and "latitude" in table and "longitude" in table
        self.station_names = ["latitude", "longitude"] if is_projected else horizontal
        verticals = _verticals(file, horizontal)
        self.heights |= verticals
        for part, names, which in batches(table):
            rows = {name: table[name][part] for name in _NEEDED}
            rows["forecast_spread"] *= number(file, "prior_inflation", 1)
            for name, default in _NEWER.items():
                rows[name] = table[name][part] if name in table else np.full(len(which), default)
            rows["place"], rows["station"] = (
                _keys(table, own, part) for own in (horizontal, self.station_names)
            )
            heights = {name: table[name][part] * each.factor for name, each in verticals.items()}
            key = which + len(names) * rows["source"].astype(np.int64)
            order = np.argsort(key, kind="stable")
            for at in np.split(order, np.flatnonzero(np.diff(key[order])) + 1):
                source = self._series.source(analysis, rows["source"][at[0]])
                group = self._group(file, names[which[at[0]]], source)
                group.add(turn, analysis.members, _taken(rows, at), _taken(heights, at))
        for group in self._found.values():
            group.stations.end_analysis()

    def _group(self, file: h5py.File, variable: str, source: str) -> Group:
        if (variable, source) not in self._found:
            units, counts = (
                units_of(file["observations"], variable),
                [Counter[int]() for _ in self._series.analyses],
            )
            self._found[variable, source] = Group(variable, source, units, counts)
        return self._found[variable, source]


def _keys(table: h5py.Group, names: list[str], part: slice) -> np.ndarray:
    """Positions as complex numbers, with one spelling for each longitude."""
    keys = np.zeros(len(table["status"][part]), complex)
    for name, unit in zip(names, (1, 1j), strict=False):
        if name not in table:
            return keys * np.nan
        column = table[name][part]
        is_east = attribute(table[name], "units") == "degrees_east"
        keys += unit * (np.round((column + 180) % 360 - 180, 6) if is_east else column)
    return keys


def _verticals(file: h5py.File, horizontal: list[str]) -> dict[str, Height]:
    """The true coordinates first, and then the forecast's own."""
    table, found = file["observations"], {}
    own = [name for name in table if name in file and name not in (*horizontal, "latitude", "longitude")]
    for name in dict.fromkeys([*(name for name in QUANTITIES if name in table), *own]):
        units, axis = attribute(table[name], "units"), coordinate(file, name)
        is_axis = name in QUANTITIES or (getattr(file[name], "is_scale", False) and len(file[name]) > 1)
        if not is_axis or name in horizontal or " since " in units or "time" in name.lower():
            continue
        quantity, size = measure(units)
        if quantity == "pressure":
            found[name] = Height("hPa", size / measure("hPa")[1], True)
        else:
            positive = "" if axis is None else attribute(axis, "positive").lower()
            found[name] = Height(units, 1.0, positive == "down" or (name == "depth" and positive != "up"))
    return found
