"""Observations used in shares."""

import numpy as np
import pytest
from run_cases import RING, Ring, keys

from mpienkpf.experiments.config import parse_config
from mpienkpf.experiments.cycling import run_in_memory
from mpienkpf.filters.passes import Pass

FAR = 5e4  # a radius that leaves no localisation to speak of


def scores(**changes):
    return run_in_memory(parse_config(keys(**changes))).scores


@pytest.fixture
def _linear(monkeypatch):
    def step(self, state, steps, patch):
        for _ in steps:
            state = 0.6 * state + 0.4 * np.roll(state, 1, axis=0)
        return state

    monkeypatch.setattr(Ring, "step", step)


@pytest.mark.usefixtures("_linear")
@pytest.mark.parametrize(
    "settings",
    [
        {"method": "letkf", "inflation": 1.2},
        {"method": "letkf", "inflation": "adaptive"},
        {"method": "block-lenkpf", "block_size": 5},
        {"method": "block-lenkpf", "block_size": 5, "outlier": 99, "inflation": "adaptive"},  # as tables
    ],
)
def test_with_a_linear_model_the_posterior_is_that_of_one_pass(settings):
    problem = {"model": RING, "cycles": 4, "initial_spread": 0.3, "filter": {"radius": FAR, **settings}}
    one, three = (scores(passes=passes, **problem) for passes in (1, 3))
    assert (one["gamma"] == 1).all()  # so the guard takes the square root, and there are no draws
    assert (one["spread"] != one["forecast_spread"]).all()
    for name in ("rmse", "spread", "forecast_rmse", "forecast_spread"):
        np.testing.assert_allclose(three[name], one[name], rtol=1e-5)


@pytest.mark.usefixtures("_linear")
def test_real_observations_are_scored_once(tmp_path):
    rows = (f"0.1,{site},x,{site % 3},0.8,{int(site == 4)}\n" for site in range(9))
    (tmp_path / "obs.csv").write_text("time,site,variable,value,error,held_out\n" + "".join(rows))
    real = {"file": str(tmp_path / "obs.csv"), "stride": None, "error": None}
    problem = {"model": RING, "cycles": 1, "observations": real, "filter": {"method": "letkf", "radius": FAR}}
    one, two = (scores(passes=passes, **problem) for passes in (1, 2))
    assert one["used"] == 8 and one["held_out_departure"] > 0
    for name in one:
        np.testing.assert_allclose(two[name], one[name], rtol=1e-5, err_msg=name)


def test_a_second_pass_helps_after_long_forecasts():
    hard = {"observations": {"interval": 0.4}, "members": 30, "cycles": 100, "initial_spread": 0.5}
    settings = {"method": "hybrid", "radius": 8, "inflation": 1.1}
    one, two = (scores(passes=passes, filter=settings, **hard)["rmse"].mean() for passes in (1, 2))
    assert two < 0.85 * one


def test_each_pass_has_its_own_draws():
    streams = [Pass(number, 3).stream(cycle) for cycle in (1, 2) for number in (1, 2, 3)]
    assert len(set(streams)) == 6 and Pass().stream(7) == 7
