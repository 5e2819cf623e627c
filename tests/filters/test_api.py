"""The Python call: shapes and types, refusals, and what it promises about bits."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from problems import flat, make

from mpienkpf import Analyser, Draws, Grid, InputError, Observations, analyse
from mpienkpf.filters.settings import METHODS

RING = Grid.regular((12,), periodic=True)
FORECAST = np.random.default_rng(0).normal(size=(6, 12))
OBS = Observations([1.0, 4.5, 11.5], [0.3, -0.2, 0.1], 0.5)


def local(method):
    return {"method": method, "radius": 3} if "radius" in METHODS[method].takes else {"method": method}


@pytest.mark.parametrize("method", METHODS)
def test_single_precision_follows_double_and_the_input_is_untouched(method):
    single = np.asfortranarray(FORECAST, np.float32)
    kept = single.copy()
    result = analyse(single, OBS, RING, **local(method))
    assert result.ensemble.dtype == np.float32
    assert result.gamma.shape == result.ess.shape == (12,)
    np.testing.assert_array_equal(single, kept)
    assert np.abs(result.ensemble - single).max() > 0.1
    np.testing.assert_allclose(
        result.ensemble, analyse(single.astype(float), OBS, RING, **local(method)).ensemble, atol=1e-5
    )


def test_a_dict_keeps_its_names_types_and_masks():
    masked = np.ma.masked_array(FORECAST.astype(np.float32), np.arange(72).reshape(6, 12) == 2)
    obs = Observations(OBS.coords, OBS.value, 0.5, variable="a")
    result = analyse({"a": FORECAST, "b": masked}, obs, RING, radius=3).ensemble
    assert [(name, array.dtype) for name, array in result.items()] == [("a", np.float64), ("b", np.float32)]
    np.testing.assert_array_equal(result["b"].mask, masked.mask)
    np.testing.assert_array_equal(result["b"][1:, 2], masked[1:, 2])
    np.testing.assert_allclose(result["b"][:, 3:], result["a"][:, 3:], atol=1e-6)


@settings(max_examples=25, deadline=None, derandomize=True, database=None)
@given(st.sampled_from(list(METHODS)), st.sampled_from(["ring", "plane", "sphere"]), st.integers(0, 10**6))
def test_neither_the_order_of_the_rows_nor_bad_rows_change_a_bit(method, shape, seed):
    problem = make(shape, seed)
    obs, order = problem.obs, np.random.default_rng(seed).permutation(44)
    expected = problem.analyse(method=method, draws=None)
    value, error = np.append(obs.value, [np.nan, np.inf, 1, 1]), np.append(obs.error, [1, 1, 0, -1])
    problem.obs = Observations(np.vstack([obs.coords, obs.coords[:4]])[order], value[order], error[order])
    result = problem.analyse(method=method, draws=None)
    assert flat(result.ensemble).tobytes() == flat(expected.ensemble).tobytes()
    assert result.status[np.argsort(order)].tolist() == [0] * 40 + [1, 1, 2, 2]


@pytest.mark.parametrize("factor", [2.0**-23, 1e-7, 1e12])
@pytest.mark.parametrize("method", METHODS)
def test_units_do_not_matter_even_where_it_is_dry(method, factor):
    rain = np.maximum(FORECAST, 0) * (np.arange(12) > 5)
    scaled = Observations(OBS.coords, OBS.value * factor, 0.5 * factor)
    result = analyse(rain * factor, scaled, RING, rtps=0.5, **local(method)).ensemble / factor
    np.testing.assert_allclose(
        result, analyse(rain, OBS, RING, rtps=0.5, **local(method)).ensemble, atol=1e-9
    )
    assert (result[:, :6] == 0).all()


@pytest.mark.parametrize("method", METHODS)
def test_identical_members_stay_as_they_are(method):
    same = np.tile(FORECAST[0] + 0.1, (7, 1))
    with pytest.warns(UserWarning, match="identical"):
        np.testing.assert_array_equal(analyse(same, OBS, RING, inflation=1.2, **local(method)).ensemble, same)


@pytest.mark.parametrize("method", METHODS)
def test_no_observations_give_the_forecast(method):
    with pytest.warns(UserWarning, match="table is empty"):
        result = analyse(FORECAST, Observations([], [], 1.0), RING, inflation="adaptive", **local(method))
    np.testing.assert_array_equal(result.ensemble, FORECAST)
    assert np.isnan(result.gamma).all()


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("huge", [1e160, 1e300, np.inf])
@pytest.mark.parametrize("method", METHODS)
def test_a_blown_up_member_ends_and_spoils_no_distant_site(method, huge):
    forecast = FORECAST.copy()
    forecast[2, 4] = huge
    result = analyse(forecast, OBS, RING, **local(method))
    assert np.isfinite(result.ensemble[:, 9:11]).all()


def test_seed_and_cycle_key_the_draws():
    drawing = {"radius": 3, "gamma": 0.5}
    results = [
        analyse(FORECAST, OBS, RING, seed=s, cycle=c, **drawing).ensemble for s, c in [(0, 0), (0, 1), (1, 0)]
    ]
    assert len({result.tobytes() for result in results}) == 3
    analyser = Analyser(RING, **drawing)
    for expected in results[:2]:
        np.testing.assert_array_equal(analyser.analyse(FORECAST, OBS).ensemble, expected)


@pytest.mark.parametrize("method", METHODS)
def test_a_kept_plan_gives_the_bits_of_a_fresh_one(method):
    analyser = Analyser(RING, **local(method))
    tables = [
        OBS,
        Observations(OBS.coords, -OBS.value, 0.9),
        Observations(OBS.coords, [0.3, np.nan, 1], 0.5),
        OBS,
    ]
    for cycle, obs in enumerate(tables):
        expected = analyse(FORECAST, obs, RING, cycle=cycle, **local(method))
        np.testing.assert_array_equal(analyser.analyse(FORECAST, obs).ensemble, expected.ensemble)


def test_a_large_ensemble_finds_the_exact_posterior_of_a_gaussian():
    random = np.random.default_rng(1)
    forecast, obs = random.normal(size=(4000, 1)) + np.zeros(2), Observations([0.0], [1.0], 1.0)
    for settings_ in ({"method": "enkpf"}, {"method": "block-lenkpf", "radius": 1e3}):
        for gamma in (0, 0.3, 1):
            result = analyse(forecast, obs, Grid.regular(2), gamma=gamma, **settings_).ensemble
            # The standard error of both is about 0.012.
            np.testing.assert_allclose([result.mean(axis=0), result.var(axis=0)], 0.5, atol=0.05)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"radius": None}, "needs radius"),
        ({"raduis": 3}, "Did you mean radius"),
        ({"method": "lenkf", "gamma": 0.5}, "would ignore gamma"),
        ({"method": "enkf"}, "would ignore radius"),
        ({"taper": 7}, "would ignore taper"),
        ({"match_ranks": True}, "would ignore match_ranks"),
        ({"gamma": 0.5, "ess": (0.2, 0.4)}, "ess .* would be ignored"),
        ({"gamma": 1.5}, "at most 1"),
        ({"radius": "3km"}, "bare number"),
        ({"block_size": 1e-9}, "Raise block_size"),
        ({"vertical_radius": 1}, "no vertical dimension"),
        ({"levels": [1, 2]}, "levels would be ignored"),
        ({"bounds": "rain=0:"}, "not analysed"),
        ({"cycle": -1}, "cycle must be"),
        ({"previous_inflation": np.ones(12)}, "would be ignored"),
        ({"draws": Draws(np.zeros((3, 5)), np.zeros((3, 6)), 0.5)}, r"\(3, 6\)"),
        ({"forecast": FORECAST[:1]}, "at least 2 members"),
        ({"forecast": FORECAST.T}, r"\(member, \*grid\)"),
        ({"forecast": {"a": FORECAST, "b": FORECAST}}, "each row's variable"),
        ({"forecast": FORECAST[:, None] * np.ones((2, 1))}, "no such coordinate"),
        ({"obs": Observations([[1.0, 2.0]], 1.0, 1.0)}, "a column for each"),
        ({"obs": Observations([1.0], 1.0, 1.0, simulated=np.ones((1, 4)))}, "one for each member"),
    ],
)
def test_refusals(change, message):
    with pytest.raises(InputError, match=message):
        analyse(**{"forecast": FORECAST, "obs": OBS, "grid": RING, "radius": 3, **change})


@pytest.mark.parametrize("shape", [(30, 45), (1, 1031)])
@pytest.mark.parametrize("types", ["ff", "dd", "fd"])
def test_values_out_of_reach_come_back_to_their_places(shape, types):
    random = np.random.default_rng(0)
    forecast = {
        "a": random.normal(size=(7, 3, *shape)).astype(types[0]),
        "b": random.normal(size=(7, *shape)).astype(types[1]),
    }
    result = analyse(forecast, Observations([[0, 0]], 5, 1, variable="b"), Grid.regular(shape), radius=0.5)
    for name, before in forecast.items():
        after = result.ensemble[name]
        assert after.dtype == before.dtype and after.flags.c_contiguous
        assert (after != before)[..., 0, 0].all()
        after[..., 0, 0] = before[..., 0, 0]
        np.testing.assert_array_equal(after, before)
