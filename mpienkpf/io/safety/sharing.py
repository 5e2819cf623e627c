"""Finds out whether the ranks share a folder, the cache of its files, and its locks."""

import errno
import fcntl
import os
import socket
import time
from collections.abc import Callable, Iterable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from mpienkpf.errors import InputError
from mpienkpf.io.safety import atomic
from mpienkpf.parallel.ranks import Ranks

# A network file system may take a moment to show one node what another has made.
_PATIENCE = 2.0
_BOOT = Path("/proc/sys/kernel/random/boot_id")
Lock = Callable[[Any, int], Any]


def require_shared(ranks: Ranks, paths: Iterable[atomic.AnyPath]) -> None:
    """Collective. Refuse unless every rank finds a file that rank 0 puts beside each of rank 0's paths."""
    if ranks.size == 1:
        return
    marks: dict[Path, tuple[atomic.AnyPath, str]] = {}
    with ExitStack() as cleanup:
        with ranks.together():
            for path in paths if ranks.rank == 0 else ():
                if (folder := atomic.real(path).parent) not in marks:
                    with atomic.writing(path):
                        mark = atomic.reserve(path)
                    cleanup.callback(atomic.discard, mark)
                    marks[folder] = path, mark.name
        marks, first = ranks.broadcast((marks, socket.gethostname()))
        with ranks.together():
            for folder, (path, name) in marks.items():
                if not appears(own := atomic.real(path).with_name(name)):
                    raise InputError(
                        f"The ranks do not share the folder of {path}: what rank 0 on {first} writes in "
                        f"{folder}, rank {ranks.rank} on {socket.gethostname()} does not find in "
                        f"{own.parent}. Choose a folder on a file system that all nodes mount."
                    )


def appears(path: Path) -> bool:
    deadline = time.monotonic() + _PATIENCE
    while not os.path.exists(path):
        if time.monotonic() > deadline:
            return False
        time.sleep(0.1)
        with suppress(OSError):
            os.listdir(path.parent)  # This makes an NFS client ask its server again.
    return True


def share_a_cache(ranks: Ranks, paths: Iterable[Path]) -> bool:
    """Collective. Whether all ranks reach these files through one kernel and the same mounts.

    Only then may they write neighbouring bytes: a network file system may send whole pages, stale in part.
    """
    own = None
    with suppress(OSError):
        own = _BOOT.read_text(), socket.gethostname(), hash(tuple(path.stat()[1:3] for path in paths))
    return set(ranks.allgather(own)) == {own} and own is not None


def attempt(lock: Lock, file: Any, kind: int = fcntl.LOCK_EX) -> str:
    """Try for a lock, and say "got", "taken" or "unsupported". File systems say the last in many ways."""
    try:
        lock(file, kind | fcntl.LOCK_NB)
    except OSError as problem:
        return "taken" if problem.errno in (errno.EWOULDBLOCK, errno.EACCES) else "unsupported"
    return "got"


def locks_hold(ranks: Ranks, path: Path, lock: Lock) -> bool:
    """Collective. Whether rank 0 can lock this file, and that keeps every other rank from doing so."""
    with ExitStack() as opened:
        with ranks.together(), atomic.writing(path):
            file = opened.enter_context(path.open("r+b"))
            found = attempt(lock, file) if ranks.rank == 0 else ""
        if ranks.rank:
            found = attempt(lock, file, fcntl.LOCK_SH)
        return all(ranks.allgather(found == ("taken" if ranks.rank else "got")))
