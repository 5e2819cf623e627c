"""Weights, transforms, prior inflation, duplicates and superobs, against plain analyses."""

import numpy as np
import pytest

from mpienkpf import Grid, InputError, Observations, analyse
from mpienkpf.observations.status import Status

GRID, SITES = Grid.regular(30), np.array([4.0, 6.5, 8, 9.25])
METHODS = [
    {"method": "letkf", "radius": 4},
    {"method": "hybrid", "radius": 4},
    {"method": "block-lenkpf", "radius": 4},
    {"method": "naive-lenkpf", "radius": 4, "gamma": 0.4},
    {"method": "enkpf", "gamma": 0.5},
]
each_method = pytest.mark.parametrize("how", METHODS, ids=lambda how: how["method"])
RANDOM = np.random.default_rng(0)
FORECAST = RANDOM.normal(size=(12, 1)) + 0.5 * RANDOM.normal(size=(12, 30))
VALUES = RANDOM.normal(size=4)


def at_sites(forecast, sites=SITES):
    return np.array([np.interp(sites, np.arange(30), member) for member in forecast]).T


def run(forecast, value=VALUES, error=0.5, simulated=None, sites=SITES, **how):
    return analyse(forecast, Observations(sites, value, error, simulated=simulated), GRID, **how)


def close(one, other, atol=1e-9):
    np.testing.assert_allclose(one.ensemble if hasattr(one, "ensemble") else one, other, atol=atol)


@each_method
def test_a_weight_divides_the_variances(how):
    close(run(FORECAST, obs_weight=0.25, **how), run(FORECAST, error=1.0, **how).ensemble)


@each_method
@pytest.mark.parametrize("more", [{}, {"rtps": 0.5, "rtpp": 0.2}])
def test_prior_inflation_is_the_analysis_of_a_wider_forecast_where_observations_act(how, more):
    wider = FORECAST.mean(0) + 1.4 * (FORECAST - FORECAST.mean(0))
    result, expected = run(FORECAST, prior_inflation=1.4, **how, **more), run(wider, **how, **more)
    acted = np.isfinite(expected.gamma)
    close(result.ensemble[:, acted], expected.ensemble[:, acted])
    assert np.array_equal(result.ensemble[:, ~acted], FORECAST[:, ~acted])


@each_method
@pytest.mark.parametrize(
    ("text", "mapped"),
    [
        ("sqrt:0.6", lambda x: np.sqrt(np.where(x < 0.6, 0, x))),
        ("log:0.6", lambda x: np.log(np.maximum(x, 0.6))),
    ],
)
def test_observations_are_compared_in_another_space(how, text, mapped):
    rain, value = np.exp(FORECAST), np.array([0.3, 1.5, 2.0, 0.9])
    expected = run(rain, mapped(value), simulated=mapped(at_sites(rain)), **how)
    close(run(rain, value, obs_transform={"x": text}, **how), expected.ensemble)


def test_a_value_without_a_logarithm_is_flagged():
    result = run(np.exp(FORECAST), [1.0, 0.0, -1.0, 2.0], obs_transform="x=log", radius=4)
    assert result.status.tolist() == [0, Status.BAD_VALUE, Status.BAD_VALUE, 0]


@each_method
@pytest.mark.parametrize(
    ("kind", "back"),
    [
        ("log", np.exp),
        ("sqrt", lambda z: np.maximum(z + 9, 0) ** 2),
        ("logit", lambda z: 1 / (1 + np.exp(-z))),
    ],
)
def test_a_variable_is_analysed_in_another_space(how, kind, back):
    forecast, value = back(FORECAST), back(VALUES)
    expected = run(FORECAST, value, 0.2, simulated=at_sites(forecast), **how)
    result = run(forecast, value, 0.2, transform={"x": kind}, **how)
    close(result, back(expected.ensemble), atol=1e-7)
    untouched = np.isnan(expected.gamma)
    assert np.array_equal(result.ensemble[:, untouched], forecast[:, untouched])


@pytest.mark.parametrize("least", [0, -180])
def test_directions_are_analysed_on_the_circle(least):
    turn, sites = least + 360, np.array([4.0, 8.0])
    forecast, value = (10 * FORECAST) % 360 + least, np.array([6.0, -9.0])
    expected = run(10 * FORECAST + turn, value + turn, 4.0, sites=sites, **METHODS[0]).ensemble
    result = run(forecast, value % 360 + least, 4.0, sites=sites, transform="x=angle", **METHODS[0])
    close(result, (expected - least) % 360 + least)


def test_a_direction_is_interpolated_the_short_way():
    forecast = np.where(np.arange(30) % 2, 350.0, 10.0) + FORECAST - FORECAST.mean(0)
    result = run(forecast, 0.0, 1.0, sites=[4.5], transform="x=angle", **METHODS[0]).ensemble
    close(result.mean(0), forecast.mean(0), atol=1e-3)
    assert result[:, 4].std() < 0.9 * forecast[:, 4].std()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"transform": "x=log"}, "needs values above 0.*x=sqrt"),
        ({"transform": "y=sqrt"}, "not analysed"),
        ({"transform": "x=sqrt:1"}, "must be VAR="),
        ({"obs_transform": "y=sqrt"}, "cannot be observed"),
        ({"shares": "x"}, "--bounds x=0:1"),
        ({"thin": 2, "superob": 2}, "Drop one"),
    ],
)
def test_what_cannot_work_is_refused(settings, message):
    with pytest.raises(InputError, match=message):
        run(FORECAST, radius=4, **settings)


@each_method
def test_exact_duplicates_are_used_once(how):
    rows = [0, 1, 2, 1, 3, 1]
    with pytest.warns(UserWarning, match="2 observation.s. repeat"):
        result = run(FORECAST, VALUES[rows], sites=SITES[rows], **how)
    assert sorted(result.status[[1, 3, 5]]) == [0, Status.DUPLICATE, Status.DUPLICATE]
    assert np.array_equal(result.ensemble, run(FORECAST, **how).ensemble)


@each_method
def test_a_superob_is_the_weighted_mean_at_the_most_central_row(how):
    sites, error = np.array([5.0, 6.5, 9.0, 22.0]), np.array([0.5, 1.0, 2.0, 0.7])
    result = run(FORECAST, error=error, sites=sites, superob=10, **how)
    assert result.status.tolist() == [0, Status.MERGED, Status.MERGED, 0]
    weights = error[:3] ** -2 / (error[:3] ** -2).sum()
    simulated = [weights @ at_sites(FORECAST, sites[:3]), np.full(12, np.nan)]
    value, merged = [weights @ VALUES[:3], VALUES[3]], [(error[:3] ** -2).sum() ** -0.5, 0.7]
    close(result, run(FORECAST, value, merged, simulated, sites[[0, 3]], **how).ensemble)


@each_method
def test_the_analysis_has_a_limit_as_one_error_vanishes(how):
    results = [run(FORECAST, error=[0.5, 0.5, error, 0.5], **how).ensemble for error in (1e-5, 1e-12, 1e-200)]
    close(results[1], results[0], atol=1e-3)
    close(results[2], results[0], atol=1e-3)
    close(results[2][:, 8].mean(), VALUES[2], atol=1e-2)


def test_an_observation_whose_spread_overflows_is_flagged():
    forecast = FORECAST.copy()
    forecast[2, 4] = 1e160
    with pytest.warns(UserWarning, match="too large to square"):
        result = run(forecast, method="enkf")
    assert result.status.tolist() == [Status.BAD_SIMULATED, 0, 0, 0]
    close(result.ensemble[:, 5:], run(FORECAST, VALUES[1:], sites=SITES[1:], method="enkf").ensemble[:, 5:])


def test_fixed_inflation_of_an_unobserved_variable_draws_a_warning():
    obs = Observations(SITES, VALUES, 0.5, variable="a")
    with pytest.warns(UserWarning, match="also widens b,"):
        analyse({"a": FORECAST, "b": FORECAST[::-1]}, obs, GRID, radius=4, inflation=1.1)


@pytest.mark.parametrize(
    ("levels", "more", "changed"),
    [
        ([1000, 850, 500], {}, [0, 1]),
        ([500, 850, 1000], {"surface_level": 1000}, [1, 2]),
        ([5, 100, 700], {}, [0, 1]),
    ],
)
def test_a_variable_without_levels_lies_at_the_surface(levels, more, changed, recwarn):
    fields = {"t": np.stack([FORECAST] * 3, axis=1), "ps": FORECAST}
    obs = Observations([5.0], 2.0, 0.5, variable="ps")
    result = analyse(fields, obs, GRID, levels=levels, radius=3, vertical_radius=200, **more)
    assert np.flatnonzero((result.ensemble["t"] != fields["t"]).any(axis=(0, 2))).tolist() == changed
    assert any("surface_level" in str(each.message) for each in recwarn) == (levels[0] == 1000)


def test_a_region_across_greenwich_may_have_its_east_first():
    lon, fields = np.arange(-5.0, 5), FORECAST.reshape(12, 3, 10)
    obs, how = (
        Observations([[41, -0.5], [40.5, 3.2], [41, 90]], 1.0, 0.5),
        {"method": "letkf", "radius": "300km"},
    )
    rolled = analyse(np.roll(fields, 5, 2), obs, Grid.latlon([40, 41, 42], np.roll(lon, 5) % 360), **how)
    close(
        np.roll(rolled.ensemble, -5, 2), analyse(fields, obs, Grid.latlon([40, 41, 42], lon), **how).ensemble
    )
    assert rolled.status.tolist() == [0, 0, Status.OUTSIDE_GRID]
