"""What the analyses did to the state: each variable's increments at one level, and the parameters."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import h5py
import numpy as np

from mpienkpf.io.reading.signatures import DIAGNOSTICS
from mpienkpf.plots.fields import View
from mpienkpf.plots.maps import Map
from mpienkpf.plots.parameters import moments_of
from mpienkpf.plots.rows import counted_as, prefer_observed_levels
from mpienkpf.plots.sites import Placement, gridded_in
from mpienkpf.plots.stored import attribute
from mpienkpf.report.files import Series, opened

MOST_VARIABLES = 12
_MOST_ENTRIES = 6


@dataclass(eq=False)
class Increment:
    """Sums over the analyses whose sites are those of the last one. ``chart`` is None on a line."""

    view: View
    chart: Map | None
    level: str
    sums: list[np.ndarray] = field(default_factory=list)
    analyses: int = 0

    def add(self, file: h5py.File) -> None:
        name, last = self.view.variable, self.view
        if name not in file or not (placement := Placement.in_analysis(file, name)):
            return
        view = View(file, name, attribute(file, "member_dim"), placement)
        same = map(lambda a, b: np.array_equal(a, b, equal_nan=True), view.positions, last.positions)
        if _sizes(view) == _sizes(last) and all(same):
            view.selected = last.selected
            values = view.change().increment
            parts = [np.isfinite(values) + 0.0, np.nan_to_num(values), np.nan_to_num(values) ** 2]
            self.sums = list(map(np.add, self.sums, parts)) if self.sums else parts
            self.analyses += 1

    @property
    def mean(self) -> np.ndarray:
        return self.sums[1] / self.sums[0]

    @property
    def rms(self) -> np.ndarray:
        return np.sqrt(self.sums[2] / self.sums[0])


def _sizes(view: View) -> dict[str, int]:
    return {dim: len(level.values) for dim, level in view.levels.items()}


@dataclass(frozen=True, eq=False)
class Parameter:
    """``moments`` is (analysis, forecast or analysis, mean or spread, entry), for its first entries."""

    units: str
    entries: int
    moments: np.ndarray


class Changes:
    """The ``observed`` names, the commonest first, decide which variables and levels are shown."""

    def __init__(self, series: Series, observed: Sequence[str]) -> None:
        self.fields: dict[str, Increment] = {}
        self.parameters: dict[str, Parameter] = {}
        self.left_out: list[str] = []
        with opened(series.analyses[-1].path) as file:
            self._choose(file, observed, len(series))
        for turn, analysis in enumerate(series.analyses):
            with opened(analysis.path) as file:
                for each in self.fields.values():
                    each.add(file)
                for name, own in self.parameters.items():
                    if name in file and (found := moments_of(file, name)[0]).shape[-1] == own.entries:
                        own.moments[turn] = found[..., :_MOST_ENTRIES]

    def _choose(self, file: h5py.File, observed: Sequence[str], analyses: int) -> None:
        table, charts = file["observations"], dict[str, Map]()
        names = [name for name in file.get("diagnostics/forecast_mean", ()) if name in file]
        names += gridded_in(file) if attribute(file, "kind") == DIAGNOSTICS else []
        owners = counted_as(table) | {name: name for name in names}
        for name in dict.fromkeys(
            [*(owners[each] for each in observed if owners.get(each) in names), *names]
        ):
            if (placement := Placement.in_analysis(file, name)) is None:
                entries = moments_of(file, name)[0].shape[-1]
                moments = np.full((analyses, 2, 2, min(entries, _MOST_ENTRIES)), np.nan)
                self.parameters[name] = Parameter(attribute(file[name], "units"), entries, moments)
            elif len(self.fields) == MOST_VARIABLES:
                self.left_out.append(name)
            else:
                view = View(file, name, attribute(file, "member_dim"), placement)
                guides = [*(each for each in observed if owners.get(each) == name), *observed, name]
                prefer_observed_levels(view, table, guides[0], ())
                if view.positions[1:] and placement.suffix not in charts:
                    charts[placement.suffix] = Map(view)
                levels = [
                    view.levels[d].caption(at) for d, at in view.selected.items() if _sizes(view)[d] > 1
                ]
                self.fields[name] = Increment(view, charts.get(placement.suffix), ", ".join(levels))
