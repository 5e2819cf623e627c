"""Files as they are distributed, against what netCDF4 reads from them."""

import shutil

import netCDF4
import numpy as np
import pytest
import xarray as xr
from launch import DATA, needs_data
from table_cases import forecast, read, target_of

from mpienkpf import InputError, analyse_dataset
from mpienkpf.observations.status import Status

pytestmark = needs_data
NATIVE = DATA / "native"
ARGO = NATIVE / "obs" / "argo_2900313_prof.nc"
DEPTHS = {"z": ("z", [0.0, 100, 1000, 2500], {"units": "m", "positive": "down"})}


def stored(path, *names):
    with netCDF4.Dataset(path) as file:
        return [np.ma.filled(file[name][:].astype(float), np.nan) for name in names]


def ocean(**coords):
    return forecast(
        {
            "th": {"dims": ["z"], "standard_name": "sea_water_temperature", "units": "K"},
            "so": {"dims": ["z"], "standard_name": "sea_water_practical_salinity", "units": "1"},
        },
        **DEPTHS,
        **coords,
    )


def assert_places(rows, latitude, longitude):
    np.testing.assert_allclose(rows.coords, np.column_stack([latitude, longitude]), rtol=1e-7)


def statuses(data, path, **options):
    return analyse_dataset(
        data, path, radius="5000km", method="letkf", diagnostics=True, **options
    ).obs_status


def test_ioda():
    path = NATIVE / "obs" / "ioda_scat.nc4"
    winds = {
        "u": {"standard_name": "eastward_wind", "units": "km/h"},
        "v": {"standard_name": "northward_wind"},
    }
    data = forecast(winds, time=((), 0.0, {"units": "hours since 2021-12-12"}))
    rows = read(path, against=target_of(data), time_tolerance="3h").observations
    u, v, error, latitude, longitude = stored(
        path,
        *("ObsValue/windEastward", "ObsValue/windNorthward", "ObsError/windEastward"),
        *("MetaData/latitude", "MetaData/longitude"),
    )
    assert rows.variable.tolist() == ["u"] * 8413 + ["v"] * 8413 and not rows._status.any()
    np.testing.assert_allclose([rows.value, rows.error], [[*u * 3.6, *v], [*error * 3.6, *error]], rtol=1e-14)
    assert_places(rows, np.tile(latitude, 2), np.tile(longitude, 2))

    late = np.abs(stored(path, "MetaData/dateTime")[0] - 1639267200) > 3600
    expected = np.tile(np.where(late, Status.OUTSIDE_TIME, 0), 2)
    np.testing.assert_array_equal(read(path, against=target_of(data)).observations._status, expected)
    other = read(path, against=target_of(data), obs_column="error=GsiFinalObsError", max_qc=1).observations
    np.testing.assert_array_equal(other.error[8413:], stored(path, "GsiFinalObsError/windNorthward")[0])
    assert (other._status == Status.REJECTED_BY_SOURCE).all()


def test_argo():
    rows = read(ARGO, against=target_of(ocean())).observations
    t, s, t_error, s_error, p, latitude, longitude = stored(
        ARGO,
        *("TEMP_ADJUSTED", "PSAL_ADJUSTED", "TEMP_ADJUSTED_ERROR", "PSAL_ADJUSTED_ERROR", "PRES_ADJUSTED"),
        *("LATITUDE", "LONGITUDE"),
    )
    assert rows.variable.tolist() == ["th"] * 560 + ["so"] * 560
    np.testing.assert_array_equal(rows.value, np.ravel([t + 273.15, s]))
    np.testing.assert_array_equal(rows.error, np.ravel([t_error, s_error]))
    assert_places(rows, np.tile(latitude.repeat(70), 2), np.tile(longitude.repeat(70), 2))
    # Saunders's simpler formula of 1981.
    depth = (1 - 5.92e-3 - 5.25e-3 * np.sin(np.radians(latitude[:, None])) ** 2) * p - 2.21e-6 * p**2
    np.testing.assert_allclose(rows.levels["z"], np.tile(depth.ravel(), 2), atol=0.5)
    with pytest.warns(UserWarning):  # The forecast is noise about zero.
        assert (statuses(ocean(), ARGO) == 0).all()


def test_argo_modes_and_flags():
    with netCDF4.Dataset(shutil.copyfile(ARGO, "argo.nc"), "r+") as file:
        file["DATA_MODE"][0] = b"R"
        file["PSAL_ADJUSTED"][0] = file["PSAL_ADJUSTED_ERROR"][0] = np.ma.masked
        file["PSAL_QC"][0, 1] = file["PSAL_QC"][1, 1] = file["PSAL_ADJUSTED_QC"][1, 2] = b"4"
        file["PSAL_ADJUSTED_QC"][1, 3], file["PRES_ADJUSTED_QC"][1, 4], file["POSITION_QC"][2] = (
            b"5",
            b"3",
            b"4",
        )
        file["PSAL_ADJUSTED"][7, 60:] = np.ma.masked
    reading = read("argo.nc", against=target_of(ocean()), obs_column="value=PSAL", obs_error=0.02)
    rows, (raw, adjusted) = reading.observations, stored(ARGO, "PSAL", "PSAL_ADJUSTED")
    np.testing.assert_array_equal(rows.value, [*raw[0], *adjusted.ravel()[70:550]])
    assert (rows.error[:70] == 0.02).all() and "10 cells have no value" in reading.notes[0]
    assert np.flatnonzero(rows._status == Status.REJECTED_BY_SOURCE).tolist() == [1, 72, 74, *range(140, 210)]
    assert not read("argo.nc", against=target_of(ocean()), obs_column="qc=none").observations._status.any()


def test_gtspp():
    path, data = NATIVE / "obs" / "gtspp.nc", ocean(time=((), 2.0, {"units": "hours since 2000-01-31"}))
    rows = read(path, against=target_of(data), obs_error=0.5, time_tolerance="1s").observations
    t, depth, latitude, longitude = stored(path, "temperature", "depth", "latitude", "longitude")
    np.testing.assert_array_equal([rows.value, rows.levels["z"]], [t.ravel() + 273.15, depth])
    assert_places(rows, latitude.repeat(15), longitude.repeat(15))
    data["th"].values += 290
    assert (statuses(data, path, obs_error=2) == 0).all()
    with pytest.raises(InputError, match="gives no error for th"):
        read(path, against=target_of(data))


def test_a_gridded_product():
    path = NATIVE / "obs" / "l3_chl.nc"
    data = forecast({"chl": {"units": "kg m-3"}}, time=((), 0.0, {"units": "days since 2020-12-01"}))
    rows = read(path, against=target_of(data), obs_error=0.1, obs_variable="chl").observations
    values, latitude, longitude = stored(path, "chlor_a", "lat", "lon")
    y, x = np.nonzero(np.isfinite(values))
    np.testing.assert_array_equal(rows.value, values[y, x] * 1e-6)
    assert_places(rows, latitude[y], longitude[x])
    assert 0 < len(rows) < values.size and not rows._status.any() and (rows.error == 0.1).all()
    with pytest.raises(InputError, match="--obs-variable chlor_a=VAR"):
        read(path, against=target_of(data), obs_error=0.1)


def test_roms():
    path, levels = NATIVE / "roms" / "wc13_obs.nc", (np.arange(30) - 29.5) / 30
    variables = {"zeta": {}, "temp": {"dims": ["s_rho"]}, "salt": {"dims": ["s_rho"]}}
    data = forecast(variables, s_rho=levels)
    rows = read(path, against=target_of(data)).observations
    kind, value, variance, level, latitude, longitude = stored(
        path, "obs_type", "obs_value", "obs_error", "obs_depth", "obs_lat", "obs_lon"
    )
    assert rows.variable.tolist() == [{1: "zeta", 6: "temp", 7: "salt"}[code] for code in kind]
    np.testing.assert_array_equal([rows.value, rows.error], [value, np.sqrt(variance)])
    np.testing.assert_allclose(rows.levels["s_rho"], (level - 30.5) / 30, atol=1e-14)
    assert_places(rows, latitude, longitude)
    assert len(rows) == 6815 and not rows._status.any()

    with netCDF4.Dataset(shutil.copyfile(path, "obs.nc"), "r+") as file:
        file["obs_depth"][:] = np.where(np.arange(6815) % 2, -50.0, level)
        file["obs_type"].delncattr("flag_meanings")
    on_depths = forecast({"temp": {"dims": ["z"]}}, **DEPTHS)
    rows = read("obs.nc", against=target_of(on_depths)).observations
    assert (rows.levels["z"][1::2] == 50).all() and ((rows.variable == "temp") == (kind == 6)).all()


def test_gauges_by_id():
    path, routes = NATIVE / "river" / "usgs.nc", NATIVE / "river" / "routelink.nc"
    with netCDF4.Dataset(path) as file, netCDF4.Dataset(routes) as grid:
        ids, gauges = (
            np.char.strip(netCDF4.chartostring(own[:])) for own in (file["stationId"], grid["gages"])
        )
    flows = (("member", "links"), np.random.default_rng(0).uniform(size=(3, len(gauges))))
    against = target_of(xr.Dataset({"qlink1": flows, "qlink2": flows}), grid=str(routes))
    rows = read(path, against=against, obs_error=0.5).observations
    discharge, quality = stored(path, "discharge", "discharge_quality")
    known = np.isin(ids, gauges)
    np.testing.assert_array_equal(rows.value, discharge)
    assert known.any() and gauges[rows._site[known]].tolist() == ids[known].tolist()
    np.testing.assert_allclose(
        rows.coords[known].T, np.array(stored(routes, "lat", "lon"))[:, rows._site[known]]
    )
    expected = np.select([quality == 0, ~known], [Status.REJECTED_BY_SOURCE, Status.OUTSIDE_GRID])
    np.testing.assert_array_equal(rows._status, expected)
