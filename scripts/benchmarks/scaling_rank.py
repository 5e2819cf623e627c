"""One rank of scaling.py: analyses its slab of a `sparse` lattice, and reports what that cost as JSON."""

import argparse
import json
import resource
import time

from workloads import RADIUS, lattice, members, observed  # isort: skip

import numpy as np
import psutil
from counting import Counting, tally
from mpi4py import MPI

from mpienkpf import Grid, analyse
from mpienkpf.assimilation.balance import balanced_slabs
from mpienkpf.filters.settings import Settings
from mpienkpf.geometry.grid import sites_of
from mpienkpf.options import build
from mpienkpf.parallel import ranks
from mpienkpf.state.layout import Layout, Variable
from mpienkpf.state.schema import Schema


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("method")
    parser.add_argument("shape", type=int, nargs=2)
    parser.add_argument("--crowded", action="store_true")
    parser.add_argument("--repeats", type=int, default=5)
    given = parser.parse_args()
    comm, grid, settings = (
        Counting(MPI.COMM_WORLD),
        Grid.regular(given.shape),
        {"method": given.method, "radius": RADIUS},
    )
    rows, columns = (np.arange(float(size)) for size in given.shape)
    obs = (
        observed(rows[: len(rows) // 4 : 2], columns[::2])
        if given.crowded
        else observed(rows[::4], columns[::4])
    )
    lattice(4, (16, 16)).analyse(given.method)  # loads the libraries
    before = psutil.Process().memory_info().rss
    slabs = balanced_slabs(
        ranks.Ranks(comm),
        Schema.single(sites_of(grid), Layout((Variable("x"),))),
        build(Settings, settings),
        obs,
    )
    forecast, trials = members(rows[slabs.owned], columns), []
    for _ in range(given.repeats):
        ranks.Ranks(comm).barrier()
        tally.clear()
        start, processor = time.perf_counter(), time.process_time()
        analyse(forecast, obs, grid, comm=comm, **settings)
        compute = time.process_time() - processor - tally["waiting"] / 1e9
        trials.append({"seconds": time.perf_counter() - start, "compute": compute, **tally})
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    best = min(trials, key=lambda trial: trial["seconds"])
    measured = ranks.Ranks(comm).gather({**best, "peak": peak, "added": peak - before})
    if measured:
        print(json.dumps(measured))


if __name__ == "__main__":
    main()
