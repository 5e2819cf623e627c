"""Fills a laid-out file through parallel HDF5, which can also compress."""

import atexit
import contextlib
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from mpienkpf.io.writing.pieces import Field
from mpienkpf.parallel.ranks import Ranks


class ParallelHdf5File:
    def __init__(self, ranks: Ranks, path: Path, info: Any) -> None:
        with contextlib.chdir(path.parent):  # MPI-IO cannot take every folder's name.
            self._file = h5py.File(
                path.name, "r+", driver="mpio", comm=ranks.comm, info=info, libver=("v108", "v108")
            )
        self._comm = ranks.comm
        self._datasets: dict[str, h5py.Dataset] = {}
        self._transfer = h5py.h5p.create(h5py.h5p.DATASET_XFER)
        self._transfer.set_dxpl_mpio(h5py.h5fd.MPIO_COLLECTIVE)

    def write(self, field: Field, start: tuple[int, ...], piece: np.ndarray | None) -> None:
        """At h5py's low level, because its high level skips an empty write, and the other ranks then hang."""
        if field.name not in self._datasets:
            self._datasets[field.name] = self._file[field.name]
        dataset = self._datasets[field.name].id
        values = np.zeros(1, field.dtype) if piece is None else piece
        in_memory, in_file = h5py.h5s.create_simple(values.shape), dataset.get_space()
        if piece is None:
            in_memory.select_none()
            in_file.select_none()
        elif start:
            in_file.select_hyperslab(start, piece.shape)
        with self._fatal():
            dataset.write(in_memory, in_file, values, dxpl=self._transfer)

    def close(self) -> None:
        with self._fatal():
            self._file.close()

    @contextlib.contextmanager
    def _fatal(self) -> Iterator[None]:
        """After a failed write HDF5 crashes in MPI's shutdown, so the job must end before that."""
        try:
            yield
        except (OSError, RuntimeError) as problem:
            atexit.register(self._comm.Abort, 1)
            atexit.register(time.sleep, 0.2)  # Runs first, and lets the launcher pass our message on.
            raise OSError(f"{problem}. The disk or the quota may be full") from None

    def abandon(self) -> None:
        """Closing is collective, and the others may never come. So h5py must not do it when it tidies up."""
        for item in (self._file, *self._datasets.values()):
            h5py.h5i.inc_ref(item.id)
