"""Run on several ranks: sets, true levels, masks and the like must give each the bits of a serial call."""

import warnings

import numpy as np
import worlds
from mpi4py import MPI

from mpienkpf import Analyser
from mpienkpf.parallel.ranks import Ranks
from mpienkpf.parallel.slabs import Slabs
from mpienkpf.state import fields
from mpienkpf.state.domain import Partition

warnings.simplefilter("ignore")
comm = MPI.COMM_WORLD


def cuts(rows, number):
    """Uneven slabs; and the same with one empty, which is each in turn."""
    inner = np.random.default_rng(number).choice(np.arange(1, rows), comm.size - 1, replace=False)
    uneven = np.array([0, *np.sort(inner), rows])
    fewer = np.delete(uneven, 1)
    at = number % len(fewer)
    return [uneven, np.insert(fewer, at, fewer[at]) if comm.size > 1 else uneven]


def same(one, other, *about):
    assert one.shape == other.shape, about
    assert np.array_equal(one, other, equal_nan=True), about


def compare(world, settings, edges, expected, serial):
    slabs = Slabs(Ranks(comm), edges)
    found, report = world.analyse(slabs, **settings)
    for name in world.schema.parameters.names:
        same(expected[name], found[name], name, settings)
    for number, domain in enumerate(Partition.of(world.schema, worlds.MEMBERS, slabs).domains):
        mine = slice(domain.turns.start, domain.turns.stop)
        for name in domain.layout.names:
            same(expected[name][mine], found[name], name, settings)
        for key in ("gamma", "ess", "inflation")[: 3 if serial.inflation else 2]:
            same(getattr(serial, key)[number][mine], getattr(report, key)[number], key, settings)
    for key in ("status", "forecast_mean", "forecast_spread", "analysis_mean"):
        same(getattr(serial, key)[report.rows.start : report.rows.stop], getattr(report, key), key, settings)
    assert (serial.counts, serial.warnings) == (report.counts, report.warnings)


def compare_points(grid, forecast, obs, method, edges):
    mine, settings = slice(*edges[comm.rank :][:2]), {"radius": "250km", "inflation": "adaptive"}
    serial, parallel = (Analyser(grid, each, method=method, **settings) for each in (None, comm))
    for cycle in range(2):
        start = np.ones(mine.stop - mine.start) if cycle == comm.rank == 0 else None
        expected = serial.analyse(forecast, obs)
        found = parallel.analyse(forecast[..., mine], obs, previous_inflation=start)
        for key in ("ensemble", "gamma", "ess", "inflation"):
            same(getattr(expected, key)[..., mine], getattr(found, key), key, method)


done = 0
for number, (world, settings) in enumerate(worlds.every_case()):
    # Tiny batches, of which the ranks have different numbers, are too slow for every case.
    fields._VALUES_AT_ONCE = 1 if number == 7 else 2**21
    results = world.analyse(**settings)
    assert not len(world.obs) or np.isfinite(results[1].gamma[0]).any()
    for edges in cuts(world.schema.sets[0].sites.rows, number):
        compare(world, settings, edges, *results)
        done += 1
_, grids, order, forecast, obs = worlds.shuffled_lattice()
for grid, method in zip(grids, ("letkf", "block-lenkpf"), strict=True):
    for edges in cuts(len(order), done):
        compare_points(grid, forecast.reshape(worlds.MEMBERS, 3, -1), obs, method, edges)
        done += 1
comm.barrier()
if comm.rank == 0:
    print(f"identical in {done} cases")
