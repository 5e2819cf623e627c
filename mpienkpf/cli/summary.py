"""What `analyse` tells its user: how the files were understood, and what the analysis did."""

import math
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from mpienkpf.cli.console import aligned
from mpienkpf.cli.memory import Demand, fullest_node, size
from mpienkpf.geometry.grid import Grid
from mpienkpf.io.analysis.output import variables_of
from mpienkpf.io.forecast.axes import shown
from mpienkpf.io.forecast.ensemble import Ensemble
from mpienkpf.io.reading.text import escaped
from mpienkpf.observations.status import REASONS, Status
from mpienkpf.observations.table import Observations
from mpienkpf.state.domain import Domain

if TYPE_CHECKING:
    from mpienkpf.assimilation.steps import Report

_MARGIN = 14
_WIDTH = 86
_MANY = 12


def section(title: str, lines: Iterable[str]) -> str:
    """Names from the users' files may hold anything, so control characters are shown as escapes."""
    return title.ljust(_MARGIN) + ("\n" + " " * _MARGIN).join(map(escaped, lines))


def geometry(grid: Grid) -> str:
    if grid._space.spherical:
        return "curvilinear" if grid._coords[0].ndim == 2 else "latlon"
    return "plane" if len(grid.shape) == 2 else "line"


def understood(ensemble: Ensemble, in_full: bool) -> str:
    parts, found = ensemble.parts, ensemble.understanding
    files = (
        str(parts[0].path) if len(parts) == 1 else f"{len(parts)} files, {parts[0].path} to {parts[-1].path}"
    )
    formats = ", ".join(dict.fromkeys(part.format for part in parts))
    lines = [f"{files} ({formats})", f"{found.members} members along {found.member_dim}, as {ensemble.dtype}"]
    sections = [
        section("forecast", lines),
        section("grid", _grid(ensemble)),
        section("state", _state(ensemble, in_full)),
    ]
    copied = [name for name in parts[0].items if name not in found.fields]
    if lines := ([", ".join(copied)] if in_full and copied else []) + _few(found.notes, in_full):
        sections.append(section("copied", lines))
    return "\n".join(sections)


def _few(lines: list[str], in_full: bool) -> list[str]:
    if in_full or len(lines) <= _MANY:
        return lines
    return [*lines[: _MANY - 1], f"and {len(lines) - _MANY + 1} more, which --dry-run lists"]


def _grid(ensemble: Ensemble) -> list[str]:
    found = ensemble.understanding
    grid = found.grid
    sides = zip(grid.dims, grid.shape, grid.periodic, strict=True)
    shape = " x ".join(f"{dim} ({count}{', periodic' * ring})" for dim, count, ring in sides)
    kind = {"latlon": "on the sphere", "curvilinear": "curvilinear, on the sphere"}.get(geometry(grid))
    kind = kind or {None: "in coordinate units", 1.0: "in m", 1000.0: "in km"}[grid._metres]
    spans = zip(found.coordinates, grid._coords, strict=True)
    lines = [f"{shape}, {kind}", ", ".join(f"{n} {np.nanmin(at):g} to {np.nanmax(at):g}" for n, at in spans)]
    if found.coordinates != grid.dims and all(dim in ensemble.parts[0].items for dim in grid.dims):
        lines.append(
            f"for observations in {' and '.join(grid.dims)}, give --horizontal {','.join(grid.dims)}"
        )
    return lines


def _state(ensemble: Ensemble, in_full: bool) -> list[str]:
    found, lines = ensemble.understanding, []
    for name, field in found.fields.items():
        item = ensemble.parts[0].items[name]
        remarks = [
            item.text("units"),
            f"packed as {item.dtype.name}" * item.packed,
            "staggered" * (name in found.staggered),
        ]
        lines.append(", ".join(filter(None, [f"{name} ({', '.join(field.dims)})", *remarks])))
    return _few(lines, in_full) + [
        f"{axis.name}{f' ({axis.kind})' * (axis.kind not in ('other', axis.name))}: "
        + shown(axis.values, found.attrs[axis.name])
        for axis in found.axes.values()
    ]


def resources(domain: Domain, demands: Sequence[Demand], dtype: np.dtype) -> str:
    state_bytes = math.prod(domain.grid.shape) * domain.layout.width * domain.members * dtype.itemsize
    edges, dim = domain.slabs.edges, domain.grid.dims[0]
    slabs = [
        f"rank {rank}: "
        + (f"{dim} rows {start} to {stop - 1}" if stop > start else "no rows")
        + f", {size(demand.bytes)}"
        for rank, (start, stop, demand) in enumerate(zip(edges[:-1], edges[1:], demands, strict=True))
    ]
    load, limit = fullest_node(list(demands))
    total = sum(demand.bytes for demand in demands)
    memory = (
        f"about {size(total)} in all, of which the ensemble is {size(state_bytes)}",
        f"{size(load)} on the fullest node; {limit.source} is {size(limit.bytes)}",
    )
    return f"{section('slabs', slabs)}\n{section('memory', memory)}"


def settings(described: Mapping[str, Any]) -> str:
    words = " ".join(f"{key}={value}" for key, value in described.items())
    return section("settings", textwrap.wrap(words, _WIDTH, break_on_hyphens=False))


def outcome(
    domain: Domain, observations: Observations, report: "Report", seconds: Mapping[str, float]
) -> str:
    """Collective."""
    sections = {
        "observations": _counted(report.counts),
        "departures": _departures(domain, observations, report),
        "filter": _weights(domain, report),
        "seconds": [_times(domain, seconds), f"within analyse: {_times(domain, report.timings)}"],
    }
    return "\n".join(section(title, lines) for title, lines in sections.items() if lines)


def _counted(counts: Mapping[Status, int]) -> list[str]:
    lines = [f"{counts.get(Status.USED, 0):,} of {sum(counts.values()):,} used"]
    return lines + [f"{counts[s]:,} {REASONS[s]}" for s in Status if s != Status.USED and counts.get(s)]


def _departures(domain: Domain, observations: Observations, report: "Report") -> list[str]:
    """Collective. Observed minus the ensemble's mean, beside what spread and error lead one to expect."""
    rows = slice(report.rows.start, report.rows.stop)
    variable, value, error = (
        c[rows] for c in (variables_of(observations, domain), observations.value, observations.error)
    )
    sums = {}
    for status, label in ((Status.USED, "{}"), (Status.HELD_OUT, "{} (held out)")):
        chosen = np.flatnonzero((report.status == status) & np.isfinite(report.forecast_mean))
        names, which = np.unique(variable[chosen], return_inverse=True)
        for number, name in enumerate(names):
            own = chosen[which == number]
            before, after = value[own] - report.forecast_mean[own], value[own] - report.analysis_mean[own]
            with np.errstate(over="ignore"):
                squares = [
                    np.sum(np.square(c)) for c in (before, after, report.forecast_spread[own], error[own])
                ]
            sums[label.format(name)] = np.array([len(own), before.sum(), after.sum(), *squares])
    parts = domain.ranks.allgather(sums)
    table = [["", "rows", "bias before", "after", "rms before", "after", "expected", "spread", "error"]]
    for name in sorted({name for part in parts for name in part}):
        count, *totals = np.sum([part[name] for part in parts if name in part], axis=0)
        bias_before, bias_after, before, after, spread, error = np.array(totals) / count
        figures = [bias_before, bias_after, *np.sqrt([before, after, spread + error, spread, error])]
        table.append([name, f"{int(count):,}", *(f"{figure:.3g}" for figure in figures)])
    return aligned(table) if table[1:] else []


def _weights(domain: Domain, report: "Report") -> list[str]:
    """Collective."""
    fields = {"gamma": report.gamma, "ESS share": report.ess, "inflation": report.inflation}
    finite = {name: field[np.isfinite(field)] for name, field in fields.items() if field is not None}
    own = {
        name: (len(f), f.sum(), f.min(initial=np.inf), f.max(initial=-np.inf)) for name, f in finite.items()
    }
    parts = domain.ranks.allgather(own)
    lines = [
        f"observations acted on {sum(p['gamma'][0] for p in parts):,} of {np.prod(domain.grid.shape):,} sites"
    ]
    for name in own:
        count, total, least, greatest = np.array([part[name] for part in parts]).T
        if count.sum():
            lines.append(
                f"{name}: mean {total.sum() / count.sum():.3g}, {least.min():.3g} to {greatest.max():.3g}"
            )
    return lines


def _times(domain: Domain, seconds: Mapping[str, float]) -> str:
    """Collective. Each phase takes as long as its slowest rank."""
    parts = domain.ranks.allgather(dict(seconds))
    phases = dict.fromkeys(phase for part in parts for phase in part)
    return ", ".join(f"{phase} {max(part.get(phase, 0.0) for part in parts):.2f}" for phase in phases)
