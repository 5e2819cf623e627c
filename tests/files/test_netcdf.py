"""Valid NetCDF-4 files that its library misreads, or that have awkward names."""

import itertools

import h5py
import netCDF4
import numpy as np
import pytest
from files.cases import forecast, same_bits, table
from files.commands import in_pieces
from files.test_streaming import MANY

from mpienkpf.cli.job import Job
from mpienkpf.cli.main import main
from mpienkpf.io.reading.sources import EVERY_GROUP, open_source


def make_old(path):
    """As from before NetCDF 4.4.1."""
    with h5py.File(path, "a") as file:
        del file.attrs["_NCProperties"]


@pytest.mark.parametrize("name", ["v", "c", "inner/v"])
@pytest.mark.parametrize("stored", [(2, 4, 5), (3, 2, 5), (3, 4, 1), (1, 3, 2)])
def test_a_short_variable_keeps_its_values_in_their_places(tmp_path, name, stored):
    expected, written = np.full((3, 4, 5), -9, "i2"), tuple(map(slice, stored))
    expected[written] = np.arange(np.prod(stored)).reshape(stored)
    with netCDF4.Dataset(path := tmp_path / "a.nc", "w") as file:
        dims = [file.createDimension(dim) for dim in "abc"]
        file.createVariable("whole", "i2", dims)[:] = expected
        file.createVariable(name, "i2", dims, fill_value=-9)[written] = expected[written]
    picks = slice(None), slice(1, None, 2), slice(2, 2), 0, -1
    with open_source(path, group=EVERY_GROUP) as source:
        for index in (..., slice(1, 3), *itertools.product(picks, repeat=3)):
            assert same_bits(source.raw(name, index), expected[index]), index


def test_short_members_are_analysed_as_whole_ones_with_gaps(bench):
    ds = forecast()
    ds.t[..., 9:] = np.nan
    short = bench.save_members(ds.assign(other=ds.t).drop_vars("t"), "short_{}.nc", unlimited_dims="lon")
    for path, values in zip(short, ds.t.values, strict=True):
        with netCDF4.Dataset(path, "a") as file:
            file.createVariable("t", "f8", ("lat", "lon"))[:, :9] = values[:, :9]
    expected = bench.analyse(bench.save_members(ds)).root.t.values[..., :9]
    done = bench.analyse(short, None, "--variables", "t", "--write-back", bench.folder / "next")
    assert same_bits(done.root.t[..., :9], expected)
    with h5py.File(bench.folder / "next" / short[3].name) as file:
        assert same_bits(file["t"][:, :9], expected[3])


@pytest.mark.parametrize(("zlib", "is_old"), [(False, False), (True, False), (False, True)])
@pytest.mark.parametrize(("stored", "flags"), [((1, 10, 12), []), ((2, 10, 9), ["--time", "first"])])
def test_a_short_variable_without_fill_does_not_grow(bench, monkeypatch, stored, flags, zlib, is_old):
    """The cells that it gained would read as zeros."""
    ds, written = forecast(), tuple(map(slice, stored))
    times = np.array(["2020-01-01T00", "2020-01-01T06"], "M8[ns]")
    frame = ds.assign(other=ds.t).drop_vars("t").assign_coords(time=times)
    files = bench.save_members(frame, unlimited_dims=("time", "lon"))
    for path, values in zip(files, ds.t.values, strict=True):
        with netCDF4.Dataset(path, "a") as file:
            file.set_fill_off()
            short = file.createVariable("t", "f8", ("time", "lat", "lon"), zlib=zlib, chunksizes=(1, 10, 12))
            short[written], short.checksum = np.array([values, values])[written], "1"
        if is_old:
            make_old(path)
    monkeypatch.setattr(Job, "read", in_pieces(4))
    obs = table(**MANY).assign(time="2020-01-01T00:00")
    done = bench.analyse(files, obs, "--variables", "t", *flags, "--write-back", bench.folder / "next")
    analysis = done.root.t.values[3, :1, :, : stored[2]]
    with h5py.File(bench.folder / "next" / files[3].name) as after, h5py.File(files[3]) as before:
        assert after["t"].shape == stored and "checksum" not in after["t"].attrs
        assert same_bits(after["t"][:1], analysis) and not same_bits(before["t"][:1], analysis)
        assert same_bits(after["t"][1:], before["t"][1:])


@pytest.mark.parametrize("renamed", [False, True])
@pytest.mark.parametrize("dims", [("lat",), ("lat", "lon")])
def test_a_chunked_variable_that_is_named_like_a_dimension(bench, dims, renamed):
    with netCDF4.Dataset(path := bench.save(forecast()), "a") as file:
        file.createDimension("depth", 40)
        file.createVariable("depth", "f4", dims, zlib=True)[:] = 5
        if renamed:
            file.renameDimension("depth", "other")
    with netCDF4.Dataset(bench.analyse(path, None, "--write-back", bench.folder / "next").path) as file:
        assert file["depth"].dimensions == dims and (file["depth"][:] == 5).all()


def test_only_our_own_files_go_without_caches(bench):
    path, usual = bench.save(forecast(), encoding={"t": {"zlib": True}}), netCDF4.get_chunk_cache()
    with open_source(path) as source:
        assert source.arrays["t"].get_var_chunk_cache()[0] == 0
        assert netCDF4.get_chunk_cache() == usual and usual[0]


def test_what_differs_between_members_is_kept_or_named(bench):
    files = bench.save_members(forecast())
    for member, path in enumerate(files):
        with netCDF4.Dataset(path, "a") as file:
            for dim, size in {"depth": 2, "bin": 2, "band": 2, "event": 1 + member}.items():
                file.createDimension(dim, size)
            file.createVariable("seed", "i8", "depth")[:] = 2**62 + member
            file.createVariable("u", "f8", ("depth", "lat", "lon"))[:] = file["t"][:]
            file.createVariable("band", "f4", "band")[:] = 1, 2
            for name, dims in {"depth": "lat lon", "bin": "bin", "square": "bin bin", "log": "event"}.items():
                file.createVariable(name, "f4", dims.split())[:] = member
    done = bench.analyse(files)
    assert "depth is copied, not analysed: it is named like a dimension" in done.out
    assert "The members differ in bin, square, log, and" in done.err
    with netCDF4.Dataset(done.path) as file:
        assert file["depth"][:, 0, 0].tolist() == (file["seed"][:, 0] - 2**62).tolist() == [*range(8)]


@pytest.mark.parametrize("is_old", [False, True])
def test_a_variable_that_is_named_like_a_dimension_is_written_back(bench, is_old):
    ds = forecast()
    expected = bench.analyse(bench.save_members(ds)).root.t.values[3]
    files = bench.save_members(ds.assign(other=ds.t).drop_vars("t"), "named_{}.nc")
    for path, values in zip(files, ds.t.values, strict=True):
        with netCDF4.Dataset(path, "a") as file:
            file.createDimension("t", 3)
            file.createVariable("t", "f8", ("lat", "lon"))[:] = values
        if is_old:
            make_old(path)
    words = bench.words(files, table(), "--variables", "t", "--write-back", bench.folder / "next")
    assert main(words[:-2]) == 0
    with netCDF4.Dataset(bench.folder / "next" / files[3].name) as file:
        assert same_bits(file["t"][:].data, expected) and not same_bits(expected, ds.t.values[3])


@pytest.mark.parametrize("kind", ["i2", "u1"])
@pytest.mark.parametrize("stored", [(2, 4), (3, 2), (3, 4)])
def test_the_padding_of_a_packed_variable_is_missing(tmp_path, stored, kind):
    """Without padding, the library's default fill may well be the least or greatest packed value."""
    numbers, written = np.arange(12).reshape(3, 4), tuple(map(slice, stored))
    numbers[2, 3] = netCDF4.default_fillvals[kind]
    with netCDF4.Dataset(path := tmp_path / "a.nc", "w") as file:
        dims = [file.createDimension(dim) for dim in "ab"]
        file.createVariable("whole", "f4", dims)[:] = numbers
        packed = file.createVariable("v", kind, dims)
        packed[written] = numbers[written]
        packed.scale_factor = 0.5
    expected = np.full((3, 4), np.nan)
    expected[written] = numbers[written] / 2
    with open_source(path) as source:
        assert same_bits(source.read("v"), expected)
