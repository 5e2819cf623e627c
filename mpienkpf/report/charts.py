"""The small pictures of a report, each by itself so that they can flow into any width."""

import base64
import io
import math
from collections import Counter
from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from mpienkpf.observations.status import Status
from mpienkpf.plots.canvas import COLOURS, plain, with_units
from mpienkpf.plots.maps import Map, add_scale, scale_for
from mpienkpf.report.files import Series
from mpienkpf.report.groups import Height
from mpienkpf.report.markup import Markup, tag
from mpienkpf.report.scores import Means

_MOST_TIMES = 150
_BUDGET = 7_000_000
_BEFORE, _AFTER, _GREY = COLOURS[0], COLOURS[1], "0.55"
_WIDTH = 4.0


def _placed(width: float, height: float, box: tuple[float, float, float, float]) -> Any:
    """Axes in a fixed box, since a layout would draw everything twice."""
    figure = Figure((width, height))
    figure.set_layout_engine("none")
    return figure.add_axes(box)


class Charts:
    """Each method returns a figure with its caption. Once the pictures are too many, it ``is_full``."""

    def __init__(self, series: Series) -> None:
        self._series, self._bytes = series, 0
        self.width = math.ceil(len(series) / _MOST_TIMES)
        self._turns = np.arange(0, len(series), self.width)
        self._means = f", for every {self.width} analyses" if self.width > 1 else ""

    @property
    def is_full(self) -> bool:
        return self._bytes > _BUDGET

    def _axes(self) -> Any:
        axes = _placed(_WIDTH, 2.8, (0.16, 0.17, 0.8, 0.71))
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(color="0.92", linewidth=0.7)
        axes.set_axisbelow(True)
        axes.ticklabel_format(scilimits=(-3, 5))
        return axes

    def _shown(self, axes: Any, caption: str, kind: str = "svg") -> Markup:
        if axes.get_legend_handles_labels()[0]:
            how = {"fontsize": 8, "columnspacing": 1.1, "handlelength": 1.6, "borderaxespad": 0.1}
            axes.figure.legend(loc="upper right", ncols=4, **how)
        stream = io.BytesIO()
        saving: dict[str, Any] = {"dpi": 170, "pil_kwargs": {"quality": 90}}
        if kind == "svg":
            saving = {"metadata": dict.fromkeys(("Date", "Creator", "Format", "Type"))}
        with matplotlib.rc_context({"svg.hashsalt": "report", "svg.fonttype": "none"}):
            axes.figure.savefig(stream, format=kind, **saving)
        data = base64.b64encode(stream.getvalue()).decode()
        self._bytes += len(data)
        picture = tag("img", src=f"data:image/{kind}{'+xml' * (kind == 'svg')};base64,{data}", alt=caption)
        return tag(
            "figure" + ".wide" * bool(axes.figure.get_figwidth() > _WIDTH),
            tag("figcaption", caption),
            picture,
        )

    def _timed(self, label: str) -> Any:
        axes, series = self._axes(), self._series
        labels = [text.replace(" ", "\n") for text in series.labels]
        axes.xaxis.set_major_locator(MaxNLocator(3 if series.clock == "time" else 6, integer=True))
        axes.xaxis.set_major_formatter(
            FuncFormatter(lambda at, _: labels[int(at)] if 0 <= at < len(labels) else "")
        )
        axes.set(ylabel=plain(label, 30), xlim=(-0.5, len(series) - 0.5))
        if series.clock != "time":
            axes.set_xlabel(series.clock)
        return axes

    def _curves(self, axes: Any, along: np.ndarray, means: Means, is_bias: bool, upright: bool) -> None:
        curves = {"forecast": means["bias"], "analysis": means["bias_after"]}
        if not is_bias:
            curves = {"forecast": means.root("square"), "analysis": means.root("square_after")}
            curves |= {"total spread": means.root("variance"), "_": means.root("variance_after")}
        for number, (label, values) in enumerate(curves.items()):
            known = np.isfinite(values)
            points = (values[known], along[known]) if upright else (along[known], values[known])
            solid = {"linewidth": 1.3, "marker": "." if known.sum() < 25 else ""}
            style = solid if number < 2 else {"linewidth": 0.9, "linestyle": "--"}
            axes.plot(*points, color=(_BEFORE, _AFTER)[number % 2], label=label, **style)
        if is_bias:
            (axes.axvline if upright else axes.axhline)(0, color=_GREY, linewidth=0.8, zorder=1)
        else:
            (axes.set_xlim if upright else axes.set_ylim)(0, None)

    def over_time(self, means: Means, units: str, is_bias: bool) -> Markup:
        axes = self._timed(units)
        self._curves(axes, self._turns, means, is_bias, upright=False)
        return self._shown(axes, f"{'Bias' if is_bias else 'RMS departure'} over time{self._means}")

    def by_height(
        self, name: str, height: Height, levels: np.ndarray, means: Means, units: str, is_bias: bool
    ) -> Markup:
        axes = self._axes()
        self._curves(axes, levels, means, is_bias, upright=True)
        axes.set(xlabel=plain(units, 40), ylabel=plain(with_units(name, height.units), 30))
        axes.locator_params("x", nbins=5)
        axes.yaxis.set_inverted(height.downwards)
        return self._shown(axes, f"{'Bias' if is_bias else 'RMS departure'} by height")

    def counts(self, counts: Sequence[Counter[int]]) -> Markup:
        axes, edges = self._timed("rows"), np.append(self._turns, len(counts))
        kinds = {"used": _BEFORE, "held out": COLOURS[2], "outliers": COLOURS[4], "others": "0.75"}
        stacked = [[each[s] for s in (Status.USED, Status.HELD_OUT, Status.OUTLIER)] for each in counts]
        tops = np.column_stack([np.cumsum(stacked, axis=1), [each.total() for each in counts]])
        tops, below = np.add.reduceat(tops, self._turns) / np.diff(edges)[:, None], np.zeros(len(self._turns))
        for (label, colour), top in zip(kinds.items(), tops.T, strict=True):
            if (top > below).any():
                axes.stairs(top, edges - 0.5, baseline=below, fill=True, color=colour, label=label)
            below = top
        return self._shown(axes, f"Rows over time{self._means}")

    def ranks(self, counts: np.ndarray) -> Markup:
        axes, edges = self._axes(), np.linspace(0, 100, len(counts) + 1)
        axes.bar(edges[:-1] + edges[1] / 2, counts, 0.9 * edges[1], color=_BEFORE)
        axes.axhline(counts.mean(), color="black", linestyle=":", linewidth=1, label="a reliable ensemble")
        axes.set(xlabel="members below the observation (%)", ylabel="rows", xlim=(0, 100))
        return self._shown(axes, "Rank histogram of the forecast")

    def parameter(self, caption: str, moments: np.ndarray, units: str) -> Markup:
        """``moments`` is (analysis, forecast or analysis, mean or spread)."""
        axes = self._timed(units)
        for label, colour, (mean, spread) in zip(
            ("forecast", "analysis"), (_BEFORE, _AFTER), np.moveaxis(moments[self._turns], 0, -1), strict=True
        ):
            axes.fill_between(self._turns, mean - spread, mean + spread, color=colour, alpha=0.2, linewidth=0)
            axes.plot(self._turns, mean, color=colour, label=label)
        return self._shown(axes, caption)

    def line(self, caption: str, x: np.ndarray, y: np.ndarray, labels: Sequence[str], dots: bool) -> Markup:
        axes = self._axes()
        axes.axhline(0, color=_GREY, linewidth=0.8)
        axes.plot(x, y, "." if dots else "-", color=_BEFORE if dots else _AFTER, markersize=4)
        axes.set(xlabel=plain(labels[0], 40), ylabel=plain(labels[1], 30))
        return self._shown(axes, caption, "svg" if len(x) < 500 else "webp")

    def _map_axes(self, chart: Map) -> Any:
        """A flat map, such as the globe's, takes two columns."""
        width = 1.6 * _WIDTH if chart.aspect < 0.62 else _WIDTH
        height = (width - 1.36) * chart.aspect + 0.7
        return _placed(width, height, (0.64 / width, 0.5 / height, 1 - 1.36 / width, 1 - 0.7 / height))

    def field(self, caption: str, chart: Map, values: np.ndarray, signed: bool) -> Markup:
        axes = self._map_axes(chart)
        colours = scale_for("RdBu_r", values, signed=True) if signed else scale_for("YlGnBu", values, low=0)
        chart.draw(axes, values, "", colours, "")
        return self._shown(axes, caption, "webp")

    def departures(self, caption: str, chart: Map, means: Means) -> Markup:
        axes, order = self._map_axes(chart), np.argsort(np.abs(means["bias"]))
        bias, colours = means["bias"][order], scale_for("RdBu_r", means["bias"], signed=True)
        x, y = chart.place([means["first"][order], means["second"][order]])
        size = float(np.clip(12_000 / len(x), 4, 22))
        edges = {"edgecolors": "0.45", "linewidths": 0.25 if size > 15 else 0}
        axes.scatter(x, y, size, colours.to_rgba(bias), zorder=2, **edges)
        chart.frame(axes, "")
        add_scale(axes, colours, "", bias)
        return self._shown(axes, caption, "webp")
