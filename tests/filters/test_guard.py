"""When the guard lets the particle step in."""

import numpy as np
import oracle
import pytest
from scipy import stats

from mpienkpf import Grid, Observations, analyse

SITES, MEMBERS = 24, 60
QUANTILES = stats.norm.ppf((np.arange(MEMBERS) + 0.5) / MEMBERS)
SHAPES = {"gaussian": QUANTILES, "skewed": np.exp(QUANTILES), "two modes": np.sign(QUANTILES) + QUANTILES / 9}
METHODS = [
    {"radius": 6},
    {"method": "hybrid", "radius": 8},
    {"method": "naive-lenkpf", "radius": 3},
    {"method": "enkpf"},
    {"method": "enkpf", "taper": 6},
]


def gammas(shape, **settings):
    """Precise observations of `a`, whose members have this shape and nearly the same order at all sites."""
    members = SHAPES[shape][:, None] + 0.05 * np.random.default_rng(0).normal(size=(MEMBERS, SITES))
    sites = np.arange(float(SITES))
    obs = Observations(sites[:, None], np.full(SITES, 0.8), 0.2, variable="a")
    return analyse({"a": members, "b": -members}, obs, Grid.cartesian(sites, periodic=True), **settings).gamma


@pytest.mark.parametrize("settings", METHODS)
def test_only_a_sign_of_another_shape_than_the_gaussian_lets_it_in(settings):
    assert (gammas("gaussian", **settings) == 1).all()
    assert gammas("skewed", **settings).min() < 1 and gammas("two modes", **settings).min() < 1


@pytest.mark.parametrize("settings", METHODS)
def test_observing_a_variable_with_bounds_keeps_it_out(settings):
    assert (gammas("skewed", bounds="a=-9:", **settings) == 1).all()
    assert gammas("skewed", bounds="b=:9", **settings).min() < 1


@pytest.mark.parametrize("members", [10, 20, 100])
def test_a_gaussian_sample_votes_about_one(members):
    assert 0.9 < oracle.votes(np.random.default_rng(0).normal(size=(5000, members)), 2.4).mean() < 1.15
