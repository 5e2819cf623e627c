"""An ensemble that does not fit in memory is analysed a piece at a time, to the same bits."""

import sys
from pathlib import Path

import h5py
import netCDF4
import numpy as np
import pytest
import xarray as xr
from files.cases import assert_same_file, forecast, noise, same_bits, table, with_levels
from files.commands import in_pieces
from launch import python

from mpienkpf.cli.job import Job
from mpienkpf.cli.main import main
from mpienkpf.io.analysis import write_back
from mpienkpf.state.sparse import Sparse

SLOW = pytest.mark.slow
ON_LINUX = pytest.mark.skipif(sys.platform != "linux", reason="other systems count memory in other units")
MANY = {"lat": np.linspace(40.2, 48.8, 40), "lon": np.linspace(10.1, 20.9, 40)[np.arange(40) * 7 % 40]}


def rich():
    ds = with_levels(forecast(dtype="f4"))
    ds.t[3, 6, 7] = np.nan
    ds["v"] = ("member", "slat", "lon"), noise(8, 9, 12).astype("f4")
    ds["drag"] = "member", np.linspace(1, 2, 8, dtype="f4")
    ds["wet"] = ("lat", "lon"), (np.arange(120).reshape(10, 12) % 17 > 0).astype("i1")
    ds["z"] = ds.u.dims, 20 * ds.u.values + np.array([1500, 3000, 5500])[:, None, None], {"units": "m"}
    ds.z.attrs["standard_name"] = "altitude"
    return ds


HIGH = table(variable="u", height=np.linspace(1700, 5000, 40), value=0.5, **MANY)
CASES = {
    "plain": (table(**MANY), "--variables t,u,v,drag --mask wet --inflation adaptive --rtpp 0.3"),
    "heights": (HIGH, "--variables t,u --vertical-coordinate z --vertical-radius 2000m --method letkf"),
    "derived": (table(variable="s", value=281, **MANY), "--variables t,u --derive s=t+sum(u,level)"),
    "increments": (table(**MANY), "--variables t,drag --increments --transform t=log"),
    "skipped": (table(**MANY), "--variables t,u,drag --broken-members skip --method hybrid"),
    "tuned": (table(**MANY), "--variables t --prior-inflation auto"),
}


@pytest.mark.parametrize(
    "case", ["plain", "heights", *(pytest.param(own, marks=SLOW) for own in [*CASES][2:])]
)
def test_the_same_bits_as_in_memory(bench, monkeypatch, case):
    ds, (obs, flags) = rich(), CASES[case]
    if case == "skipped":
        ds.u[2] *= 1e9
    files = bench.save_members(ds)
    whole = bench.analyse(files, obs, *flags.split(), "--write-back", bench.folder / "whole")
    monkeypatch.setattr(Job, "read", in_pieces(4))
    streamed = bench.analyse(files, obs, *flags.split(), "--write-back", bench.folder / "streamed")
    assert "read twice, in 5 pieces" in streamed.out and whole.status.count("used") > 20
    assert_same_file(whole.path, streamed.path)
    for path in files:
        assert (bench.folder / "whole" / path.name).read_bytes() == (
            bench.folder / "streamed" / path.name
        ).read_bytes()


def test_a_cell_that_was_not_kept_is_never_made_up():
    sparse, values = Sparse((5, 3, 2)), np.arange(30.0).reshape(5, 3, 2)
    sparse[np.array([1, 4]), 1:3]
    for sites in (slice(0, 2), np.array([2, 4])):
        sparse.take_from(sites, values[sites])
    assert same_bits(sparse[np.array([4, 1]), 2:3], values[[4, 1], 2:3])
    with pytest.raises(LookupError):
        sparse[np.array([1])]


@pytest.mark.parametrize("kind", ["NETCDF4", pytest.param("NETCDF3_64BIT", marks=SLOW)])
def test_what_is_replaced_is_not_copied_first(bench, monkeypatch, kind):
    ds, gaps, hollow_copy = rich()[["t", "u", "z"]], [], write_back.hollow_copy
    files = bench.save_members(ds, format=kind)
    monkeypatch.setattr(
        write_back, "hollow_copy", lambda *given: gaps.append([*given[2]]) or hollow_copy(*given)
    )
    root = bench.analyse(files, None, "--variables", "t,u", "--write-back", bench.folder / "next").root
    assert [sorted(map(len, own)) for own in gaps] == [[480, 1440]] * 8
    before, after = (np.fromfile(path, "u1") for path in (files[3], bench.folder / "next" / files[3].name))
    assert (changed := {*np.flatnonzero(before != after)}) and changed <= {*gaps[3][0], *gaps[3][1]}
    with netCDF4.Dataset(bench.folder / "next" / files[3].name) as copied:
        assert all(same_bits(copied[name][:].filled(np.nan), root[name][3]) for name in ("t", "u"))


@SLOW
@pytest.mark.parametrize("line", [False, True])
def test_restarts_alone_come_with_diagnostics(bench, monkeypatch, line):
    monkeypatch.chdir(bench.folder)
    ds, obs, radius = rich()[["t", "u", "drag"]], table(**MANY), "400km"
    if line:
        ds, obs, radius = (
            ds.isel(lat=0, drop=True).drop_vars("lon").rename(lon="x"),
            table(lat=None, lon=None, x=[2, 5, 8]),
            3,
        )
    flags = ["--variables", "t,u,drag", "--inflation", "adaptive", *["--horizontal", "x"] * line]
    files = bench.save_members(ds)
    both = bench.analyse(files, obs, *flags, "--write-back", "both", radius=radius)
    words = bench.words(files, obs, *flags, "--write-back", "alone", radius=radius)[:-2]
    assert main(words) == 0 and main(words) == 2
    assert {path.name for path in Path("alone").iterdir()} == {
        "diagnostics.h5",
        *(path.name for path in files),
    }
    assert all(
        Path("both", path.name).read_bytes() == Path("alone", path.name).read_bytes() for path in files
    )
    with h5py.File("alone/diagnostics.h5") as small, h5py.File(both.path) as whole:
        assert "t" not in small and "u" not in small and small.attrs["format_version"] == 1
        for name in ("drag", "diagnostics/gamma", "diagnostics/inflation", "observations/analysis_mean"):
            assert same_bits(small[name], whole[name])
    carried = [
        bench.analyse(files, obs, *flags, "--inflation-from", path, radius=radius).path
        for path in ("alone/diagnostics.h5", both.path)
    ]
    assert_same_file(*carried)
    for words in (["plot"], ["plot", "--variable", "drag", "--overwrite"], ["report"]):
        name = "page.html" if words == ["report"] else "picture.png"
        assert main([*words, "alone/diagnostics.h5", "--output", name]) == 0
    assert "Mean departure from the forecast (K)" in Path("page.html").read_text()


@SLOW
def test_diagnostics_without_parameters_are_drawn(bench, monkeypatch):
    monkeypatch.chdir(bench.folder)
    assert main(bench.words(forecast(), None, "--write-back", "alone")[:-2]) == 0
    for command, name in (("plot", "picture.png"), ("report", "page.html")):
        assert main([command, "alone/diagnostics.h5", "--output", name]) == 0
    assert "The files do not hold the analysed ensemble." in Path("page.html").read_text()


def test_a_forecast_that_changes_between_the_two_readings_is_refused(bench, monkeypatch):
    files, read = bench.save_members(forecast(members=3)), in_pieces(3)

    def meanwhile(job):
        first = read(job)
        bench.save(forecast(seed=1).isel(member=0), files[1].name)
        return first

    monkeypatch.setattr(Job, "read", meanwhile)
    assert f"{files[1]} changed" in bench.refusal(files, None, "--write-back", bench.folder / "next")


def test_a_budget_that_nothing_fits_is_refused(bench):
    assert "--memory allows 20 MB" in bench.refusal(forecast(), None, "--memory", "20MB")
    assert "such as 400MB" in bench.refusal(forecast(), None, "--memory", "400")


def with_peak(words):
    code = "import sys; from mpienkpf.cli.main import main; main(sys.argv[1:]); "
    said = python(None, "-c", code + "print(open('/proc/self/status').read())", *words).stdout
    return said, int(said.partition("VmHWM:")[2].split()[0]) * 1024


@SLOW
@ON_LINUX
@pytest.mark.parametrize(("names", "budget", "streams"), [("t", 800, True), ("tu", 1060, False)])
def test_the_budget_is_kept_on_a_mesh(bench, names, budget, streams):
    """The ensemble takes 480 MB, and one variable of it is also held in the order of the files."""
    files, chance = [bench.folder / f"member_{member}.nc" for member in range(10)], np.random.default_rng(0)
    shape, (lat, lon) = (400 // len(names), 30_000), chance.uniform([[40], [10]], [[50], [22]], (2, 30_000))
    places = {
        "lat": ("cell", lat, {"units": "degrees_north"}),
        "lon": ("cell", lon, {"units": "degrees_east"}),
    }
    for path in files:
        xr.Dataset(
            {name: (("level", "cell"), chance.random(shape, "f4")) for name in names}, places
        ).to_netcdf(path)
    words = bench.words(files, table(level=3, value=0.5), "--memory", f"{budget}MB", radius="50km")
    said, peak = with_peak(words)
    assert "3 of 3 used" in said and ("read twice" in said) == streams and peak < budget * 1e6
    for path in (*files, Path(words[-1])):
        path.unlink()


@SLOW
@ON_LINUX
def test_the_budget_is_kept(bench):
    """The ensemble alone is larger."""
    files, chance = [bench.folder / f"member_{member}.nc" for member in range(10)], np.random.default_rng(0)
    for path in files:
        with netCDF4.Dataset(path, "w") as file:
            for dim, size in {"level": 60, "y": 400, "x": 400}.items():
                file.createDimension(dim, size)
            file.createVariable("t", "f4", tuple(file.dimensions))[:] = chance.random((60, 400, 400), "f4")
    y, x, level = chance.uniform(0, [[399], [399], [59]], (3, 5000))
    obs = table(lat=None, lon=None, y=y, x=x, level=level, value=0.5)
    flags = ["--vertical-radius", 3, "--memory", "320MB", "--write-back", bench.folder / "next"]
    said, peak = with_peak(bench.words(files, obs, *flags, radius=5)[:-2])
    assert "5,000 of 5,000 used" in said and "read twice" in said and peak < 320e6
    for path in (*files, *(bench.folder / "next").iterdir()):
        path.unlink()
