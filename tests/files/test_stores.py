"""Telling stores from folders, and copies of stores that appear whole or not at all."""

import h5py
import pytest
from files.cases import forecast

from mpienkpf.errors import InputError
from mpienkpf.io.reading.sources import is_store, recognisable
from mpienkpf.io.safety import atomic


def store(path, content="new", marker="zarr.json"):
    (path / "t").mkdir(parents=True)
    (path / marker).write_text("{}")
    (path / "t" / "0").write_text(content)
    return path


def names(folder):
    return sorted(path.name for path in folder.iterdir())


def test_kinds_are_told_apart(tmp_path):
    forecast().to_netcdf(tmp_path / "classic", format="NETCDF3_CLASSIC", engine="netcdf4")
    h5py.File(tmp_path / "hdf5", "w", userblock_size=512).close()
    (tmp_path / "grib").write_bytes(b"HTXA50 ECMF\r\r\nGRIB\0\0\0\x02")
    (tmp_path / "log").write_text("GRIB output is switched off\n")
    store(tmp_path / "two", marker=".zgroup")
    store(tmp_path / "three")
    assert [name for name in names(tmp_path) if recognisable(tmp_path / name)] == ["classic", "grib", "hdf5"]
    assert [name for name in names(tmp_path) if is_store(tmp_path / name)] == ["three", "two"]
    assert not is_store(tmp_path)


def test_a_copy_replaces_a_store_and_shares_nothing_with_its_source(tmp_path):
    source, target = store(tmp_path / "in"), store(tmp_path / "out", "old")
    (source / "linked").symlink_to(source / "t")
    (target / "linked").symlink_to(source / "t")
    with pytest.raises(InputError, match="--overwrite"):
        atomic.check_target(target, store=True)
    atomic.check_target(target, store=True, overwrite=True, inputs=[source])
    temporary = atomic.copy(source, target)
    (temporary / "linked" / "0").write_text("changed")
    atomic.publish(temporary, target, overwrite=True)
    atomic.discard(temporary)
    assert (source / "t" / "0").read_text() == (target / "t" / "0").read_text() == "new"
    assert names(tmp_path) == ["in", "out"]


def test_a_folder_that_is_no_store_is_never_removed(tmp_path):
    source, folder = store(tmp_path / "in"), store(tmp_path / "out", "mine", marker="notes")
    with pytest.raises(InputError, match="not a Zarr store"):
        atomic.check_target(folder, store=True, overwrite=True)
    temporary = atomic.copy(source, folder)
    with pytest.raises(OSError, match=r"not empty|exists"):
        atomic.publish(temporary, folder, overwrite=True)
    atomic.discard(temporary)
    atomic.discard(folder)
    assert names(tmp_path) == ["in", "out"]
    assert (folder / "t" / "0").read_text() == "mine"


@pytest.mark.parametrize(
    ("target", "given", "cause"),
    [("s", "s", "also an input"), ("s", "s/t", "holds"), ("s/new", "s", "within")],
)
def test_an_output_keeps_clear_of_the_inputs(tmp_path, target, given, cause):
    store(tmp_path / "s")
    with pytest.raises(InputError, match=cause):
        atomic.check_target(tmp_path / target, store=True, overwrite=True, inputs=[tmp_path / given])


def test_neither_a_failed_copy_nor_an_orphan_stays(tmp_path, monkeypatch):
    source = store(tmp_path / "in")
    with monkeypatch.context() as patch:
        patch.setattr(atomic.os, "getpid", lambda: 2**22 + 1)  # Beyond the highest that Linux gives.
        atomic.copy(source, tmp_path / "out")
    atomic.check_target(tmp_path / "out", store=True)
    (source / "t" / "1").symlink_to("absent")
    with pytest.raises(FileNotFoundError):
        atomic.copy(source, tmp_path / "out")
    assert names(tmp_path) == ["in"]
