"""The picture of a parameter, which has members and no sites."""

from typing import Any

import h5py
import numpy as np
from matplotlib.figure import Figure

from mpienkpf.plots.canvas import COLOURS, legend, plain, with_units
from mpienkpf.plots.stored import attribute, decoded, dims_of, number

_MOST_DOTS = 20_000


def moments_of(file: h5py.File, name: str) -> tuple[np.ndarray, np.ndarray]:
    """(forecast or analysis, mean or spread, entry), and the analysis's members (member, entry).

    A file of increments has neither those members nor their spread.
    """
    members = np.moveaxis(decoded(file[name]), dims_of(file[name]).index(attribute(file, "member_dim")), 0)
    members = members.reshape(len(members), -1)
    before = [decoded(file[f"diagnostics/forecast_{kind}"][name]).ravel() for kind in ("mean", "spread")]
    if number(file, "increments", 0):
        return np.array([before, [before[0] + members.mean(0), before[1] * np.nan]]), members * np.nan
    return np.array([before, [members.mean(0), members.std(0, ddof=1)]]), members


def draw(figure: Figure, file: h5py.File, name: str) -> int:
    """Its entries lie side by side, in their stored order. Returns the number of members."""
    both, members = moments_of(file, name)
    at = np.arange(members.shape[1])
    figure.set_size_inches(9 if len(at) > 4 else 6.5, 4.5)
    axes: Any = figure.subplots()
    handles = {}
    for words, shift, colour, moments in zip(
        ("forecast", "analysis"), (-0.2, 0.05), COLOURS, both, strict=False
    ):
        words += f": {moments[0, 0]:.4g}" if len(at) == 1 else " mean"
        if np.isfinite(moments[1]).any():
            words += f" ± {moments[1, 0]:.2g}" if len(at) == 1 else " and spread"
        handles[words] = axes.errorbar(at + shift, *moments, fmt="o", color=colour, markersize=4)
    if 0 < np.isfinite(members).sum() <= _MOST_DOTS:
        style = {"color": COLOURS[1], "alpha": 0.4, "markersize": 4}
        handles["analysis members"] = axes.plot(at + 0.2, members.T, ".", **style)[0]
    entries = ", ".join(dim for dim in dims_of(file[name]) if dim != attribute(file, "member_dim"))
    axes.set(ylabel=with_units(name, attribute(file[name], "units")), xlim=(-0.5, len(at) - 0.5))
    axes.locator_params("x", integer=True)
    axes.set(xlabel=plain(f"index in {entries}")) if len(at) > 1 else axes.set(xticks=[])
    legend(figure, handles, loc="outside lower center", ncols=3)
    return len(members)
