"""Run on several ranks: every method must give each rank the bits that a serial call gives."""

import sys
import warnings

import numpy as np
from mpi4py import MPI
from problems import LEVELS, make

from mpienkpf import Analyser, Observations

warnings.simplefilter("ignore")
comm = MPI.COMM_WORLD
LOCAL = ["block-lenkpf", "naive-lenkpf", "lenkf", "lpf", "letkf", "hybrid"]
EVERY = [{"method": method} for method in [*LOCAL, "enkpf", "enkf", "pf"]]
EXTRAS = [
    {"method": "block-lenkpf", "vertical_radius": 2, "variable_taper": 0, "inflation": "adaptive"},
    {"method": "block-lenkpf", "thin": 2, "outlier": 2, "rtps": 0.5, "block_size": 1},
    {"method": "block-lenkpf", "radius": 50},
    {"method": "block-lenkpf", "radius": 0.4},
    {
        "method": "naive-lenkpf",
        "max_obs": 4,
        "smooth_edge": True,
        "match_moments": True,
        "match_ranks": True,
        "inflation": "adaptive",
    },
    {"method": "letkf", "vertical_radius": 2, "rtpp": 0.3, "bounds": "deep=2:4"},
    {"method": "hybrid", "bounds": "deep=2:4", "variable_taper": 0.5, "inflation": "adaptive"},
    {"method": "hybrid", "radius": 50},
    {"method": "block-lenkpf", "bounds": "flat=2:"},
    {"method": "enkpf", "taper": 4, "inflation": "adaptive"},
    {"method": "enkpf", "inflation": "adaptive"},
]


def awkward(problem):
    """Single precision, a masked cell, bad rows, and rows that bring their simulated values."""
    obs, simulated = problem.obs, (problem.case.H @ problem.case.x) ** 2 / 4
    problem.forecast = {name: array.astype(np.float32) for name, array in problem.forecast.items()}
    problem.forecast["flat"][2, 4, 5] = np.nan
    simulated[np.arange(len(obs)) % 3 > 0] = np.nan
    value = np.where(np.arange(len(obs)) == 7, np.nan, obs.value)
    problem.obs = Observations(
        obs.coords, value, obs.error, variable=obs.variable, levels=obs.levels, simulated=simulated
    )
    return problem


def slabs(rows, number):
    """Even ones, and random ones of which some are empty."""
    cuts = np.sort(np.random.default_rng(number).integers(rows + 1, size=comm.size - 1))
    edges = np.arange(comm.size + 1) * rows // comm.size if number % 2 else [0, *cuts, rows]
    return slice(edges[comm.rank], edges[comm.rank + 1])


def compare(problem, settings, number):
    if settings["method"] in LOCAL:
        settings = {"radius": problem.length(problem.radius), **settings}
    levels = LEVELS if "deep" in problem.forecast else None
    rows = slabs(problem.grid.shape[0], number)
    mine = (..., rows, *[slice(None)] * (len(problem.grid.shape) - 1))
    serial, parallel = (Analyser(problem.grid, each, levels, seed=3, **settings) for each in (None, comm))
    whole, part = problem.forecast, {name: array[mine] for name, array in problem.forecast.items()}
    for _ in range(cycles):
        expected, got = serial.analyse(whole, problem.obs), parallel.analyse(part, problem.obs)
        assert np.isfinite(expected.gamma).any()
        whole, part = expected.ensemble, got.ensemble
        pairs = [(whole[name], part[name]) for name in whole] + [
            (expected.gamma, got.gamma),
            (expected.ess, got.ess),
        ]
        for one, other in pairs:
            assert one[mine].tobytes() == other.tobytes(), (problem.shape, settings)
        assert np.array_equal(expected.status, got.status)


if sys.argv[1:] == ["brief"]:
    cycles, cases = 1, [(make("torus", count=50, skewed=True), EVERY)]
else:
    cycles, cases = 2, [(make(shape, count=50, skewed=True), EVERY) for shape in ("ring", "torus", "sphere")]
    cases += [
        (make("line", count=1), EVERY),
        (make("line", count=1500, error=2, skewed=True), [EVERY[0], EVERY[5], EVERY[6]]),
    ]
    cases += [(awkward(make("plane", count=90, deep=True, skewed=True)), EVERY + EXTRAS)]
done = 0
for problem, choices in cases:
    for settings in choices:
        compare(problem, settings, done)
        done += 1
comm.barrier()
if comm.rank == 0:
    print(f"identical in {done} cases")
