"""HDF5 from one process: it lays out every file, and is the whole writer where there is one rank."""

import io
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from mpienkpf.io.writing.netcdf_layout import creation_properties
from mpienkpf.io.writing.pieces import Field, slices


class _Storage(io.FileIO):
    """Keeps a failed write from HDF5, which could then neither close the file nor exit without a crash."""

    problem: OSError | None = None

    def write(self, data: Any) -> int:
        rest = memoryview(data).cast("B")
        size = len(rest)
        with self._noting():
            while rest and not self.problem:
                rest = rest[super().write(rest) :]
        return size

    def truncate(self, size: int | None = None) -> int:
        with self._noting():
            super().truncate(size)
        return size or 0

    @contextmanager
    def _noting(self) -> Iterator[None]:
        try:
            yield
        except OSError as problem:
            self.problem = self.problem or problem

    def check(self) -> None:
        if self.problem:
            raise self.problem


class SerialFile:
    """Takes no lock, which many cluster file systems refuse: nobody else knows the temporary name."""

    def __init__(self, path: Path) -> None:
        self._storage = _Storage(path, "r+")
        access = h5py.h5p.create(h5py.h5p.FILE_ACCESS)
        access.set_fileobj_driver(h5py.h5fd.fileobj_driver, self._storage)
        # The format of HDF5 1.8, as NetCDF-4 uses: it holds large attributes, and every reader knows it.
        access.set_libver_bounds(h5py.h5f.LIBVER_V18, h5py.h5f.LIBVER_V18)
        if os.path.getsize(path):
            opened = h5py.h5f.open(bytes(path), h5py.h5f.ACC_RDWR, fapl=access)
        else:
            opened = h5py.h5f.create(bytes(path), fcpl=creation_properties(h5py.h5p.FILE_CREATE), fapl=access)
        self.file = h5py.File(opened)

    def write(self, field: Field, start: tuple[int, ...], piece: np.ndarray | None) -> None:
        try:
            if piece is not None:
                self.file[field.name][slices(start, piece.shape)] = piece
        finally:
            self._storage.check()

    def close(self) -> None:
        with self._storage:
            try:
                self.file.close()
            finally:
                self._storage.check()

    abandon = close
