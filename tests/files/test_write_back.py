"""Copies of the model's files with the analysis in them."""

import errno
import itertools
import os
import threading

import h5py
import netCDF4
import numpy as np
import pytest
import xarray as xr
from files.cases import forecast, noise, same_bits, table, with_levels

from mpienkpf.cli.main import main
from mpienkpf.io.forecast import view
from mpienkpf.io.safety import atomic


def structure(path):
    with netCDF4.Dataset(path) as file:
        variables = [
            (name, v.dtype, v.dimensions, str(v.__dict__), v.filters(), v.chunking())
            for name, v in file.variables.items()
        ]
        dims = [(name, len(dim), dim.isunlimited()) for name, dim in file.dimensions.items()]
        return file.data_model, dims, variables, file.__dict__


def stored(path):
    return xr.load_dataset(path, decode_cf=False)


@pytest.mark.parametrize("form", ["NETCDF3_CLASSIC", "NETCDF4_CLASSIC", "NETCDF4"])
def test_only_the_analysed_values_change(bench, form):
    ds = xr.concat([with_levels(forecast(members=4, dtype="f4", seed=seed)) for seed in range(3)], "time")
    ds = ds.assign(counter=("member", np.int32([5, 6, 7, 8])), orography=(("lat", "lon"), noise(10, 12)))
    ds.t[1, 2, 5, 5] = np.nan
    encoding = {"t": {"_FillValue": -999.0, "zlib": form == "NETCDF4"}}
    files = bench.save_members(ds, format=form, unlimited_dims=["time"], encoding=encoding)
    originals = [path.read_bytes() for path in files]
    root = bench.analyse(
        files, None, "--time", 1, "--variables", "t,orography", "--write-back", bench.folder / "a/b"
    ).root
    assert [path.read_bytes() for path in files] == originals
    assert sorted(path.name for path in (bench.folder / "a/b").iterdir()) == [path.name for path in files]
    for member, path in enumerate(files):
        copy, expected = bench.folder / "a/b" / path.name, stored(path)
        assert structure(copy) == structure(path)
        assert not same_bits(stored(copy).t, expected.t)
        expected.t[1] = root.t[member, 0].fillna(-999).values
        xr.testing.assert_identical(stored(copy), expected)


@pytest.mark.parametrize("form", ["NETCDF3_CLASSIC", "NETCDF4"])
def test_every_kind_of_missing_value_keeps_its_bits(bench, form):
    kinds = np.array([-999, -888, np.nan, -np.nan, np.inf, 1e6])
    ds = forecast()
    ds.t[:, 0, :6] = np.nan
    expected = bench.analyse(bench.save_members(ds)).root.t.values
    files = bench.save_members(ds, "coded_{}.nc", format=form, encoding={"t": {"_FillValue": -999.0}})
    for path in files:
        with netCDF4.Dataset(path, "a") as file:
            file.set_auto_mask(False)
            file["t"].setncatts({"missing_value": -888.0, "valid_max": 1000.0})
            file["t"][0, :6] = kinds
    assert main(bench.words(files, None, "--write-back", bench.folder / "next")[:-2]) == 0
    expected[:, 0, :6] = kinds
    with netCDF4.Dataset(bench.folder / "next" / files[2].name) as file:
        file.set_auto_mask(False)
        assert same_bits(file["t"][:], expected[2])


@pytest.mark.parametrize("gap", range(112, 120))
def test_a_signalling_nan_does_not_hide_a_value_beyond_the_range(bench, gap):
    """It makes np.fmin forget the values before it, in some places of an array."""
    files = bench.save_members(forecast(dtype="f4"))
    for path in files:
        with h5py.File(path, "a") as file:
            values = file["t"][:]
            values.view("u4").flat[gap] = 0x7FA00000
            file["t"][:], file["t"].attrs["valid_min"] = values, np.float32(270)
    obs = table(lat=[40.0], lon=[10.0], value=260.0, error=0.01)
    assert main(bench.words(files, obs, "--write-back", bench.folder / "next")[:-2]) == 0
    with h5py.File(bench.folder / "next" / files[0].name) as file:
        assert file["t"][0, 0] == 270 and file["t"][:].view("u4").flat[gap] == 0x7FA00000


def test_packed_values_never_wrap_and_keep_their_bounds(bench):
    ds = forecast().clip(277, 283)
    files = []
    for i in range(8):
        packing = {
            "dtype": "i2",
            "scale_factor": 1e-4 * (1 + i / 7),
            "add_offset": 280.0,
            "_FillValue": 32767,
        }
        files.append(bench.save(ds.isel(member=i), format="NETCDF3_64BIT", encoding={"t": packing}))
    obs = table(lat=[42, 47], lon=[12, 19], value=[300, 260], error=0.1)
    flags = ["--bounds", "t=276.99996:", "--gamma", 1, "--write-back", bench.folder / "next"]
    done = bench.analyse(files, obs, *flags, radius="200km")
    assert "values of t lay beyond" in done.err
    for member, path in enumerate(files):
        copy = bench.folder / "next" / path.name
        step, t = stored(path).t.scale_factor, xr.load_dataset(copy).t
        assert stored(copy).t.sel(lat=42, lon=12) == 32766
        assert t.min() >= 276.99996
        assert abs(t - done.root.t[member].clip(max=280 + 32766 * step)).max(skipna=False) <= step
        assert same_bits(stored(copy).t[9, :4], stored(path).t[9, :4])


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_packed_variables_with_a_float_fill_value(bench):
    ds = forecast().assign(depth=(("lat", "lon"), np.zeros((10, 12), "i2"), {"_FillValuX": np.float32(1e37)}))
    packing = {"scale_factor": 0.001, "add_offset": 280.0, "_FillValuX": np.float32(1e37)}
    ds["t"] = ds.t.dims, np.rint((ds.t.values - 280) * 1000).astype("i2"), ds.t.attrs | packing
    path = bench.save(ds, format="NETCDF3_CLASSIC")
    path.write_bytes(path.read_bytes().replace(b"_FillValuX", b"_FillValue"))  # as no library writes it now
    done = bench.analyse(path, None, "--write-back", bench.folder / "next")
    copy = bench.folder / "next" / path.name
    assert structure(copy) == structure(path)
    np.testing.assert_allclose(stored(copy).t * 0.001 + 280, done.root.t, atol=0.00051, rtol=0)
    assert (stored(copy).t != stored(path).t).any()
    assert "_FillValue" not in stored(done.path).depth.attrs


def test_a_file_with_all_members_gives_one_copy(bench):
    path = bench.save(forecast().transpose("lon", "member", "lat"))
    done = bench.analyse(path, None, "--write-back", bench.folder / "next")
    assert same_bits(stored(bench.folder / "next" / path.name).t, done.root.t)
    again = bench.analyse(done.path, None, "--write-back", bench.folder / "next")
    assert same_bits(stored(bench.folder / "next" / done.path.name).t, again.root.t)


def test_files_of_one_name_keep_their_folders(bench):
    files = bench.save_members(forecast(members=3), "mem{}/restart.nc")
    root = bench.analyse(files, None, "--write-back", bench.folder / "next").root
    for member in range(3):
        assert same_bits(stored(bench.folder / f"next/mem{member}/restart.nc").t, root.t[member])


def test_inputs_are_never_overwritten_and_copies_only_if_asked(bench):
    files = bench.save_members(forecast(members=3))
    assert "also an input" in bench.refusal(files, None, "--write-back", bench.folder, "--overwrite")
    bench.analyse(files, None, "--write-back", bench.folder / "next")
    assert "--overwrite" in bench.refusal(files, None, "--write-back", bench.folder / "next")
    bench.analyse(files, None, "--write-back", bench.folder / "next", "--overwrite")
    clash = ["--write-back", bench.folder / "x", "--output", bench.folder / "x"]
    assert "which --output has" in bench.refusal(files, None, *clash)
    assert "Cannot write" in bench.refusal(files, None, "--write-back", files[0])


def test_a_virtual_dataset_would_change_its_sources(bench):
    source = bench.save(forecast())
    layout = h5py.VirtualLayout((8, 10, 12), "f8")
    layout[:] = h5py.VirtualSource(source, "t", (8, 10, 12))
    with h5py.File(bench.folder / "virtual.h5", "w") as file:
        file.create_virtual_dataset("t", layout)
    flags = ["--member-dim", "dim_0", "--write-back", bench.folder / "next"]
    assert "in other files" in bench.refusal(bench.folder / "virtual.h5", None, *flags)


@pytest.mark.parametrize(
    ("owner", "step"), [(atomic, "claim_space"), (view.Array, "__setitem__"), (atomic, "_flush")]
)
def test_a_full_disk_leaves_no_copy(bench, monkeypatch, capsys, owner, step):
    files, done, calls = bench.save_members(forecast(members=3)), getattr(owner, step), itertools.count()

    def fill_up(*given):
        done(*given)
        if next(calls) == 2:
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(owner, step, fill_up)
    assert main(bench.words(files, None, "--write-back", bench.folder / "next")) == 1
    assert "the disk is full" in capsys.readouterr().err
    assert not (bench.folder / "next").exists() and not any(bench.folder.glob("*analysis*"))


def test_a_late_refusal_leaves_no_folder(bench):
    files = bench.save_members(forecast(members=3) - 280, "mem{}/restart.nc")
    flags = ["--transform", "t=log", "--write-back", bench.folder / "next"]
    assert "needs values above 0" in bench.refusal(files, None, *flags)


def test_the_diagnostics_among_the_copies_are_not_the_next_forecast(bench, monkeypatch):
    """As one of its files, they would make it pass for an output, which no description shapes."""
    monkeypatch.chdir(bench.folder)
    bench.save(forecast(), "first/t.nc")
    assert main(bench.words("first", None, "--write-back", "second")[:-2]) == 0
    assert "Leave it out" in bench.refusal(["second/diagnostics.h5", "second/t.nc"])
    bench.analyse("second", None, "--write-back", "third")
    assert [path.name for path in (bench.folder / "third").iterdir()] == ["t.nc"]


def test_a_lost_write_that_only_an_early_flush_hears_of_leaves_no_copy(bench, monkeypatch, capsys):
    def fsync(file, real=os.fsync):
        if threading.current_thread() is not threading.main_thread():
            raise OSError(errno.EIO, "Input/output error")
        real(file)

    words = bench.words(bench.save_members(forecast()), None, "--write-back", bench.folder / "next")
    before = {path for path in bench.folder.rglob("*") if path.is_file()}
    monkeypatch.setattr(os, "fsync", fsync)
    assert main(words) == 1 and f"Cannot write {bench.folder / 'next'}" in capsys.readouterr().err
    assert {path for path in bench.folder.rglob("*") if path.is_file()} == before


def test_increments_beside_a_signalling_nan_give_no_warning(bench, recwarn):
    files = bench.save_members(forecast(dtype="f4"))
    with h5py.File(files[0], "a") as file:
        values = file["t"][:]
        values.view("u4")[0, 0] = 0x7FA00000
        file["t"][:] = values
    done = bench.analyse(files, None, "--increments", "--write-back", bench.folder / "next")
    assert np.isnan(done.root.t[0, 0, 0]) and "invalid value" not in done.err
    assert not [caught for caught in recwarn if "invalid value" in str(caught.message)]
