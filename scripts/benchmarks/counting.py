"""Counts a rank's messages, and the processor time that it spends in MPI. Importing this starts the count."""

import pickle
import time
from collections import Counter
from collections.abc import Callable
from typing import Any

from mpi4py import MPI

from mpienkpf.parallel import halo, ranks

tally: Counter[str] = Counter()


def as_waiting(call: Callable[..., Any]) -> Callable[..., Any]:
    """Waiting ranks spin, so the processor time inside MPI is not work. Nor is that of the counting."""

    def timed(*arguments: Any) -> Any:
        start = time.process_time_ns()
        result = call(*arguments)
        tally["waiting"] += time.process_time_ns() - start
        return result

    return timed


class Counting(MPI.Intracomm):
    """Counts what this rank sends and receives. An empty slot of an all-to-all is no message."""

    @as_waiting
    def Isend(self, buffer: Any, *arguments: Any) -> Any:
        tally.update(messages=1, sent=buffer.nbytes)
        return super().Isend(buffer, *arguments)

    @as_waiting
    def Irecv(self, buffer: Any, *arguments: Any) -> Any:
        tally.update(received=buffer.nbytes)
        return super().Irecv(buffer, *arguments)

    @as_waiting
    def Dup(self) -> Any:
        return super().Dup()

    @as_waiting
    def Ibarrier(self) -> Any:
        tally.update(barriers=1)
        return super().Ibarrier()

    @as_waiting
    def Iallreduce(self, *arguments: Any) -> Any:
        """One number is summed before each collective, which makes all ranks wait as a barrier does."""
        tally.update(barriers=1)
        return super().Iallreduce(*arguments)

    @as_waiting
    def alltoall(self, items: list[Any]) -> Any:
        tally.update(messages=len(self._of_others(items)))
        return self._counted(super().alltoall, items, self._of_others(items))

    @as_waiting
    def allgather(self, item: Any) -> Any:
        return self._counted(super().allgather, item, [item])

    @as_waiting
    def gather(self, item: Any) -> Any:
        return self._counted(super().gather, item, [item] if self.rank else [])

    @as_waiting
    def bcast(self, item: Any) -> Any:
        call = super().bcast
        return self._counted(lambda own: [call(own)], item, [] if self.rank else [item])[0]

    def _counted(self, call: Callable[..., Any], given: Any, sent: list[Any]) -> Any:
        result = call(given)
        tally.update(collectives=1, sent=size_of(sent), received=size_of(self._of_others(result or [])))
        return result

    def _of_others(self, items: list[Any]) -> list[Any]:
        return [item for peer, item in enumerate(items) if item is not None and peer != self.rank]


def size_of(items: list[Any]) -> int:
    return sum(len(pickle.dumps(item)) for item in items)


halo.wait = ranks.wait = as_waiting(ranks.wait)
