"""Fills a laid-out file through MPI-IO, for an h5py that is serial."""

import contextlib
import errno
import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from mpi4py import MPI

from mpienkpf.io.writing.pieces import Field
from mpienkpf.parallel.ranks import Ranks

_NUMBERS = {MPI.ERR_NO_SPACE: errno.ENOSPC, MPI.ERR_QUOTA: errno.EDQUOT}


@contextlib.contextmanager
def _as_os_error() -> Iterator[None]:
    try:
        yield
    except MPI.Exception as problem:
        number = _NUMBERS.get(problem.Get_error_class(), errno.EIO)
        raise OSError(number, " ".join(problem.Get_error_string().split())) from None


def hints(scattered: bool) -> MPI.Info:
    """ROMIO would read and write again all that lies in the gaps: the whole file, for each piece."""
    info = MPI.Info.Create()
    for key in ("romio_cb_write", "romio_ds_write") if scattered else ():
        info.Set(key, "disable")
    return info


class MpiIoFile:
    def __init__(self, ranks: Ranks, path: Path, info: MPI.Info) -> None:
        with _as_os_error(), contextlib.chdir(path.parent):  # MPI-IO cannot take every folder's name.
            self._file = MPI.File.Open(ranks.comm, path.name, MPI.MODE_RDWR, info)

    def write(self, field: Field, start: tuple[int, ...], piece: np.ndarray | None) -> None:
        assert field.offset is not None
        values = np.empty(0, np.uint8) if piece is None else piece.reshape(-1).view(np.uint8)
        offset, view = (0, MPI.BYTE.Dup()) if piece is None else _view(field, start, piece.shape)
        outcome = MPI.Status()
        with _as_os_error():
            self._file.Set_view(field.offset + offset, MPI.BYTE, view.Commit())
            self._file.Write_all([values, MPI.BYTE], outcome)
        view.Free()
        if values.size and outcome.Get_count(MPI.BYTE) != values.size:
            raise OSError(errno.EIO, os.strerror(errno.EIO))

    def close(self) -> None:
        with _as_os_error():
            self._file.Sync()
            self._file.Close()

    def abandon(self) -> None:
        """Closing is collective, and the others may never come. The end of the job does it."""


def _view(field: Field, start: tuple[int, ...], shape: tuple[int, ...]) -> tuple[int, MPI.Datatype]:
    """A piece's first byte and its pattern in the field. A subarray would limit each axis to 2**31."""
    offset, stride = 0, field.dtype.itemsize
    run, repeats = stride, []
    for size, first, count in reversed(list(zip(field.shape, start, shape, strict=True))):
        if run == stride:
            run *= count
        elif count > 1:
            repeats.append((count, stride))
        offset += first * stride
        stride *= size
    view = MPI.BYTE.Create_contiguous(run)
    for count, step in repeats:
        inner, view = view, view.Create_hvector(count, 1, step)
        inner.Free()
    return offset, view
