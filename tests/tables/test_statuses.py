"""From a table in a file to each row's status in the output."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from launch import DATA, mpienkpf, needs_data
from table_cases import saved

from mpienkpf.cli.main import main
from mpienkpf.observations.status import Status

NOON = "2024-02-13T12:00"
BAD_ROWS = {
    f"t,45,5,850,{NOON},,0.5,0": Status.BAD_VALUE,
    f"t,45,5,850,{NOON},NaN,0.5,0": Status.BAD_VALUE,
    f"t,45,5,850,{NOON},inf,0.5,0": Status.BAD_VALUE,
    f"t,45,5,850,{NOON},275,0,0": Status.BAD_ERROR,
    f"t,45,5,850,{NOON},275,-1,0": Status.BAD_ERROR,
    f"t,,5,850,{NOON},275,0.5,0": Status.BAD_POSITION,
    f"t,45,5,,{NOON},275,0.5,0": Status.BAD_POSITION,
    f"snow,45,5,,{NOON},1,0.5,0": Status.UNKNOWN_VARIABLE,
    f"t,45,100,850,{NOON},275,0.5,0": Status.OUTSIDE_GRID,
    f"t,45,5,200,{NOON},220,0.5,0": Status.OUTSIDE_LEVELS,
    "t,45,5,850,2024-02-14T12:00,275,0.5,0": Status.OUTSIDE_TIME,
    f"t,45,5,850,{NOON},-9999,0.5,0": Status.OUTLIER,
    f"t,45,5,850,{NOON},275,0.5,1": Status.HELD_OUT,
}
ANALYSE = ["analyse", "forecast.nc", "--radius", "500km", "--overwrite", "--output", "a.h5"]


@pytest.fixture
def lines():
    assert main(["sample"]) == 0
    return Path("obs.csv").read_text().splitlines()


def outcome():
    return xr.load_dataset("a.h5").t.values, xr.load_dataset("a.h5", group="observations")


def analysed(lines, *flags):
    assert main([*ANALYSE, "--obs", saved("\n".join(lines), "table.csv"), *flags]) == 0
    return outcome()


def test_bad_rows_are_flagged_and_change_nothing(lines):
    clean, _ = analysed(lines, "--outlier", "20")
    dirty, rows = analysed([lines[0], *BAD_ROWS, *lines[1:]], "--outlier", "20")
    assert rows.status[: len(BAD_ROWS)].values.tolist() == list(BAD_ROWS.values())
    np.testing.assert_array_equal(dirty, clean)


@pytest.mark.parametrize("rows", [[], list(BAD_ROWS)[:11]])
def test_with_no_usable_row_the_forecast_stands(lines, rows, capsys):
    np.testing.assert_array_equal(analysed([lines[0], *rows])[0], xr.load_dataset("forecast.nc").t)
    assert "No observation could be used" in capsys.readouterr().err


def test_simulated_values_stand_in_for_interpolation(lines):
    members = xr.load_dataset("forecast.nc").t.sel(pressure=700, latitude=45, longitude=5).values
    header = "variable,lat,lon,pressure,value,error"
    interpolated, _ = analysed([header, "t,45,5,700,266,0.5"])
    header += "".join(f",simulated_{number}" for number in range(len(members)))
    simulated, rows = analysed([header, "radiance,45,5,,266,0.5," + ",".join(map(repr, members.tolist()))])
    assert rows.status == Status.USED
    np.testing.assert_allclose(simulated, interpolated, atol=1e-4)


def test_rows_on_corners_and_at_one_place_are_used_in_either_longitude(lines):
    places = [(36, -10), (59, 29), (36, 29), (45, -5), (45, -5)]
    header = "variable,lat,lon,value,error"
    west, rows = analysed([header, *(f"rain,{lat},{lon},{n},0.3" for n, (lat, lon) in enumerate(places))])
    east, _ = analysed([header, *(f"rain,{lat},{lon % 360},{n},0.3" for n, (lat, lon) in enumerate(places))])
    assert (rows.status == Status.USED).all() and np.isfinite(west).all()
    np.testing.assert_array_equal(east, west)


@pytest.mark.mpi
def test_one_row_on_four_ranks(lines):
    serial, _ = analysed(lines[:2])
    mpienkpf(4, *ANALYSE, "--obs", "table.csv")
    np.testing.assert_array_equal(outcome()[0], serial)


@needs_data
def test_all_the_dart_files_in_one_analysis():
    forecast = DATA / "era5_case" / "forecast.nc"
    tables = [word for path in sorted((DATA / "dart").iterdir()) for word in ("--obs", path)]
    flags = ["--obs-variable", "*_TEMPERATURE=t", "--time-tolerance", "any"]
    assert main(["analyse", forecast, *ANALYSE[2:], *tables, *flags]) == 0
    rows = outcome()[1]
    used = rows.where(rows.status == Status.USED, drop=True)
    assert rows.sizes["observation"] == 2011 and (rows.status == Status.UNKNOWN_VARIABLE).any()
    assert used.isobaricInhPa.min() >= 500 and used.isobaricInhPa.max() <= 850
    assert abs(used.value - used.analysis_mean).mean() < abs(used.value - used.forecast_mean).mean() < 15
