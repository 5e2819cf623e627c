"""The whole page. It has no script, and its policy forbids the browser to fetch anything."""

from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from mpienkpf.observations.status import Status
from mpienkpf.plots.canvas import styled
from mpienkpf.report.charts import Charts
from mpienkpf.report.files import Series
from mpienkpf.report.groups import Gathered, Group
from mpienkpf.report.increments import Changes
from mpienkpf.report.markup import Markup, joined, table, tag
from mpienkpf.report.sections import KINDS, group_section, increment_section
from mpienkpf.report.style import STYLE
from mpienkpf.report.verdict import Finding, Tone, Verdict
from mpienkpf.report.words import NONE, counted, figure
from mpienkpf.version import VERSION

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_BADGES = {Tone.BAD: "Problem", Tone.CHECK: "Check", Tone.GOOD: "Good", Tone.NOTE: "Unclear"}
_FIRST_FINDINGS, _MOST_FINDINGS, _MOST_SECTIONS, _MOST_LINES = 8, 300, 40, 1000
_TERMS = {
    "Departure": "The observed value minus the ensemble's mean there. The bias is the mean departure.",
    "Total spread": "The root of the ensemble's variance plus the error's: the dashed lines. The forecast's "
    "RMS departure should match it. The analysis's should lie below it, for the rows that it used. "
    "The forecast's includes any prior inflation; its ranks do not.",
    "Held out": "Compared with the ensemble, but not assimilated. Only these rows can show that the analysis "
    "is better, since it is bound to come closer to those that it used.",
    "CRPS": "The continuous ranked probability score of a normal distribution with the ensemble's mean "
    "and the total spread. Less is better.",
    "Suggested error": "Desroziers's estimate: the root of the mean product of the departures before and "
    "after. It is only as good as the ensemble's spread.",
    "Rank histogram": "Where observations fall among the members, each with a random error added. A U means "
    "too little spread, a dome too much, and a slope a bias.",
}


def page(paths: Sequence[Path]) -> tuple[str, Verdict]:
    series = Series.of(paths)
    # Absurd values in a table may overflow, and are then shown as such.
    with styled(), np.errstate(all="ignore"):
        gathered = Gathered(series)
        verdict = Verdict.of(gathered.groups)
        body = tag("body", *_body(series, gathered, verdict))
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", http_equiv="Content-Security-Policy", content=_POLICY),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("link", rel="icon", href="data:,"),
        tag("title", f"Report on {_span(series)}"),
        tag("style", Markup(STYLE)),
    )
    return f"<!DOCTYPE html>\n{tag('html', head, body, lang='en')}\n", verdict


def _span(series: Series) -> str:
    if len(series) == 1:
        return ", ".join(filter(None, [str(series.analyses[0].path), series.analyses[0].date]))
    ends = f"{series.labels[0]} to {series.labels[-1]}"
    return f"{len(series):,} analyses" + {"time": f", {ends}", "cycle": f", cycles {ends}"}.get(
        series.clock, ""
    )


def _body(series: Series, gathered: Gathered, verdict: Verdict) -> Iterator[Markup]:
    groups, charts = gathered.groups, Charts(series)
    changes = Changes(series, list(dict.fromkeys(group.variable for group in groups)))
    increments = list(increment_section(changes, len(series), charts))
    anchors, sections = dict[Group, str](), list[Markup]()
    for group in groups[:_MOST_SECTIONS]:
        if not charts.is_full:
            anchors[group] = f"part-{len(anchors) + 1}"
            title = tag("h2", f"{group.variable or 'no name'} ", tag("small", f"from {group.source}"))
            parts = group_section(group, gathered, changes, charts)
            sections.append(tag("section", title, *parts, id=anchors[group]))

    total = sum((group.total for group in groups), Counter[int]())
    rows = f"{total[Status.USED]:,} of {counted(total.total(), 'observation')} used"
    yield tag("p.faint", f"Report on {_span(series)}: {rows}, and {total[Status.HELD_OUT]:,} held out.")
    yield tag(f"header.{verdict.tone.name.lower()}", tag("h1", verdict.headline), tag("p", verdict.reason))
    yield from _findings(verdict.findings, anchors, len({group.source for group in groups}) > 1)
    if groups:
        yield tag("h2", "Overview")
        yield _overview(groups[:_MOST_LINES], anchors)
    if len(anchors) < len(groups):
        listed = f", and the first {_MOST_LINES:,} a line here" if len(groups) > _MOST_LINES else ""
        words = f"For a small page, only {len(anchors)} of {len(groups):,} have a section{listed}."
        yield tag("p.faint", words)
    yield from sections
    yield tag("section", tag("h2", "Increments"), *increments, id="increments")
    yield tag("h2", "Settings")
    yield _settings(series)
    yield tag("h2", "Terms")
    yield tag("dl", *(joined(tag("dt", term), tag("dd", meaning)) for term, meaning in _TERMS.items()))
    if any(scores.ranks() is None for group in groups for scores in group.scores.values()):
        old = "Outputs of the first release lack the ranks, the analysis's spread and each row's table."
        yield tag("p.faint", old)
    yield tag("p.faint", f"Written by mpienkpf {VERSION}.")


def _link(group: Group, anchors: dict[Group, str], words: str) -> str:
    return tag("a", words, href=f"#{anchors[group]}") if group in anchors else words


def _findings(findings: list[Finding], anchors: dict[Group, str], with_source: bool) -> Iterator[Markup]:
    def item(each: Finding) -> Markup:
        name = (each.group.variable or "no name") + f" from {each.group.source}" * with_source
        words = tag("span", _link(each.group, anchors, name), ": ", tag("b", each.claim), " ", each.reason)
        return tag(f"li.{each.tone.name.lower()}", tag("span.badge", _BADGES[each.tone]), words)

    yield tag("ul", *map(item, findings[:_FIRST_FINDINGS]))
    if rest := findings[_FIRST_FINDINGS:_MOST_FINDINGS]:
        cut = f", of {len(findings):,} in all" if len(findings) > _MOST_FINDINGS else ""
        yield tag("details", tag("summary", f"{len(rest)} more{cut}"), tag("ul", *map(item, rest)))


def _overview(groups: list[Group], anchors: dict[Group, str]) -> Markup:
    rows = []
    for group in groups:
        name = group.variable or "no name"
        names = [_link(group, anchors, f"{name} ({group.units})" if group.units else name), group.source]
        for kind, words in KINDS.items():
            if kind in group.scores:
                whole = group.scores[kind].whole
                values = (
                    whole["bias"],
                    whole["bias_after"],
                    *map(whole.root, ("square", "square_after", "variance")),
                )
                rows.append(
                    [
                        *names,
                        words,
                        f"{whole.count:,.0f}",
                        *map(figure, values),
                        figure(whole.ratio, digits=2),
                    ]
                )
        if not group.scores:
            rows.append([*names, "not used", f"{group.total.total():,}", *[NONE] * 6])
    heads = ["Variable", "Source", "Status", "Rows", "Bias before", "Bias after", "RMS before", "RMS after"]
    return table([*heads, "Total spread before", "RMS over spread"], rows, texts=3)


def _settings(series: Series) -> Markup:
    """With the values that each took, in the order of their first use."""
    every = [{"members": str(each.members), **each.settings} for each in series.analyses]
    parts = []
    for key in dict.fromkeys(key for own in every for key in own):
        values = list(dict.fromkeys(own.get(key, "none") for own in every))
        if values != ["none"]:
            shown = ", ".join(values[:4]) + (f" and {len(values) - 4} more" if values[4:] else "")
            parts.append(joined(f"{key.replace('_', ' ')} ", tag("b", shown), "; "))
    first, last = series.analyses[0].path, series.analyses[-1].path
    return tag("p.faint", *parts, f"files {first} to {last}" if len(series) > 1 else f"file {first}")
