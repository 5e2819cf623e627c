"""What the writer writes, as HDF5 and NetCDF readers see it."""

import shutil
import subprocess
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr
from launch import python

from mpienkpf.io.writing import pieces
from mpienkpf.version import FORMAT_VERSION, VERSION

EXAMPLE = Path(__file__).with_name("write_example.py")
T = np.arange(2 * 3 * 4 * 7).reshape(2, 3, 4, 7)


def check_example(path):
    assert [entry.name for entry in path.parent.iterdir()] == [path.name]
    with xr.open_dataset(path, engine="netcdf4") as root:
        assert root.t.dims == ("time", "member", "lat", "lon") and root.t.dtype == "f4"
        np.testing.assert_array_equal(root.t, T)
        np.testing.assert_array_equal(root.flipped, T[1].transpose(2, 0, 1))
        assert root.t.attrs == {"units": "K", "comment": "late"}
        assert root.flipped.attrs == {"units": "°C", "empty": ""}
        assert list(root.member.values) == ["control", "première", "2"]
        assert list(root.lat.values) == [30, 10, -10, -30] and "lon" not in root.variables
        assert root["time"].dims == ("time", "lat")
        assert root.nothing.shape == (0, 4) and root.scalar == 7
        assert root.crs.attrs["words"] == ["a", "bc"] and list(root.crs.attrs["parallels"]) == [30, 60]
        assert (root.format_version, root.mpienkpf_version) == (FORMAT_VERSION, VERSION)
        assert len(root.history) == 100_000 and root.setting_29 == 29
    with xr.open_dataset(path, group="diagnostics", engine="netcdf4") as group:
        assert group.gamma.dims == ("lat", "lon")
        np.testing.assert_array_equal(group.gamma, T[0, 0] / 100)
    with xr.open_dataset(path, group="observations", engine="netcdf4") as group:
        assert list(group.status.values) == [0, 1, 2, 1, 0]
    with xr.open_dataset(path, group="scores", engine="netcdf4") as group:
        assert group.rmse.dims == ("cycle", "lat") and (group.rmse == 0.5).all()
    if shutil.which("ncdump"):
        dump = subprocess.run(["ncdump", path], capture_output=True, text=True, check=True).stdout
        assert "float t(time, member, lat, lon)" in dump and '\tt:units = "K"' in dump
        assert "phony" not in dump


@pytest.mark.mpi
@pytest.mark.parametrize("ranks", [None, 3, 5])
def test_any_number_of_ranks_writes_the_same_file(tmp_path, ranks):
    path = tmp_path / 'it\'s "12:00" é' / "out: 1.h5"
    path.parent.mkdir()
    python(ranks, EXAMPLE, path)
    check_example(path)


@pytest.mark.mpi
@pytest.mark.parametrize("ranks", [None, 5])
def test_compression_works_or_is_refused_with_the_cure(tmp_path, ranks):
    path = tmp_path / "out.h5"
    if ranks and not h5py.get_config().mpi:
        done = python(2, EXAMPLE, path, "compress", status=1)
        assert "Drop --compress" in done.stderr and not list(tmp_path.iterdir())
        return
    python(ranks, EXAMPLE, path, "compress")
    check_example(path)
    with h5py.File(path) as file:
        assert file["t"].compression == "gzip"


@pytest.mark.parametrize("shape", [(0, 3), (7,), (1, 1, 50), (3, 4, 5), (2, 1, 9, 2)])
def test_pieces_are_small_and_cover_the_block_once(monkeypatch, shape):
    monkeypatch.setattr(pieces, "PIECE_BYTES", 48)
    block = np.arange(1.0, 1 + np.prod(shape)).reshape(shape)
    total = np.zeros(np.add(shape, 2))
    for start, piece in pieces.pieces((2,) * len(shape), block, 8):
        assert 0 < piece.nbytes <= 48 and np.shares_memory(piece, block)
        total[pieces.slices(start, piece.shape)] += piece
    np.testing.assert_array_equal(total, np.pad(block, (2, 0)))
