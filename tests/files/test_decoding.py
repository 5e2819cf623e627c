"""Compressed variables that slabs or pieces would decode often go through plain copies, to the same bits."""

import errno
import os
import shutil
from collections import Counter
from dataclasses import replace
from types import SimpleNamespace

import h5py
import numpy as np
import pytest
import xarray as xr
from files.cases import assert_same_file, forecast, on_ranks, table
from files.commands import in_pieces
from files.test_history import case as with_history
from files.test_streaming import CASES, MANY, rich

from mpienkpf.cli.job import Job
from mpienkpf.cli.main import main
from mpienkpf.io.forecast import extents, stream
from mpienkpf.io.forecast.view import Array
from mpienkpf.io.safety import atomic

SLOW = pytest.mark.slow
PACKED = {"dtype": "i2", "scale_factor": 0.001, "add_offset": 280.0, "_FillValue": -32768}


def save_compressed(bench, ds, **own):
    return bench.save_members(ds, encoding={name: {"zlib": True} | own.get(name, {}) for name in ds})


def hidden(bench):
    return list(bench.folder.rglob(".*"))


@pytest.fixture
def moved(monkeypatch):
    """How often t goes through the files' libraries."""
    counts, get, put = Counter(), Array.__getitem__, Array.__setitem__

    def read(array, index):
        values = get(array, index)
        counts["reads"] += array._stored.name == "t" and values.size > 1
        return values

    def write(array, index, values):
        counts["writes"] += array._stored.name == "t"
        put(array, index, values)

    monkeypatch.setattr(Array, "__getitem__", read)
    monkeypatch.setattr(Array, "__setitem__", write)
    return counts


def streamed_as_in_memory(bench, monkeypatch, files, obs, *flags):
    whole = bench.analyse(files, obs, *flags, "--write-back", bench.folder / "whole")
    monkeypatch.setattr(Job, "read", in_pieces(4))
    streamed = bench.analyse(files, obs, *flags, "--write-back", bench.folder / "streamed")
    assert "read twice" in streamed.out and "used" in streamed.status and not hidden(bench)
    assert_same_file(whole.path, streamed.path)
    for path in files:
        assert_same_file(bench.folder / "whole" / path.name, bench.folder / "streamed" / path.name)
    return streamed


@pytest.mark.parametrize(
    "case", ["heights", *(pytest.param(own, marks=SLOW) for own in CASES if own != "heights")]
)
def test_the_same_bits_as_in_memory(bench, monkeypatch, case):
    ds, (obs, flags) = rich(), CASES[case]
    if case == "skipped":
        ds.u[2] *= 1e9
    monkeypatch.setattr(extents, "TILE_BYTES", 600)
    files = save_compressed(bench, ds, u={"chunksizes": (1, 10, 7)}, t=PACKED if case == "plain" else {})
    assert "of hidden files" in streamed_as_in_memory(bench, monkeypatch, files, obs, *flags.split()).out


def test_each_chunk_is_decoded_and_compressed_once(bench, monkeypatch, moved):
    files = save_compressed(bench, forecast())
    bench.save(forecast().isel(member=0), files[0].name, encoding={"t": {"chunksizes": (5, 5)}})
    monkeypatch.setattr(Job, "read", in_pieces(4))
    assert main(bench.words(files, table(**MANY), "--write-back", bench.folder / "next")[:-2]) == 0
    assert moved == {"reads": 8, "writes": 8}


def test_increments_take_the_forecast_from_the_plain_copies(bench, monkeypatch, moved):
    files = save_compressed(bench, forecast())
    streamed_as_in_memory(bench, monkeypatch, files, table(**MANY), "--increments")
    moved.clear()
    bench.analyse(files, table(**MANY), "--increments")
    assert moved == {"reads": 8}


def test_the_other_times_of_a_file_stay(bench, monkeypatch):
    times = np.array(["2020-01-01T00", "2020-01-01T06", "2020-01-01T12"], "M8[ns]")
    ds = xr.concat([forecast(seed=seed) for seed in range(3)], "time").assign_coords(time=times)
    path = bench.save(ds, encoding={"t": {"zlib": True, "chunksizes": (2, 3, 10, 12)}})
    streamed_as_in_memory(bench, monkeypatch, [path], table(**MANY), "--time", "2020-01-01T06:00")
    after = xr.load_dataset(bench.folder / "streamed" / path.name).t
    assert (after != ds.t).any(("member", "lat", "lon")).values.tolist() == [False, True, False]


@pytest.mark.parametrize("cause", ["free", "quota", "Input/output"])
def test_without_room_it_is_only_slow(bench, monkeypatch, moved, cause):
    def refuse(*given):
        raise OSError(errno.EIO, os.strerror(errno.EIO))

    def claim(_):
        if sum(path.stat().st_size for path in hidden(bench)) > 500_000:
            raise OSError(errno.EDQUOT, os.strerror(errno.EDQUOT))

    ds = forecast().assign(idle=(("member", "other"), np.zeros((8, 5000))))
    # There is room for t, many times, but the restarts take more.
    if cause == "free":
        monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(total=10**9, free=500_000))
    elif cause == "quota":
        monkeypatch.setattr(atomic, "claim_space", claim)
    else:
        monkeypatch.setattr(os, "pwrite", refuse)
    files = save_compressed(bench, ds)
    said = streamed_as_in_memory(bench, monkeypatch, files, table(**MANY), "--variables", "t").err
    assert "The chunks of t will be decoded many times" in said and cause in said
    assert moved["writes"] > 8 * 4


def test_only_what_is_written_needs_room(bench, monkeypatch):
    ds = xr.concat([forecast(seed=seed) for seed in range(24)], "time")
    files = save_compressed(bench, ds.assign_coords(time=np.arange(24).astype("M8[h]").astype("M8[ns]")))
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(total=10**9, free=ds.t.nbytes // 4))
    monkeypatch.setattr(Job, "read", in_pieces(4))
    assert "1 MB of hidden files" in bench.analyse(files, table(**MANY), "--time", "last").out


def test_a_plain_first_member_does_not_hide_the_chunks_of_the_others(bench, monkeypatch, moved):
    files = save_compressed(bench, forecast())
    bench.save(forecast().isel(member=0), files[0].name, encoding={"t": {"chunksizes": (10, 12)}})
    monkeypatch.setattr(stream, "_WORTH_OVERLAP", 0)
    assert main(bench.words(files, table(**MANY), "--write-back", bench.folder / "next")[:-2]) == 0
    assert moved["writes"] == 8


@pytest.mark.parametrize("writes_back", [False, True])
def test_a_damaged_index_of_chunks(bench, writes_back):
    files = bench.save_members(forecast(), encoding={"t": {"chunksizes": (1, 12)}})
    files[5].write_bytes(files[5].read_bytes().replace(b"TREE", b"XXXX"))
    said = bench.refusal(files, None, *["--write-back", bench.folder / "next"] * writes_back)
    assert files[5].name in said and "is damaged" in said


def test_a_damaged_chunk_leaves_nothing(bench, monkeypatch):
    files = save_compressed(bench, forecast())
    with h5py.File(files[5]) as file:
        offset = file["t"].id.get_chunk_info(0).byte_offset
    with files[5].open("r+b") as file:
        file.seek(offset)
        file.write(bytes(40))
    monkeypatch.setattr(Job, "read", in_pieces(4))
    words = bench.words(files, None, "--write-back", bench.folder / "new/next")[:-2]
    before = set(bench.folder.rglob("*"))
    assert main(words) == 2 and set(bench.folder.rglob("*")) == before


def test_a_history_is_decoded_once(bench, monkeypatch, moved):
    restart, history, obs, _ = with_history()
    files = save_compressed(bench, history)
    whole = bench.analyse(restart, obs, "--history", *files)
    once, budget = moved.pop("reads"), Job._budget
    monkeypatch.setattr(Job, "_budget", lambda *given: replace(budget(*given), room=history.t.nbytes / 4))
    assert_same_file(whole.path, bench.analyse(restart, obs, "--history", *files).path)
    assert moved["reads"] == once and not hidden(bench)


@SLOW
def test_tune_keeps_its_copies_in_the_current_folder(bench, monkeypatch, moved):
    monkeypatch.chdir(bench.folder)
    monkeypatch.setattr(Job, "read", in_pieces(4))
    words = bench.words(save_compressed(bench, forecast()), table(**MANY), radius=None)
    assert main(["tune", *words[1:-2]]) == 0
    assert moved["reads"] == 8 and not hidden(bench)


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("ranks", "pieces", "flags"),
    [(3, None, []), pytest.param(2, 3, [], marks=SLOW), pytest.param(5, 3, ["--increments"], marks=SLOW)],
)
def test_the_same_files_as_from_one_rank(bench, monkeypatch, ranks, pieces, flags):
    files = save_compressed(bench, rich()[["t", "u", "v"]].isel(member=slice(3)))
    words = bench.words(files, table(**MANY), "--write-back", "next", *flags, radius="200km")
    (output,) = on_ranks(ranks, [words], bench.folder, tile_bytes=600, pieces=pieces)
    (bench.folder / "serial").mkdir()
    monkeypatch.chdir(bench.folder / "serial")
    assert main(words) == 0 and not hidden(bench)
    assert_same_file(words[-1], output)
    for path in files:
        assert_same_file(bench.folder / "serial/next" / path.name, bench.folder / "next" / path.name)
