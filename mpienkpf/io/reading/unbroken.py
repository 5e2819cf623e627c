"""Finds the variables of a NetCDF or HDF5 file that lie in one run of bytes."""

import itertools
import math
from pathlib import Path
from typing import Any

import h5py

from mpienkpf.io.reading.classic import Unbroken, unbroken_variables
from mpienkpf.io.reading.signatures import CLASSIC_STARTS, START_BYTES

_MOST_CHUNKS = 256  # HDF5 goes through all of them to find one.


def unbroken_in(path: Path) -> dict[str, Unbroken]:
    """The arrays of numbers at its root, as stored. NetCDF pads one that is shorter than its dimensions."""
    if not path.is_file():
        return {}
    with path.open("rb") as file:
        if file.read(START_BYTES).startswith(CLASSIC_STARTS):
            file.seek(0)
            return unbroken_variables(file)
    if not h5py.is_hdf5(path):
        return {}
    with h5py.File(path, "r") as file:
        # NetCDF keeps a variable that is named like a dimension elsewhere. A link may lead to another file.
        own = (name for name in file if isinstance(file.get(name, getlink=True), h5py.HardLink))
        found = {name: _run_of(file[name]) for name in own if not file.userblock_size}
    return {name: run for name, run in found.items() if run}


def _run_of(entry: Any) -> Unbroken | None:
    if not isinstance(entry, h5py.Dataset) or not entry.shape or entry.is_scale:
        return None
    # One with several names may go by another, and leave this name to some other array.
    if h5py.h5o.get_info(entry.id).rc > 1:
        return None
    if entry.dtype.kind not in "fiu" or entry.id.get_type() != h5py.h5t.py_create(entry.dtype):
        return None
    start = _start_of_chunks(entry) if entry.chunks else entry.id.get_offset()
    return Unbroken(start, entry.shape, entry.dtype) if start else None


def _start_of_chunks(entry: h5py.Dataset) -> int | None:
    """If they are plain, and each lies where it would in a contiguous array."""
    shape, chunk, size = entry.shape, entry.chunks, math.prod(entry.chunks)
    cut = next((axis for axis, side in enumerate(chunk) if side > 1), len(chunk) - 1)
    in_order = chunk[cut + 1 :] == shape[cut + 1 :] and shape[cut] % chunk[cut] == 0
    if not (in_order and 0 < entry.size <= _MOST_CHUNKS * size) or entry.id.get_create_plist().get_nfilters():
        return None
    corners = itertools.product(*map(range, [0] * len(shape), shape, chunk))
    first, *rest = (entry.id.get_chunk_info_by_coord(corner).byte_offset for corner in corners)
    step = size * entry.dtype.itemsize
    return first if first and all(start == first + n * step for n, start in enumerate(rest, 1)) else None
