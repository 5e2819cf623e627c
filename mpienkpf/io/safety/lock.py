"""One job at a time on an output. The system drops the lock of a job that dies."""

import errno
import fcntl
import os
import socket
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from mpienkpf.errors import InputError
from mpienkpf.io.safety import atomic
from mpienkpf.io.safety.sharing import attempt
from mpienkpf.parallel.ranks import Ranks

# Seconds. MPICH's launcher ends before the ranks that it has killed do, so a dead job's lock may linger.
_PATIENCE = 1.5


@contextmanager
def locked(ranks: Ranks, output: Path) -> Iterator[None]:
    """Collective. Refuse an output that a live job is writing, or whose folder takes no files."""
    path = Path(os.path.realpath(output) + ".lock")
    held = None
    with ranks.together():
        if ranks.rank == 0:
            held = _acquire(path, output)
            atomic.watch(path)
    try:
        yield
    finally:
        if held is not None:
            atomic.discard(path)
            os.close(held)


def _acquire(path: Path, output: Path) -> int:
    while True:
        try:
            held = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
        except OSError as problem:
            if problem.errno in (errno.ENOSPC, errno.EDQUOT):
                raise atomic.write_error(output, problem) from None
            raise InputError(
                f"Cannot write in the folder {path.parent}: {problem.strerror}. Choose another --output."
            ) from None
        _claim(held, output)
        # The last holder may have removed this file between our opening and our locking it.
        with suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(held), path.stat()):
                break
        os.close(held)
    with suppress(OSError):
        os.ftruncate(held, 0)
        os.write(held, f"process {os.getpid()} on {socket.gethostname()}".encode())
    return held


def _claim(held: int, output: Path) -> None:
    deadline = time.monotonic() + _PATIENCE
    while (found := attempt(fcntl.flock, held)) == "taken" and time.monotonic() < deadline:
        time.sleep(0.02)
    if found == "unsupported":
        print(
            f"warning: the file system of {output} has no locks. Start only one job on this output.",
            file=sys.stderr,
        )
    elif found == "taken":
        holder = os.read(held, 200).decode(errors="replace") or "just starting"
        os.close(held)
        raise InputError(
            f"Another job ({holder}) is writing {output}. Wait for it to end, or choose another --output."
        )
