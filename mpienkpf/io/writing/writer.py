"""All ranks write one HDF5 file, which is also NetCDF-4.

Rank 0 lays the file out under a temporary name; every rank writes its parts of the fields; rank 0 adds
what came late and renames it. A write that fails raises RunError on its own rank alone, because the
others may be stuck inside the same collective call: the caller must then end the job.
"""

import fcntl
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Protocol

import h5py
import numpy as np

from mpienkpf.errors import InputError
from mpienkpf.io.safety import atomic
from mpienkpf.io.safety.atomic import AnyPath
from mpienkpf.io.safety.sharing import locks_hold, require_shared
from mpienkpf.io.writing.contents import Contents
from mpienkpf.io.writing.funnel import FunnelledFile
from mpienkpf.io.writing.netcdf_layout import lay_out
from mpienkpf.io.writing.parallel_hdf5 import ParallelHdf5File
from mpienkpf.io.writing.pieces import Field, pieces
from mpienkpf.io.writing.serial import SerialFile
from mpienkpf.parallel.ranks import Ranks
from mpienkpf.version import FORMAT_VERSION, VERSION


class _Backend(Protocol):
    def write(self, field: Field, start: tuple[int, ...], piece: np.ndarray | None) -> None: ...
    def close(self) -> None: ...
    def abandon(self) -> None: ...


def parallel_hdf5() -> bool:
    return bool(h5py.get_config().mpi)


def check_output(
    ranks: Ranks,
    path: AnyPath,
    *,
    overwrite: bool = False,
    inputs: Iterable[AnyPath] = (),
    compress: bool = False,
) -> None:
    """Collective. Refuse, before any work is done, an output that may not or cannot be written."""
    check_compression(ranks, compress)
    with ranks.together():
        if ranks.rank == 0:
            atomic.check_target(path, overwrite=overwrite, inputs=inputs)
    require_shared(ranks, [path])


def check_compression(ranks: Ranks, compress: bool) -> None:
    if compress and ranks.size > 1 and not parallel_hdf5():
        raise InputError(
            "--compress on several ranks needs an h5py built for MPI, and this one is serial. "
            "Drop --compress and run `nccopy -d 1 -s` on the result, or use one rank, or build h5py as in "
            "docs/clusters.md."
        )


class Output:
    """A file that is being written. What rank 0 puts into ``late`` (no fields) is added at the end."""

    def __init__(self, ranks: Ranks, path: AnyPath, fields: dict[str, Field], backend: _Backend) -> None:
        self.late = Contents()
        self._ranks, self._path, self._fields, self._backend = ranks, path, fields, backend

    def write(self, name: str, start: Sequence[int], block: np.ndarray | None) -> None:
        """Collective. Put this rank's block, if it has one, into a field, from the index ``start`` on."""
        field, start = self._fields[name.strip("/")], tuple(map(int, start))
        parts = []
        if block is not None and block.size:
            sides = zip(start, block.shape, field.shape, strict=True)
            if not all(0 <= first <= size - count for first, count, size in sides):
                raise ValueError(f"a block of {block.shape} at {start} is outside {name}, of {field.shape}")
            parts = pieces(start, block, field.dtype.itemsize)
        for turn in range(max(self._ranks.allgather(len(parts)))):
            corner, part = parts[turn] if turn < len(parts) else (start, None)
            piece = None if part is None else np.asarray(part, field.dtype, order="C")
            with atomic.writing(self._path):
                self._backend.write(field, corner, piece)


@contextmanager
def create(
    ranks: Ranks,
    path: AnyPath,
    contents: Contents,
    *,
    overwrite: bool = False,
    compress: bool = False,
    scattered: bool = False,
) -> Iterator[Output]:
    """Collective. Only rank 0's contents count. The file appears when the block has ended on all ranks.

    ``scattered``: the blocks that the ranks write at one time leave gaps between them.
    """
    check_compression(ranks, compress)
    temporary, fields = Path(), {}
    with ranks.together(), atomic.writing(path):
        if ranks.rank == 0:
            temporary = atomic.reserve(path)
    temporary = atomic.real(path).with_name(ranks.broadcast(temporary.name))
    atomic.watch(temporary)
    try:
        with ranks.together(), atomic.writing(path):
            if ranks.rank == 0:
                fields = _add(temporary, contents, compress)
                atomic.claim_space(temporary)
        fields = ranks.broadcast(fields)
        with atomic.writing(path):
            backend = _open(ranks, temporary, scattered)
        output = Output(ranks, path, fields, backend)
        try:
            yield output
            ranks.barrier()
            with atomic.writing(path):
                backend.close()
        except BaseException:
            with suppress(OSError, ValueError):
                backend.abandon()
            raise
        ranks.barrier()
        with ranks.together(), atomic.writing(path):
            if ranks.rank == 0:
                # The versions go in last, so that a file that was cut short never passes for one of ours.
                output.late.attributes("", {"format_version": FORMAT_VERSION, "mpienkpf_version": VERSION})
                _add(temporary, output.late, compress)
                atomic.publish(temporary, path, overwrite)
    finally:
        atomic.discard(temporary)


def _open(ranks: Ranks, temporary: Path, scattered: bool) -> _Backend:
    if ranks.size == 1:
        return SerialFile(temporary)
    if not locks_hold(ranks, temporary, fcntl.lockf):
        return FunnelledFile(ranks, temporary)
    from mpienkpf.io.writing.mpi_io import MpiIoFile, hints

    return (ParallelHdf5File if parallel_hdf5() else MpiIoFile)(ranks, temporary, hints(scattered))


def _add(temporary: Path, contents: Contents, compress: bool) -> dict[str, Field]:
    with closing(SerialFile(temporary)) as serial:
        datasets = lay_out(serial.file, contents, compress).items()
        return {
            name: Field(d.name, d.shape, d.dtype, d.id.get_offset() if d.size else None)
            for name, d in datasets
        }
