"""--history and --increments."""

import numpy as np
import pytest
import xarray as xr
from files.cases import assert_same_file, forecast, noise, on_ranks, same_bits, table

from mpienkpf import analyse_dataset

HOURS = np.array(["2020-01-01T00", "2020-01-01T03", "2020-01-01T06"], "M8[s]")
WHEN = ["2020-01-01T00:00", "2020-01-01T01:00", "2020-01-01T05:15", "2020-01-02T00:00"]


def case():
    """A restart at the end of its history; rows on nodes at several times; their simulated values."""
    restart = forecast()
    fields = restart.t.values[:, None] + noise(8, 3, 10, 12, seed=5)
    history = xr.Dataset(
        {"t": (("member", "time", "lat", "lon"), fields), "unseen": (restart.t.dims, restart.t.values)},
        {"time": HOURS, **restart.coords},
    )
    j, i = np.array([2, 3, 6, 5]), np.array([4, 5, 7, 5])
    obs = table(
        variable="t",
        lat=restart.lat.values[j],
        lon=restart.lon.values[i],
        time=WHEN,
        value=fields[0, 0, j, i] + 0.3,
        error=0.5,
    )
    simulated = [
        [np.interp(hour, [0, 3, 6], own) for own in fields[:, :, j[n], i[n]]]
        for n, hour in enumerate([0, 1, 5.25])
    ]
    return restart.assign_coords(time=HOURS[-1]), history, obs, np.array(simulated)


def test_it_equals_the_kalman_update_with_each_row_at_its_own_time(bench):
    restart, history, obs, simulated = case()
    done = bench.analyse(restart, obs, "--method", "letkf", "--history", bench.save(history), radius="1e5km")
    assert done.status == ["used"] * 3 + ["outside_time"]
    np.testing.assert_allclose(done.rows.forecast_mean[:3], simulated.mean(1))
    assert done.rows.time.values[2] == np.datetime64(WHEN[2])
    done = bench.analyse(restart, obs, "--method", "enkf", "--history", bench.save(history), radius=None)
    x, y = restart.t.values.reshape(8, -1), simulated.T
    both = np.cov(np.hstack([x, y]).T)
    gain = both[:-3, -3:] @ np.linalg.inv(both[-3:, -3:] + 0.25 * np.eye(3))
    expected = x.mean(0) + gain @ (obs.value.values[:3] - y.mean(0))
    np.testing.assert_allclose(done.root.t.mean("member").values.ravel(), expected, atol=1e-9)


@pytest.mark.parametrize("method", ["block-lenkpf", "hybrid"])
def test_it_equals_a_table_of_the_same_simulated_values(bench, method):
    restart, history, obs, simulated = case()
    done = bench.analyse(restart, obs, "--method", method, "--history", *bench.save_members(history))
    given = obs[:3].drop(columns="time").assign(**{f"simulated_{m}": simulated[:, m] for m in range(8)})
    np.testing.assert_allclose(
        done.root.t, bench.analyse(restart, given, "--method", method).root.t, atol=1e-9
    )
    with pytest.warns(UserWarning, match="outside"):
        called = analyse_dataset(restart, obs, history=history, method=method, radius="400km")
    assert same_bits(called.t, done.root.t)


def test_its_levels_place_the_rows_among_the_restarts_levels(bench):
    flat, units = forecast(), {"units": "m", "positive": "down"}
    deep = flat.t.expand_dims(z=4, axis=1)
    restart = xr.Dataset({"tn": deep.assign_coords(z=("z", [0.0, 10, 20, 30], units))})
    history = xr.Dataset(
        {
            "toce": deep.rename(z="deptht")[:, :2].assign_coords(
                deptht=("deptht", [0, 3000.0], units | {"units": "cm"})
            )
        }
    )
    obs = table(
        variable="toce", lat=[flat.lat.values[4]], lon=[flat.lon.values[4]], value=3.0, error=0.5
    ).assign(**{"depth (m)": 20})
    done = bench.analyse(restart, obs, "--vertical-radius", "8m", "--history", bench.save(history))
    assert (done.root.tn != restart.tn).any(["member", "lat", "lon"]).values.tolist() == [
        False,
        False,
        True,
        False,
    ]


def test_a_history_of_other_members_is_refused(bench):
    restart, history, obs, _ = case()
    assert "has 7 members" in bench.refusal(
        restart, obs, "--history", bench.save(history.isel(member=slice(7)))
    )
    files, earlier = bench.save_members(restart), bench.save_members(history, "earlier_{}.nc")
    assert "another order" in bench.refusal(files, obs, "--history", *earlier[::-1])


def test_increments_are_the_analysis_less_the_forecast(bench):
    ds = forecast()
    files, folder = bench.save_members(ds), bench.folder / "increments"
    expected = bench.analyse(files, None, "--bounds", "t=279:").root.t - ds.t
    done = bench.analyse(files, None, "--bounds", "t=279:", "--increments", "--write-back", folder)
    assert same_bits(done.root.t, expected) and expected.any()
    assert same_bits([xr.load_dataset(folder / file.name).t for file in files], expected)
    assert "holds no states" in bench.refusal(done.path)
    packed = bench.save(
        ds, encoding={"t": {"dtype": "i2", "scale_factor": 0.01, "add_offset": 5.0, "_FillValue": -32767}}
    )
    assert "cannot hold increments" in bench.refusal(
        packed, None, "--increments", "--write-back", bench.folder / "other"
    )


@pytest.mark.mpi
@pytest.mark.slow
def test_the_same_bits_on_any_ranks(bench):
    restart, history, obs, _ = case()
    random, broken = np.random.default_rng(0), restart.copy(deep=True)
    broken.t[3] = np.nan
    lat, lon = (
        random.uniform(axis.min(), axis.max(), 200) for axis in (restart.lat.values, restart.lon.values)
    )
    many = table(
        variable="t", lat=lat, lon=lon, value=random.normal(size=200), error=random.uniform(0.5, 1, 200)
    )
    commands = [
        bench.words(restart, obs, "--history", bench.save(history), "--increments", "--obs-weight", "0.5"),
        bench.words(
            restart, many.iloc[[*range(200), 5, 7]], "--superob", "300km", "--prior-inflation", "1.2"
        ),
        bench.words(restart, many, "--transform", "t=angle", "--method", "hybrid"),
        bench.words(restart, many, "--transform", "t=sqrt", "--obs-transform", "t=sqrt:0.1"),
        bench.words(broken, many, "--broken-members", "skip"),
    ]
    alone = on_ranks(1, commands, bench.folder)
    for ranks in (3, 5):
        for one, other in zip(alone, on_ranks(ranks, commands, bench.folder), strict=True):
            assert_same_file(one, other)
