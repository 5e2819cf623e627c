"""Does in a folder what a job does there: lock, write from all ranks, seal, and read back as a forecast."""

import fcntl
import os
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from mpienkpf.errors import RunError
from mpienkpf.io.reading.sources import open_source
from mpienkpf.io.safety import atomic
from mpienkpf.io.safety.sealed import seal
from mpienkpf.io.safety.sharing import locks_hold
from mpienkpf.io.writing.contents import Contents
from mpienkpf.io.writing.writer import check_output, create
from mpienkpf.parallel.ranks import Ranks

_MEMBERS = 2
_SITES = 2**16 + 1  # So that slabs share pages, as real ones do.


def try_folder(ranks: Ranks, folder: Path) -> dict[str, str]:
    """Collective. Every rank writes its slab of a field, and reads back the next rank's."""
    path = ranks.broadcast(atomic.free_name(folder / f"mpienkpf-check-{os.getpid()}.h5"))
    check_output(ranks, path)
    contents = Contents()
    contents.dimension("member", _MEMBERS)
    contents.dimension("site", ranks.size * _SITES)
    contents.field("x", ("member", "site"), "f8")
    with ExitStack() as cleanup:
        atomic.watch(path)
        cleanup.callback(atomic.discard, path)
        with create(ranks, path, contents) as output:
            output.write("x", (0, ranks.rank * _SITES), _slab(ranks.rank))
        path = seal(ranks, path)
        atomic.watch(path)
        cleanup.callback(atomic.discard, path)
        other = (ranks.rank + 1) % ranks.size
        with ranks.together(), open_source(path) as source:
            if not np.array_equal(
                source.raw("x", np.s_[:, other * _SITES : (other + 1) * _SITES]), _slab(other)
            ):
                raise RunError(
                    f"What rank {other} wrote in {folder} came back wrong. Use another file system."
                )
        return {
            "write": f"{ranks.size} rank(s) wrote one file in {folder.resolve()} and read it back",
            "locks": _locks(ranks, path),
        }


def _slab(rank: int) -> np.ndarray:
    return np.random.default_rng(rank).random((_MEMBERS, _SITES))


def _locks(ranks: Ranks, path: Path) -> str:
    costs = []
    if not locks_hold(ranks, path, fcntl.flock):
        costs.append("a second job on one output may go unnoticed")
    if not locks_hold(ranks, path, fcntl.lockf):
        costs.append("rank 0 will do all the writing, which is slower")
    return f"do not hold there: {'; '.join(costs)}" if costs else "hold there"
