"""From files to files, the same bits on any number of ranks."""

import h5py
import numpy as np
import pytest
from files.cases import assert_same_file, forecast, noise, on_ranks, table, with_levels
from launch import mpienkpf, python

from mpienkpf.cli.main import main
from mpienkpf.io.writing.writer import parallel_hdf5

pytestmark = pytest.mark.mpi


@pytest.mark.parametrize(
    ("ranks", "pieces", "own_nodes"),
    [
        (4, None, ""),
        *(
            pytest.param(*case, marks=pytest.mark.slow)
            for case in [(2, 3, ""), (3, None, "1"), (5, 4, "1"), (5, 4, "")]
        ),
    ],
)
def test_the_same_files_as_from_one_rank(bench, monkeypatch, ranks, pieces, own_nodes):
    monkeypatch.setenv("OWN_NODES", own_nodes)
    ds = with_levels(forecast(dtype="f4"))
    ds.t[3, 6, 7] = np.nan
    ds["v"] = ("member", "lat_v", "lon"), noise(8, 11, 12)
    ds["w"] = ("member", "slat", "lon"), noise(8, 9, 12)
    ds["large"] = ("a", "b"), noise(2, 33_000).astype("i1")
    on_every_row = table(lat=np.arange(40, 49.1, 0.5), lon=np.linspace(10, 21, 19))
    members = bench.save_members(ds)  # From 4 ranks on, they are read and written as planes.
    earlier = bench.analyse(ds, None, "--inflation", "adaptive").path
    commands = [
        bench.words(members, on_every_row, "--write-back", "next"),
        bench.words(ds.transpose(), on_every_row, "--method", "letkf", radius="9000km"),
        bench.words(ds, on_every_row, "--inflation", "adaptive", "--inflation-from", earlier),
        bench.words(forecast(lat=np.array([44.0, 46.0])), None, *["--compress"] * parallel_hdf5()),
        bench.words(forecast(), table()[:1]),
        bench.words(forecast(), table()[:0]),
    ]
    outputs = on_ranks(ranks, commands, bench.folder, tile_bytes=6000, pieces=pieces)
    (bench.folder / "serial").mkdir()
    monkeypatch.chdir(bench.folder / "serial")
    for words, output in zip(commands, outputs, strict=True):
        assert main(words) == 0
        assert_same_file(words[-1], output)
    for path in members:
        assert_same_file(bench.folder / "serial/next" / path.name, bench.folder / "next" / path.name)


def test_damage_in_one_slab_ends_the_job_with_one_message(bench):
    path = bench.save(forecast(), encoding={"t": {"zlib": True, "chunksizes": (8, 1, 12)}})
    with h5py.File(path) as file:
        offset = file["t"].id.get_chunk_info_by_coord((0, 9, 0)).byte_offset
    with path.open("r+b") as file:
        file.seek(offset)
        file.write(bytes(40))
    words = bench.words(path)
    before = set(bench.folder.iterdir())
    assert mpienkpf(2, *words, status=2).stderr.count(f"t in {path} cannot be read") == 1
    assert set(bench.folder.iterdir()) == before


FULL_ON_RANK_1 = """
import errno, os, sys
from mpienkpf.cli import launch, main

def full(*given):
    raise OSError(errno.ENOSPC, "No space left on device")

if launch.launched_rank() == 1:
    os.pwrite = full
sys.exit(main.main())
"""


@pytest.mark.slow
def test_a_write_that_fails_on_one_rank_leaves_no_copy(bench):
    words = bench.words(bench.save_members(forecast()), None, "--write-back", bench.folder / "next")
    before = set(bench.folder.rglob("*"))
    assert python(3, "-c", FULL_ON_RANK_1, *words, status=1).stderr.count("the disk is full") == 1
    assert set(bench.folder.rglob("*")) == before
