"""The ranks that work on one problem, and the few collective operations that we need of them."""

import os
import pickle
from array import array
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from mpienkpf.errors import InputError, RunError

Item = TypeVar("Item")
# Before MPI-4 a count is a 32-bit integer, and so is a place in the buffer that a collective fills.
PLAIN_BYTES = 2**30


def wait(requests: list[Any]) -> None:
    """Complete MPI requests. Unlike MPI's own wait it yields the core, which matters when ranks share it."""
    while requests and not type(requests[0]).Testall(requests):
        os.sched_yield()


class Ranks:
    """An mpi4py communicator, or None for one process that never loads MPI. Every method is collective."""

    def __init__(self, comm: Any = None) -> None:
        self.comm = comm
        self.rank: int = 0 if comm is None else comm.Get_rank()
        self.size: int = 1 if comm is None else comm.Get_size()

    def barrier(self) -> None:
        if self.size > 1:
            wait([self.comm.Ibarrier()])

    def allgather(self, item: Item) -> list[Item]:
        return [item] * self.size if (carrier := self._carrier(item)) is None else carrier.allgather(item)

    def gather(self, item: Item) -> list[Item]:
        """Every rank's item on rank 0; an empty list elsewhere."""
        items = [item] * self.size if (carrier := self._carrier(item)) is None else carrier.gather(item)
        return [] if self.rank else items

    def broadcast(self, item: Item) -> Item:
        """Rank 0's item."""
        sent: Any = None if self.rank else item
        return sent if (carrier := self._carrier(sent)) is None else carrier.bcast(sent)

    def alltoall(self, items: list[Item]) -> list[Item]:
        others = [None if rank == self.rank else item for rank, item in enumerate(items)]
        carrier = self._carrier(others if any(item is not None for item in others) else None)
        received: list[Any] = others if carrier is None else carrier.alltoall(others)
        received[self.rank] = items[self.rank]  # spared the pickling
        return received

    def _carrier(self, item: object) -> Any:
        """Wait for all ranks, as a barrier does, and choose the communicator that can carry what they send.

        There is none if no rank has anything for another. mpi4py's pkl5 takes any size, but sends a message
        for each pair of ranks.
        """
        if self.size == 1:
            return None
        buffers: list[pickle.PickleBuffer] = []
        own = 0 if item is None else len(pickle.dumps(item, 5, buffer_callback=buffers.append))
        sent, total = array("q", [own + sum(part.raw().nbytes for part in buffers)]), array("q", [0])
        wait([self.comm.Iallreduce(sent, total)])
        if total[0] <= PLAIN_BYTES:
            return self.comm if total[0] else None
        from mpi4py.util import pkl5

        return pkl5.Intracomm(self.comm)

    @contextmanager
    def together(self) -> Iterator[None]:
        """If the block raises InputError or RunError on any rank, raise the first such on all of them.

        The block itself must not communicate.
        """
        problem: Exception | None = None
        try:
            yield
        except (InputError, RunError) as raised:
            problem = raised
        for rank, found in enumerate(self.allgather(problem)):
            if found is not None:
                raise problem if problem is not None and rank == self.rank else found
