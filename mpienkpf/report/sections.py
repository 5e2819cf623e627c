"""The parts of the page that show one variable and source, and the increments."""

from collections.abc import Iterator

import numpy as np

from mpienkpf.observations.status import Status
from mpienkpf.report.charts import Charts
from mpienkpf.report.groups import Gathered, Group
from mpienkpf.report.increments import Changes
from mpienkpf.report.markup import Markup, table, tag
from mpienkpf.report.scores import Scores
from mpienkpf.report.stations import ENOUGH_ANALYSES
from mpienkpf.report.verdict import reason_of
from mpienkpf.report.words import counted, figure, percent

KINDS = {Status.USED: "used", Status.HELD_OUT: "held out"}
_MOST_STATIONS = 10


def _in(units: str) -> str:
    return f" ({units})" if units and units != "1" else ""


def group_section(group: Group, gathered: Gathered, changes: Changes, charts: Charts) -> Iterator[Markup]:
    total = group.total
    statuses = [
        [reason_of(s), f"{count:,}", percent(count / total.total())] for s, count in total.most_common()
    ]
    tables = [table(["Status", "Rows", "Share"], statuses)]
    kinds = [kind for kind in KINDS if kind in group.scores]
    tables += [_score_table(group, kinds)] if kinds else []
    if group.counts[1:]:
        yield tag("div.charts", tag("div.tables", *tables), charts.counts(group.counts))
    else:
        yield tag("div.tables", *tables)
    for kind in kinds:
        yield tag("h3", f"{KINDS[kind].capitalize().replace(' ', '-')} observations")
        yield tag("div.charts", *_pictures(group, group.scores[kind], gathered, changes, charts))
    if kinds or group.off:
        yield from _stations(group, gathered.station_names)


def _score_table(group: Group, kinds: list[Status]) -> Markup:
    rows = []
    for kind in kinds:
        whole = group.scores[kind].whole
        for when, end in (("forecast", ""), ("analysis", "_after")):
            values = [whole[f"bias{end}"], whole.root(f"square{end}"), whole.root(f"variance{end}")]
            errors = [figure(whole.root("error")), figure(whole.root("product")) * (kind == Status.USED)]
            scores = map(figure, [*values, whole[f"crps{end}"]])
            rows.append([f"{KINDS[kind]}, {when}", *scores, *(["", ""] if end else errors)])
    heads = ["Bias", "RMS", "Total spread", "CRPS", "Stated error", "Suggested error"]
    return table([f"Departures{_in(group.units)}", *heads], rows)


def _pictures(
    group: Group, scores: Scores, gathered: Gathered, changes: Changes, charts: Charts
) -> Iterator[Markup]:
    for is_bias in (False, True) if group.counts[1:] else ():
        yield charts.over_time(scores.over_time(charts.width), group.units, is_bias)
    if found := scores.by_height():
        name, levels, means = found
        for is_bias in (False, True):
            yield charts.by_height(name, gathered.heights[name], levels, means, group.units, is_bias)
    if (ranks := scores.ranks()) is not None:
        yield charts.ranks(ranks)
    sites, places = (
        changes.fields.get(group.variable) or next(iter(changes.fields.values()), None),
        scores.by_place,
    )
    if sites and len(places.count):
        caption = f"Mean departure from the forecast{_in(group.units)}"
        if sites.chart:
            yield charts.departures(caption, sites.chart, places)
        else:
            yield charts.line(caption, places["first"], places["bias"], [sites.view.labels[0], ""], dots=True)


def _stations(group: Group, names: list[str]) -> Iterator[Markup]:
    is_long = len(group.counts) >= ENOUGH_ANALYSES
    yield tag("h3", "Stations that are always off" if is_long else "Stations far from the forecast")
    words = f"{len(group.off):,} found." if group.off else "None found."
    if len(group.off) > _MOST_STATIONS:
        words += f" These are the worst {_MOST_STATIONS}."
    if not is_long:
        words += f" It takes {ENOUGH_ANALYSES} analyses to tell which are always off."
    elif not group.stations.recur:
        words = f"No position is in as many as {ENOUGH_ANALYSES} analyses."
    yield tag("p.faint", words)
    rows = [
        [
            *(f"{value:.7g}" for value in (each.place.real, each.place.imag)[: len(names)]),
            *(
                f"{each.analyses:,}",
                figure(each.departure),
                figure(each.size, digits=2),
                percent(each.rejected),
            ),
        ]
        for each in group.off[:_MOST_STATIONS]
    ]
    if rows:
        heads = ["Analyses", f"Mean departure{_in(group.units)}", "In total spreads", "Rejected"]
        yield table([*names, *heads], rows, texts=0)


def increment_section(changes: Changes, analyses: int, charts: Charts) -> Iterator[Markup]:
    figures, unchanged = [], []
    held = {name: each for name, each in changes.fields.items() if each.analyses}
    for name, each in held.items():
        if not (each.rms > 0).any():
            unchanged.append(name)
            continue
        what = ", ".join(filter(None, [f"{name}{_in(each.view.units)}", each.level]))
        if each.analyses < analyses:
            what += f", in the {counted(each.analyses, 'analysis', 'analyses')} on the last one's sites"
        shown = {"Mean increment": each.mean, "RMS increment": each.rms}
        for words, values in (shown if each.analyses > 1 else {"Increment": each.mean}).items():
            caption, view = f"{words} of {what}", each.view
            if each.chart:
                figures.append(charts.field(caption, each.chart, values, signed="RMS" not in words))
            else:
                figures.append(
                    charts.line(caption, view.positions[0], values, [view.labels[0], ""], dots=False)
                )
    words = "The analysis's mean minus the forecast's, at the most observed level."
    if analyses > 1:
        words += " A mean that is far from 0 is an error that the model or the observations keep making."
    if unchanged:
        words += f" There is none in {', '.join(unchanged)}."
    if changes.left_out:
        words += f" mpienkpf plot draws the others: {', '.join(changes.left_out)}."
    yield tag("p.faint", words if held else "The files do not hold the analysed ensemble.")
    yield tag("div.charts", *figures)
    if changes.parameters:
        yield tag("h3", "Parameters")
        yield from _parameters(changes, analyses, charts)


def _parameters(changes: Changes, analyses: int, charts: Charts) -> Iterator[Markup]:
    rows, figures = [], []
    for name, own in changes.parameters.items():
        for entry, moments in enumerate(np.moveaxis(own.moments, -1, 0)):
            label = (f"{name}, entry {entry + 1} of {own.entries}" if own.entries > 1 else name) + _in(
                own.units
            )
            ends = (moments[0, 0], moments[-1, 1])
            rows.append(
                [label, *(f"{figure(mean, digits=4)} ± {figure(spread, digits=2)}" for mean, spread in ends)]
            )
            if analyses > 1 and not charts.is_full:
                figures.append(charts.parameter(f"Mean and spread of {label}", moments, ""))
    yield table(
        ["Parameter", *(("First forecast", "Last analysis") if analyses > 1 else ("Forecast", "Analysis"))],
        rows,
    )
    yield tag("div.charts", *figures)
