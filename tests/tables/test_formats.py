from pathlib import Path

import h5py
import netCDF4
import numpy as np
import pytest
import xarray as xr
from table_cases import forecast, read, saved, target_of

from mpienkpf import InputError
from mpienkpf.io.tables.formats import flattened
from mpienkpf.observations.status import Status

NORTH, EAST, HOURS = (
    {"units": "degrees_north"},
    {"units": "degrees_east"},
    {"units": "hours since 2024-02-13"},
)
DOWN, WATER = {"units": "m", "positive": "down"}, {"standard_name": "sea_water_temperature", "units": "degC"}


@pytest.fixture(scope="module")
def sea(tmp_path_factory):
    variables = {"th": {"dims": ["time", "z"], **WATER}, "sst": {"dims": ["time"], "units": "K"}}
    data = forecast(variables, z=("z", [0.0, 5000, 12000], DOWN), time=("time", [0.0, 24], HOURS))
    return target_of(data, tmp_path_factory.mktemp("sea") / "forecast.nc")


def table_of(reading):
    rows = reading.observations
    return np.column_stack([rows.coords, rows.levels["time"], rows.levels["z"], rows.value]).tolist()


def geometry(layout):
    """Two stations; the first has the profiles at 3 and 9 h, the second that at 6 h."""
    stations = {"phi": ("station", [10.0, 20], NORTH), "lam": ("station", [30.0, 40], EAST)}
    profiles = {"when": ("profile", [3.0, 6, 9], HOURS)}
    owner = {"owner": ("profile", [0, 1, 0], {"instance_dimension": "station"})}
    samples = {"d": ("obs", [1.0, 2, 5, 7, 8], DOWN), "TEMP": ("obs", [11.0, 12, 13, 14, 15], WATER)}
    by_profile = {"phi": ("profile", [10.0, 20, 10], NORTH), "lam": ("profile", [30.0, 40, 30], EAST)}
    counts = {"n": ("profile", [2, 1, 2], {"sample_dimension": "obs"})}
    index = {"of": ("obs", [0, 0, 1, 2, 2], {"instance_dimension": "profile"})}
    padded = {
        "d": (("profile", "k"), [[1, 2], [5, np.nan], [7, 8]], DOWN),
        "TEMP": (("profile", "k"), [[11, 12], [13, np.nan], [14, 15]], WATER),
    }
    points = {
        name: ("obs", np.take(own, [0, 0, 1, 2, 2]), a)
        for name, (_, own, a) in (by_profile | profiles).items()
    }
    return xr.Dataset(
        {
            "points": points | samples,
            "padded": by_profile | profiles | padded,
            "contiguous": by_profile | profiles | counts | samples,
            "indexed": by_profile | profiles | index | samples,
            "both": stations | profiles | owner | counts | samples,
        }[layout]
    )


@pytest.mark.parametrize("layout", ["points", "padded", "contiguous", "indexed", "both"])
def test_discrete_sampling_geometries(layout, sea, monkeypatch):
    monkeypatch.setattr(flattened, "CELLS_AT_ONCE", 2)
    geometry(layout).to_netcdf("obs.nc")
    expected = [
        [10, 30, 3, 1, 11],
        [10, 30, 3, 2, 12],
        [20, 40, 6, 5, 13],
        [10, 30, 9, 7, 14],
        [10, 30, 9, 8, 15],
    ]
    assert table_of(read("obs.nc", against=sea, obs_error=1)) == expected
    assert table_of(read(xr.load_dataset("obs.nc"), against=sea, obs_error=1)) == expected


def test_ragged_arrays_that_do_not_add_up(sea):
    short, long, beyond = geometry("contiguous"), geometry("contiguous"), geometry("indexed")
    short.n[2], long.n[2], beyond.of[4] = 1, 3, 3
    assert np.isnan(table_of(read(short, against=sea, obs_error=1))[4][:3]).all()
    for table, message in ((long, "add up to 6, but obs has 5"), (beyond, "of points beyond the end")):
        with pytest.raises(InputError, match=message):
            read(table, against=sea, obs_error=1)


def test_a_column_of_another_length_is_not_dropped(sea):
    table = xr.Dataset({name: ("n", [1.0, 2]) for name in ("lat", "lon", "time", "sst")})
    with pytest.raises(InputError, match=r"not a table.*error \(3,\)"):
        read(table.assign(error=("m", [1, 2, 3])), against=sea, obs_error=1)


def test_a_height_above_the_ground_is_not_taken_for_one_above_the_sea():
    data = forecast({"t": {"dims": ["lev"]}, "gh": {"dims": ["lev"], "units": "m"}}, lev=[1, 2])
    against, table = target_of(data, vertical_coordinate="gh"), geometry("padded").rename(TEMP="t")
    table.t.attrs, table.d.attrs = {}, {"standard_name": "altitude", "units": "km", "positive": "up"}
    assert read(table, against=against, obs_error=1).observations._vertical["height"][0] == 1000
    table.d.attrs["standard_name"] = "height"
    with pytest.raises(InputError, match="no column for height"):
        read(table, against=against, obs_error=1)


def test_ancillary_errors_flags_and_the_depth_of_a_pressure(sea):
    data = geometry("contiguous").drop_vars("d")
    data["phi"].values[:] = 30
    data["P"] = "obs", [1e8] * 5, {"standard_name": "sea_water_pressure", "units": "Pa"}
    data["e"] = "obs", [100.0] * 5, {"standard_name": "sea_water_temperature standard_error", "units": "mK"}
    data["q"] = (
        "obs",
        [1, 2, 4, 1, 3],
        {"flag_values": [1, 2, 3, 4], "flag_meanings": "good not_bad suspect bad_data"},
    )
    data.TEMP.attrs = WATER | {"ancillary_variables": "e q"}
    rows = read(data, against=sea).observations
    np.testing.assert_allclose(rows.levels["z"], 9712.653, atol=5e-4)  # UNESCO's check value
    assert rows.error.tolist() == [0.1] * 5 and np.flatnonzero(rows._status).tolist() == [2, 4]
    assert np.flatnonzero(read(data, against=sea, max_qc=1).observations._status).tolist() == [1, 2, 4]


def test_which_variables_are_observed(sea):
    data = geometry("padded")
    data["RAW"] = data.TEMP + 1
    data["RAW"].attrs = WATER
    with pytest.raises(InputError, match="both TEMP and RAW observe th"):
        read(data, against=sea, obs_error=1)
    for choice in ({"obs_variable": "RAW=th"}, {"obs_column": "value=RAW"}):
        assert read(data, against=sea, obs_error=1, **choice).observations.value.tolist() == [
            12,
            13,
            14,
            15,
            16,
        ]
    data = data.rename(RAW="sst")
    data["sst"].attrs = {"units": "K"}
    assert read(data, against=sea, obs_error=1).observations.variable.tolist() == ["th"] * 5 + ["sst"] * 5
    other = geometry("padded").rename(TEMP="TH")
    other.TH.attrs = {"standard_name": "sea_water_conservative_temperature"}
    assert "but is compared with th" in read(other, against=sea, obs_error=1).warnings[0]


def swath(name="geophysical/sst"):
    with netCDF4.Dataset("swath.nc", "w") as file:
        file.setncatts({"time_coverage_start": "2024-02-13T05:00Z", "time_coverage_end": "2024-02-13T07:00Z"})
        dims = [file.createDimension(dim, 2).name for dim in ("line", "pixel")]
        for path, values, attrs in (
            (name, [[100, -1], [300, 400]], {"units": "degree C", "scale_factor": 0.01, "missing_value": -1}),
            ("navigation/latitude", [[1, 2], [3, 4]], NORTH),
            ("navigation/longitude", [[5, 6], [7, 8]], EAST),
            ("geophysical/noise", [[1, 2], [3, 4]], {}),
        ):
            variable = file.createVariable(path, "i2", dims)
            variable[:] = values
            variable.setncatts(attrs)
    return "swath.nc"


def test_a_swath_in_groups(sea):
    reading = read(swath(), against=sea, obs_column="error=noise")
    expected = [[1, 5, 6, np.nan, 274.15], [3, 7, 6, np.nan, 276.15], [4, 8, 6, np.nan, 277.15]]
    np.testing.assert_allclose(table_of(reading), expected, rtol=1e-14)
    assert reading.observations.error.tolist() == [1, 3, 4]


OWN = """
name = "Mine"
[columns]
value = "'geophysical/skin' + 0.17"
error_variance = "4 * 'geophysical/noise'"
latitude = ["absent", "navigation/latitude"]
longitude = "navigation/longitude"
time = "30"
rejected = "'geophysical/noise' > 3"
[units]
value = "degC"
time = "minutes since 2024-02-13"
"""


def test_a_description_of_ones_own(sea):
    options = {"against": sea, "obs_variable": "sst", "obs_format": saved(OWN, "mine.toml")}
    rows = read(swath("geophysical/skin"), **options).observations
    np.testing.assert_allclose([rows.value, rows.error**2], [[274.32, 276.32, 277.32], [4, 12, 16]])
    assert rows._status.tolist() == [0, 0, Status.REJECTED_BY_SOURCE] and rows.levels["time"][0] == 0.5
    for old, new, message in (
        ("latitude =", "lattitude =", "role lattitude.*latitude"),
        ('"30"', "\"__import__('os').mkdir('ran')\"", "not plain arithmetic"),
        ("skin", "skim", "fits none"),
        ('"Mine"', "Mine", "line 2"),
        ("name =", "nome =", "nome"),
    ):
        saved(OWN.replace(old, new), "mine.toml")
        with pytest.raises(InputError, match=message):
            read("swath.nc", **options)
    assert not Path("ran").exists()


@pytest.mark.parametrize("library", ["netcdf", "hdf5"])
def test_ioda_channels_with_simulated_values(library, sea):
    radiances = np.array([[200.0, 210], [220, np.nan], [240, 250]])
    arrays = {
        "MetaData/latitude": [1.0, 2, 3],
        "MetaData/longitude": [4.0, 5, 6],
        "MetaData/dateTime": [7.0] * 3,
    }
    groups = {"ObsValue": radiances, "ObsError": radiances / 100, "PreQC": 4 * (radiances == 210)}
    groups |= {f"hofx0_{n}": radiances + n for n in (1, 2, 3)}
    arrays |= {f"{group}/brightnessTemperature": values for group, values in groups.items()}
    if library == "netcdf":
        xr.Dataset(coords={"Location": [0, 0, 0], "Channel": [7, 11]}).to_netcdf("obs.nc")
        with netCDF4.Dataset("obs.nc", "a") as file:
            for path, values in arrays.items():
                file.createVariable(path, "f8", ("Location", "Channel")[: np.ndim(values)])[:] = values
    else:
        with h5py.File("obs.nc", "w") as file:
            scales = [
                file.create_dataset(n, data=v) for n, v in {"Location": [0] * 3, "Channel": [7, 11]}.items()
            ]
            for path, values in arrays.items():
                for dim, scale in zip(file.create_dataset(path, data=values).dims, scales, strict=False):
                    scale.make_scale()
                    dim.attach_scale(scale)
    rows = read("obs.nc", against=sea, obs_column="simulated=hofx0_").observations
    assert rows.variable.tolist() == [f"brightnessTemperature_{n}" for n in (7, 11, 7, 7, 11)]
    assert rows.value.tolist() == [200, 210, 220, 240, 250] and rows.coords[:, 0].tolist() == [1, 1, 2, 3, 3]
    assert rows._status.tolist() == [0, Status.REJECTED_BY_SOURCE, 0, 0, 0] and rows.error[0] == 2
    assert rows.simulated[np.array([1, 3])].tolist() == [[211, 212, 213], [241, 242, 243]]
