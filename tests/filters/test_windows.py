"""The ways in which `letkf` and `hybrid` solve a window, and that its company changes no bit."""

import dataclasses

import numpy as np
import oracle
import pytest
from agreement import agree, bounded_deep
from problems import flat, make

from mpienkpf import Draws, Grid, Observations, analyse
from mpienkpf.filters.sitewise import Sitewise
from mpienkpf.kernels.poles import poles

pytestmark = pytest.mark.filterwarnings("ignore:.*standard deviations", "ignore:The ensemble.s spread")


def patchy(members, error, deep=False):
    """The windows along this line hold from a few observations to more than the kernels take at once."""
    problem = make("line", seed=1, members=members, count=700, error=error, deep=deep)
    obs, case = problem.obs, problem.case
    kept = np.random.default_rng(0).random(700) < 0.01 + (obs.coords[:, 0] / 24) ** 4
    problem.obs = Observations(
        obs.coords[kept],
        obs.value[kept],
        obs.error[kept],
        variable=obs.variable[kept],
        levels=obs.levels["level"][kept],
    )
    problem.case = dataclasses.replace(
        case, H=case.H[kept], y=case.y[kept], eps1=case.eps1[kept], eps2=case.eps2[kept]
    )
    problem.draws = Draws(case.eps1[kept], case.eps2[kept], problem.draws.uniform)
    window = problem.taper(True, problem.radius)
    counts = (window > 0).sum(axis=1)
    assert counts.min() <= 2 and counts.max() > 100
    return problem, window


# The errors go from a few of Lanczos's steps and poles to all of them, and on to the SVD.
@pytest.mark.parametrize("error", [30, 1, 0.1, 0.02, 4e-3, 1e-6])
@pytest.mark.parametrize(
    ("members", "deep"), [(40, False), (23, False), (8, True), pytest.param(13, True, marks=pytest.mark.slow)]
)
def test_letkf_on_every_route(members, deep, error):
    problem, window = patchy(members, error, deep)
    agree(problem.analyse(method="letkf"), oracle.letkf(problem.case, window), 1e-9)


@pytest.mark.parametrize("error", [3, 0.3, 0.01])
@pytest.mark.parametrize(
    ("members", "deep"),
    [(40, False), *(pytest.param(*own, marks=pytest.mark.slow) for own in [(23, False), (8, True)])],
)
def test_hybrid_in_both_spaces(members, deep, error):
    problem, window = patchy(members, error, deep)
    bounds, bounded = bounded_deep(problem) if deep else ({}, False)
    result, (expected, gammas) = (
        problem.analyse(method="hybrid", **bounds),
        oracle.hybrid(problem.case, window, bounded),
    )
    agree(result, expected, 1e-8)
    np.testing.assert_allclose(result.gamma.ravel(), gammas[: result.gamma.size], rtol=1e-9)


@pytest.mark.parametrize(("vertical", "cap"), [(None, "none"), (6, "none"), (6, 14)])
@pytest.mark.parametrize("method", ["letkf", "hybrid"])
def test_tiles_change_no_bit(method, vertical, cap, monkeypatch):
    """Some observations are very precise, so that the lanes differ in their steps, poles and routes."""
    problem = make("plane", seed=2, members=12, count=150, deep=True)
    obs = problem.obs
    error = obs.error * np.resize([1e-4, 0.01, 0.1, *[3] * 40], len(obs))
    problem.obs = Observations(obs.coords, obs.value, error, variable=obs.variable, levels=obs.levels)
    results = set()
    for tile in (1, 6, 64):
        monkeypatch.setattr(Sitewise, "tile", tile)
        result = problem.analyse(method=method, vertical_radius=vertical, max_obs=cap)
        results.add(flat(result.ensemble).tobytes() + result.ess.tobytes())
    assert len(results) == 1


@pytest.mark.parametrize("count", [3, 60])
def test_lanczos_takes_columns_of_any_size_and_constant_or_missing_ones(count):
    random = np.random.default_rng(3)
    forecast, simulated = random.normal(size=(12, 8)), random.normal(size=(count, 12))
    obs = Observations(random.uniform(0, 7, count), 0.3, 1.0, simulated=simulated)
    scale = np.array([1, 1e-170, 1e150, 0, 1, np.nan, 1e-290, 1])
    plain, scaled = (
        analyse(each, obs, Grid.regular(8), method="letkf", radius=9).ensemble
        for each in (forecast, forecast * scale)
    )
    np.testing.assert_allclose(scaled, plain * scale, rtol=1e-10)


def test_the_poles_of_each_decade():
    """The gain is tested as it acts, times an eigenvalue of S."""
    for decade, (shifts, for_root, for_gain) in list(enumerate(poles(9)))[1:]:
        x = np.geomspace(1, 1 + 10.0**decade, 300)
        inverses = 1 / (x[:, None] + shifts)
        np.testing.assert_allclose(inverses @ for_root, x**-0.5, rtol=0, atol=1e-12)
        np.testing.assert_allclose((x - 1) * (inverses @ for_gain), 1 - x**-0.5, rtol=0, atol=1e-12)


def test_more_poles_give_the_gain_itself():
    for decade, (shifts, _, for_gain) in list(enumerate(poles(5, 8)))[1:]:
        x = np.geomspace(1, 1 + 10.0**decade, 300)
        np.testing.assert_allclose(1 / (x[:, None] + shifts) @ for_gain, 1 / (x + x**0.5), rtol=2e-13)
