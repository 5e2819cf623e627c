"""Tapers that go round a ring, absurd numbers, and solves that fail."""

import dataclasses

import numpy as np
import oracle
import pytest
from problems import SHAPES, flat, make

from mpienkpf import Grid, Observations, analyse
from mpienkpf.assimilation import comparison
from mpienkpf.assimilation.steps import Assimilation
from mpienkpf.errors import RunError
from mpienkpf.filters.settings import METHODS
from mpienkpf.observations.status import Status

pytestmark = pytest.mark.filterwarnings("ignore:.*standard deviations")
each_method = pytest.mark.parametrize("method", METHODS)
RANDOM = np.random.default_rng(0)
FORECAST = RANDOM.normal(size=(12, 1)) + 0.5 * RANDOM.normal(size=(12, 30))
SITES, VALUES = np.array([4.0, 6.5, 8, 9.25]), RANDOM.normal(size=4)


def run(method, forecast=FORECAST, value=VALUES, error=0.5, sites=SITES, **how):
    how |= {"radius": 4} if "radius" in METHODS[method].takes else {}
    return analyse(forecast, Observations(sites, value, error), Grid.regular(30), method=method, **how)


@pytest.mark.parametrize(
    ("shape", "end"), [("ring", 15), ("ring", 16), ("ring", 70), ("torus", 6.8), ("torus", 20)]
)
def test_a_wide_taper_is_summed_over_its_images(shape, end):
    problem = dataclasses.replace(make(shape, seed=1, count=12, members=20), radius=end)
    where, periods, case = problem.obs.coords, SHAPES[shape][1], problem.case
    tapers = [oracle.wrapped_taper(these, where, periods, end) for these in (where, problem.sites)]
    for how, expected in (
        ({"method": "block-lenkpf", "block_size": 99}, oracle.blockwise(case, 0.3, [np.arange(12)], *tapers)),
        ({"method": "enkpf", "taper": end}, oracle.whole(case, 0.3, *tapers)),
        ({"method": "naive-lenkpf", "taper": end}, oracle.sitewise(case, 0.3, problem.window(), *tapers)[0]),
    ):
        np.testing.assert_allclose(flat(problem.analyse(gamma=0.3, **how).ensemble), expected, atol=1e-9)


def smooth_ring(seed, error):
    """A truth and ten members of spread 1, and observations of half the sites."""
    random = np.random.default_rng(seed)
    fields = np.fft.irfft(np.fft.rfft(random.normal(size=(11, 40))) * np.exp(-(np.arange(21) ** 2) / 4.5))
    fields, sites = fields / fields.std(), random.choice(40, 20, replace=False)
    return fields, sites, fields[0, sites] + error * random.normal(size=20)


@pytest.mark.parametrize("length", [21, 30, 80, 170, 1e12])
@pytest.mark.parametrize(
    "across", [None, *(pytest.param(kind, marks=pytest.mark.slow) for kind in ("periodic", "open"))]
)
def test_no_width_of_the_taper_blows_the_analysis_up(length, across):
    for seed, error in ((29, 1), (84, 1), (35, 1e-3)):
        fields, sites, value = smooth_ring(seed, error)
        grid, where = Grid.regular(40, periodic=True), sites[:, None]
        if across:
            grid = Grid.regular((3, 40), periodic=(across == "periodic", True))
            fields, where = np.stack([fields] * 3, 1), np.column_stack([sites % 3, sites])
        for how in (
            {"radius": length, "ess": (0.5, 0.8)},
            {"method": "lenkf", "radius": length},
            {"method": "enkf", "taper": length},
        ):
            result = analyse(fields[1:], Observations(where, value, error), grid, **how)
            assert np.abs(result.ensemble).max() < 2 * np.abs(fields).max()


def test_precise_observations_under_an_indefinite_taper_draw_a_warning():
    fields, sites, value = smooth_ring(29, 0.01)
    given = fields[1:], Observations(sites, value, 0.01), Grid.regular(40, periodic=True)
    with pytest.warns(UserWarning, match="at most half the period"):
        analyse(*given, method="lenkf", radius=20)
    assert np.abs(analyse(*given, method="lenkf", radius=20, taper=20).ensemble).max() < 2 * fields.max()


@each_method
def test_a_huge_weight_is_a_tiny_error(method):
    expected = run(method, error=1e-150).ensemble
    np.testing.assert_allclose(run(method, obs_weight=1e300).ensemble, expected, atol=1e-6)


@each_method
def test_a_precise_observation_where_the_members_agree_tells_nothing(method):
    dry = FORECAST * (np.arange(30) != 8)
    result = run(method, dry, error=[0.5, 0.5, 1e-320, 0.5])
    assert not result.status.any()
    np.testing.assert_allclose(result.ensemble, run(method, dry).ensemble, atol=1e-6)


@pytest.mark.filterwarnings("error:The members are identical")
def test_a_superob_has_the_least_error_of_its_own_spread():
    dry, given = FORECAST * (np.arange(30) != 5), {"sites": [4.0, 5.0, 6.0], "value": [0.3, 0.1, 0.2]}
    exact, precise = (run("enkf", dry, error=error, superob=10, **given) for error in (1e-200, 1e-5))
    assert exact.status.tolist() == [Status.MERGED, 0, Status.MERGED]
    np.testing.assert_array_equal(exact.ensemble, precise.ensemble)


@each_method
@pytest.mark.parametrize("absurd", [1e160, -1e308])
def test_a_departure_that_cannot_be_squared_is_rejected(method, absurd):
    with pytest.warns(UserWarning, match="1 observation.s. lie too far"):
        result = run(method, value=[absurd, *VALUES[1:]])
    assert result.status.tolist() == [Status.OUTLIER, 0, 0, 0]
    np.testing.assert_array_equal(result.ensemble, run(method, value=VALUES[1:], sites=SITES[1:]).ensemble)


@each_method
def test_a_solve_that_fails_is_an_error(method, monkeypatch):
    monkeypatch.setattr(comparison, "_least_error", lambda *_: 0.0)
    with pytest.raises(RunError, match="there is no analysis"):
        run(method, error=[0.5, 1e-200, 0.5, 0.5])


def test_a_solve_that_fails_is_not_scored(monkeypatch):
    monkeypatch.setattr(comparison, "_least_error", lambda *_: 0.0)
    monkeypatch.setattr(Assimilation, "run", lambda *_, **__: pytest.fail("a radius was chosen"))
    obs = Observations(np.arange(0, 29, 0.25), 0.1, np.resize([1e-200, 0.5, 0.5], 116))
    with pytest.raises(RunError, match="there is no analysis"):
        analyse(FORECAST, obs, Grid.regular(30), method="letkf", radius="auto")
