"""One rank of scaling.py: analyses its slab of a `sparse` lattice, and reports what that cost as JSON."""

import argparse
import json
import pickle
import resource
import time
from collections import Counter
from collections.abc import Callable
from typing import Any

from workloads import RADIUS, lattice, members, observed  # isort: skip

import numpy as np
import psutil
from mpi4py import MPI

from mpienkpf import Grid, analyse
from mpienkpf.assimilation.balance import balanced_slabs
from mpienkpf.filters.settings import Settings
from mpienkpf.geometry.grid import sites_of
from mpienkpf.options import build
from mpienkpf.parallel import halo, ranks
from mpienkpf.state.layout import Layout, Variable
from mpienkpf.state.schema import Schema

tally: Counter[str] = Counter()


def as_waiting(call: Callable[..., Any]) -> Callable[..., Any]:
    """Waiting ranks spin, so the processor time inside MPI is not work."""

    def timed(*arguments: Any) -> Any:
        start = time.process_time_ns()
        result = call(*arguments)
        tally["waiting"] += time.process_time_ns() - start
        return result

    return timed


class Counting(MPI.Intracomm):
    """Counts what this rank sends and receives. An empty slot of an all-to-all is no message."""

    def Isend(self, buffer: np.ndarray, *arguments: Any) -> Any:
        tally.update(messages=1, sent=buffer.nbytes)
        return as_waiting(super().Isend)(buffer, *arguments)

    def Irecv(self, buffer: np.ndarray, *arguments: Any) -> Any:
        tally.update(received=buffer.nbytes)
        return as_waiting(super().Irecv)(buffer, *arguments)

    def Ibarrier(self) -> Any:
        tally.update(barriers=1)
        return as_waiting(super().Ibarrier)()

    def Iallreduce(self, *arguments: Any) -> Any:
        """One number is summed before each collective, which makes all ranks wait as a barrier does."""
        tally.update(barriers=1)
        return as_waiting(super().Iallreduce)(*arguments)

    def alltoall(self, items: list[Any]) -> Any:
        tally.update(messages=len(self._of_others(items)))
        return self._counted(super().alltoall, items, self._of_others(items))

    def allgather(self, item: Any) -> Any:
        return self._counted(super().allgather, item, [item])

    def gather(self, item: Any) -> Any:
        return self._counted(super().gather, item, [item] if self.rank else [])

    def bcast(self, item: Any) -> Any:
        call = super().bcast
        return self._counted(lambda own: [call(own)], item, [] if self.rank else [item])[0]

    def _counted(self, call: Callable[..., Any], given: Any, sent: list[Any]) -> Any:
        result = as_waiting(call)(given)
        tally.update(collectives=1, sent=size_of(sent), received=size_of(self._of_others(result or [])))
        return result

    def _of_others(self, items: list[Any]) -> list[Any]:
        return [item for peer, item in enumerate(items) if item is not None and peer != self.rank]


@as_waiting
def size_of(items: list[Any]) -> int:
    return sum(len(pickle.dumps(item)) for item in items)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("method")
    parser.add_argument("shape", type=int, nargs=2)
    parser.add_argument("--crowded", action="store_true")
    parser.add_argument("--repeats", type=int, default=5)
    given = parser.parse_args()
    halo.wait = ranks.wait = as_waiting(ranks.wait)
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
