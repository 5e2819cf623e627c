"""Puts the analysis into copies of the forecast's own files, from which a model restarts.

Each member's files have one writer, since their libraries allow no more. The other ranks send it their sites.
"""

import math
import os
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from pathlib import Path

import numpy as np

from mpienkpf.errors import InputError, RunError
from mpienkpf.filters.settings import Bounds
from mpienkpf.io.analysis.copies import copies_in
from mpienkpf.io.analysis.hollow import hollow_copy, runs_in
from mpienkpf.io.analysis.root import span_of
from mpienkpf.io.forecast.ensemble import Ensemble, OpenFiles, Part
from mpienkpf.io.forecast.extents import Extent, Slab, index, overlap, shape_of, tiles
from mpienkpf.io.forecast.holdings import Holdings
from mpienkpf.io.reading.classic import Unbroken
from mpienkpf.io.reading.coding import Coding
from mpienkpf.io.reading.direct import open_directly
from mpienkpf.io.reading.sources import Source, open_source
from mpienkpf.io.safety import atomic
from mpienkpf.io.safety.flusher import Flusher
from mpienkpf.parallel.halo import swap
from mpienkpf.parallel.ranks import Ranks
from mpienkpf.state.domain import State
from mpienkpf.state.labelled import arranged

Block = tuple[Extent, np.ndarray]


class Restarts:
    """Collective, as are its methods. No copy gets its name until all are complete.

    beyond: how many values of each variable this rank had to hold within the packed range.
    """

    def __init__(
        self, ranks: Ranks, ensemble: Ensemble, folder: str, bounds: Bounds, increments: bool
    ) -> None:
        self._ranks, self._ensemble, self._bounds, self._increments = ranks, ensemble, bounds, increments
        self._copies, self._temporaries = copies_in(folder, ensemble), dict[Path, Path]()
        self._runs: dict[Path, dict[str, Unbroken]] = {}
        self._own = ensemble.parts[ranks.rank :: ranks.size]
        self._unfilled, self._changed = dict[tuple[Part, str], int](), set[tuple[Part, str]]()
        self._stack, self.beyond = ExitStack(), Counter[str]()
        self._forecast = self._stack.enter_context(ensemble.opened())
        # A GRIB message is rounded when its file is closed, which must therefore happen only once.
        most = len(ensemble.parts) if any("GRIB" in part.view.format for part in ensemble.parts) else None
        self._targets = OpenFiles(ensemble, self._stack.enter_context(ExitStack()), self._open, most)

    def begin(self) -> None:
        with self._ranks.together():
            for part in self._own:
                for file in part.view.files:
                    with self._writing(part):
                        atomic.make_room(self._copies[file])
                        self._runs[file], gaps = runs_in(file, self._ensemble, part)
                        self._temporaries[file] = hollow_copy(file, self._copies[file], gaps.values())
                    for name in gaps:
                        self._unfilled[part, name] = math.prod(shape_of(self._box(name, part)))
        self._flusher = self._stack.enter_context(Flusher(self._temporaries.values()))

    def write(self, holdings: Holdings, state: State, *, flush: bool) -> None:
        """A piece of the analysis. With ``flush``, the disk starts to take all that has been written."""
        ensemble, ranks = self._ensemble, self._ranks
        at_once = ensemble.parts_at_once * ranks.size
        for name, field in ensemble.understanding.fields.items():
            slabs = holdings.slabs(field, holdings.values_of(name, state))
            boxes = ranks.allgather([slab.box for slab in slabs])
            for first in range(0, len(ensemble.parts), at_once):
                parts = ensemble.parts[first : first + at_once]
                members = range(parts[0].members.start, parts[-1].members.stop)
                whole = ensemble.extent(name) | {ensemble.member_dim: members}
                for tile in self._tiles(name, whole, boxes):
                    arrived = self._exchanged(tile, parts, slabs, boxes)
                    with ranks.together():
                        for part, blocks in arrived.items():
                            with self._writing(part):
                                for box, values in (
                                    _joined(blocks) if ensemble.chunks(name) or blocks[4:] else blocks
                                ):
                                    self._store(name, part, box, values)
            if flush:
                self._flusher.nudge()

    def close(self) -> None:
        with self._ranks.together():
            with self._writing(*self._own):
                self._stack.close()
            for part in self._own:
                with (
                    self._writing(part),
                    part.view.opened(lambda file: open_source(self._temporaries[file], "r+")) as copy,
                ):
                    self._drop_checksums(part, copy)
            if any(self._unfilled.values()):
                raise RunError("The copies for --write-back were not filled. This is a fault of mpienkpf.")
            for file, temporary in self._temporaries.items():
                with atomic.writing(self._copies[file]):
                    atomic.flush(temporary)

    def publish(self, overwrite: bool) -> None:
        with self._ranks.together():
            for file, temporary in self._temporaries.items():
                with atomic.writing(self._copies[file]):
                    atomic.publish(temporary, self._copies[file], overwrite)

    def discard(self) -> None:
        """Whatever is not published. It does not communicate."""
        with suppress(OSError, RuntimeError, InputError):
            self._stack.close()
        for temporary in self._temporaries.values():
            atomic.discard(temporary)
        atomic.discard_folders()

    def _open(self, file: Path) -> AbstractContextManager[Source]:
        path, runs = self._temporaries[file], self._runs[file]
        return open_directly(path, runs, "r+b") if runs else open_source(path, "r+")

    @contextmanager
    def _writing(self, *parts: Part) -> Iterator[None]:
        def place() -> str:
            return os.path.commonpath([self._copies[file] for part in parts for file in part.view.files])

        try:
            yield
        except OSError as problem:
            raise atomic.write_error(place(), problem) from None
        except (RuntimeError, InputError) as problem:
            if isinstance(problem, RunError):
                raise
            raise RunError(f"Cannot write {place()}: {str(problem).rstrip('.')}.") from None

    def _box(self, name: str, part: Part) -> Extent:
        return self._ensemble.extent(name) | {self._ensemble.member_dim: part.members}

    def _tiles(self, name: str, whole: Extent, boxes: list[list[Extent]]) -> list[Extent]:
        """Of whole chunks, and so large that each rank sends and gets about one usual tile of them."""
        ensemble, volume = self._ensemble, math.prod(shape_of(whole))
        held = [sum(math.prod(shape_of(overlap(whole, box))) for box in own) for own in boxes]
        share = max(*held, sum(held) / min(len(boxes), len(ensemble.parts)), 1) / max(volume, 1)
        every = tiles(whole, ensemble.dtype.itemsize * share, ensemble.chunks(name), ensemble.member_dim)
        return [tile for tile in every if any(_within(tile, own) for own in boxes)]

    def _exchanged(
        self, tile: Extent, parts: Sequence[Part], slabs: list[Slab], boxes: list[list[Extent]]
    ) -> dict[Part, list[Block]]:
        """All ranks' blocks of a tile, for those of the parts that this rank writes. Members come first."""
        ranks, member_dim, dtype = self._ranks, self._ensemble.member_dim, self._ensemble.dtype
        tile = {member_dim: tile[member_dim], **tile}
        mine = [Slab(box, slab.take(box)) for slab in slabs for box in _within(tile, [slab.box])]
        sent, expected = list[tuple[int, np.ndarray]](), list[tuple[int, np.ndarray]]()
        arrived: dict[Part, list[Block]] = {}
        for number, part in enumerate(parts):
            writer, wanted = number % ranks.size, overlap(tile, {member_dim: part.members})
            own = [(box, slab.view(box)) for slab in mine for box in _within(wanted, [slab.box])]
            if writer != ranks.rank:
                sent += [(writer, values) for _, values in own]
                continue
            arrived[part] = own
            for peer, theirs in enumerate(boxes):
                for box in _within(wanted, theirs) if peer != ranks.rank else ():
                    own.append((box, np.empty(shape_of(box), dtype)))
                    expected.append((peer, own[-1][1]))
        swap(ranks, sent, expected)
        return arrived

    def _store(self, name: str, part: Part, box: Extent, analysis: np.ndarray) -> None:
        """A value that the analysis left alone keeps its very bits, and so does a missing one."""
        item, member_dim = part.items[name], self._ensemble.member_dim
        coding, place = Coding.of(item), index(box, item.dims, {member_dim: part.members})
        order = list(dict.fromkeys((*item.dims, member_dim)))
        analysis = arranged(analysis, [*box], order).reshape([len(box[dim]) for dim in item.dims])
        is_hollow, target = (part, name) in self._unfilled, self._targets.source(part).arrays[name]
        if is_hollow:
            self._unfilled[part, name] -= analysis.size
        if is_hollow and not (self._increments or "checksum" in item.attrs) and coding.is_ordinary(analysis):
            target[place] = analysis
            return
        stored = self._forecast.source(part).raw(name, place)
        forecast = coding.decode(stored.copy())
        analysis = analysis - forecast if self._increments else analysis
        changed = (analysis != forecast) | (np.signbit(analysis) != np.signbit(forecast))
        changed &= ~np.isnan(analysis) & ~np.isnan(forecast)
        if is_changed := changed.any():
            numbers, count = coding.encode(analysis[changed], span_of(name, self._bounds))
            stored[changed] = numbers.astype(stored.dtype)
            self.beyond[name] += count
            self._changed.add((part, name))
        if is_changed or is_hollow or target.has_ghosts:
            target[place] = stored

    def _drop_checksums(self, part: Part, copy: Source) -> None:
        """FMS models refuse a variable that no longer fits its checksum, and take one that has none."""
        for name in self._ensemble.understanding.fields:
            if (part, name) in self._changed and "checksum" in part.items[name].attrs:
                for variable in copy.arrays[name].variables:
                    if hasattr(variable, "delncattr"):
                        variable.delncattr("checksum")


def _within(tile: Extent, boxes: list[Extent]) -> list[Extent]:
    return [common for box in boxes if 0 not in shape_of(common := overlap(tile, box))]


def _joined(blocks: list[Block]) -> list[Block]:
    """As one block, if together they fill a box. A chunk is then compressed once, and runs are longer."""
    if len(blocks) < 2:
        return blocks
    boxes = [box for box, _ in blocks]
    hull = {dim: range(min(b[dim].start for b in boxes), max(b[dim].stop for b in boxes)) for dim in boxes[0]}
    if math.prod(shape_of(hull)) != sum(values.size for _, values in blocks):
        return blocks
    whole = np.empty(shape_of(hull), blocks[0][1].dtype)
    for box, values in blocks:
        whole[index(box, [*box], hull)] = values
    return [(hull, whole)]
