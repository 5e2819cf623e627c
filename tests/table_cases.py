"""A small forecast to read tables against, and ways to compare what was read."""

from pathlib import Path

import numpy as np
import xarray as xr

from mpienkpf import Grid
from mpienkpf.geometry.grid import sites_of
from mpienkpf.io.forecast.choices import Choices
from mpienkpf.io.forecast.survey import open_ensemble
from mpienkpf.io.tables.options import TableOptions
from mpienkpf.io.tables.read import read_observations
from mpienkpf.io.tables.target import Target
from mpienkpf.options import build, flag
from mpienkpf.parallel.ranks import Ranks
from mpienkpf.state.layout import Axis, Layout, Variable
from mpienkpf.state.schema import Schema

CLEAN = """\
variable,latitude,longitude,plev,time,value,error
t,47.25,8.5,850,2024-02-13T12:00:00,281.5,0.5
ps,-33.5,-70.75,,2024-02-13T15:30:00,101325.5,80
t,0,355,700,2024-02-13T18:00:00,-2.5e-07,1.25
"""


def target_on(grid, layout, members, **more):
    return Target(Schema.single(sites_of(grid), layout), members, **more)


def target(times=(12, 18), units="hours since 2024-02-13", calendar="standard", members=3, **more):
    time = Axis("time", np.array(times, float), "time")
    levels = Axis("plev", np.array([1000.0, 850, 500, 100]), "vertical")
    layout = Layout((Variable("ps", (time,)), Variable("t", (levels, time))))
    attributes = {"time": {"units": units, "calendar": calendar}, "plev": {"units": "hPa"}}
    grid = Grid.latlon(np.arange(-90, 91, 30), np.arange(0, 360, 30))
    return target_on(grid, layout, members, attributes=attributes, **more)


def forecast(variables, members=3, **coords):
    """A global one. Each variable has its attributes, and under "dims" any dimensions beside the grid's."""
    coords = {"lat": np.arange(-90.0, 91, 30), "lon": np.arange(0.0, 360, 30)} | coords
    data, rng = xr.Dataset(coords=coords), np.random.default_rng(1)
    for name, attrs in variables.items():
        dims = (*attrs.get("dims", ()), "lat", "lon")
        values = rng.normal(size=(members, *(data.sizes[dim] for dim in dims)))
        data[name] = ("member", *dims), values, {key: attrs[key] for key in attrs if key != "dims"}
    return data


def target_of(data, path="forecast.nc", **choices):
    data.to_netcdf(path)
    return Target.of(open_ensemble([path], build(Choices, choices, flag), Ranks(), True).understanding)


def saved(content, name="obs.csv"):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return name


def read(*tables, against=None, comm=None, **options):
    return read_observations(tables, build(TableOptions, options, flag), against or target(), Ranks(comm))


def rows(content, **how):
    return read(saved(content), **how).observations


def columns(observations):
    keys = ("coords", "value", "error", "variable", "held_out", "_status")
    return {key: getattr(observations, key) for key in keys} | observations.levels


def assert_clean(observations):
    np.testing.assert_equal(
        columns(observations),
        {
            "coords": [[47.25, 8.5], [-33.5, -70.75], [0, 355]],
            "value": [281.5, 101325.5, -2.5e-7],
            "error": [0.5, 80, 1.25],
            "variable": ["t", "ps", "t"],
            "held_out": [False] * 3,
            "_status": [0] * 3,
            "plev": [850, np.nan, 700],
            "time": [12, 15.5, 18],
        },
    )
