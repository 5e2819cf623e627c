"""Memory as the job needs it, and the same bits however the work is cut up to keep it so."""

import tracemalloc

import numpy as np
import oracle
import pytest
from problems import flat, make

from mpienkpf import Grid, Observations, analyse
from mpienkpf.assimilation.footprint import working_bytes
from mpienkpf.filters.settings import METHODS, Settings
from mpienkpf.filters.sitewise import Sitewise
from mpienkpf.geometry import neighbours
from mpienkpf.geometry.grid import sites_of
from mpienkpf.options import build
from mpienkpf.parallel.ranks import Ranks
from mpienkpf.parallel.slabs import Slabs
from mpienkpf.state.domain import Domain, Partition
from mpienkpf.state.layout import Layout, Variable

LOCAL = [name for name, method in METHODS.items() if "radius" in method.takes]


def peak(*arguments, **settings):
    tracemalloc.start()
    try:
        analyse(*arguments, **settings)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def estimate(grid, members, count, edges=None, itemsize=8, **settings):
    slabs = Slabs(Ranks(), np.array(edges or [0, grid.shape[0]]))
    domain = Domain(sites_of(grid), Layout((Variable("x"),)), members, slabs)
    return working_bytes(Partition.single(domain), build(Settings, settings), count, itemsize)


@pytest.mark.parametrize("method", METHODS)
def test_a_large_ensemble_with_few_observations_needs_no_square_matrix(method):
    members, how = 6000, {"radius": 2} if method in LOCAL else {}
    forecast = np.random.default_rng(0).normal(size=(members, 8))
    used = peak(forecast, Observations([1.0, 3.0], 0.0, 1.0), Grid.regular(8), method=method, **how)
    assert used < 4 * members**2


@pytest.mark.slow
@pytest.mark.parametrize("error", [3, 1e-4])
def test_the_letkf_of_a_large_ensemble(error):
    problem = make("line", seed=1, members=261, count=200, error=error)
    window = problem.taper(True, problem.radius)
    assert (window > 0).sum(1).min() <= 261 // 4 < (window > 0).sum(1).max()
    expected = oracle.letkf(problem.case, window)
    np.testing.assert_allclose(flat(problem.analyse(method="letkf").ensemble), expected, atol=1e-9)


@pytest.mark.parametrize("method", LOCAL)
def test_short_lists_of_neighbours_change_no_bit(method, monkeypatch):
    problem = make("torus", seed=2, count=90, deep=True)
    obs, simulated = problem.obs, np.random.default_rng(0).normal(size=(90, 9))
    simulated[::2] = np.nan
    problem.obs = Observations(
        obs.coords, obs.value, obs.error, variable=obs.variable, levels=obs.levels, simulated=simulated
    )
    expected = problem.analyse(method=method, inflation="adaptive")
    for most in (1, 50):
        monkeypatch.setattr(neighbours, "PAIRS_AT_ONCE", most)
        result = problem.analyse(method=method, inflation="adaptive")
        np.testing.assert_array_equal(flat(result.ensemble), flat(expected.ensemble))
        for name in ("gamma", "inflation"):
            np.testing.assert_array_equal(getattr(result, name), getattr(expected, name))


@pytest.mark.parametrize(
    ("method", "members", "count"),
    [("hybrid", 9, 32), ("hybrid", 6, 22), pytest.param("letkf", 261, 213, marks=pytest.mark.slow)],
)
def test_a_window_s_bits_do_not_depend_on_its_company(method, members, count, monkeypatch):
    """Neighbours differ in the space that they are solved in, and in whether they take the square root."""
    problem = make("line", seed=4, members=members, count=count, deep=True, error=1.7)
    counts = (problem.taper(True, problem.radius) > 0).sum(1)
    assert counts.min() <= (members if method == "hybrid" else members // 4) < counts.max()
    for how in ({}, {"bounds": "deep=-99:"}, {"vertical_radius": 9, "variable_taper": 0.5}):
        results = []
        for tile in (1, 3, 64):
            monkeypatch.setattr(Sitewise, "tile", tile)
            results.append(flat(problem.analyse(method=method, **how).ensemble).tobytes())
        assert len(set(results)) == 1


@pytest.mark.slow
def test_windows_too_crowded_to_be_held_together():
    problem = make("line", seed=3, count=30000, error=30)
    window = problem.taper(True, problem.radius)
    result = problem.analyse(method="letkf")
    np.testing.assert_allclose(flat(result.ensemble), oracle.letkf(problem.case, window), atol=1e-9)
    learnt = problem.analyse(method="letkf", inflation="adaptive", previous_inflation=np.full(17, 1.5))
    np.testing.assert_allclose(learnt.inflation, oracle.adaptive_inflation(problem.case, window, 1.5))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("side", "members", "count", "settings"),
    [
        (128, 4, 6000, {"radius": 100, "gamma": 1}),
        (64, 4, 2500, {"radius": 100, "gamma": 1, "block_size": 0.5}),
        (32, 4, 60000, {"radius": 100, "method": "letkf", "inflation": "adaptive"}),
        (256, 4, 4000, {"radius": 400, "method": "lpf"}),
        (3, 600, 1500, {"radius": 5, "method": "hybrid"}),
        (3, 4, 1500, {"radius": 5, "method": "lenkf", "max_obs": "none"}),
        (8, 4, 1500, {"taper": 5, "method": "enkf"}),
    ],
)
def test_the_estimate_of_memory_holds(side, members, count, settings):
    random, grid = np.random.default_rng(0), Grid.regular((side, side))
    forecast = random.normal(size=(members, side, side))
    used = peak(forecast, Observations(random.uniform(0, side - 1, (count, 2)), 0.0, 1.0), grid, **settings)
    assert used < estimate(grid, members, count, **settings) < 3 * used + 50 * 2**20


@pytest.mark.slow
@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("settings", [{"radius": 3}, {"radius": 3, "bounds": "x=-9:"}])
def test_the_estimate_counts_the_rows_that_blocks_keep(dtype, settings):
    random, grid = np.random.default_rng(0), Grid.regular((100, 100))
    forecast = random.normal(size=(200, 100, 100)).astype(dtype)
    obs = Observations(random.uniform(0, 99, (20000, 2)), 0.0, 1.0)
    used = peak({"x": forecast}, obs, grid, **settings) - forecast.nbytes
    assert used < estimate(grid, 200, 20000, itemsize=forecast.itemsize, **settings) < 2 * used


def test_the_estimate_counts_a_wide_halo():
    grid, edges = Grid.regular((100, 100)), list(range(0, 101, 10))
    narrow, wide = (estimate(grid, 40, 10**7, edges, radius=radius) for radius in (1, 150))
    records = 0.89e7 * 40 * 16  # Each further observation has two rows of doubles.
    assert records < wide - narrow < 1.5 * records and wide < estimate(grid, 40, 10**7, radius=150)
