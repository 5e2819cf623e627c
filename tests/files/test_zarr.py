"""Zarr forecasts, read and changed. What is expected comes from xarray."""

import sys

import numpy as np
import pytest
import xarray as xr
from files.cases import forecast, same_bits, table, with_levels
from files.commands import in_pieces

from mpienkpf.cli.job import Job
from mpienkpf.errors import InputError
from mpienkpf.io.reading.sources import open_source
from mpienkpf.io.safety import atomic

zarr = pytest.importorskip("zarr", minversion="3", reason="the extra `zarr` is not installed")
pytestmark = pytest.mark.filterwarnings("ignore:.*Zarr (format |V)3")
formats = pytest.mark.parametrize("form", [2, 3])

PACKED = {"dtype": "i2", "scale_factor": 0.01, "add_offset": 280.0, "_FillValue": -32768}


def save(path, form, ds=None, **encoding):
    ds = with_levels(forecast()) if ds is None else ds
    ds.to_zarr(path, zarr_format=form, encoding={"t": {"chunks": (4, 5, 12)} | encoding})
    return path


def contents(store):
    return {path.relative_to(store): path.read_bytes() for path in store.rglob("*") if path.is_file()}


@formats
@pytest.mark.parametrize("encoding", [{}, {"_FillValue": -999.0, "dtype": "f4"}, PACKED])
def test_values_are_xarrays(tmp_path, form, encoding):
    ds = forecast().assign(count=("lat", np.arange(10)))
    ds.t[:4, :5] = np.nan  # A whole chunk, which may never be written.
    path = save(tmp_path / "f", form, ds, **encoding)
    with open_source(path) as source:
        assert (source.items["t"].dims, source.items["t"].chunks) == (ds.t.dims, (4, 5, 12))
        assert same_bits(source.read("t"), xr.load_dataset(path, engine="zarr").t)
        assert same_bits(source.read("t", (5, slice(2, 7))), source.read("t")[5, 2:7])
        assert source.read("count")[0] == 0
        assert source.attrs == ds.attrs


@formats
def test_the_analysis_is_that_of_netcdf(bench, form):
    ds = with_levels(forecast()).assign_coords(time=np.datetime64("2020-01-02", "ns"))
    ds["label"] = ("member", np.array(list("abcdefgh"), object))
    ds["code"] = ("level", np.array(["low", "mid", "top"]))
    usual = bench.analyse(ds).root
    ds.attrs |= {"nested": {"a": [1, None]}, "flag": True, "words": ["a", "b"], "none": None}
    members = [bench.folder / f"{n}.zarr" for n in range(8)]
    for n, path in enumerate(members):
        ds.isel(member=n).to_zarr(path, zarr_format=form)
    for given in (save(bench.folder / "f.zarr", form, ds), members):
        root = bench.analyse(given).root
        assert same_bits(root.t, usual.t)
        assert same_bits(root.u, usual.u)
        assert root.label.values.tolist() == usual.label.values.tolist()


@formats
def test_a_copy_changes_in_one_chunk(tmp_path, form):
    path, new = save(tmp_path / "f", form, **PACKED), tmp_path / "new"
    before, temporary = contents(path), atomic.copy(path, new)
    with open_source(temporary, "r+") as target:
        target.arrays["t"][1, 2:4, 3] = np.array([100, 200], "i2")
    atomic.publish(temporary, new, overwrite=False)
    assert xr.load_dataset(new, engine="zarr").t[1, 2:4, 3].values.tolist() == [281, 282]
    assert contents(path) == before
    assert len(contents(new).items() ^ before.items()) == 2


def test_groups_are_seen_one_at_a_time(tmp_path):
    forecast().to_zarr(tmp_path / "f", group="inner")
    with open_source(tmp_path / "f") as root, open_source(tmp_path / "f", group="inner") as inner:
        assert (root.groups, root.items) == (("inner",), {})
        assert "t" in inner.items


@formats
def test_damage_is_named(bench, form):
    path = save(bench.folder / "f.zarr", form)
    chunk = path / "t" / ("0.0.0" if form == 2 else "c/0/0/0")
    chunk.write_bytes(chunk.read_bytes()[:40])
    assert f"t in {path} cannot be read" in bench.refusal(path)
    assert "top folder" in bench.refusal(path / "t")
    zarr.open_array(path / "u").resize((7, 3, 10, 12))
    assert "member has the length" in bench.refusal(path)
    (path / "t" / (".zarray" if form == 2 else "zarr.json")).write_text("{")
    assert f"{path} cannot be opened" in bench.refusal(path)


@formats
def test_dimensions_need_names(tmp_path, form):
    zarr.open_group(tmp_path / "f", zarr_format=form).create_array("t", shape=(2, 3), dtype="f4")
    with pytest.raises(InputError, match="dimension_names"), open_source(tmp_path / "f"):
        pass


def test_the_missing_extra_is_named(bench, monkeypatch):
    path = save(bench.folder / "f.zarr", 3)
    monkeypatch.setitem(sys.modules, "zarr.api", None)
    assert "pip install '.[zarr]'" in bench.refusal(path)


# Append to tests/files/test_zarr.py once write-back uses atomic.copy and check_target(store=True).
# Add `table` to that file's import from files.cases.


@formats
@pytest.mark.parametrize(("encoding", "pieces"), [({}, None), (PACKED, None), (PACKED, 4)])
def test_an_analysis_is_written_back(bench, monkeypatch, form, encoding, pieces):
    if pieces:
        monkeypatch.setattr(Job, "read", in_pieces(pieces))
    path, folder = save(bench.folder / "f.zarr", form, **encoding), bench.folder / "new"
    before, given = contents(path), (path, table(lat=[42.0], lon=[12.0]), "--write-back", folder)
    root = bench.analyse(*given, radius="200km").root
    old, new = (xr.load_dataset(store, engine="zarr") for store in (path, folder / "f.zarr"))
    assert new.t.values == pytest.approx(root.t.values, abs=0.0051 if encoding else 0)
    assert (new.t != old.t)[:, 2, 2].any()
    assert same_bits(new.t[:, 6:], old.t[:, 6:])
    assert contents(path) == before
    assert "--overwrite" in bench.refusal(*given)
    bench.analyse(*given, "--overwrite")
    assert [entry.name for entry in folder.iterdir()] == ["f.zarr"]
