"""Ends a job that has failed, on all ranks or on a few, with one message."""

import atexit
import os
import signal
import sys
import time
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from typing import NoReturn

from mpienkpf.cli import status
from mpienkpf.cli.console import show
from mpienkpf.cli.launch import first_on_node, launched_rank
from mpienkpf.errors import InputError, RunError
from mpienkpf.io.safety import atomic
from mpienkpf.parallel.ranks import Ranks

EXTRAS = {"matplotlib": "plot", "xarray": "xarray", "pandas": "xarray"}
_GRACE = 1.0  # Seconds that a failed rank waits for the others to fail too.
_PATIENCE = 20.0  # Seconds that it leaves to another rank to report the failure and end the job.


@dataclass(frozen=True)
class Failure:
    status: int
    message: str
    trace: str = ""

    @classmethod
    def of(cls, problem: BaseException) -> "Failure":
        if isinstance(problem, InputError):
            return cls(status.BAD_INPUT, str(problem))
        if isinstance(problem, RunError):
            return cls(status.FAILED, str(problem))
        if isinstance(problem, ModuleNotFoundError) and (name := str(problem.name).split(".")[0]) in EXTRAS:
            cure = f"python -m pip install {name}"
            return cls(
                status.FAILED, f"This needs {name}, of the extra mpienkpf[{EXTRAS[name]}]. Run `{cure}`."
            )
        if isinstance(problem, MemoryError):
            return cls(status.FAILED, f"Out of memory. Use more nodes, or fewer ranks on each. {problem}")
        *trace, last = traceback.format_exception(problem)
        return cls(status.FAILED, last.strip(), "".join(trace))

    def report(self, where: str = "") -> None:
        show(f"{self.trace}error{where}: {self.message}", sys.stderr)


def end_unconnected(failure: Failure) -> int:
    """Before MPI works, one process speaks for all; or one on each node, for a fault that may be a node's."""
    if launched_rank() and not (failure.status == status.FAILED and first_on_node()):
        # A bad status would make the launcher kill the speaker, perhaps before the message is out.
        return status.DONE
    failure.report()
    return failure.status


class Lifeline:
    """A communicator kept apart for failures, as the ranks' own may be stuck in any operation."""

    def __init__(self, ranks: Ranks) -> None:
        self._ranks = Ranks(ranks.comm.Dup()) if ranks.size > 1 else ranks

    def end(self, failure: Failure) -> int:
        """Return the exit status if every rank has failed. Otherwise abort the job."""
        ranks = self._ranks
        if ranks.size > 1:
            everyone = ranks.comm.Ibarrier()
            if not _within(_GRACE + min(ranks.size / 32, 4), everyone.Test):
                self._abort_unless(everyone.Test, failure)
            # MPI's shutdown closes open files collectively, which after a failure may never complete.
            atexit.register(signal.alarm, int(_PATIENCE))
        atomic.discard_all()
        failure = ranks.broadcast(failure)
        if ranks.rank == 0:
            failure.report()
        ranks.barrier()
        return failure.status

    def _abort_unless(self, all_failed: Callable[[], bool], failure: Failure) -> None:
        """The lowest rank that failed speaks: each tells those above it, and listens for those below."""
        comm, rank = self._ranks.comm, self._ranks.rank
        for above in range(rank + 1, self._ranks.size):
            comm.Isend(b"", above).Free()
        if _within(_GRACE / 2, all_failed) or (comm.Iprobe() and _within(_PATIENCE, all_failed)):
            return
        atomic.discard_all()
        failure.report(f" on rank {rank} of {self._ranks.size}")
        self._abort(failure.status)

    def _abort(self, code: int) -> NoReturn:
        time.sleep(0.2)  # Lets the launcher pass our message on before it tears the job down.
        os.dup2(os.open(os.devnull, os.O_WRONLY), 2)  # MPI's own words about the abort would bury it.
        self._ranks.comm.Abort(code)
        os._exit(code)


def _within(seconds: float, happened: Callable[[], bool]) -> bool:
    deadline = time.monotonic() + seconds
    while not happened():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.002)
    return True
