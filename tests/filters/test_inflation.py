"""Adaptive inflation against the likelihood that it climbs."""

from dataclasses import replace

import numpy as np
import oracle
import pytest
from problems import SHAPES, make

from mpienkpf import Observations

pytestmark = pytest.mark.filterwarnings("ignore:.*standard deviations")


@pytest.mark.parametrize("method", ["block-lenkpf", "hybrid", "lenkf", "enkf"])
@pytest.mark.parametrize("shape", SHAPES)
def test_one_step(shape, method):
    """With a gross error, and from factors that reach both limits."""
    problem = make(shape, seed=1, error=0.7)
    obs, value = problem.obs, problem.obs.value + 40 * (np.arange(40) == 20)
    case = replace(problem.case, y=value / obs.error)
    previous = np.resize([1, 1.2, 1.5, 1.8, 2], len(case.x)).astype(float)
    window = problem.taper(True, None if method == "enkf" else problem.radius)
    expected = oracle.adaptive_inflation(case, window, previous)
    assert np.abs(expected - previous).max() > 0.005
    problem.obs = Observations(obs.coords, value, obs.error)
    result = problem.analyse(
        method=method, inflation="adaptive", previous_inflation=previous.reshape(problem.grid.shape)
    )
    np.testing.assert_allclose(result.inflation.ravel(), expected, rtol=0, atol=1e-8)
