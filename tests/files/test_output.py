"""The output file, the summary and the dry run."""

import h5py
import numpy as np
import xarray as xr
from files.cases import forecast, same_bits, table, with_levels

from mpienkpf.filters.settings import Settings
from mpienkpf.geometry.space import on_sphere
from mpienkpf.options import build


def test_the_three_groups(bench):
    ds = with_levels(forecast(dtype="f4"))
    done = bench.analyse(ds, None, "--rtps", 0.3, radius="150km")
    root, diagnostics = done.root, done.group("diagnostics")
    assert all(root[name].variable.identical(ds[name].variable) for name in ds.coords)
    assert (root.t.dims, root.t.dtype, root.t.attrs) == (ds.t.dims, ds.t.dtype, ds.t.attrs)
    expected = build(Settings, {"radius": "150km", "rtps": 0.3}).described()
    expected |= {"format_version": 1, "kind": "analysis", "title": "a test forecast", "variables": "t u"}
    assert {key: root.attrs[key] for key in expected} == expected
    assert diagnostics.gamma.dims == ("lat", "lon")
    points = on_sphere(ds.lat.values[:, None], ds.lon.values)[..., None, :]
    nearest = np.linalg.norm(points - on_sphere(table().lat.values, table().lon.values), axis=-1).min(axis=-1)
    assert same_bits(diagnostics.gamma.notnull(), nearest < 150e3)
    assert same_bits(root.t.values[:, nearest > 150e3], ds.t.values[:, nearest > 150e3])
    assert 0 < diagnostics.ess.min() <= diagnostics.ess.max() <= 1
    np.testing.assert_allclose(done.group("diagnostics/forecast_mean").u, ds.u.mean("member"), atol=1e-6)
    np.testing.assert_allclose(
        done.group("diagnostics/forecast_spread").u, ds.u.std("member", ddof=1), rtol=1e-5
    )
    for name in ("lat", "lon", "value", "error", "variable"):
        assert done.rows[name].values.tolist() == table()[name].tolist()
    assert np.isclose(done.rows.analysis_mean[1], root.t.sel(lat=45, lon=16).mean())
    with xr.open_datatree(done.path, engine="netcdf4") as tree:
        assert set(tree.children) == {"diagnostics", "observations"}


def test_an_output_is_a_forecast_and_passes_on_no_stale_setting(bench):
    first = bench.analyse(with_levels(forecast()), None, "--block-size", "300km")
    second = bench.analyse(first.path, None, "--method", "letkf")
    assert same_bits(second.rows.forecast_mean[1], first.rows.analysis_mean[1])
    assert "block_size" not in second.root.attrs
    assert (second.root.title, second.err) == ("a test forecast", "")


def test_compression_changes_no_bit(bench):
    done = bench.analyse(forecast(), None, "--compress")
    assert same_bits(done.root.t, bench.analyse(forecast()).root.t)
    with h5py.File(done.path) as file:
        assert file["t"].compression == "gzip"


def test_an_output_is_replaced_only_if_asked_and_an_input_never(bench):
    path = bench.save(forecast())
    first = bench.analyse(path)
    assert "--overwrite" in bench.refusal(path, None, "--output", first.path)
    assert bench.analyse(path, None, "--output", first.path, "--overwrite", "--seed", 4).root.seed == 4
    assert "also an input" in bench.refusal(path, None, "--output", path, "--overwrite")


def test_a_valid_range_holds_in_the_output(bench):
    ds = forecast()
    ds.t.attrs["valid_max"] = 284.0
    done = bench.analyse(ds, table(value=290.0, error=0.1))
    assert done.root.t.max() == 284
    assert "valid range" in done.err


def test_groups_that_are_left_out_are_named(bench):
    path = bench.save(forecast())
    xr.Dataset({"n": 3}).to_netcdf(path, mode="a", group="physics", engine="netcdf4")
    assert "The output lacks physics" in bench.analyse(path).err


def test_the_summary_gives_the_departures(bench):
    done = bench.analyse(forecast())
    rows = done.rows
    before, after = rows.value - rows.forecast_mean, rows.value - rows.analysis_mean
    squares = [before**2, after**2, rows.forecast_spread**2 + 0.25, rows.forecast_spread**2, rows.error**2]
    figures = [before.mean(), after.mean(), *(np.sqrt(square.mean()) for square in squares)]
    assert ["t", "3", *(f"{float(figure):.3g}" for figure in figures)] in map(
        str.split, done.out.splitlines()
    )
    assert f"gamma: mean {float(done.group('diagnostics').gamma.mean()):.3g}" in done.out


def test_a_dry_run_explains_and_writes_nothing(bench):
    done = bench.analyse(with_levels(forecast()), None, "--dry-run", "--write-back", bench.folder / "next")
    for words in ("8 members along member", "lat (10) x lon (12)", "level (vertical): 850, 700, 500"):
        assert words in done.out
    assert "rank 0: lat rows 0 to 9" in done.out
    assert "the ensemble is 30.7 kB" in done.out
    assert sorted(path.suffix for path in bench.folder.iterdir()) == [".csv", ".nc"]
