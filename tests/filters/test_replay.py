"""The ways in which the block filter takes a cell through its blocks."""

import numpy as np
import oracle
import pytest
from agreement import agree, agree_with_blocks, blocks_of, bounded_deep
from problems import flat, make

from mpienkpf import Draws, Grid, Observations, analyse
from mpienkpf.filters.block import BlockDriver
from mpienkpf.filters.sitewise import Sitewise

pytestmark = pytest.mark.filterwarnings("ignore:.*standard deviations")


def deep_and_patchy(deep=True, skewed=False):
    """12 values a site and 4 members. A site with more than 3 observations in reach takes a transform."""
    problem = make("plane", seed=1, members=4, count=20, deep=deep, skewed=skewed)
    tapers = problem.taper(False, problem.radius), problem.taper(True, problem.radius)
    in_reach = (tapers[1] > 0).sum(axis=1)
    assert in_reach.min() == 0 and (in_reach == 2).any() and in_reach.max() > 4
    return problem, tapers


def test_transforms_beside_direct_updates():
    problem, tapers = deep_and_patchy()
    case, blocks = problem.case, blocks_of(problem, problem.radius)
    agree_with_blocks(problem.analyse(method="block-lenkpf", gamma=0.4), case, 0.4, blocks, *tapers)
    agree(problem.analyse(method="enkpf", gamma=0.4), oracle.whole(case, 0.4))
    agree(problem.analyse(method="enkpf", gamma=0.4, taper=problem.radius), oracle.whole(case, 0.4, *tapers))
    problem, tapers = deep_and_patchy(deep=0.1, skewed=True)
    (bounds, bounded), blocks = bounded_deep(problem), blocks_of(problem, problem.radius)
    result = problem.analyse(method="block-lenkpf", **bounds)
    assert np.nanmin(result.gamma) < 1
    agree_with_blocks(result, problem.case, oracle.Guarded(bounded=bounded), blocks, *tapers)


@pytest.mark.parametrize("settings", [{}, {"vertical_radius": 2}, {"variable_taper": 0.5}])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_tiles_change_no_bit_nor_do_cells_out_of_reach_or_with_a_gap(dtype, settings, monkeypatch):
    problem, tapers = deep_and_patchy()
    exact = flat(problem.analyse(method="block-lenkpf", gamma=1, **settings).ensemble)
    problem.forecast = {name: array.astype(dtype) for name, array in problem.forecast.items()}
    unobserved = ~problem.case.H.any(axis=0) & (problem.value_variables == "deep")
    spared = tapers[1].max(axis=1) == 0
    gaps = np.flatnonzero(unobserved & ~spared)[::7]
    spared[gaps] = True
    deep = problem.forecast["deep"].reshape(4, -1)
    deep[gaps % 4, gaps - problem.forecast["flat"][0].size] = np.nan
    results = []
    for tile in (1, 6, 64):
        monkeypatch.setattr(BlockDriver, "tile", tile)
        result = problem.analyse(method="block-lenkpf", gamma=1, **settings)
        results.append(flat(result.ensemble).tobytes() + result.ess.tobytes())
    assert len(set(results)) == 1
    analysis = flat(result.ensemble)
    assert analysis[spared].tobytes() == flat(problem.forecast)[spared].tobytes()
    np.testing.assert_allclose(analysis[~spared], exact[~spared], rtol=0, atol=100 * np.finfo(dtype).eps)


@pytest.mark.parametrize("method", ["block-lenkpf", "naive-lenkpf"])
@pytest.mark.parametrize(("start", "step"), [(1.7e9, 0.001), (1e12, 0.37)])
def test_tiles_change_no_bit_far_from_the_origin(monkeypatch, method, start, step):
    """Sites lie a radius from observations, to within the rounding of a tile's centre."""
    chance, x = np.random.default_rng(0), start + step * np.arange(3000)
    forecast, obs = chance.normal(size=(6, len(x))), Observations(x[::7], 0.0, 1.0)
    results = set()
    for tile in (1, 2, 6, 64):
        monkeypatch.setattr(BlockDriver if "block" in method else Sitewise, "tile", tile)
        result = analyse(forecast, obs, Grid.cartesian(x), method=method, radius=2 * step, gamma=0.5)
        results.add(result.ensemble.tobytes() + result.ess.tobytes())
    assert len(results) == 1


def in_both_precisions(problem, factor=1.0, **settings):
    """Of the same float32 members. Their unobserved values are multiplied by the factor, and then divided."""
    single = {name: array.astype(np.float32) for name, array in problem.forecast.items()}
    results = []
    for dtype, own in ((np.float32, factor), (np.float64, 1)):
        problem.forecast = {name: array.astype(dtype) for name, array in single.items()}
        problem.forecast["extra"] = problem.forecast["flat"] * dtype(own)
        ensemble = problem.analyse(method="block-lenkpf", **settings).ensemble
        results.append(ensemble | {"extra": ensemble["extra"] / dtype(own)})
    problem.forecast = single
    return results


@pytest.mark.parametrize("members", [2, 4, 7, 13])
@pytest.mark.parametrize("settings", [{"gamma": 0.4}, {"vertical_radius": 2}, {"bounds": "deep=-99:"}])
def test_single_precision_differs_by_round_off(members, settings):
    problem = make("plane", seed=1, members=members, count=60, deep=True, error=2, skewed=True)
    single, double = in_both_precisions(problem, **settings)
    assert np.abs(double["deep"] - problem.forecast["deep"]).max() > 0.5
    for name, exact in double.items():
        np.testing.assert_allclose(single[name], exact, rtol=0, atol=1e-5 * np.abs(exact).max())


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("short", [0, 1e-11, 1e-8, 1e-5, 1e-2])
def test_both_precisions_inflate_the_same_cells_at_the_very_edge(short, periodic):
    """Sites and levels lie by so little within the radii. On the ring, the taper meets itself."""
    forecast = np.random.default_rng(0).normal(size=(5, 7, 7, 9)).astype(np.float32)
    grid, obs = Grid.regular((7, 9), periodic=periodic), Observations([[3, 4]], [1.0], [1.0], levels=[3])
    settings = {"radius": 4 + 4 * short, "vertical_radius": 2 + 2 * short, "gamma": 1, "inflation": 2}
    single, double = (analyse(forecast.astype(own), obs, grid, **settings).ensemble for own in ("f4", "f8"))
    changed = (double != forecast).any(axis=0)
    assert changed[3, 3, 0] == changed[1, 3, 4] == (short > 1e-10) and changed[1, 3, 0] == (short > 1e-6)
    np.testing.assert_allclose(single, double, rtol=0, atol=1e-5)


@pytest.mark.parametrize("factor", [2.0**-115, 2.0**122])
def test_single_precision_takes_any_unit(factor):
    single, _ = in_both_precisions(make("plane", seed=1), factor, gamma=1)
    np.testing.assert_array_equal(single["extra"], single["flat"])


def test_a_block_that_magnifies_round_off_is_replayed_in_double_precision(monkeypatch):
    """Two precise rows at one site contradict each other, far from an ordinary row."""
    problem = make("line", seed=4)
    near, far = problem.sites[[2, len(problem.sites) // 2 + 2]]
    problem.obs = Observations([near, near, far], [2.0, 4.0, 3.0], [1e-3, 1e-3, 1.0], variable="flat")
    problem.draws = Draws(problem.draws.eps1[:3], problem.draws.eps2[:3], 0.5)
    single, double = (each["flat"] for each in in_both_precisions(problem, gamma=1))
    same = (single == double.astype(np.float32)).all(axis=0)
    assert same[:6].all() and not same.all()
    monkeypatch.setattr(BlockDriver, "tile", 1)
    np.testing.assert_array_equal(in_both_precisions(problem, gamma=1)[0]["flat"], single)


@pytest.mark.parametrize("members", [2, 5, 7])
def test_many_observed_cells_at_each_site(members):
    """Their copies then share rows. A block of over 3 k observations enters a transform as one matrix."""
    problem = make("line", seed=2, members=members, count=120, deep=True, error=3)
    tapers = problem.taper(False, problem.radius), problem.taper(True, problem.radius)
    blocks = blocks_of(problem, problem.radius)
    assert max(map(len, blocks)) > 3 * members
    agree_with_blocks(problem.analyse(method="block-lenkpf", gamma=0.4), problem.case, 0.4, blocks, *tapers)


@pytest.mark.parametrize("count", [1, 2, 128, 129])
def test_eigenvectors_of_any_size(count):
    problem = make("plane", seed=3, count=count, error=3)
    tapers = problem.taper(False, problem.radius), problem.taper(True, problem.radius)
    result = problem.analyse(method="enkpf", gamma=0.4, taper=problem.radius)
    agree(result, oracle.whole(problem.case, 0.4, *tapers))


@pytest.mark.parametrize("factor", [1e-90, 1e-160])
@pytest.mark.filterwarnings("ignore:The ensemble.s spread")
def test_eigenvectors_of_a_tiny_matrix(factor):
    problem = make("line", seed=4)
    obs = problem.obs
    problem.obs = Observations(obs.coords, obs.value, obs.error / factor)
    agree(problem.analyse(method="block-lenkpf", gamma=1), problem.case.x)


# The traces of S go through all decades of poles, and on to the eigenvectors.
@pytest.mark.parametrize("error", [30, 1, 0.3, 0.1, 0.03, 0.01, 1e-3])
@pytest.mark.parametrize(("members", "count"), [(3, 9), (22, 60), (50, 60), (8, 400)])
def test_the_square_root_of_blocks_of_any_size_and_strength(members, count, error):
    """Every observation is of a variable with bounds, so no block takes a particle step."""
    problem = make("line", seed=2, members=members, count=count, error=error, deep=False)
    tapers = problem.taper(False, problem.radius), problem.taper(True, problem.radius)
    result = problem.analyse(method="block-lenkpf", bounds="flat=-1e9:")
    guarded = oracle.Guarded(bounded=np.ones(len(problem.case.x), bool))
    assert np.nanmin(result.gamma) == 1
    agree_with_blocks(result, problem.case, guarded, blocks_of(problem, problem.radius), *tapers)
