"""Small analyses to draw."""

import numpy as np
import pandas

from mpienkpf.cli.main import main

NORTH, EAST = {"units": "degrees_north"}, {"units": "degrees_east"}


def analysed(folder, forecast, rows, radius, *flags):
    forecast.to_netcdf(folder / "f.nc")
    pandas.DataFrame(rows).to_csv(folder / "o.csv", index=False)
    files = [folder / "f.nc", "--obs", folder / "o.csv", "--output", folder / "a.h5"]
    assert main(["analyse", *files, "--radius", radius, *flags]) == 0
    return folder / "a.h5"


def noise(*shape):
    return np.random.default_rng(0).normal(size=shape)


def mesh(axes):
    return axes.collections[0].get_array().filled(np.nan)
