"""Copies a file without the bytes of the variables that will be replaced, so that none is written twice."""

import math
from collections.abc import Collection
from pathlib import Path

import h5py

from mpienkpf.io.forecast.ensemble import Ensemble, Part
from mpienkpf.io.forecast.view import Stored
from mpienkpf.io.reading.classic import unbroken_variables
from mpienkpf.io.reading.signatures import CLASSIC_STARTS, START_BYTES
from mpienkpf.io.safety import atomic

_BYTES_AT_ONCE = 2**22


def gaps_in(file: Path, ensemble: Ensemble, part: Part) -> dict[str, range]:
    """The bytes of each analysed variable that lies in one run, and is replaced from end to end."""
    sizes = {}
    for name in ensemble.understanding.fields:
        stored, item, whole = part.view.stored[name], part.items[name], ensemble.extent(name)
        if isinstance(stored, Stored) and file in stored.paths and not item.chunks:
            box = whole | {ensemble.member_dim: part.members}
            count = math.prod(map(len, box.values())) // len(stored.paths)
            sizes[stored.name] = name, count * item.dtype.itemsize
    runs = _runs(file, sizes) if sizes and file.is_file() else {}
    return {name: runs[own] for own, (name, size) in sizes.items() if len(runs.get(own, ())) == size > 0}


def _runs(file: Path, names: Collection[str]) -> dict[str, range]:
    with file.open("rb") as opened:
        if opened.read(START_BYTES).startswith(CLASSIC_STARTS):
            opened.seek(0)
            return unbroken_variables(opened)
    if not h5py.is_hdf5(file):
        return {}
    with h5py.File(file, "r") as opened:
        if opened.userblock_size:
            return {}
        # NetCDF keeps a variable that is named like a dimension elsewhere. A link may lead to another file.
        own = {
            name: found.id
            for name in names
            if isinstance(found := opened.get(name), h5py.Dataset)
            and not found.is_scale
            and found.file == opened
        }
        starts = {name: dataset.get_offset() for name, dataset in own.items()}
        return {name: range(at, at + own[name].get_storage_size()) for name, at in starts.items() if at}


def hollow_copy(file: Path, path: Path, gaps: Collection[range]) -> Path:
    """A hidden copy beside the path, as from ``atomic.copy``."""
    if not gaps:
        return atomic.copy(file, path)
    temporary, length = atomic.reserve(path), file.stat().st_size
    try:
        with file.open("rb") as source, temporary.open("r+b") as target:
            target.truncate(length)
            atomic.claim_space(temporary)
            for gap in [*sorted(gaps, key=lambda gap: gap.start), range(length, length)]:
                while source.tell() < gap.start:
                    if not target.write(source.read(min(_BYTES_AT_ONCE, gap.start - source.tell()))):
                        raise OSError(f"{file} was cut short meanwhile")
                target.seek(source.seek(gap.stop))
    except BaseException:
        atomic.discard(temporary)
        raise
    return temporary
