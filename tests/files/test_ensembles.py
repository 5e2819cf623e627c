"""The kinds of ensemble that users bring, each through the command."""

import gzip

import h5py
import netCDF4
import numpy as np
import pytest
import xarray as xr
from files.cases import LATITUDE, LONGITUDE, forecast, noise, same_bits, table, with_levels

from mpienkpf.io.forecast import ensemble as reader
from mpienkpf.io.forecast import extents

CLASSIC = ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA"]


def test_an_analysis_moves_towards_the_observations(bench):
    rows = bench.analyse(forecast()).rows
    assert (abs(rows.analysis_mean - 281) < abs(rows.forecast_mean - 281)).all()
    assert rows.forecast_mean[1] == pytest.approx(forecast().t.sel(lat=45, lon=16).mean().item())


def test_one_file_per_member_with_gaps_and_missing_labels(bench):
    ds, numbers = forecast(), [0, 1, 2, 4, 5, 7, 10, 11]
    files = []
    for i, number in enumerate(numbers):
        member = ds.isel(member=i).assign(age=("time", [6.0 * i]), constant=3)
        files.append(bench.save(member.assign(realization=number) if i > 2 else member, f"m_{number}.nc"))
    whole = bench.analyse(ds).root
    for given in (files, bench.folder / "m_*.nc"):
        root = bench.analyse(given).root
        assert same_bits(root.t, whole.t)
        assert root.realization.values.tolist() == numbers
        assert root.age.values.ravel().tolist() == [6.0 * i for i in range(8)]
        assert root.constant.dims == ()


def test_files_with_several_members_and_their_own_order_are_joined(bench):
    ds = forecast().assign_coords(member=list("abcdefgh"))
    parts = [ds.isel(member=slice(3)), ds.isel(member=3), ds.isel(member=slice(4, 8)).transpose()]
    root = bench.analyse([bench.save(part) for part in parts]).root
    assert same_bits(root.t, bench.analyse(ds).root.t)
    assert root.member.values.tolist() == list("abcdefgh")


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda ds: ds.isel(lon=slice(1, None)), "lon (11) instead of"),
        (lambda ds: ds.assign_coords(lat=ds.lat + 0.01), "other coordinates"),
        (lambda ds: ds.isel(lat=slice(None, None, -1)), "other coordinates"),
        (lambda ds: ds.drop_vars("u"), "lacks the field u"),
        (lambda ds: ds.assign_coords(level=[850.0, 700.0, 300.0]), "its level is 850, 700, 300"),
        (lambda ds: ds.assign(t=ds.t.assign_attrs(units="degC")), "degC instead of K"),
    ],
)
def test_a_file_that_differs_is_named(bench, change, cause):
    ds = with_levels(forecast(members=3))
    files = bench.save_members(ds)
    files[2] = bench.save(change(ds.isel(member=2)), "odd.nc")
    message = bench.refusal(files)
    assert "odd.nc does not belong" in message
    assert cause in message


def test_members_may_count_the_same_time_from_different_starts(bench):
    def member(i, hours):
        time = ("time", [hours], {"units": f"hours since 2020-01-0{i + 1}"})
        return bench.save(forecast().isel(member=i).expand_dims("time").assign_coords(time=time))

    files = [member(0, 72.0), member(1, 48.0), member(2, 24.0)]
    assert bench.analyse(files).root.time.values == np.datetime64("2020-01-04")
    assert "2020-01-05T00:00:00 instead of 2020-01-04" in bench.refusal([*files, member(3, 24.0)])
    assert "given twice" in bench.refusal([*files, files[0]])


@pytest.mark.parametrize("form", CLASSIC)
def test_packed_netcdf3_with_time_before_member(bench, form):
    packing = {"dtype": "i2", "scale_factor": 1e-4, "add_offset": 280.0, "_FillValue": -32767}
    path = bench.save(forecast().clip(277, 283).expand_dims(time=[0.0]), format=form, encoding={"t": packing})
    obs = table(value=300.0, error=0.1)
    root = bench.analyse(path, obs, "--gamma", 1).root
    unpacked = bench.analyse(xr.load_dataset(path).drop_encoding(), obs, "--gamma", 1).root
    assert root.t.dims == ("time", "member", "lat", "lon")
    assert same_bits(root.t, unpacked.t)
    assert root.t.sel(lat=45, lon=16).min() > 295


@pytest.mark.parametrize("name", ["number", "member", "realization", "ens", "ensemble"])
def test_the_member_dimension_is_found(bench, name):
    labels = [f"run é{i}" for i in range(8)]
    root = bench.analyse(forecast().rename(member=name).assign_coords({name: labels})).root
    assert root[name].values.tolist() == labels
    assert root.member_dim == name


def test_netcdf3_labels_and_empty_record_variables_are_copied(bench):
    ds = forecast().assign_coords(member=[f"run{i}" for i in range(8)]).assign(log=("record", np.zeros(0)))
    path = bench.save(ds, format="NETCDF3_CLASSIC", unlimited_dims=["record"])
    first = bench.analyse(path)
    for root in (first.root, bench.analyse(first.path).root):
        assert root.member.values.tolist() == ds.member.values.tolist()
        assert root.log.shape == (0,)


def test_a_name_that_the_output_needs_is_refused(bench):
    assert "called observations" in bench.refusal(forecast().assign(observations=3))


def test_an_unknown_member_dimension_must_be_named_once(bench):
    ds = forecast().rename(member="start")
    message = bench.refusal(ds)
    assert all(word in message for word in ("start (8)", "lat (10)", "lon (12)", "--member-dim"))
    first = bench.analyse(ds, None, "--member-dim", "start")
    assert same_bits(first.root.t, bench.analyse(forecast()).root.t)
    assert bench.analyse(first.path).root.member_dim == "start"


@pytest.mark.parametrize("longitude", [np.arange(0.0, 360, 20), np.arange(-180.0, 180, 20)])
def test_a_globe_with_descending_latitude_and_both_poles(bench, longitude):
    ds = forecast(np.arange(90.0, -91, -20), longitude)
    east, west = (
        bench.analyse(ds, table(lat=[90, 5, -90], lon=[lon] * 3), radius="4000km") for lon in (355, -5)
    )
    assert east.status == ["used"] * 3
    assert same_bits(east.root.t, west.root.t)
    assert np.isfinite(east.root.t).all()
    changed = (east.root.t != ds.t).any("member").sel(lat=10)
    assert sorted(changed.lon[changed].values % 360) == [0, 20, 320, 340]


@pytest.mark.parametrize(
    ("longitude", "inside"),
    [(np.arange(-5.0, 7) % 360, -0.5), ((np.arange(175.0, 187) + 180) % 360 - 180, 179.5)],
)
def test_a_region_across_longitude_0_or_180_is_not_wrapped(bench, longitude, inside):
    ds = forecast(lon=longitude)
    done = bench.analyse(ds, table(lat=45, lon=[inside, inside + 90, longitude[0]]), radius="200km")
    assert done.status == ["used", "outside_grid", "used"]
    assert done.rows.forecast_mean[0] == pytest.approx(ds.t.sel(lat=45)[:, 4:6].mean().item())
    assert same_bits(done.root.t[..., -1], ds.t[..., -1])


def test_two_dimensional_coordinates_give_true_distances(bench):
    j, i = np.mgrid[:10, :12]
    lat, lon = 55 + 0.5 * j + 0.2 * i, 10 + 0.9 * i - 0.3 * j
    ds = xr.Dataset({"t": (("member", "j", "i"), forecast().t.values)})
    ds = ds.assign_coords(nav_lat=(("j", "i"), lat), nav_lon=(("j", "i"), lon))
    where = [lat[4:6, 5:7].mean(), lon[4:6, 5:7].mean()]
    done = bench.analyse(ds, table(lat=where[:1], lon=where[1:]), "--method", "lenkf", radius="150km")
    corners = ds.t.mean("member")[4:6, 5:7]
    assert corners.min() <= done.rows.forecast_mean[0] <= corners.max()
    phi, lam, phi0, lam0 = map(np.radians, (lat, lon, *where))
    km = 6371 * np.arccos(np.sin(phi) * np.sin(phi0) + np.cos(phi) * np.cos(phi0) * np.cos(lam - lam0))
    assert same_bits((done.root.t != ds.t).any("member"), km <= 150)


def test_projected_metres_with_uneven_spacing(bench):
    y, x = 5e6 + 1000 * np.cumsum(np.arange(1.0, 11)), 1000 * np.cumsum(np.arange(12.0, 0, -1))
    ds = xr.Dataset({"t": (("member", "y", "x"), forecast().t.values)})
    ds = ds.assign_coords(y=("y", y, {"units": "m"}), x=("x", x, {"units": "m"}))
    obs = table(lat=None, lon=None, y=[5.017e6], x=[52_000.0])
    done = bench.analyse(ds, obs, "--method", "lenkf", radius="15km")
    assert done.rows.forecast_mean[0] == pytest.approx(ds.t.interp(y=5.017e6, x=52e3).mean().item())
    near = np.hypot(y[:, None] - 5.017e6, x - 52e3) <= 15e3
    lat, lon = np.meshgrid(y / 111e3, x / 78e3, indexing="ij")
    both = ds.assign_coords(lat=(("y", "x"), lat), lon=(("y", "x"), lon))
    assert "give --horizontal y,x" in bench.analyse(both, None, "--dry-run").out
    projected = bench.analyse(both, obs, "--method", "lenkf", "--horizontal", "y,x", radius="15km")
    assert same_bits(projected.root.t, done.root.t)
    assert same_bits((done.root.t != ds.t).any("member"), near)


@pytest.mark.parametrize(
    "encoding", [{}, {"_FillValue": -999.0}, {"_FillValue": None, "missing_value": 1e20}]
)
def test_missing_cells_stay_and_spread_nowhere(bench, encoding):
    ds = forecast(dtype="f4")
    ds.t[:, 2, 2] = np.nan
    ds.t[3, 6, 7] = np.nan
    obs = table(lat=[42.3, 45.0, 46.0, 41.0], lon=[12.5, 16.0, 17.0, 12.0])
    done = bench.analyse(bench.save(ds, encoding={"t": encoding}), obs, "--inflation", 1.2, "--rtps", 0.5)
    assert done.status == ["masked", "used", "masked", "used"]
    assert same_bits(done.root.t.isnull(), ds.t.isnull())
    assert same_bits(done.root.t[:, 6, 7], ds.t[:, 6, 7])
    assert (done.root.t[:, 6, 6] != ds.t[:, 6, 6]).all()
    stored = done.group(mask_and_scale=False).t[0, 2, 2]
    assert same_bits(stored, np.float32(next(filter(None, encoding.values()), np.nan)))


def test_cells_that_were_never_written_are_missing(bench):
    path = bench.save(forecast().drop_vars("t"))
    with netCDF4.Dataset(path, "a") as file:
        file.createDimension("member", 8)
        file.createVariable("t", "f4", ("member", "lat", "lon"))[:, :7] = forecast().t[:, :7]
    done = bench.analyse(path)
    assert done.status == ["used", "used", "masked"]
    assert done.root.t[:, 7:].isnull().all()


def test_what_is_not_state_is_copied(bench):
    ds = with_levels(forecast(dtype="f4"))
    ds["u"] = ds.u.astype("f8").assign_attrs(grid_mapping="crs")
    ds["orography"] = ("lat", "lon"), noise(10, 12), {"units": "m"}
    ds["cloud_type"] = ds.t.dims, np.arange(ds.t.size, dtype="i2").reshape(ds.t.shape)
    ds["zonal_mean"] = ds.t.mean("lon")
    ds["lat_bnds"] = ("lat", "nv"), np.stack([LATITUDE - 0.5, LATITUDE + 0.5], axis=1)
    ds["crs"] = (), np.int32(0), {"grid_mapping_name": "latitude_longitude"}
    ds["large"] = ("a", "b"), noise(300, 301)
    ds["remark"] = "member", np.array([b"abc"] * 8)
    ds.lat.attrs["bounds"] = "lat_bnds"
    done = bench.analyse(ds)
    assert (done.root.t.dtype, done.root.u.dtype) == ("f4", "f8")
    assert (done.root.u.sel(lat=45, lon=16) != ds.u.sel(lat=45, lon=16)).all()
    xr.testing.assert_identical(
        done.root.drop_vars(["t", "u"]).drop_attrs(deep=False),
        ds.drop_vars(["t", "u"]).drop_attrs(deep=False),
    )
    assert "cloud_type is copied" in done.out
    only = bench.analyse(ds, None, "--variables", "t").root
    assert same_bits(only.u, ds.u)
    assert not same_bits(only.t, ds.t)


@pytest.mark.parametrize("method", ["block-lenkpf", "naive-lenkpf", "letkf"])
def test_rain_scales_with_its_units(bench, method):
    ds = forecast(members=12)
    ds["t"] = (ds.t - 280).clip(0).where(ds.lon < 18, 0.0)
    obs = table(lat=[42.3, 45, 47, 44], lon=[12.5, 16, 20, 19.5], value=[0.8, 0, 1, 0], error=0.3)

    def scaled(factor):
        rows = obs.assign(value=obs.value * factor, error=obs.error * factor)
        return bench.analyse(ds * factor, rows, "--method", method, "--bounds", "t=0:").root.t.values / factor

    usual = scaled(1.0)
    assert np.isfinite(usual).all()
    assert not same_bits(usual, ds.t)
    for factor in (1e-7, 3.7e9):
        np.testing.assert_allclose(scaled(factor), usual, atol=1e-8)


def test_one_member_is_refused(bench):
    assert "one member" in bench.refusal(forecast(members=1))
    assert "files of all the members" in bench.refusal(forecast().isel(member=0))


def test_identical_members_stay_with_a_warning(bench):
    ds = forecast().isel(member=[0] * 7)
    done = bench.analyse(ds, None, "--inflation", 1.1)
    assert same_bits(done.root.t, ds.t)
    assert "spread" in done.err


@pytest.mark.parametrize("form", [*CLASSIC, "NETCDF4"])
@pytest.mark.parametrize("unlimited", [[], ["member"]])
def test_a_truncated_file_is_named(bench, form, unlimited):
    path = bench.save(with_levels(forecast()), "cut.nc", format=form, unlimited_dims=unlimited)
    whole = path.read_bytes()
    bench.analyse(path, None, "--dry-run")
    for length in (len(whole) - 1, len(whole) // 2, 40):
        path.write_bytes(whole[:length])
        assert "cut.nc is truncated" in bench.refusal(path)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (gzip.compress(b"CDF\x01", mtime=0), "Unpack"),
        (b"lat,lon\n1,2\n", "neither NetCDF nor HDF5"),
    ],
    ids=["empty", "gzip", "text"],
)
def test_a_file_of_another_kind_is_named(bench, content, cause):
    (bench.folder / "odd.nc").write_bytes(content)
    message = bench.refusal(bench.folder / "odd.nc")
    assert "odd.nc" in message
    assert cause in message


def test_a_folder_and_a_missing_file_are_named(bench):
    assert f"{bench.folder} is a folder" in bench.refusal(bench.folder)
    assert "absent.nc does not exist" in bench.refusal(bench.folder / "absent.nc")


@pytest.mark.parametrize(
    "order",
    [("lon", "lat", "level", "member"), ("level", "lon", "member", "lat"), ("lat", "member", "lon", "level")],
)
def test_order_chunks_and_tiles_change_no_bit(bench, monkeypatch, order):
    ds = with_levels(forecast(dtype="f4"))
    usual = bench.analyse(ds)
    monkeypatch.setattr(extents, "TILE_BYTES", 700)
    monkeypatch.setattr(reader, "_OPEN_FILES", 3)
    turned = ds.transpose(*order)
    single = bench.analyse(bench.save(turned, encoding={"u": {"zlib": True, "chunksizes": (3, 2, 3, 2)}}))
    assert single.root.u.dims == order
    for done in (single, bench.analyse(bench.save_members(turned))):
        assert same_bits(done.root.u.transpose(*ds.u.dims), usual.root.u)
        for group in ("diagnostics/forecast_spread", "diagnostics/forecast_mean"):
            assert same_bits(done.group(group).u.transpose(*ds.u.dims[1:]), usual.group(group).u)


@pytest.mark.parametrize("naming", ["scales", "labels", "lengths"])
def test_plain_hdf5(bench, naming):
    ds, path = forecast(), bench.folder / "plain.h5"
    with h5py.File(path, "w") as file:
        t = file.create_dataset("fields/t", data=ds.t.values.astype(">f8"))
        t.attrs["units"] = np.bytes_("K")
        for axis, (name, values) in enumerate(
            {"ens": np.arange(8), "lat": LATITUDE, "lon": LONGITUDE}.items()
        ):
            if axis or naming == "scales":
                file[f"grid/{name}"] = values
            if naming == "scales":
                t.dims[axis].attach_scale(file[f"grid/{name}"])
            elif naming == "labels":
                t.dims[axis].label = name
    flags = []
    if naming == "lengths":
        assert "dim_0 (8), lat (10), lon (12)" in bench.refusal(path)
        flags = ["--member-dim", "dim_0"]
    root = bench.analyse(path, None, *flags, "--write-back", bench.folder / "next").root
    assert same_bits(root.t, bench.analyse(ds).root.t)
    with h5py.File(bench.folder / "next/plain.h5") as file:
        assert np.array_equal(file["fields/t"], root.t)


def test_a_ring_without_coordinates(bench):
    ds = xr.Dataset({"t": (("member", "n"), noise(8, 20))})
    obs = table(lat=None, lon=None, n=[19.5], value=1.0)
    assert bench.analyse(ds, obs, radius=3).status == ["outside_grid"]
    ring = bench.analyse(ds, obs, "--periodic", "n", radius=3)
    assert np.flatnonzero((ring.root.t != ds.t).any("member")).tolist() == [0, 1, 2, 17, 18, 19]
    assert "not a horizontal dimension" in bench.refusal(ds, obs, "--periodic", "member", radius=3)


@pytest.mark.parametrize("when", ["2020-01-01T06:00", "time=2020-01-01 06:00:00", "6", "last"])
def test_one_time_is_selected(bench, when):
    ds = xr.concat([forecast(seed=1), forecast()], "time").assign(clock=("time", [7, 8]))
    ds = ds.assign_coords(time=("time", [0.0, 6.0], {"units": "hours since 2020-01-01"}))
    root = bench.analyse(ds, None, "--time", when).root
    assert same_bits(root.t[0], bench.analyse(forecast()).root.t)
    assert root.time.values == np.datetime64("2020-01-01T06")
    assert root.clock.values.tolist() == [8]


def test_a_time_that_the_forecast_lacks_is_refused(bench):
    ds = forecast().expand_dims(time=np.array(["2020-01-01", "2020-01-02"], "M8[s]"))
    for when in ("2020-01-03", "soon", "nan"):
        assert "holds 2020-01-01T00:00:00, 2020-01-02T00:00:00" in bench.refusal(ds, None, "--time", when)
    assert "has none" in bench.refusal(forecast(), None, "--time", "last")


def test_staggered_variables_without_coordinates_lie_between_the_sites(bench):
    ds = forecast()
    values, lat, lon = noise(8, 11, 13, seed=3), ds.lat.values, ds.lon.values
    ds["u"] = ("member", "lat", "lon_u"), values[:, :10]
    ds["w"] = ("member", "slat", "lon"), values[:, :9, :12]
    faces, middles = np.append(lon, 2 * lon[-1] - lon[-2]) - (lon[1] - lon[0]) / 2, (lat[1:] + lat[:-1]) / 2
    obs = table(variable=["u", "w"], lat=[lat[2], middles[3]], lon=[faces[12], lon[4]], value=1.0, error=0.5)
    done = bench.analyse(ds, obs)
    np.testing.assert_allclose(done.rows.forecast_mean, [ds.u[:, 2, 12].mean(), ds.w[:, 3, 4].mean()])
    stated = bench.analyse(ds.assign_coords(lon_u=faces, slat=middles), obs).root
    for name in ("t", "u", "w"):
        np.testing.assert_allclose(done.root[name], stated[name], atol=1e-12)
    assert (done.root.u[:, 2, 12] != ds.u[:, 2, 12]).all()
