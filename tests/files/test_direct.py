"""Reading and writing past the libraries gives what the libraries give."""

import h5py
import netCDF4
import numpy as np
import pytest
from files.cases import forecast, same_bits
from launch import DATA, needs_data

from mpienkpf.errors import InputError
from mpienkpf.io.reading import direct
from mpienkpf.io.reading.direct import open_directly
from mpienkpf.io.reading.sources import open_source
from mpienkpf.io.reading.unbroken import unbroken_in

SHAPE = (1, 5, 7, 9)


def written(path, kind, endian="native", chunks=None):
    with netCDF4.Dataset(path, "w", format=kind) as file:
        for dim, size in zip("tzyx", SHAPE, strict=True):
            file.createDimension(dim, None if dim == "t" and ("3" in kind or chunks) else size)
        for name, code in {"a": "f4", "b": "i2", "c": "f8"}.items():
            dtype = np.dtype(code).newbyteorder(">" if endian == "big" else "=")
            values = np.arange(315).reshape(SHAPE) + ord(name)
            file.createVariable(name, dtype, tuple("tzyx"), endian=endian, chunksizes=chunks)[:] = values
    return path


def any_index(chance):
    def along(size):
        start, stop = sorted(chance.integers(size + 1, size=2).tolist())
        return [slice(None), slice(start, stop), slice(start, None, 2), start % size][chance.integers(4)]

    return tuple(map(along, SHAPE))


@pytest.mark.parametrize("gap", [0, 40, 4096])
@pytest.mark.parametrize(
    "form",
    [
        ("NETCDF4",),
        ("NETCDF4", "big"),
        ("NETCDF4", "native", SHAPE),
        ("NETCDF4", "big", (1, 1, 7, 9)),
        ("NETCDF3_CLASSIC",),
        ("NETCDF3_64BIT_DATA",),
    ],
)
def test_any_box(tmp_path, monkeypatch, form, gap):
    monkeypatch.setattr(direct, "_GAP", gap)
    path, chance = written(tmp_path / "a.nc", *form), np.random.default_rng(gap)
    expected = {name: np.arange(315).reshape(SHAPE) + ord(name) for name in "abc"}
    assert unbroken_in(path).keys() == expected.keys()
    with open_directly(path, unbroken_in(path), "r+b") as source:
        for name in "abc" * 15:
            index = any_index(chance)
            np.testing.assert_array_equal(source.raw(name, index), expected[name][index])
            index = any_index(chance)
            expected[name][index] = chance.integers(999, size=expected[name][index].shape)
            source.arrays[name][index] = expected[name][index]
    with netCDF4.Dataset(path) as file:
        assert all((file[name][:] == values).all() for name, values in expected.items())


def test_a_shared_file_gets_no_byte_but_the_values(tmp_path, monkeypatch):
    """Gaps that are read and written back would undo what another rank wrote meanwhile."""
    path, sizes, write = written(tmp_path / "a.nc", "NETCDF4"), [], direct.os.pwrite
    monkeypatch.setattr(direct.os, "pwrite", lambda *given: sizes.append(len(given[1])) or write(*given))
    with open_directly(path, unbroken_in(path), "r+b", is_shared=True) as source:
        source.arrays["a"][0, :, 2:4, :] = -1
    assert sizes == [2 * 9 * 4] * 5
    with netCDF4.Dataset(path) as file:
        assert np.flatnonzero((file["a"][0] == -1).all(axis=(0, 2))).tolist() == [2, 3]


def test_all_else_is_left_to_the_library(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["plain"], file["linked"] = (
            np.ones(4),
            h5py.ExternalLink(str(written(tmp_path / "b.nc", "NETCDF4")), "a"),
        )
        file.create_dataset("chunked", data=np.ones(4), compression="gzip")
        file.create_dataset("unwritten", (4,), "f4", fillvalue=3)
        odd = h5py.h5t.STD_I32LE.copy()
        odd.set_precision(12)
        odd.set_offset(4)
        h5py.h5d.create(file.id, b"odd", odd, h5py.h5s.create_simple((4,)))
        file["odd"][...] = 5
    assert [*unbroken_in(tmp_path / "a.h5")] == ["plain"]
    with open_directly(tmp_path / "a.h5", unbroken_in(tmp_path / "a.h5")) as source:
        assert [source.raw(name, (0,)) for name in ("plain", "chunked", "unwritten", "odd")] == [1, 1, 3, 5]


def test_chunks_count_only_where_they_make_one_run(tmp_path):
    values = np.arange(24.0).reshape(4, 6)
    with h5py.File(tmp_path / "a.h5", "w", rdcc_nbytes=0) as file:
        for name, chunks in {"rows": (2, 6), "columns": (4, 3), "overhanging": (3, 6)}.items():
            file.create_dataset(name, data=values, chunks=chunks)
        file.create_dataset("summed", data=values, chunks=(4, 6), fletcher32=True)
        for name, rows in {"backwards": (3, 2, 1, 0), "partly": (0, 1), "in order": range(4)}.items():
            array = file.create_dataset(name, values.shape, "f8", chunks=(1, 6))
            for row in rows:
                array[row] = values[row]
    assert {*unbroken_in(tmp_path / "a.h5")} == {"rows", "in order"}


@pytest.mark.parametrize("most", [None, 1])
def test_an_array_that_is_shorter_than_its_dimension_is_padded(bench, most):
    ds = forecast()
    with h5py.File(path := bench.save(ds, unlimited_dims="lat"), "a") as file:
        short = file.create_dataset("short", data=ds.t[:, :1], chunks=(8, 1, 12), maxshape=(8, most, 12))
        for dim, name in zip(short.dims, ds.t.dims, strict=True):
            dim.attach_scale(file[name])
    assert "short" in unbroken_in(path)
    with netCDF4.Dataset(bench.analyse(path, None, "--variables", "t").path) as after:
        assert after["short"][:, 1:].mask.all() and same_bits(after["short"][:, :1].data, ds.t[:, :1])


@pytest.mark.parametrize("group", [False, True])
def test_an_array_with_fewer_records_is_padded(bench, group):
    with netCDF4.Dataset(path := bench.save(forecast()), "a") as file:
        file.createDimension("record")
        file.createVariable("short", "f4", ("record", "lon"), chunksizes=(1, 12))[:1] = 7
        (file.createGroup("inner") if group else file).createVariable("longer", "f4", "record")[:2] = 1
    assert "short" in unbroken_in(path)
    with netCDF4.Dataset(bench.analyse(path).path) as after:
        assert after["short"][:].tolist() == [[7] * 12, [None] * 12]


def test_an_array_with_two_names_is_not_taken_for_another(tmp_path):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file["a/old"], file["b/t"] = np.zeros(4), np.ones(4)
        file["t"] = file["a/old"]
    with open_source(path) as library, open_directly(path, unbroken_in(path)) as ours:
        assert ours.raw("t", (0,)) == library.raw("t", (0,))


def test_a_file_that_was_cut_meanwhile(tmp_path):
    path = written(tmp_path / "a.nc", "NETCDF3_CLASSIC")
    path.write_bytes(path.read_bytes()[:-100])
    with open_directly(path, unbroken_in(path)) as source, pytest.raises(InputError, match="ends too early"):
        source.raw("c", (slice(None),) * 4)


@needs_data
@pytest.mark.slow
def test_real_files():
    count = 0
    for path in DATA.rglob("*.nc"):
        with open_source(path) as library, open_directly(path, unbroken_in(path)) as ours:
            for name, run in unbroken_in(path).items():
                theirs = library.raw(name)
                theirs = theirs.astype(theirs.dtype.newbyteorder("="))
                count += 1
                assert same_bits(ours.raw(name, (slice(None),) * len(run.shape)), theirs), (path, name)
    assert count > 100
