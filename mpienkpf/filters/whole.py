"""The global filters: all observations as one block, and one resampling index for all sites."""

from collections.abc import Sequence

import numpy as np
import scipy

from mpienkpf.errors import InputError
from mpienkpf.filters.block import BlockDriver
from mpienkpf.filters.driver import Evidence, Problem
from mpienkpf.geometry.runs import changes, starts
from mpienkpf.kernels.dispatch import compiled
from mpienkpf.observations.network import Network
from mpienkpf.options import named
from mpienkpf.parallel.routing import Route
from mpienkpf.state.labelled import total

MOST_TAPERED = 4000
_SMALLEST_CHUNK = 1024
_MOST_CHUNKS = 128


class _Whole(BlockDriver):
    def _plan(self, first: np.ndarray, places: np.ndarray) -> None:
        self._count = len(first) - 1
        self.plan_blocks(first, places, whole=True)

    def solve(
        self, evidence: Evidence, arrays: Sequence[np.ndarray], heights: Sequence[np.ndarray] | None
    ) -> None:
        anomalies, innovations = self.normalised(evidence)
        strongest = self._strongest(anomalies)
        anomalies, innovations, noise = self._block(anomalies, innovations, evidence.noise)
        self.blocks.begin(noise, evidence.offset, strongest)
        self.blocks.solve(0, self._count, anomalies, innovations)

    def _block(
        self, anomalies: np.ndarray, innovations: np.ndarray, noise: np.ndarray
    ) -> tuple[np.ndarray, ...]:
        """Collective. The same three arrays for the whole block, from those of the local observations."""
        return anomalies, innovations, noise

    def _strongest(self, anomalies: np.ndarray) -> float:
        """Collective. The largest element of S, for the guard; or -1, if the block itself shows it."""
        return -1


class Tapered(_Whole):
    """S is dense and of full rank, so every rank takes all the observations."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        if problem.total > MOST_TAPERED:
            raise InputError(
                f"With {named('taper')}, a global filter takes at most {MOST_TAPERED} observations; there "
                f"are {problem.total}. Drop the taper, or use a local method such as block-lenkpf."
            )
        everything = Network.merged(self.setup.partition.ranks.allgather(problem.used))
        kind = everything.variable * (self.setup.reach.variable_taper == 0)
        order = np.argsort(kind, kind="stable")
        self.local = everything.take(order)
        self._plan(starts(changes(kind[order])), self.local.places)


class Reduced(_Whole):
    """With no taper, a rotation leaves all that the observations say about the members in k of them.

    It is found by QR, in chunks that depend only on the number of observations.
    """

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        ranks, used = self.setup.partition.ranks, problem.used
        size = max(_SMALLEST_CHUNK, -(-problem.total // _MOST_CHUNKS))
        route = Route(ranks, used.index // size * ranks.size // max(-(-problem.total // size), 1))
        self.local = Network.merged(list(route.send(used.take).values()))
        self._chunks = np.flatnonzero(changes(self.local.index // size))[1:]
        count = min(problem.total, self.setup.partition.members)
        self._plan(np.unique([0, count]), np.zeros((count, 5)))

    def _block(
        self, anomalies: np.ndarray, innovations: np.ndarray, noise: np.ndarray
    ) -> tuple[np.ndarray, ...]:
        partition, width = self.setup.partition, anomalies.shape[1]
        rows = np.hstack([anomalies, innovations[:, None], noise.reshape(-1, 2 * width)])
        mine = [_leading_rows(chunk, partition.members) for chunk in np.split(rows, self._chunks)]
        rows = np.concatenate([chunk for theirs in partition.ranks.allgather(mine) for chunk in theirs])
        rows = _leading_rows(rows, partition.members)
        return rows[:, :width].copy(), rows[:, width].copy(), rows[:, width + 1 :].copy()

    def _strongest(self, anomalies: np.ndarray) -> float:
        """Where the guard's votes call for the square-root update, 0 has that effect."""
        partition, guard = self.setup.partition, self.setup.guard
        if guard is None:
            return 0
        chunks = zip(
            np.split(anomalies, self._chunks), np.split(self.local.places, self._chunks), strict=True
        )
        votes = [compiled("gain").votes(guard, *chunk, partition.members) for chunk in chunks]
        if sum(each for theirs in partition.ranks.allgather(votes) for each in theirs) > guard.margin:
            return 0
        with np.errstate(over="ignore"):
            own = float(total(anomalies * anomalies, 1).max(initial=0))
        return max(partition.ranks.allgather(own)) / (partition.members - 1)


def _leading_rows(rows: np.ndarray, count: int) -> np.ndarray:
    """Rotate the rows so that only ``count`` have anything in the first ``count`` columns. Keep those."""
    return rows if len(rows) <= count else np.triu(scipy.linalg.lapack.dgeqrf(rows)[0][:count])
