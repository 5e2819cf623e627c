"""The picture of an analysis whose file has no state: the departures, and gamma."""

import h5py
from matplotlib.figure import Figure

from mpienkpf.observations.status import Status
from mpienkpf.plots import analysis, parameters
from mpienkpf.plots.canvas import COLOURS, plain, with_units
from mpienkpf.plots.fields import View, chosen_variable
from mpienkpf.plots.maps import Map
from mpienkpf.plots.rows import Sample, counted_as, used_counts
from mpienkpf.plots.sites import Placement, gridded_in
from mpienkpf.plots.stored import attribute


def draw(figure: Figure, file: h5py.File, variable: str | None) -> str:
    """Returns a description of the choices that were made, and that could be."""
    table, gridded = file["observations"], gridded_in(file)
    used, owners = used_counts(table), counted_as(table) | {name: name for name in gridded}
    observed = list(dict.fromkeys([*used, *gridded]))
    names = [*observed, *file.get("diagnostics/forecast_mean", ())]
    asked = chosen_variable(variable, names, max(observed, key=lambda name: used[name]))
    if asked in observed:
        owner = owners[asked] if owners.get(asked) in gridded else gridded[0]
        placement = Placement.in_analysis(file, owner)
        assert placement is not None
        view = View(file, owner, attribute(file, "member_dim"), placement)
        _observed(figure, view, Sample.of(table, asked, view), file[f"diagnostics/gamma{placement.suffix}"])
    else:
        parameters.draw(figure, file, asked)
    figure.suptitle(plain(f"Diagnostics of {asked}, on all levels; {analysis.how_made(file)}", 120))
    others = [name for name in names if name != asked]
    return asked + (f" (also: --variable {', '.join(others)})" if others else "")


def _observed(figure: Figure, view: View, sample: Sample, gamma: h5py.Dataset) -> None:
    if view.positions[1:]:
        chart = Map(view)
        figure.set_size_inches(11, 1.7 + 4.2 * chart.aspect)
        left, right = figure.subplots(1, 2, sharex=True, sharey=True)
        analysis.departures(figure, left, sample, chart)
        analysis.gammas(right, view.read(gamma), chart)
        right.label_outer()
        return
    figure.set_size_inches(10, 5)
    top, bottom = figure.subplots(2, sharex=True)
    used, departure = (
        sample.columns["status"] == Status.USED,
        sample.columns["value"] - sample.columns["forecast_mean"],
    )
    top.plot(sample.places[0][used], departure[used], ".", color=COLOURS[0])
    top.set(title="observation minus forecast mean", ylabel=with_units(sample.name, sample.units))
    analysis.gamma_along(bottom, view, view.read(gamma))
