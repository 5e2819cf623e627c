"""The picture of a run: scores over time, the error in space and time, ranks, and the last analysis."""

from collections.abc import Mapping
from typing import Any

import h5py
import numpy as np
from matplotlib.figure import Figure

from mpienkpf.errors import InputError
from mpienkpf.options import suggestion
from mpienkpf.plots.canvas import COLOURS, legend, plain, with_units
from mpienkpf.plots.fields import View, chosen_variable
from mpienkpf.plots.maps import Map, add_scale, cell_edges, scale_for
from mpienkpf.plots.sites import Placement
from mpienkpf.plots.stored import attribute, dims_of

_MOST_TIMES = 500
_VALUES_AT_ONCE = 2**20
_USUAL = {
    "rmse": "analysis RMSE",
    "spread": "analysis spread",
    "forecast_rmse": "forecast RMSE",
    "free_rmse": "free ensemble's RMSE",
    "forecast_departure": "observation minus forecast",
    "analysis_departure": "observation minus analysis",
    "expected_departure": "expected of the forecast",
}


class _Scores:
    """One variable's scores, as means over so many cycles that a picture can show them."""

    def __init__(self, group: h5py.Group, column: int) -> None:
        self.group, self._column, cycles = group, column, len(group["cycle"])
        self.width = -(-cycles // _MOST_TIMES)
        self.cycles = self.series("cycle")

    def whole(self, name: str, part: slice = slice(None)) -> np.ndarray:
        dataset = self.group[name]
        return dataset[part, ..., self._column] if "variable" in dims_of(dataset) else dataset[part]

    def series(self, name: str) -> np.ndarray:
        dataset, means = self.group[name], []
        step = self.width * max(1, _VALUES_AT_ONCE * len(dataset) // (self.width * dataset.size))
        for first in range(0, len(dataset), step):
            values = self.whole(name, slice(first, first + step)).astype(np.float64)
            known, starts = np.isfinite(values), np.arange(0, len(values), self.width)
            with np.errstate(invalid="ignore"):
                means.append(
                    np.add.reduceat(np.where(known, values, 0), starts) / np.add.reduceat(known + 0, starts)
                )
        return np.concatenate(means)

    def curves(self, axes: Any, labels: Mapping[str, str]) -> None:
        handles = {}
        for order, (name, label) in enumerate(labels.items()):
            if (mean := self.group[name].attrs.get("mean")) is not None:
                label += f" (mean {np.ravel(mean)[self._column if np.size(mean) > 1 else 0]:.3g})"
            known = np.isfinite(values := self.series(name))
            style = {"linewidth": 0.9, "zorder": 3 - order / 10, "marker": "." if known.sum() < 40 else ""}
            (handles[label],) = axes.plot(self.cycles[known], values[known], **style)
        axes.set_ylim(0, 1.35 * axes.get_ylim()[1])
        axes.margins(x=0)
        legend(axes, handles, loc="upper center", ncols=2, fontsize=8)


def draw(
    figure: Figure, file: h5py.File, variable: str | None, select: Mapping[str, str], score: str | None
) -> str:
    """Returns a description of the choices that were made, and that could be."""
    names = attribute(file, "variables").split()
    variable = chosen_variable(variable, names, names[0])
    scores = _Scores(file["scores"], names.index(variable))
    dims = [dim for dim in dims_of(file[variable]) if dim not in ("time", "member", "level")]
    places = attribute(file[variable], "coordinates").split() or dims
    spherical = places[0] in file and attribute(file[places[0]], "units") == "degrees_north"
    view = View(file, variable, "member", Placement.at_root(file, dims, places, spherical))
    view.selected["time"] = len(file["time"]) - 1
    view.select(select)
    label, has_truth = with_units(variable, view.units), "truth" in file

    layout: Any = [["scores", "state"], ["error", "ranks"], ["weights", "weights"]]
    layout = layout if has_truth else [["scores", "state"], ["weights", "used"]]
    figure.set_size_inches(12, 8.5 if has_truth else 6.5)
    panels = figure.subplot_mosaic(layout, width_ratios=[3, 2], height_ratios=[3, 3, 2][: len(layout)])
    scores.curves(panels["scores"], _curve_labels(scores.group, score))
    other_units = score is not None and not attribute(scores.group[score], "long_name").startswith(
        ("RMS", "spread", "CRPS", "forecast departure")
    )
    panels["scores"].set(title="scores", ylabel=_score_label(score, view.units) if other_units else label)
    scores.curves(panels["weights"], {"gamma": "gamma", "ess": "ESS over members"})
    panels["weights"].set(title="gamma (0 is the PF, 1 the EnKF) and ESS", ylabel="mean over the sites")
    panels["weights"].set(ylim=(0, 1.3), yticks=[0, 0.5, 1])
    _state(panels["state"], view, file["truth"][variable] if has_truth else None, label)
    if has_truth:
        _error(panels["error"], scores, label)
        _ranks(panels["ranks"], scores)
    else:
        scores.curves(panels["used"], {"used": "used"})
        panels["used"].set(title="observations", ylabel="number in a cycle")
    for name in panels.keys() - {"state", "ranks"}:
        panels[name].locator_params("x", integer=True)
        panels[name].set_xlabel("cycle" + (f" (means of {scores.width})" if scores.width > 1 else ""))
    title = (
        f"{attribute(file, 'model')}, {variable}: {attribute(file, 'filter_method')}, {view.members} members"
    )
    if diverged := int(file.attrs.get("diverged_at", 0)):
        panels["scores"].axvline(diverged, color="black", linestyle=":")
        title += f"; diverged at cycle {diverged}"
    figure.suptitle(plain(title, 120))
    others = [name for name in names if name != variable]
    return variable + (f" (also: --variable {', '.join(others)})" if others else "")


def _curve_labels(group: h5py.Group, score: str | None) -> dict[str, str]:
    if score is None:
        return {name: words for name, words in _USUAL.items() if name in group}
    series = [name for name in group if dims_of(group[name]) in (["cycle"], ["cycle", "variable"])]
    known = [name for name in series if name not in ("cycle", "model_time")]
    if score not in known:
        raise InputError(f"--score is {score!r}, which the run does not have. {suggestion(score, known)}")
    return {name: name for name in (score, f"forecast_{score}", f"free_{score}") if name in known}


def _score_label(score: str | None, units: str) -> str:
    return with_units(str(score), f"{units}, squared" if units and str(score).endswith("mse") else "")


def _state(axes: Any, view: View, truth: h5py.Dataset | None, label: str) -> None:
    if len(view.positions) == 2:
        mean = view.moments()[0]
        title = plain(f"analysis mean of {view.caption}")
        Map(view).draw(axes, mean, title, scale_for("viridis", mean), label)
        return
    (x,), members = view.positions, view.some_members(40)
    lines = axes.plot(x, members, color=COLOURS[5], linewidth=0.5, alpha=0.6)
    handles = {f"{len(lines)} members": lines[0]}
    if truth is not None:
        (handles["truth"],) = axes.plot(x, view.read(truth), color="black", linewidth=1)
    axes.margins(x=0, y=0.15)
    axes.set(title=plain(f"analysis of {view.caption}"), xlabel=view.labels[0], ylabel=label)
    legend(axes, handles, loc="upper center", ncols=2, fontsize=8)


def _error(axes: Any, scores: _Scores, label: str) -> None:
    error, position = scores.series("error").T, scores.group["position"]
    colours = scale_for("magma_r", error, low=0)
    edges = cell_edges(scores.cycles), cell_edges(position[()])
    axes.pcolormesh(*edges, error, cmap=colours.cmap, norm=colours.norm, rasterized=True)
    add_scale(axes, colours, label, error)
    where = with_units(attribute(position, "long_name"), attribute(position, "units"))
    axes.set(title="size of the analysis mean's error", ylabel=where)


def _ranks(axes: Any, scores: _Scores) -> None:
    handles = {}
    for words, name in (("analysis", "rank_histogram"), ("forecast", "forecast_rank_histogram")):
        counts = scores.whole(name)
        shares, edges = counts * len(counts) / max(counts.sum(), 1), np.arange(len(counts) + 1) - 0.5
        handles[words] = axes.stairs(shares, edges, fill=words == "analysis", alpha=0.8, linewidth=1.2)
    axes.axhline(1, color="black", linestyle=":", linewidth=1)
    axes.set(title="rank histogram", xlabel="members below the truth", ylabel="count over that of a flat one")
    axes.set_ylim(0, 1.15 * axes.get_ylim()[1])
    legend(axes, handles, loc="upper center", ncols=2, fontsize=8)
