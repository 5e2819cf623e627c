"""The filters on several sets of sites, on levels that vary, on parameters and on bare points."""

import copy
from dataclasses import replace
from pathlib import Path

import numpy as np
import oracle
import pytest
import worlds
from launch import python
from worlds import AXES, MEMBERS, between, nodes

from mpienkpf import Analyser, Draws, Grid, Observations, analyse
from mpienkpf.assimilation import plan
from mpienkpf.geometry.boxes import boxes, colours

RADIUS = 2.5
pytestmark = pytest.mark.filterwarnings("ignore:.*standard deviations")


def dense(values, names):
    return np.concatenate([values[name].reshape(-1, MEMBERS) for name in names])


def distances(a, b):
    return np.linalg.norm(a[:, None] - b, axis=-1)


def check(world, method, x, H, names, sites, heights=None, **settings):
    """``heights`` has those of the values and of the observations, in units of the vertical radius."""
    obs, random = world.obs, np.random.default_rng(0)
    draws = Draws(*random.normal(size=(2, len(obs), MEMBERS)), 0.4)
    case = oracle.Case(x, H / obs.error[:, None], obs.value / obs.error, draws.eps1, draws.eps2, 0.4)
    of_values, of_obs = heights or (np.zeros(len(x)), np.zeros(len(obs)))
    across = distances(obs.coords, obs.coords), distances(sites, obs.coords)
    up = np.abs(of_obs[:, None] - of_obs), np.abs(of_values[:, None] - of_obs)

    def tapers(size):
        pairs = zip(across, up, strict=True)
        return [oracle.gaspari_cohn(a, size * RADIUS) * oracle.gaspari_cohn(b, size) for a, b in pairs]

    settings |= {"radius": RADIUS, "gamma": 0.4, "draws": draws}
    if method == "letkf":
        expected, settings = oracle.letkf(case, tapers(1)[1]), settings | {"gamma": None, "draws": None}
    elif method == "naive-lenkpf":
        expected = oracle.sitewise(case, 0.4, (across[1] <= RADIUS) & (up[1] <= 1), *tapers(2))[0]
    elif method == "enkpf":
        expected, settings = oracle.whole(case, 0.4, *tapers(1)), settings | {"radius": None, "taper": RADIUS}
    else:
        box = boxes(world.schema.space, obs.coords, RADIUS)
        keys = np.column_stack(
            [*colours(world.schema.space, box, RADIUS, 2 * RADIUS), *box, np.floor(of_obs)]
        )
        blocks = [np.flatnonzero((keys == key).all(1)) for key in np.unique(keys, axis=0)]
        expected = oracle.blockwise(case, 0.4, blocks, *tapers(1))
    analysis, report = world.analyse(method=method, **settings)
    assert not report.status.any()
    found = dense(analysis, names)
    np.testing.assert_allclose(found, expected[: len(found)], rtol=0, atol=1e-9)
    return report, H @ expected


@pytest.mark.parametrize("method", ["block-lenkpf", "naive-lenkpf", "letkf", "enkpf"])
def test_staggered_sets(method):
    world = worlds.staggered()
    H = np.hstack([between(name, world.obs.coords) * (world.obs.variable == name)[:, None] for name in AXES])
    sites = np.concatenate([nodes(name) for name in AXES])
    report, after = check(world, method, dense(world.values, AXES), H, AXES, sites)
    np.testing.assert_allclose(report.analysis_mean, after.mean(1))


def row_of(world, row):
    """A row's simulated values and pressure; and, if it is linear, its weights on its variable's cells."""
    obs, name = world.obs, world.obs.variable[row]
    corners, levels = between("t", obs.coords[[row]])[0], np.arange(4)
    p, h = (np.tensordot(corners, world.values[own], 1).T for own in "ph")
    pressure, height, number = (
        obs._vertical["pressure"][row],
        obs._vertical["height"][row],
        obs.levels["z"][row],
    )
    if name == "ps":
        at, pressure, linear = np.zeros(MEMBERS), p[:, 0].mean(), corners
    elif np.isfinite(pressure):
        at, linear = [np.interp(-np.log(pressure), -np.log(own), levels) for own in p], None
    else:
        at = [number if np.isfinite(number) else np.interp(height, own, levels) for own in h]
        pressure = np.mean([np.interp(level, levels, own) for level, own in zip(at, p, strict=True)])
        corners = between("u", obs.coords[[row]])[0] if name == "u" else corners
        linear = np.kron(corners, np.maximum(1 - np.abs(levels - number), 0)) if np.isfinite(number) else None
    if np.isfinite(obs.simulated[row, 0]):
        return obs.simulated[row], pressure, None
    columns = np.tensordot(
        between("u" if name == "u" else "t", obs.coords[[row]])[0], world.values[name], 1
    ).T
    values = [np.interp(level, levels[: len(own)], own) for level, own in zip(at, columns, strict=True)]
    return values, pressure, linear


@pytest.mark.parametrize("logarithmic", [False, pytest.param(True, marks=pytest.mark.slow)])
@pytest.mark.parametrize("method", ["block-lenkpf", "naive-lenkpf", "letkf"])
def test_heights_that_vary_by_site(method, logarithmic):
    """In the oracle, a row that is no sum of cells is a further value of the state, at its own place."""
    names = ("ps", "t", "u")
    world = worlds.sounded(worlds.hilly(), names)
    obs, p = world.obs, world.values["p"].mean(2)
    padded = np.pad(p.reshape(18, 5, 4), ((0, 0), (1, 1), (0, 0)), "edge")
    simulated, pressure, linear = zip(*(row_of(world, row) for row in range(len(obs))), strict=True)
    x = np.concatenate([dense(world.values, names), simulated])
    H, starts = np.eye(len(x))[-len(obs) :], {"ps": 0, "t": 90, "u": 450}
    for row, weights in enumerate(linear):
        if weights is not None:
            H[row] = 0
            H[row, starts[obs.variable[row]] :][: len(weights)] = weights
    sites = np.concatenate([nodes("t"), nodes("t").repeat(4, 0), nodes("u").repeat(4, 0), obs.coords])
    levels = np.concatenate([p[:, 0], p.ravel(), (padded[:, 1:] + padded[:, :-1]).ravel() / 2, pressure])
    levels = np.log(levels) / 0.3 if logarithmic else levels / 2e4
    settings = {"vertical_radius": 0.3 if logarithmic else "200hPa", "log_pressure": logarithmic}
    report, after = check(world, method, x, H, names, sites, (levels, levels[-len(obs) :]), **settings)
    given = np.isfinite(obs.simulated[:, 0])
    np.testing.assert_allclose(report.analysis_mean[given], after.mean(1)[given])


@pytest.mark.parametrize("method", ["block-lenkpf", "naive-lenkpf", "letkf"])
def test_a_cell_of_unknown_height_is_left_alone(method):
    world = worlds.sounded(worlds.hilly(), ("t", "ps"))
    settings = {"method": method, "radius": RADIUS, "vertical_radius": "200hPa", "inflation": 1.1}
    world.values["p"][::7, 3] = np.nan
    analysis = world.analyse(**settings)[0]
    np.testing.assert_array_equal(analysis["t"][::7, 3], world.values["t"][::7, 3])
    assert (analysis["t"][::7, 2] != world.values["t"][::7, 2]).any()
    assert np.isfinite(dense(analysis, analysis)).all()


@pytest.mark.parametrize("name", ["t", "drag"])
def test_one_observation_gives_a_parameter_the_kalman_update(name):
    world = worlds.with_parameter(worlds.staggered()).observing([[3, 2]], 5.0, 0.5, name)
    drag, y = world.values["drag"][0, 0], world.values[name][17 if name == "t" else 0, 0]
    (variance, shared), (_, spread) = np.cov(drag, y)
    found = world.analyse(method="letkf", radius=RADIUS)[0]["drag"]
    assert found.mean() == pytest.approx(drag.mean() + shared / (spread + 0.25) * (5 - y.mean()))
    assert found.var(ddof=1) == pytest.approx(variance - shared**2 / (spread + 0.25))
    low, high = np.quantile(found, [0.3, 0.7])
    bounded = world.analyse(method="letkf", radius=RADIUS, bounds={"drag": (low, high)})[0]["drag"]
    np.testing.assert_array_equal(bounded, found.clip(low, high))


@pytest.mark.parametrize("method", ["enkpf", "block-lenkpf", "naive-lenkpf"])
def test_a_parameter_is_analysed_like_a_value_where_the_observations_are(method):
    world = worlds.with_parameter(worlds.staggered())
    world.values["t"][17] = world.values["drag"][0]
    if method != "enkpf":
        world = world.observing([[3, 2]] * 2, [4, 5], 1, ["u", "v"])
    analysis = world.analyse(method=method, gamma=0.4, radius=None if method == "enkpf" else RADIUS)[0]
    np.testing.assert_allclose(analysis["drag"][0], analysis["t"][17])
    assert (analysis["drag"] != world.values["drag"]).all()


@pytest.mark.slow
@pytest.mark.parametrize("case", range(len(worlds.every_case())))
def test_neither_pieces_nor_the_order_of_the_table_change_a_bit(case, monkeypatch):
    world, settings = worlds.every_case()[case]
    expected, report = world.analyse(**settings)
    obs = copy.copy(world.obs)
    for key, column in vars(world.obs).items():
        if isinstance(column, dict):
            setattr(obs, key, {name: own[::-1] for name, own in column.items()})
        elif isinstance(column, np.ndarray):
            setattr(obs, key, column[::-1])
    monkeypatch.setattr(plan, "_SITES_AT_ONCE", 1)
    monkeypatch.setattr("mpienkpf.state.fields._VALUES_AT_ONCE", 1)
    found, other = replace(world, obs=obs).analyse(**settings)
    assert dense(found, found).tobytes() == dense(expected, expected).tobytes()
    np.testing.assert_array_equal(other.analysis_mean[::-1], report.analysis_mean)
    np.testing.assert_array_equal(np.concatenate(other.ess), np.concatenate(report.ess))


def test_a_shuffled_lattice_has_the_analysis_of_the_lattice():
    lattice, grids, order, forecast, obs = worlds.shuffled_lattice()
    settings = {"method": "letkf", "radius": "250km", "vertical_radius": 2, "inflation": "adaptive"}
    for grid in grids:
        analysers = Analyser(lattice, **settings), Analyser(grid, **settings)
        for _ in range(2):
            expected = analysers[0].analyse(forecast, obs)
            found = analysers[1].analyse(forecast.reshape(MEMBERS, 3, -1)[..., order], obs)
            assert expected.inflation.max() > 1
            for key in ("ensemble", "gamma", "inflation"):
                values = getattr(expected, key)
                values = values.reshape(*values.shape[:-2], -1)[..., order]
                np.testing.assert_allclose(getattr(found, key), values, rtol=0, atol=1e-11)


def test_cells_say_what_is_inside():
    corners, obs = ([0, 0, 1, 1], [0, 1, 0, 1]), Observations([[0.2, 0.2], [0.8, 0.8]], 0.0, 1.0)
    forecast = np.random.default_rng(0).normal(size=(MEMBERS, 4))
    for cells, status in ((None, [0, 0]), ([[0, 1, 2]], [0, 5])):
        assert analyse(forecast, obs, Grid.points(*corners, cells), radius="300km").status.tolist() == status


@pytest.mark.mpi
@pytest.mark.slow
@pytest.mark.parametrize("ranks", [1, 2, 3, 5])
def test_the_same_bits_on_uneven_and_empty_slabs(ranks):
    done = python(ranks, "-m", "mpi4py", Path(__file__).with_name("sets_program.py"))
    assert "identical in 36 cases" in done.stdout
