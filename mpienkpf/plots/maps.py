"""Draws fields on any sites of two coordinates: as cells on their own axes, as a raster, or as dots."""

from functools import cached_property
from typing import Any

import matplotlib
import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.ticker import MaxNLocator

from mpienkpf.plots.coast import shores
from mpienkpf.plots.fields import View
from mpienkpf.plots.raster import Raster, extent

MISSING = "0.8"
# Fewer scattered sites than this are dots.
_FEWEST_CELLS = 30


class Map:
    """The first coordinate runs upwards, unless it is x. A rotated or projected grid keeps its own axes."""

    def __init__(self, view: View) -> None:
        (first, second), placement = view.positions, view.placement
        self._spherical, projection = placement.spherical, placement.projection
        self._projection = projection if projection and projection.is_usable else None
        self._is_geographic = self._spherical and not projection
        is_x = placement.names[0].lower() == "x" or bool(projection and projection.x_first)
        self._turned, self._sources, self._dots = is_x and not self._spherical, None, None
        known = np.isfinite(first) & np.isfinite(second) if placement.is_scattered else None
        if known is not None and (placement.network or known.sum() < _FEWEST_CELLS):
            self._dots, ends = view.positions, extent(first[known], second[known], self._spherical)
            margin = 0.04 * max(1e-3, *map(np.ptp, ends))
            first, second = (np.linspace(low - margin, high + margin, 100) for low, high in ends)
        elif known is not None or first.ndim > 1:
            first, second, self._sources = Raster.of(first, second, placement)
        elif self._spherical:
            second = np.unwrap(second, period=360)
        up, across = (second, first) if self._turned else (first, second)
        self._x = cell_edges(across)
        self._y = np.clip(cell_edges(up), -90, 90) if self._spherical else cell_edges(up)
        self._labels = view.labels if self._turned else view.labels[::-1]
        if self._is_geographic:
            self._labels = ["longitude (degrees east)", "latitude (degrees north)"]
        elif self._spherical:
            self._labels = ["rotated longitude (degrees)", "rotated latitude (degrees)"]
        narrowing = np.cos(np.radians(self._y.mean())) if self._spherical else 1
        self.aspect = float(np.clip(np.ptp(self._y) / np.ptp(self._x) / narrowing, 0.45, 1.2))

    def frame(self, axes: Any, title: str) -> None:
        if len(self._coast):
            axes.plot(*self._coast.T, color="0.35", linewidth=0.45, zorder=1.5)
        axes.set(title=title, xlabel=self._labels[0], ylabel=self._labels[1], box_aspect=self.aspect)
        axes.set(xlim=(self._x.min(), self._x.max()), ylim=(self._y.min(), self._y.max()))
        axes.locator_params(nbins=6)

    def draw(self, axes: Any, field: np.ndarray, title: str, colours: ScalarMappable, label: str) -> None:
        style = {"cmap": colours.cmap, "norm": colours.norm, "rasterized": True}
        if self._dots is not None:
            # What stands out is drawn last.
            order = np.argsort(np.nan_to_num(np.abs(field), nan=-1), kind="stable")
            x, y = self.place([values[order] for values in self._dots])
            size = float(np.clip(30_000 / len(x), 1.5, 60))
            axes.scatter(x, y, size, field[order], linewidths=0, plotnonfinite=True, **style)
            axes.set_facecolor("0.92")
        else:
            shown = field if self._sources is None else np.append(field, np.nan)[self._sources]
            axes.pcolormesh(self._x, self._y, shown.T if self._turned else shown, **style)
        self.frame(axes, title)
        add_scale(axes, colours, label, field)

    def place(self, positions: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """Across and upwards."""
        first, second = positions
        if self._spherical:
            middle = (self._x[0] + self._x[-1]) / 2
            second = second - 360 * np.rint((second - middle) / 360)
        return (first, second) if self._turned else (second, first)

    def graticule(self, axes: Any) -> None:
        """True parallels and meridians, where the axes are not those."""
        if self._projection is None:
            return
        x, y, north, east = self._globe
        # A meridian is not drawn where the longitudes jump.
        east = np.where(np.abs(east - np.nanmedian(east)) > 170, np.nan, east)
        for degrees, letters in ((north, "NS"), (east, "EW")):
            levels = np.array(MaxNLocator(5).tick_values(np.nanmin(degrees), np.nanmax(degrees)))
            lines = axes.contour(x, y, degrees, levels, colors="0.55", linewidths=0.5, linestyles="solid")
            true = (levels + 180) % 360 - 180
            words = [f"{abs(value):.6g}°{letters[int(value < 0)]}" for value in true]
            axes.clabel(lines, fmt=dict(zip(levels, words, strict=True)), fontsize=7)

    @cached_property
    def _globe(self) -> tuple[np.ndarray, ...]:
        """x, y, and the true latitude and longitude, of some points that cover a projected map."""
        assert self._projection is not None
        x, y = np.meshgrid(*(np.linspace(edges.min(), edges.max(), 61) for edges in (self._x, self._y)))
        own = np.stack([x, y] if self._turned else [y, x], axis=-1)
        true = self._projection.to_geographic(own.reshape(-1, 2)).reshape(own.shape)
        north, east = np.moveaxis(np.where(np.isfinite(true), true, np.nan), -1, 0)
        return x, y, north, east - 360 * np.rint((east - np.nan_to_num(east[30, 30])) / 360)

    @cached_property
    def _coast(self) -> np.ndarray:
        """(n, 2): across and upwards."""
        if self._projection is not None:
            north = self._globe[2]
            points = shores(2 * float(np.nanmax(north) - np.nanmin(north)))
            near = (points[:, :1] > np.nanmin(north) - 2) & (points[:, :1] < np.nanmax(north) + 2)
            points = self._projection.from_geographic(np.where(near, points, np.nan))
        elif self._is_geographic:
            points = shores(float(max(np.ptp(self._x), np.ptp(self._y))))
        else:
            return np.zeros((0, 2))
        line = np.column_stack(self.place(list(np.where(np.isfinite(points), points, np.nan).T)))
        ends = np.array([[edges.min(), edges.max()] for edges in (self._x, self._y)])
        on_map = (np.abs(line - ends.mean(axis=1)) <= 0.6 * np.ptp(ends, axis=1)).all(axis=1)
        if not on_map.any():
            return np.zeros((0, 2))
        line[~on_map] = np.nan
        line = line[on_map | np.roll(on_map, 1)]
        seams = np.flatnonzero(np.abs(np.diff(line[:, 0])) > np.ptp(self._x) / 2)
        return np.insert(line, seams + 1, np.nan, axis=0)


def cell_edges(nodes: np.ndarray) -> np.ndarray:
    if len(nodes) == 1:
        return nodes + np.array([-0.5, 0.5])
    middles = (nodes[1:] + nodes[:-1]) / 2
    return np.concatenate([[2 * nodes[0] - middles[0]], middles, [2 * nodes[-1] - middles[-1]]])


def scale(name: str, low: float, high: float) -> ScalarMappable:
    return ScalarMappable(Normalize(low, high), matplotlib.colormaps[name].with_extremes(bad=MISSING))


def scale_for(
    name: str, *fields: np.ndarray, low: float | None = None, signed: bool = False
) -> ScalarMappable:
    """It leaves out the farthest few values, which would hide the rest, and zeros, which often abound."""
    values = np.concatenate([field[np.isfinite(field) & (field != 0)] for field in fields])
    if not len(values):
        return scale(name, -1 if signed else 0, 1)
    least, most = np.percentile(np.abs(values) if signed else values, [0.2, 99.8])
    if signed:
        return scale(name, -most, most)
    least = least if low is None else low
    return scale(name, least, most if most > least else least + abs(least) / 100)


def add_scale(axes: Any, colours: ScalarMappable, label: str, values: np.ndarray) -> None:
    low, high = colours.get_clim()
    extend = ("neither", "min", "max", "both")[int((values < low).any()) + 2 * int((values > high).any())]
    axes.figure.colorbar(colours, cax=axes.inset_axes([1.03, 0, 0.04, 1]), label=label, extend=extend)
