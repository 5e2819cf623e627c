"""The compiled filters against the dense ones, on random problems."""

import dataclasses
from itertools import pairwise

import numpy as np
import oracle
import pytest
from agreement import agree, agree_with_blocks, blocks_of, bounded_deep
from problems import SHAPES, flat, make

from mpienkpf import Observations
from mpienkpf.filters.schedule import CROWDED

GAMMAS = [0.0, 0.3, 1.0, (0.5, 0.8), (0.9, 0.901), oracle.Guarded()]
COLUMNS = [(np.inf, 1.0), (2.0, 1.0), (np.inf, 0.6), (2.0, 0.0)]
pytestmark = pytest.mark.filterwarnings("ignore:.*standard deviations")


def choice(gamma):
    if isinstance(gamma, oracle.Guarded):
        return {}
    return {"ess": gamma} if isinstance(gamma, tuple) else {"gamma": gamma}


def column_settings(vertical, factor):
    return {"vertical_radius": None if np.isinf(vertical) else vertical, "variable_taper": factor}


@pytest.mark.parametrize("gamma", GAMMAS)
@pytest.mark.parametrize("shape", SHAPES)
def test_sitewise(shape, gamma):
    problem = make(shape, seed=1, skewed=isinstance(gamma, oracle.Guarded))
    for taper, end in ((None, 2 * problem.radius), ("none", None)):
        result = problem.analyse(method="naive-lenkpf", taper=taper, **choice(gamma))
        tapers = problem.taper(False, end), problem.taper(True, end)
        expected, gammas = oracle.sitewise(problem.case, gamma, problem.window(), *tapers)
        agree(result, expected)
        np.testing.assert_allclose(result.gamma.ravel(), gammas, rtol=1e-12)


@pytest.mark.parametrize("gamma", GAMMAS)
@pytest.mark.parametrize("shape", SHAPES)
def test_block(shape, gamma):
    problem = make(shape, seed=2, count=70, skewed=isinstance(gamma, oracle.Guarded))
    tapers = problem.taper(False, problem.radius), problem.taper(True, problem.radius)
    for side in (problem.radius, 0.55 * problem.radius):
        result = problem.analyse(method="block-lenkpf", block_size=problem.length(side), **choice(gamma))
        agree_with_blocks(result, problem.case, gamma, blocks_of(problem, side), *tapers)


@pytest.mark.parametrize("gamma", GAMMAS)
@pytest.mark.parametrize(("shape", "count"), [("ring", 5), ("plane", 40), ("sphere", 40)])
def test_global(shape, count, gamma):
    problem = make(shape, seed=3, count=count, error=3, skewed=isinstance(gamma, oracle.Guarded))
    agree(problem.analyse(method="enkpf", **choice(gamma)), oracle.whole(problem.case, gamma))
    tapers = problem.taper(False, problem.radius), problem.taper(True, problem.radius)
    result = problem.analyse(method="enkpf", taper=problem.length(problem.radius), **choice(gamma))
    agree(result, oracle.whole(problem.case, gamma, *tapers))


def test_global_in_several_chunks():
    problem = make("line", count=1100, error=20)
    agree(problem.analyse(method="enkpf", gamma=0.3), oracle.whole(problem.case, 0.3))


@pytest.mark.parametrize("error", [1, 0.02, 1e-3, 1e-6])
@pytest.mark.parametrize("shape", SHAPES)
def test_letkf(shape, error):
    problem = make(shape, seed=4, error=error, count=60)
    weights = problem.taper(True, problem.radius) * (
        problem.separations(True)[0] < problem.straight(problem.radius)
    )
    agree(problem.analyse(method="letkf"), oracle.letkf(problem.case, weights), 1e-9)


@pytest.mark.parametrize("members", [2, 3, 8, 21, 50])
def test_any_number_of_members(members):
    problem = make("plane", seed=5, members=members, count=90)
    window, ends = problem.window(), (problem.radius, 2 * problem.radius)
    short, wide = ((problem.taper(False, end), problem.taper(True, end)) for end in ends)
    agree(problem.analyse(method="lenkf"), oracle.sitewise(problem.case, 1, window, *wide)[0])
    agree(
        problem.analyse(method="naive-lenkpf", gamma=0.4),
        oracle.sitewise(problem.case, 0.4, window, *wide)[0],
    )
    agree(problem.analyse(method="letkf"), oracle.letkf(problem.case, short[1]))
    blocks = blocks_of(problem, problem.radius)
    agree(
        problem.analyse(method="block-lenkpf", gamma=0.4), oracle.blockwise(problem.case, 0.4, blocks, *short)
    )


@pytest.mark.parametrize(("vertical", "factor"), COLUMNS)
def test_levels_and_variables(vertical, factor):
    problem, columns, gamma = (
        make("ring", seed=6, deep=True, count=80),
        column_settings(vertical, factor),
        (0.5, 0.8),
    )
    wide = [problem.taper(of_values, 2 * problem.radius, 2 * vertical, factor) for of_values in (False, True)]
    short = [problem.taper(of_values, problem.radius, vertical, factor) for of_values in (False, True)]
    window = problem.window(vertical) & ~(problem.separations(True)[2] & (factor == 0))
    agree(
        problem.analyse(method="naive-lenkpf", ess=gamma, **columns),
        oracle.sitewise(problem.case, gamma, window, *wide)[0],
    )
    agree(problem.analyse(method="lenkf", **columns), oracle.sitewise(problem.case, 1, window, *wide)[0])
    agree(problem.analyse(method="lpf", **columns), oracle.sitewise(problem.case, 0, window, *wide)[0])
    agree(problem.analyse(method="letkf", **columns), oracle.letkf(problem.case, short[1]))
    blocks = blocks_of(problem, problem.radius, vertical, by_variable=factor == 0)
    result = problem.analyse(method="block-lenkpf", ess=gamma, **columns)
    agree_with_blocks(result, problem.case, gamma, blocks, *short)
    agree(problem.analyse(method="hybrid", **columns), oracle.hybrid(problem.case, short[1])[0])


@pytest.mark.parametrize(("moments", "ranks"), [(False, False), (True, False), (False, True), (True, True)])
@pytest.mark.parametrize("gamma", [0.0, 1.0, (0.5, 0.8)])
def test_smooth_edge_and_matching(gamma, moments, ranks):
    problem = make("line", seed=7, deep=True, count=20, error=2)
    tapers = problem.taper(False, 2 * problem.radius), problem.taper(True, 2 * problem.radius)
    options = {"match_moments": moments, "match_ranks": ranks}
    result = problem.analyse(method="naive-lenkpf", smooth_edge=True, **options, **choice(gamma))
    window = problem.taper(True, problem.radius)
    agree(result, oracle.sitewise(problem.case, gamma, window, *tapers, **options)[0])


@pytest.mark.filterwarnings("ignore:The taper reaches")
def test_a_taper_wider_than_half_the_ring_is_clipped():
    problem = dataclasses.replace(make("ring", seed=8, members=40), radius=14)
    problem.forecast["flat"] += 0.3 * np.arange(-20, 20)[:, None]
    problem.case.x[:] = flat(problem.forecast)
    tapers = problem.taper(False, 28), problem.taper(True, 28)
    Y = problem.case.H @ problem.case.x
    assert np.linalg.eigvalsh(tapers[0] * oracle.covariance(Y, Y)).min() < -0.1
    expected, _ = oracle.sitewise(problem.case, 0.5, problem.window(), *tapers)
    agree(problem.analyse(method="naive-lenkpf", gamma=0.5), expected, 1e-8)


def test_a_window_keeps_its_nearest_observations():
    problem = make("plane", seed=9, count=120)
    across, window = problem.separations(True)[0], problem.window()
    fifth, sixth = np.sort(across, axis=1)[:, 4:6].T
    tapers = problem.taper(False, 2 * problem.radius), problem.taper(True, 2 * problem.radius)
    expected, _ = oracle.sitewise(problem.case, 1, window & (across <= fifth[:, None]), *tapers)
    untied = fifth < sixth
    assert untied.mean() > 0.8
    np.testing.assert_allclose(
        flat(problem.analyse(method="lenkf", max_obs=5).ensemble)[untied], expected[untied]
    )


def test_a_crowded_block_is_taken_in_equal_parts():
    problem = make("line", seed=10, count=3 * CROWDED - 6, error=5)
    order = np.lexsort((problem.obs.error, problem.obs.coords[:, 0]))
    blocks = [order[start:stop] for start, stop in pairwise(np.arange(4) * (CROWDED - 2))]
    tapers = problem.taper(False, problem.radius), problem.taper(True, problem.radius)
    result = problem.analyse(method="block-lenkpf", block_size=100, gamma=1)
    agree(result, oracle.blockwise(problem.case, 1, blocks, *tapers))


def test_the_block_filter_updates_simulated_values_with_the_state():
    problem, given = make("plane", seed=11), np.arange(0, 40, 2)
    obs, case, size = problem.obs, problem.case, len(problem.case.x)
    simulated = np.full((40, 9), np.nan)
    simulated[given] = np.sin(case.H @ case.x)[given] + 3
    tapers = problem.taper(False, problem.radius), problem.taper(True, problem.radius)
    H = np.hstack([case.H, np.zeros((40, len(given)))])
    H[given] = np.eye(H.shape[1])[size:] / obs.error[given, None]
    extended = dataclasses.replace(case, x=np.vstack([case.x, simulated[given]]), H=H)
    blocks = blocks_of(problem, problem.radius)
    expected = oracle.blockwise(extended, 0.4, blocks, tapers[0], np.vstack([tapers[1], tapers[0][given]]))
    problem.obs = Observations(obs.coords, obs.value, obs.error, simulated=simulated)
    agree(problem.analyse(method="block-lenkpf", gamma=0.4), expected[:size])


@pytest.mark.parametrize(("error", "deep"), [(0.3, 1e-9), (1.7, 0.2), (4, 0.2)])
def test_the_guard_with_a_bounded_variable(error, deep):
    """It is never observed, or in some windows."""
    problem = make("ring", seed=12, deep=deep, count=50, error=error, skewed=True)
    (bounds, bounded), case = bounded_deep(problem), problem.case
    guarded = oracle.Guarded(bounded=bounded)
    short, wide = ((problem.taper(False, end), problem.taper(True, end)) for end in (3, 6))
    agree_with_blocks(
        problem.analyse(method="block-lenkpf", **bounds), case, guarded, blocks_of(problem, 3), *short
    )
    agree(
        problem.analyse(method="naive-lenkpf", **bounds),
        oracle.sitewise(case, guarded, problem.window(), *wide)[0],
    )
    agree(problem.analyse(method="enkpf", **bounds), oracle.whole(case, guarded))
    agree(problem.analyse(method="enkpf", taper=3, **bounds), oracle.whole(case, guarded, *short))
    agree(problem.analyse(method="hybrid", **bounds), oracle.hybrid(case, short[1], bounded)[0])


@pytest.mark.parametrize(
    ("shape", "members", "deep"),
    [*(pytest.param(shape, 9, False, marks=pytest.mark.slow) for shape in SHAPES), ("ring", 6, True)],
)
def test_hybrid(shape, members, deep):
    """Windows with fewer and with more observations than members, under every rule of the guard."""
    kinds = set()
    for count, error in ((15, 0.5), (50, 1.5), (50, 4), (250, 0.5), (250, 2), (250, 6)):
        problem = make(shape, seed=13, members=members, deep=deep, count=count, error=error, skewed=True)
        window = problem.taper(True, problem.radius) * (
            problem.separations(True)[0] < problem.straight(problem.radius)
        )
        result, (expected, gammas) = problem.analyse(method="hybrid"), oracle.hybrid(problem.case, window)
        agree(result, expected, 1e-9)
        np.testing.assert_allclose(result.gamma.ravel(), gammas[: result.gamma.size], rtol=1e-9)
        kinds |= set(zip((window > 0).sum(1) > members, gammas == 1, strict=True))
    assert len(kinds) == 4


@pytest.mark.parametrize("members", [2, 3, 21, 50])
@pytest.mark.parametrize("error", [1, 0.01])
def test_hybrid_with_any_members_and_as_the_letkf(members, error):
    problem = make("line", seed=14, members=members, count=130, error=error, skewed=members > 3)
    window = problem.taper(True, problem.radius)
    agree(problem.analyse(method="hybrid"), oracle.hybrid(problem.case, window)[0], 1e-8)
    agree(problem.analyse(method="hybrid", gamma=1), oracle.letkf(problem.case, window), 1e-8)
