"""Settings chosen by cross-validation."""

import numpy as np
import pytest
import xarray as xr
from files.cases import assert_same_file, forecast, on_ranks, same_bits, table
from scipy.ndimage import gaussian_filter
from scipy.special import ndtr

from mpienkpf import Grid, InputError, Observations, analyse, analyse_dataset
from mpienkpf.assimilation.tuning.scores import Score, crps, pooled
from mpienkpf.cli.main import main


def smooth(count, side, seed=0):
    fields = gaussian_filter(
        np.random.default_rng(seed).normal(size=(count, side, side)), (0, 2.5, 2.5), mode="wrap"
    )
    return fields / fields.std()


def case(spread=1.0, stated=0.4, count=250):
    fields, random = smooth(13, 30), np.random.default_rng(1)
    ds = forecast(np.arange(30.0, 60), np.arange(30.0), 12)
    ds.t.values[...] = 280 + spread * fields[1:]
    j, i = np.divmod(random.choice(900, count, replace=False), 30)
    value = 280 + fields[0, j, i] + 0.4 * random.normal(size=count)
    return ds, table(lat=30.0 + j, lon=1.0 * i, value=value, error=stated), 280 + fields[0]


@pytest.mark.slow
@pytest.mark.parametrize("spread", [1.0, 0.5])
def test_auto_comes_near_the_best_of_a_grid_of_settings(spread):
    ds, obs, truth = case(spread)

    def error(**settings):
        return np.sqrt(np.mean((analyse_dataset(ds, obs, **settings).t.mean("member").values - truth) ** 2))

    grid = [
        error(radius=f"{r}km", prior_inflation=f) for r in (200, 400, 600, 900, 1400, 2500) for f in (1, 2, 3)
    ]
    assert error(radius="auto", prior_inflation="auto") < 1.05 * min(grid) < 0.8 * max(grid)


@pytest.mark.slow
def test_noise_in_level_scores_does_not_shorten_the_radius():
    """Three modes span the domain, and 30 members hold them all, so localising can only do harm."""
    x, excess = np.linspace(0, 1, 200), []
    for seed in range(4):
        random, grid = np.random.default_rng(seed), Grid.regular(200)
        truth, *members = random.normal(size=(31, 3)) @ [x**0, np.cos(np.pi * x), np.cos(2 * np.pi * x)]
        obs = Observations(np.arange(0.0, 200, 2), truth[::2] + random.normal(size=100), 1.0)
        means = [analyse(np.array(members), obs, grid, radius=r).ensemble.mean(0) for r in ("auto", 1000)]
        excess.append(np.divide(*np.linalg.norm(means - truth, axis=1)) - 1)
    assert np.mean(excess) < 0.1


def test_the_crps_is_its_integral_and_averages_over_an_unseen_error():
    x, (nodes, weights) = np.linspace(-20, 20, 40000), np.polynomial.hermite_e.hermegauss(40)
    assert crps(0.7, 1.3) == pytest.approx(((ndtr(x / 1.3) - (x > 0.7)) ** 2).sum() * (x[1] - x[0]), 1e-3)
    assert crps(0.7, 1.3, 0.9) == pytest.approx(np.average(crps(0.7 + 0.9 * nodes, 1.3), weights=weights))


def test_the_more_precise_of_two_curves_decides():
    rows, halves, wobble = np.arange(100), np.arange(100) // 50, np.repeat([1.0, -1.0], 50)

    def curve(gap, noise, *groupings):
        return [Score(np.zeros(100), groupings), Score(gap + noise * wobble, groupings)]

    assert pooled(curve(1, 3, rows), curve(-1, 1, rows)) == pytest.approx([0, -0.8])
    assert pooled(curve(1, 3, rows), curve(-1, 1, rows, halves))[1] > 0.8


def test_the_output_records_the_choice_and_equals_an_analysis_with_it(bench):
    ds, obs, _ = case(0.4)
    done = bench.analyse(ds, obs, "--prior-inflation", "auto", radius="auto")
    attrs = done.root.attrs
    assert attrs["chosen"] == "radius prior_inflation" and attrs["prior_inflation"] > 1.5
    assert f"--radius {attrs['radius']} --prior-inflation {attrs['prior_inflation']}" in done.out
    spelt = bench.analyse(ds, obs, "--prior-inflation", attrs["prior_inflation"], radius=attrs["radius"])
    assert same_bits(done.root.t, spelt.root.t)


def test_tune_prints_flags_draws_and_doubts_wrong_errors(bench, capsys, monkeypatch):
    monkeypatch.chdir(bench.folder)
    ds, obs, _ = case(stated=4.0)
    words = bench.words(ds, obs, "--method", "letkf", "--prior-inflation", "1", radius=None)
    assert main(["tune", *words[1:]]) == 0
    out, err = capsys.readouterr()
    assert out.splitlines()[-1].split()[:2] == ["use", "--radius"] and "--method" not in out.splitlines()[-1]
    assert "times as large as stated" in err and "no use for --output" in err
    assert (bench.folder / "tune.png").stat().st_size and not list(bench.folder.glob("*.h5"))


def test_rows_that_are_held_out_play_no_part():
    ds, obs, _ = case(count=80)
    spoilt = obs.assign(value=obs.value + 50 * (obs.index % 2), held_out=obs.index % 2 == 1)
    one, other = (analyse_dataset(ds, rows, radius="auto") for rows in (spoilt, obs[::2]))
    assert one.radius == other.radius and same_bits(one.t, other.t)


def test_a_station_is_held_out_whole():
    """Its levels repeat one error, so any that stayed in would give the others away."""
    random, grid = np.random.default_rng(0), Grid.regular(400)
    fields = np.repeat(random.normal(size=(20, 1, 400)), 6, axis=1)
    sites, levels = np.repeat(np.arange(0.0, 400, 5), 6), np.tile(np.arange(6.0), 80)
    obs = Observations(sites, np.repeat(random.normal(size=80), 6), 0.1, levels=levels)
    with pytest.warns(UserWarning, match="no settings beat the forecast"):
        analyse(fields, obs, grid, radius="auto", vertical_radius="auto")


def test_too_few_stations_are_refused():
    with pytest.raises(InputError, match="at 10 places or more, and there are 2"):
        analyse(
            smooth(5, 10), Observations([[1, 1], [5, 5]], 0.0, 1.0), Grid.regular((10, 10)), radius="auto"
        )


@pytest.mark.mpi
@pytest.mark.slow
def test_the_choice_is_the_same_on_any_ranks(bench):
    ds, obs, _ = case()
    deep = xr.Dataset({"t": ds.t.expand_dims(z=[0.0, 1, 2], axis=1)})
    commands = [
        bench.words(ds, obs, "--prior-inflation", "auto", radius="auto"),
        bench.words(
            deep,
            obs.assign(z=obs.index % 3),
            "--vertical-radius",
            "auto",
            "--method",
            "hybrid",
            radius="auto",
        ),
    ]
    for one, other in zip(*(on_ranks(ranks, commands, bench.folder) for ranks in (1, 3)), strict=True):
        assert_same_file(one, other)
