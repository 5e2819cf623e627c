import sys

import h5py
import numpy as np
import pandas
import pytest
import xarray
from plot_cases import EAST, NORTH, analysed, mesh, noise
from run_cases import layers, write_config
from sweep_cases import sweep, write_sweep

from mpienkpf.cli.main import main
from mpienkpf.plots import fields, rows, run

ODD = r"_$\frac{1}$ 雨"


@pytest.fixture(scope="module")
def region(tmp_path_factory):
    """Across the date line, members last, longitude before latitude, with a mask."""
    t = 280 + noise(2, 2, 8, 6, 5)
    t[:, :, 0, 0] = np.nan
    coords = {
        "time": pandas.to_datetime(["2024-01-01T00", "2024-01-02T06"]),
        "level": ("level", [850, 500], {"units": "hPa", "positive": "down"}),
        "lon": ("lon", [168, 172, 176, -180, -176, -172, -168, -164], EAST),
        "lat": ("lat", np.arange(50, 20, -5), NORTH),
    }
    dims = ("time", "level", "lon", "lat", "member")
    forecast = xarray.Dataset({"t": (dims, t, {"units": ODD}), "a": (dims[2:], t[0, 0])}, coords)
    forecast.t.encoding["_FillValue"] = -999.0
    rows = {"variable": "t", "value": [283, 279, np.nan], "error": 1, "lat": 35, "lon": [-175, 170, 175]}
    rows |= {"level": 500, "time": "2024-01-02T06:00"}
    return analysed(tmp_path_factory.mktemp("region"), forecast, rows, "900km"), forecast


def test_a_map_shows_the_observed_level_with_the_right_numbers(region, plot, monkeypatch):
    monkeypatch.setattr(rows, "_ROWS_AT_ONCE", 2)
    monkeypatch.setattr(fields, "_VALUES_AT_ONCE", 100)
    path, forecast = region
    panels, texts = plot(path)
    assert path.with_suffix(".png").read_bytes().startswith(b"\x89PNG")
    assert "time = 2024-01-02T06:00:00, level = 500 hPa" in texts and f"t ({ODD})" in texts
    assert "2 used" in texts and "1 not used" in texts
    before, after = (
        data.t[1, 1].transpose("lat", "lon", ...).values for data in (forecast, xarray.load_dataset(path))
    )
    increment = mesh(panels["increment: analysis minus forecast mean"])
    np.testing.assert_allclose(increment, (after - before).mean(-1), atol=1e-12)
    np.testing.assert_allclose(mesh(panels["analysis spread"]), after.std(-1, ddof=1))
    assert np.isnan(increment[0, 0]) and np.nanmax(increment) > 0.1
    observed = panels["observation minus forecast mean"]
    assert observed.get_xlim() == (166, 198)
    assert observed.collections[0].get_offsets().tolist() == [[185, 35], [170, 35]]


def test_choice_of_level_and_thinning(region, plot, monkeypatch):
    monkeypatch.setitem(fields._MOST_POINTS, 2, 4)
    path, forecast = region
    panels, texts = plot(path, "--select", "level=850", "--select", "time=2024-01-01")
    np.testing.assert_allclose(mesh(panels["forecast mean"]), forecast.t[0, 0, ::2, ::2].values.mean(-1).T)
    assert "no observations here" in panels and "2 x 2" in texts


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--variable", "T"], "Choose from: a, t"),
        (["--select", "level=700"], "It has: 850, 500"),
        (["--select", "time=2024-01"], "no single value"),
        (["--select", "levl=500"], "Did you mean level?"),
        (["--select", "level"], "DIM=VALUE"),
        (["--score", "rmse"], "takes no --score"),
        (["--output", "a.docx"], "must end in"),
    ],
)
def test_wrong_choices(region, tmp_path, monkeypatch, capsys, flags, words):
    monkeypatch.chdir(tmp_path)
    flags = flags if "--output" in flags else [*flags, "--output", "a.png"]
    assert main(["plot", region[0], *flags]) == 2
    assert words in capsys.readouterr().err and not list(tmp_path.iterdir())


def test_wrong_files(region, tmp_path, capsys):
    output = region[0]
    (tmp_path / "cut.h5").write_bytes(output.read_bytes()[:5000])
    (tmp_path / "later.h5").write_bytes(output.read_bytes())
    with h5py.File(tmp_path / "later.h5", "r+") as file:
        file.attrs["format_version"] = 99
    xarray.load_dataset(output).to_netcdf(tmp_path / "root.nc")
    (tmp_path / "taken.png").write_text("mine")
    for words, *arguments in [
        ("does not exist", tmp_path / "none.h5"),
        ("truncated", tmp_path / "cut.h5"),
        ("later mpienkpf", tmp_path / "later.h5"),
        ("without its groups", tmp_path / "root.nc"),
        ("not an output", output.with_name("f.nc")),
        ("is a folder", tmp_path),
        ("--overwrite", output, "--output", tmp_path / "taken.png"),
    ]:
        assert main(["plot", *arguments]) == 2 and words in capsys.readouterr().err
    assert [path.read_text() for path in tmp_path.glob("*.png")] == ["mine"]


def test_without_matplotlib(region, tmp_path, monkeypatch, capsys):
    for name in [name for name in sys.modules if name.startswith(("mpienkpf.plots.", "matplotlib"))]:
        monkeypatch.delitem(sys.modules, name)
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    for command in (["plot", region[0]], ["paper", "--output", tmp_path / "paper"]):
        assert main(command) != 0 and "mpienkpf[plot]" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_a_line_with_no_coordinate(tmp_path, plot):
    forecast = xarray.Dataset({"q": (("member", "site"), noise(8, 30).cumsum(1))})
    rows = {"variable": "q", "value": [1, -2, 99], "error": 0.5, "site": [4, 17.5, 25]}
    panels, texts = plot(analysed(tmp_path, forecast, rows, 5, "--outlier", 5))
    np.testing.assert_allclose(panels["spread"].lines[0].get_ydata(), forecast.q.std("member", ddof=1))
    assert "2 used" in texts and panels["ensemble and observations"].get_ylim()[1] < 20


def test_a_curvilinear_grid_round_the_pole(tmp_path, plot):
    y, x = np.meshgrid(np.linspace(-20, 20, 20), np.linspace(-20, 20, 24), indexing="ij")
    lat, lon = 90 - np.hypot(x, y), np.degrees(np.arctan2(y, x))
    coords = {"lat": (("j", "i"), lat, NORTH), "lon": (("j", "i"), lon, EAST)}
    forecast = xarray.Dataset({"ice": (("member", "j", "i"), x + 0.1 * noise(6, 20, 24))}, coords)
    rows = {"variable": "ice", "value": [10.2], "error": 0.1, "lat": 80, "lon": 0}
    shown = plot(analysed(tmp_path, forecast, rows, "500km"))[0]["forecast mean"]
    east, north = np.moveaxis(shown.collections[0].get_coordinates()[:-1, :-1], -1, 0)
    x, y = (90 - north) * np.cos(np.radians(east)), (90 - north) * np.sin(np.radians(east))
    reach = np.maximum(np.abs(x), np.abs(y))
    np.testing.assert_allclose(mesh(shown)[reach < 20], x[reach < 20], atol=1.5)
    assert np.isnan(mesh(shown)[reach > 22.5]).all() and (reach > 22.5).any()


def test_a_run(tmp_path, plot, monkeypatch, capsys):
    monkeypatch.setattr(run, "_MOST_TIMES", 4)
    monkeypatch.setattr(run, "_VALUES_AT_ONCE", 30)
    output = tmp_path / "r.h5"
    assert main(["run", write_config(tmp_path, free=True), "--output", output]) == 0
    panels, texts = plot(output, "--score", "crps")
    scores = xarray.load_dataset(output, group="scores").coarsen(cycle=3).mean()
    np.testing.assert_allclose(panels["scores"].lines[0].get_xydata().T, [scores.cycle, scores.crps])
    np.testing.assert_allclose(mesh(panels["size of the analysis mean's error"]), scores.error.T, rtol=1e-6)
    assert "rank histogram" in panels and "free_crps" in texts
    assert main(["plot", output, "--score", "crsp", "--overwrite"]) == 2
    assert "Did you mean crps?" in capsys.readouterr().err


def test_a_run_on_a_plane_with_levels(tmp_path, plot):
    output = tmp_path / "r.h5"
    config = write_config(tmp_path, **layers(save_every=2))
    assert main(["run", config, "--output", output]) == 0
    panels, texts = plot(output, "--select", "level=500", "--select", "time=10")
    expected = xarray.load_dataset(output).wind.sel(level=500, time=10).mean("member")
    np.testing.assert_allclose(mesh(panels["analysis mean of wind, time = 10 s, level = 500"]), expected)
    assert "wind (m/s)" in texts


def test_a_run_with_no_truth(tmp_path, plot):
    (tmp_path / "o.csv").write_text("variable,site,time,value,error\nx,3,0.1,2,1\nx,9,0.3,1,1\nx,5,0.3,0,1\n")
    observations = {"file": "o.csv", "stride": None, "error": None}
    config = write_config(tmp_path, cycles=3, observations=observations)
    assert main(["run", config, "--output", tmp_path / "r.h5"]) == 0
    panels, _ = plot(tmp_path / "r.h5")
    assert panels["observations"].lines[0].get_ydata().tolist() == [1, 0, 2]


def test_a_sweep_as_curves_and_as_rows(tmp_path, plot, capsys):
    config = write_sweep(tmp_path, {"cases": {"ODD": {}, "etkf": {"filter": {"method": "letkf"}}}})
    config.write_text(config.read_text().replace("ODD", f"'{ODD}'"))
    assert sweep(config, tmp_path / "s.h5") == 0
    panels, texts = plot(tmp_path / "s.h5", "--score", "crps", "--output", tmp_path / "s.svg")
    means = xarray.load_dataset(tmp_path / "s.h5", group="table").crps_mean.values[:, 0]
    assert panels[""].containers[1].lines[0].get_xydata().tolist() == [[2, means[2]], [4, means[3]]]
    assert ODD in texts and "<svg" in (tmp_path / "s.svg").read_text()

    config.write_text(config.read_text().replace("[2, 4]", "[2]"))
    assert (
        sweep(config, tmp_path / "s.h5", "--overwrite")
        == sweep(config, tmp_path / "s.h5", "--part", "1/2")
        == 0
    )
    panels, texts = plot(tmp_path / "s.h5")
    assert len(panels["x"].containers) == 2 and "minus the best" in texts and f"{ODD} radius=2" in texts
    assert main(["plot", tmp_path / "s.part1of2.h5"]) == 2 and "--merge" in capsys.readouterr().err
