"""Observations on edges, outside, on top of each other and far off, each through the command."""

import numpy as np
import pandas as pd
import pytest
from files.cases import forecast, same_bits, table, with_levels

METHODS = ["block-lenkpf", "naive-lenkpf", "letkf"]


@pytest.mark.parametrize(
    ("lat", "lon"), [(-60, 0), (60, 330), (0, 90), (0, 345), (0, 360), (15, -0.001)], ids=str
)
def test_on_an_edge_a_node_or_the_seam_it_is_used_exactly_once(bench, lat, lon):
    """Used twice, it would move the mean further than the Kalman gain does."""
    ds = forecast(np.arange(-60.0, 61, 15), np.arange(0.0, 360, 30))
    done = bench.analyse(ds, table(lat=[lat], lon=[lon]), "--method", "letkf", radius="1000000km")
    closed = ds.t.pad(lon=(0, 1), mode="wrap").assign_coords(lon=np.arange(0.0, 361, 30))
    simulated = closed.interp(lat=lat, lon=lon % 360).values
    gain = simulated.var(ddof=1) / (simulated.var(ddof=1) + 0.25)
    row = done.rows.isel(observation=0)
    assert done.status == ["used"]
    assert row.forecast_mean == pytest.approx(simulated.mean(), abs=1e-9)
    assert row.forecast_spread == pytest.approx(simulated.std(ddof=1), abs=1e-9)
    assert row.analysis_mean - row.forecast_mean == pytest.approx(gain * (281 - simulated.mean()), rel=0.1)


def test_every_rejected_row_has_its_true_reason_and_no_effect(bench):
    ds = with_levels(forecast()).assign_coords(time=np.datetime64("2020-01-01T12:00", "s"))
    good = {
        "variable": "u",
        "lat": 45,
        "lon": 16,
        "level": 600,
        "time": "2020-01-01 12:00",
        "value": 1,
        "error": 1,
    }
    faults = {
        "used": {},
        "outside_grid": {"lat": 49.01},
        "outside_levels": {"level": 499},
        "outside_time": {"time": "2020-01-02 12:00"},
        "bad_value": {"value": np.inf},
        "bad_error": {"error": 0},
        "bad_position": {"lon": np.nan},
        "unknown_variable": {"variable": "q"},
    }
    obs = pd.DataFrame([good | fault for fault in faults.values()])
    done = bench.analyse(ds, obs)
    assert done.status == list(faults)
    assert same_bits(done.root.u, bench.analyse(ds, obs[:1]).root.u)
    assert done.rows["variable"].values.tolist() == obs.variable.tolist()
    assert "1 of 8 used" in done.out
    assert "1 outside the forecast's levels" in done.out


@pytest.mark.parametrize("method", METHODS)
def test_many_at_one_place(bench, method):
    obs = table(lat=[45.2] * 2000, lon=16.1, value=281 + np.linspace(-0.1, 0.1, 2000))
    for rows in (obs.iloc[[999, 1000]], obs):
        done = bench.analyse(forecast(), rows, "--method", method, radius="120km")
        assert set(done.status) == {"used"}
        assert np.isfinite(done.root.t).all()
        assert abs(done.rows.analysis_mean[0] - 281) < abs(done.rows.forecast_mean[0] - 281)


def test_far_from_the_forecast(bench):
    obs = table(value=[8.0, 281.0, -9999.0])
    assert "--outlier" in bench.analyse(forecast(), obs).err
    done = bench.analyse(forecast(), obs, "--outlier", 4)
    assert done.status == ["outlier", "used", "outlier"]
    assert same_bits(done.root.t, bench.analyse(forecast(), obs[1:2]).root.t)


@pytest.mark.parametrize("obs", [table()[:0], table(lat=0.0)], ids=["header only", "all rejected"])
def test_with_none_usable_the_forecast_stays(bench, obs):
    done = bench.analyse(forecast(), obs, "--inflation", 1.3)
    assert same_bits(done.root.t, forecast().t)
    assert done.rows.sizes["observation"] == len(obs)
    assert done.group("diagnostics").gamma.isnull().all()
    assert "warning" in done.err


def test_held_out_rows_are_scored_and_not_used(bench):
    table(lat=[45.5], lon=[16.5]).to_csv(bench.folder / "held.csv", index=False)
    done = bench.analyse(forecast(), None, "--verify", bench.folder / "held.csv")
    assert done.status == ["used"] * 3 + ["held_out"]
    assert same_bits(done.root.t, bench.analyse(forecast()).root.t)
    assert "t (held out)" in done.out


def test_a_missing_column_lists_what_the_forecast_has(bench):
    assert "u (lat, lon, level)" in bench.refusal(with_levels(forecast()), table(variable="u"))
