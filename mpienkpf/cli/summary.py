"""What `analyse` tells its user of the job's needs, and of what the analysis did."""

import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from mpienkpf.cli.budget import Budget
from mpienkpf.cli.console import aligned
from mpienkpf.cli.memory import fullest_node, size
from mpienkpf.io.analysis.output import variables_of
from mpienkpf.io.reading.text import escaped
from mpienkpf.observations.status import REASONS, Status
from mpienkpf.observations.table import Observations
from mpienkpf.state.domain import Partition

if TYPE_CHECKING:
    from mpienkpf.assimilation.steps import Report

_MARGIN = 14
_WIDTH = 86
# One rank's figures, by the name of a line.
Sums = dict[str, Any]


def section(title: str, lines: Iterable[str]) -> str:
    """Names from the users' files may hold anything, so control characters are shown as escapes."""
    return title.ljust(_MARGIN) + ("\n" + " " * _MARGIN).join(map(escaped, lines))


def resources(partition: Partition, budget: Budget, dtype: np.dtype) -> str:
    demands = budget.demands
    values = sum(each.sites.count * each.layout.width for each in partition.domains)
    state_bytes, main = values * partition.members * dtype.itemsize, partition.domains[0]
    edges, unit = (
        main.slabs.edges,
        f"{main.sites.dims[0]} rows" if main.sites.order is None else "along a curve, sites",
    )
    slabs = [
        f"rank {rank}: "
        + (f"{unit} {start} to {stop - 1}" if stop > start else "no rows")
        + f", {size(demand.bytes)}"
        for rank, (start, stop, demand) in enumerate(zip(edges[:-1], edges[1:], demands, strict=True))
    ]
    load, limit = fullest_node(list(demands))
    total = sum(demand.bytes for demand in demands)
    memory = (
        f"about {size(total)} in all, of which the ensemble is {size(state_bytes)}"
        if budget.piece_bytes is None
        else f"about {size(total)} in all; the ensemble of {size(state_bytes)} is streamed",
        f"{size(load)} on the fullest node; {limit.source} is {size(limit.bytes)}",
    )
    return f"{section('slabs', slabs)}\n{section('memory', memory)}"


def streamed(pieces: int) -> str:
    return section(
        "memory", [f"the ensemble does not fit, and is read twice, in {pieces} pieces on each rank"]
    )


def settings(described: Mapping[str, Any]) -> str:
    words = " ".join(f"{key}={value}" for key, value in described.items())
    return section("settings", textwrap.wrap(words, _WIDTH, break_on_hyphens=False))


def outcome(
    partition: Partition, observations: Observations, report: "Report", seconds: Mapping[str, float]
) -> str:
    """Collective. It is empty but on rank 0."""
    own = _departure_sums(partition, observations, report), _weight_sums(partition, report)
    if not (parts := partition.ranks.gather((*own, dict(seconds), report.timings))):
        return ""
    departures, weights, phases, steps = zip(*parts, strict=True)
    sections = {
        "observations": _counted(report.counts),
        "departures": _departures(departures),
        "filter": _weights(partition, weights),
        "seconds": [_times(phases), f"within analyse: {_times(steps)}"],
    }
    return "\n".join(section(title, lines) for title, lines in sections.items() if lines)


def _counted(counts: Mapping[Status, int]) -> list[str]:
    lines = [f"{counts.get(Status.USED, 0):,} of {sum(counts.values()):,} used"]
    return lines + [f"{counts[s]:,} {REASONS[s]}" for s in Status if s != Status.USED and counts.get(s)]


def _departure_sums(partition: Partition, observations: Observations, report: "Report") -> Sums:
    rows = observations._part(report.rows)
    variable, value, error = (
        variables_of(observations, partition.schema)[rows],
        report.value,
        observations.error[rows],
    )
    names, sums = observations._variables() or partition.schema.names[:1], {}
    variable = np.searchsorted(names, variable)
    for status, label in ((Status.USED, "{}"), (Status.HELD_OUT, "{} (held out)")):
        chosen = np.flatnonzero((report.status == status) & np.isfinite(report.forecast_mean))
        which = variable[chosen]
        for number in np.flatnonzero(np.bincount(which)):
            own, name = chosen[which == number], names[number]
            before, after = value[own] - report.forecast_mean[own], value[own] - report.analysis_mean[own]
            with np.errstate(over="ignore"):
                squares = [
                    np.sum(np.square(c)) for c in (before, after, report.forecast_spread[own], error[own])
                ]
            sums[label.format(name)] = np.array([len(own), before.sum(), after.sum(), *squares])
    return sums


def _departures(parts: Sequence[Sums]) -> list[str]:
    """Observed minus the ensemble's mean, beside what spread and error lead one to expect."""
    table = [["", "rows", "bias before", "after", "rms before", "after", "expected", "spread", "error"]]
    for name in sorted({name for part in parts for name in part}):
        count, *totals = np.sum([part[name] for part in parts if name in part], axis=0)
        bias_before, bias_after, before, after, spread, error = np.array(totals) / count
        figures = [bias_before, bias_after, *np.sqrt([before, after, spread + error, spread, error])]
        table.append([name, f"{int(count):,}", *(f"{figure:.3g}" for figure in figures)])
    return aligned(table) if table[1:] else []


def _weight_sums(partition: Partition, report: "Report") -> Sums:
    fields = {"gamma": report.gamma, "ESS share": report.ess, "inflation": report.inflation}
    sets = [number for number, each in enumerate(partition.domains) if each.layout.width]
    joined = {name: np.concatenate([own[number] for number in sets]) for name, own in fields.items() if own}
    finite = {name: field[np.isfinite(field)] for name, field in joined.items()}
    return {
        name: (len(f), f.sum(), f.min(initial=np.inf), f.max(initial=-np.inf)) for name, f in finite.items()
    }


def _weights(partition: Partition, parts: Sequence[Sums]) -> list[str]:
    lines = [
        f"observations acted on {sum(p['gamma'][0] for p in parts):,} of "
        f"{sum(each.sites.count for each in partition.domains if each.layout.width):,} sites"
    ]
    for name in parts[0]:
        count, total, least, greatest = np.array([part[name] for part in parts]).T
        if count.sum():
            lines.append(
                f"{name}: mean {total.sum() / count.sum():.3g}, {least.min():.3g} to {greatest.max():.3g}"
            )
    return lines


def _times(parts: Sequence[Mapping[str, float]]) -> str:
    """Each phase takes as long as its slowest rank."""
    phases = dict.fromkeys(phase for part in parts for phase in part)
    return ", ".join(f"{phase} {max(part.get(phase, 0.0) for part in parts):.2f}" for phase in phases)
