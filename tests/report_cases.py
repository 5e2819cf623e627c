"""Outputs whose observations a test may set at will, and a page as text."""

import shutil
from html.parser import HTMLParser

import h5py
import numpy as np
import xarray
from plot_cases import EAST, NORTH, analysed, noise

STATIONS, LEVELS = 60, [850, 500]


def network(folder, name="t", units="K", *flags):
    """An analysis of 60 stations with two levels each. Every third station is held out."""
    coords = {"lat": ("lat", np.arange(40, 52.0), NORTH), "lon": ("lon", np.arange(0, 15.0), EAST)}
    coords["level"] = ("level", LEVELS, {"units": "hPa"})
    forecast = xarray.Dataset({name: (("member", "level", "lat", "lon"), noise(9, 2, 12, 15))}, coords)
    forecast[name].attrs["units"] = units
    station = np.arange(2 * STATIONS) // 2
    rows = {"variable": name, "lat": 41 + station // 10 * 1.7, "lon": 1 + station % 10 * 1.3}
    rows |= {"level": LEVELS * STATIONS, "value": noise(3, 2 * STATIONS)[2], "error": 1}
    return analysed(folder, forecast, rows | {"held_out": station % 3 == 0}, "300km", *flags)


def cycles(template, folder, count, change=lambda cycle, rows: None):
    """Copies in which a perfect filter halves the variance. ``change`` may alter their columns in place."""
    random, paths = np.random.default_rng(1), [folder / f"{cycle}.h5" for cycle in range(count)]
    for cycle, path in enumerate(paths):
        with h5py.File(shutil.copy(template, path), "r+") as file:
            file.attrs["cycle"], table = cycle, file["observations"]
            status = table["status"][()]
            truth, error = random.normal(size=(2, len(status)))
            rows = {"status": status, "value": truth + error, "error": np.ones(len(status))}
            rows |= {"forecast_mean": 0 * truth, "forecast_spread": np.ones(len(status))}
            other = np.where(status == 0, error, random.normal(size=len(status)))
            rows |= {"analysis_mean": (truth + other) / 2, "analysis_spread": np.full(len(status), 0.5**0.5)}
            change(cycle, rows)
            for name, column in rows.items():
                table[name][...] = column
    return paths


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.texts = set(), []
        self.feed(path.read_text())
        self.text = "|".join(self.texts)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)

    def handle_data(self, data):
        self.texts.append(data)
