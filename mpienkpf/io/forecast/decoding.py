"""Decodes compressed variables once, into hidden plain copies, where slabs and pieces would do it often."""

import math
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mpienkpf.errors import RunError
from mpienkpf.io.forecast.composition import Field
from mpienkpf.io.forecast.ensemble import Ensemble, Part
from mpienkpf.io.forecast.holdings import Holdings
from mpienkpf.io.reading.classic import Unbroken
from mpienkpf.io.reading.plain_copy import PlainCopy
from mpienkpf.io.safety import atomic
from mpienkpf.io.safety.sharing import appears

# The copies are made if a rank would otherwise decode or compress more than so many times as much.
_WORTH = 2.5


class Scratch(NamedTuple):
    """Hidden files may lie ``beside`` this name, an output's.

    While they are there, the job writes as much as so many ``members`` to it, and maybe ``restarts``.
    """

    beside: str
    members: int = 0
    restarts: bool = False


class Decoded:
    """Collective to make. Without ``scratch``, or without room there, there are no ``copies``.

    Each slab is read in so many ``pieces``. A part's copy is made by the rank that writes its restarts.
    """

    def __init__(self, ensemble: Ensemble, holdings: Holdings, pieces: int, scratch: Scratch | None) -> None:
        self.copies, self.notes, self.warnings = dict[range, PlainCopy](), list[str](), list[str]()
        self._ranks, found = holdings.partition.ranks, ensemble.understanding
        if scratch is None:
            return
        inputs = [name for each in holdings.partition.schema.sets for name in each.inputs.names]
        fields = {name: found.inputs[name] for name in inputs} | found.fields
        names = [
            name
            for name, field in fields.items()
            if _pays(ensemble, holdings, field, pieces, scratch.restarts and name in found.fields)
        ]
        if not names:
            return
        listed, folder = ", ".join(names), atomic.real(scratch.beside).parent
        try:
            self._make(ensemble, names, scratch.beside, _output_bytes(ensemble, scratch) * (pieces > 1))
            self.notes.append(f"{listed} decoded into {_megabytes(self._size())} of hidden files in {folder}")
        except _NoRoomError as problem:
            self.discard()
            self.warnings.append(
                f"The chunks of {listed} will be decoded many times, which is slow: no plain copy can be "
                f"kept in {folder} ({problem}). Use a folder that all ranks share, with room for the "
                "decoded ensemble too."
            )

    def discard(self) -> None:
        """Only when no rank reads them any more. It does not communicate."""
        while self.copies:
            atomic.discard(self.copies.popitem()[1].path)

    def _make(self, ensemble: Ensemble, names: list[str], beside: str, spare: int) -> None:
        """So many ``spare`` bytes must stay free on the disk."""
        ranks = self._ranks
        own = ensemble.parts_of(ranks)
        with self._step():
            atomic.make_room(Path(beside))
            atomic.remove_orphans(beside)
        with self._step():
            for part in own:
                self.copies[part.members] = _laid_out(ensemble, part, names, atomic.reserve(beside))
        for theirs in ranks.allgather(self.copies.copy()):
            for members, copy in theirs.items():  # Nodes may mount the folder at different paths.
                self.copies[members] = copy._replace(path=atomic.real(beside).with_name(copy.path.name))
                atomic.watch(self.copies[members].path)
        with self._step():
            if not all(appears(copy.path) for copy in self.copies.values()):
                raise _NoRoomError("the ranks do not share it")
            needed = self._size() + spare
            disk = shutil.disk_usage(atomic.real(beside).parent)
            if disk.total and disk.free < needed:
                raise _NoRoomError(f"it needs {_megabytes(needed)} free")
        with self._step():  # Only a claim shows a quota. Filling gives the spare bytes back.
            for copy in (self.copies[part.members] for part in own):
                os.truncate(copy.path, copy.size + spare // len(ensemble.parts))
                atomic.claim_space(copy.path)
        with self._step():
            for part in own:
                self._fill(ensemble, part)

    @contextmanager
    def _step(self) -> Iterator[None]:
        with self._ranks.together():
            try:
                yield
            except OSError as problem:
                raise _NoRoomError(problem.strerror or problem) from None

    def _size(self) -> int:
        return sum(copy.size for copy in self.copies.values())

    def _fill(self, ensemble: Ensemble, part: Part) -> None:
        copy = self.copies[part.members]
        os.truncate(copy.path, copy.size)
        with ensemble.opened() as files, copy.over(source := files.source(part), "r+b") as plain:
            for name in copy.runs:
                for place in ensemble.tiles_in(name, part):
                    plain.arrays[name][place] = source.raw(name, place)


class _NoRoomError(RunError):
    pass


def _pays(ensemble: Ensemble, holdings: Holdings, field: Field, pieces: int, is_rewritten: bool) -> bool:
    """All ranks get the same answer."""
    view = max((part.view for part in ensemble.parts), key=lambda view: view.items[field.name].compressed)
    item, size = view.items[field.name], holdings.partition.ranks.size
    if not (item.compressed and field.horizontal and item.dtype.kind in "fiu") or field.name in view.borrowed:
        return False
    if pieces == 1 and holdings.reads_planes(field, ensemble.float_type(field.name)):
        return False
    # These are shares of the whole variable. A piece is a run of sites, and takes all chunks that it touches.
    extent = ensemble.extent(field.name)
    depth = next((item.chunk_sizes[dim] / len(extent[dim]) for dim in field.horizontal if extent[dim][1:]), 1)
    if is_rewritten and pieces > 1 and 1 + depth * size * pieces > _WORTH:
        return True
    often = min(2, pieces) * pieces * min(1, depth + 1 / (size * pieces))  # Several pieces are read twice.
    return often > _WORTH * math.ceil(len(ensemble.parts) / size) / len(ensemble.parts)


def _laid_out(ensemble: Ensemble, part: Part, names: list[str], path: Path) -> PlainCopy:
    copy = PlainCopy(path, {}, {})
    for name in names:
        copy.places[name] = place = ensemble.place_in(name, part)
        shape = tuple(at.stop - at.start for at in place)
        copy.runs[name] = Unbroken(copy.size, shape, np.dtype(part.items[name].dtype.str))
    return copy


def _output_bytes(ensemble: Ensemble, scratch: Scratch) -> int:
    """About the most that the output and the restarts take. Both hold what is not analysed too."""
    selected = sum(
        math.prod(map(len, ensemble.extent(name).values()))
        * max(item.dtype.itemsize, ensemble.dtype.itemsize)
        for name, item in ensemble.parts[0].view.own_items.items()
    )
    items = (item for part in ensemble.parts for item in part.view.own_items.values())
    whole = sum(math.prod(item.shape) * item.dtype.itemsize for item in items)
    return selected * scratch.members // ensemble.members + whole * scratch.restarts


def _megabytes(count: int) -> str:
    return f"{math.ceil(count / 1e6):,} MB"
