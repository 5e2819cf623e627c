"""The picture of an analysis: the forecast, what the observations did to it, and with which gamma."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import h5py
import numpy as np
from matplotlib.figure import Figure

from mpienkpf.errors import InputError
from mpienkpf.observations.status import Status
from mpienkpf.plots import parameters
from mpienkpf.plots.canvas import COLOURS, legend, plain, with_units
from mpienkpf.plots.fields import Change, View, chosen_variable
from mpienkpf.plots.maps import Map, add_scale, scale, scale_for
from mpienkpf.plots.rows import Sample, counted_as, prefer_observed_levels, used_counts
from mpienkpf.plots.sites import Placement
from mpienkpf.plots.stored import attribute


@dataclass(frozen=True, eq=False)
class Shown:
    """What is drawn."""

    change: Change
    gamma: np.ndarray
    sample: Sample


def draw(figure: Figure, file: h5py.File, variable: str | None, select: Mapping[str, str]) -> str:
    """Returns a description of the choices that were made, and that could be."""
    names, table = list(file["diagnostics/forecast_mean"]), file["observations"]
    used, derived = used_counts(table), counted_as(table)
    owners = {name: name for name in names} | {name: own for name, own in derived.items() if name in used}
    gridded = [name for name in owners if Placement.in_analysis(file, owners[name])]
    asked = chosen_variable(variable, list(owners), max(gridded, key=lambda name: used[name]))
    variable = owners[asked]
    if (placement := Placement.in_analysis(file, variable)) is None:
        if select:
            raise InputError(f"{variable} is a parameter, and is drawn whole. Drop --select.")
        caption, members, thinning = variable, parameters.draw(figure, file, variable), ""
    else:
        alike = [name for name in used if owners.get(name) == variable]
        observed = asked if asked in used else max(alike, key=lambda name: used[name], default=asked)
        view = View(file, variable, attribute(file, "member_dim"), placement)
        view.select(select)
        guide = observed if used[observed] else max(used, key=lambda name: used[name], default=observed)
        prefer_observed_levels(view, table, guide, select)
        shown = Shown(
            view.change(),
            view.read(file[f"diagnostics/gamma{placement.suffix}"]),
            Sample.of(table, observed, view),
        )
        _line(figure, view, shown) if len(view.positions) == 1 else _plane(figure, view, shown, Map(view))
        caption, members, thinning = view.caption, view.members, view.thinning
    how = f"{how_made(file)}, {members} members"
    figure.suptitle(plain("; ".join(filter(None, [f"Analysis of {caption}", how, thinning])), 120))
    others = [name for name in owners if name != asked]
    return caption + (f" (also: --variable {', '.join(others)})" if others else "")


def how_made(file: h5py.File) -> str:
    return attribute(file, "method") + (
        f", radius {attribute(file, 'radius')}" if "radius" in file.attrs else ""
    )


def _plane(figure: Figure, view: View, shown: Shown, chart: Map) -> None:
    figure.set_size_inches(13, 1.9 + 6.2 * chart.aspect)
    (mean, observed, increment), (before, after, gamma) = figure.subplots(2, 3, sharex=True, sharey=True)
    change, label = shown.change, with_units(view.variable, view.units)
    chart.draw(mean, change.forecast, "forecast mean", scale_for("viridis", change.forecast), label)
    signed = scale_for("RdBu_r", change.increment, signed=True)
    chart.draw(increment, change.increment, "increment: analysis minus forecast mean", signed, label)
    spreads = scale_for(
        "YlGnBu", change.forecast_spread, *([] if change.spread is None else [change.spread]), low=0
    )
    chart.draw(before, change.forecast_spread, "forecast spread", spreads, label)
    if change.spread is None:
        chart.frame(after, "a file of increments has no analysis spread")
    else:
        chart.draw(after, change.spread, "analysis spread", spreads, label)
    gammas(gamma, shown.gamma, chart)
    departures(figure, observed, shown.sample, chart)
    for axes in (mean, observed, increment, before, after, gamma):
        axes.label_outer()


def gammas(axes: Any, gamma: np.ndarray, chart: Map) -> None:
    chart.draw(axes, gamma, "gamma (grey: no update)", scale("magma", 0, 1), "0 is the PF, 1 the EnKF")


def departures(figure: Figure, observed: Any, sample: Sample, chart: Map) -> None:
    label = with_units(sample.name, sample.units)
    (x, y), departure = chart.place(sample.places), sample.columns["value"] - sample.columns["forecast_mean"]
    signed = scale_for("RdBu_r", departure[sample.columns["status"] == Status.USED], signed=True)
    size, handles = float(np.clip(6000 / max(len(x), 1), 2, 30)), {}
    for kind, words, which in sample.kinds():
        if kind == "not used":
            style = {"marker": "x", "color": "0.2", "linewidths": 0.7}
        else:
            style = {"marker": "o" if kind == "used" else "s", "c": signed.to_rgba(departure[which])}
            style |= {"edgecolors": "0.4", "linewidths": 0.3 if size > 5 else 0}
        observed.scatter(x[which], y[which], size, rasterized=True, zorder=2, **style)
        handles[words] = observed.scatter([], [], 25, "0.5", marker=style["marker"])
    chart.frame(observed, "observation minus forecast mean" if handles else "no observations here")
    chart.graticule(observed)
    add_scale(observed, signed, label, departure[sample.columns["status"] == Status.USED])
    sampled = f", of which {len(x):,} are drawn" if len(x) < sample.counts.total() else ""
    if handles:
        handles = {f"observations of {sample.name}{sampled}:": observed.plot([], [], " ")[0], **handles}
        legend(figure, handles, loc="outside lower center", ncols=len(handles))


def _line(figure: Figure, view: View, shown: Shown) -> None:
    figure.set_size_inches(10, 8)
    state, increment, spread, gamma = figure.subplots(4, sharex=True, height_ratios=[2, 1, 1, 1])
    (x,), label = view.positions, with_units(view.variable, view.units)
    change, sample, handles = shown.change, shown.sample, {}
    for name, colour, mean, width in (
        ("forecast", COLOURS[0], change.forecast, change.forecast_spread),
        ("analysis", COLOURS[1], change.forecast + change.increment, change.spread),
    ):
        if width is None:
            handles[f"{name} mean"] = state.plot(x, mean, color=colour)[0]
            continue
        band = state.fill_between(x, mean - width, mean + width, color=colour, alpha=0.2, linewidth=0)
        handles[f"{name} mean and spread"] = (band, state.plot(x, mean, color=colour)[0])
        spread.plot(x, width, color=colour)
    state.set_xlim(state.get_xlim())
    for kind, words, which in sample.kinds():
        where, value, error = (
            sample.places[0][which],
            sample.columns["value"][which],
            sample.columns["error"][which],
        )
        # Along the edge, since their values may be absurd, or of another quantity.
        if kind == "not used" or sample.name != view.variable:
            edge, words = state.get_xaxis_transform(), f"{words} (place only)"
            mark = {"used": "^", "held out": "s"}.get(kind, "x")
            handle = state.plot(where, np.full(len(where), 0.03), mark, color="0.4", transform=edge)[0]
        else:
            face, bars = "black" if kind == "used" else "white", error if len(where) <= 200 else None
            style = {"color": "black", "markerfacecolor": face, "elinewidth": 0.6, "zorder": 1.5}
            handle = state.errorbar(
                where, value, bars, fmt="o", markersize=3 if len(where) < 500 else 1, **style
            )
        handles[f"observations of {sample.name}: {words}"] = handle
    legend(figure, handles, loc="outside lower center", ncols=3)
    increment.axhline(0, color="0.6", linewidth=0.8)
    increment.plot(x, change.increment, color=COLOURS[2])
    state.set(title="ensemble and observations", ylabel=label)
    increment.set(title="increment: analysis minus forecast mean", ylabel=label)
    spread.set(title="spread", ylabel=label, ylim=(0, None))
    gamma_along(gamma, view, shown.gamma)


def gamma_along(axes: Any, view: View, gamma: np.ndarray) -> None:
    axes.plot(view.positions[0], gamma, ".", color=COLOURS[3], markersize=4)
    axes.set(
        title="gamma: 0 is the PF, 1 the EnKF", ylabel="gamma", ylim=(-0.05, 1.05), xlabel=view.labels[0]
    )
