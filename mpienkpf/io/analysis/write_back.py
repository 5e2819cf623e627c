"""Puts the analysis into copies of the forecast's own files, from which a model restarts.

A member's files belong to one rank. The others send it their sites, since the libraries allow only one
writer. But where the values are plain runs of bytes, and all ranks are on one node, each writes its own.
"""

import math
import os
from collections import Counter
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from pathlib import Path

import h5py
import numpy as np

from mpienkpf.errors import InputError, RunError
from mpienkpf.filters.settings import Bounds
from mpienkpf.io.analysis.copies import copies_in
from mpienkpf.io.analysis.delivery import as_held, to_owners
from mpienkpf.io.analysis.hollow import analysed_in, hollow_copy, runs_in
from mpienkpf.io.analysis.root import span_of
from mpienkpf.io.forecast.ensemble import Ensemble, OpenFiles, Part
from mpienkpf.io.forecast.extents import Extent, Slab, shape_of
from mpienkpf.io.forecast.holdings import Holdings
from mpienkpf.io.reading.classic import Unbroken
from mpienkpf.io.reading.coding import Coding
from mpienkpf.io.reading.direct import open_directly
from mpienkpf.io.reading.plain_copy import Copies
from mpienkpf.io.reading.sources import Source, open_source
from mpienkpf.io.safety import atomic
from mpienkpf.io.safety.flusher import Flusher
from mpienkpf.io.safety.sharing import share_a_cache
from mpienkpf.parallel.ranks import Ranks
from mpienkpf.state.domain import State
from mpienkpf.state.labelled import arranged

# A part's members, and a variable.
Key = tuple[range, str]


class Restarts:
    """Collective, as are its methods. No copy gets its name until all are complete.

    beyond: how many values of each variable this rank had to hold within the packed range.
    The analysis replaces the forecast in the ``plain`` copies, and is compressed from there at the end.
    """

    def __init__(
        self,
        ranks: Ranks,
        ensemble: Ensemble,
        folder: str,
        bounds: Bounds,
        increments: bool,
        plain: Copies,
    ) -> None:
        self._ranks, self._ensemble, self._bounds, self._increments = ranks, ensemble, bounds, increments
        self._copies, self._temporaries = copies_in(folder, ensemble), dict[Path, Path]()
        self._runs: dict[Path, dict[str, Unbroken]] = {}
        self._own = ensemble.parts_of(ranks)
        self._unfilled, self._changed = dict[Key, int](), set[Key]()
        self._paths = dict[Path, Path]()  # of the copies that this rank writes to
        self._is_shared = False
        self._failure: RunError | None = None
        self._stack, self.beyond = ExitStack(), Counter[str]()
        self._plain, self._forecast = plain, self._stack.enter_context(ensemble.opened(plain, "r+b"))
        # A GRIB message is rounded when its file is closed, which must therefore happen only once.
        most = len(ensemble.parts) if any("GRIB" in part.view.format for part in ensemble.parts) else None
        self._targets = OpenFiles(ensemble, self._stack.enter_context(ExitStack()), self._open_part, most)

    def begin(self) -> None:
        ensemble, is_hollow = self._ensemble, True
        with self._ranks.together():
            for part in self._own:
                for file in part.view.files:
                    with self._writing(part):
                        atomic.make_room(self._copies[file])
                        self._runs[file], gaps = runs_in(file, ensemble, part)
                        self._temporaries[file] = hollow_copy(file, self._copies[file], gaps.values())
                    is_hollow &= gaps.keys() == analysed_in(file, ensemble, part).keys()
                    for name in gaps:
                        self._unfilled[part.members, name] = math.prod(shape_of(self._box(name, part)))
        self._flusher = Flusher(self._temporaries.values())
        self._paths = dict(self._temporaries)
        if self._ranks.size > 1 and all(self._ranks.allgather(is_hollow)):
            self._share()

    def _share(self) -> None:
        """Let every rank write to every copy, if that is safe. A count of unfilled values is then a sum."""
        everyone = self._ranks.allgather((self._temporaries, self._runs, [*self._unfilled]))
        paths = {file: path for theirs, *_ in everyone for file, path in theirs.items()}
        if share_a_cache(self._ranks, paths.values()):
            self._paths, self._is_shared = paths, True
            for _, runs, hollow in everyone:
                self._runs |= runs
                self._unfilled = dict.fromkeys(hollow, 0) | self._unfilled

    def write(self, holdings: Holdings, state: State, *, flush: bool) -> None:
        """A piece of the analysis. With ``flush``, the disk starts to take all that has been written.

        A failure is raised by ``close``, so that no rank has to wait for another here.
        """
        for name, field in self._ensemble.understanding.fields.items():
            self._write(name, holdings.slabs(field, holdings.values_of(name, state)))
        if flush and self._failure is None:
            self._flusher.start()

    def _write(self, name: str, slabs: list[Slab]) -> None:
        deliver = as_held if self._is_shared else to_owners
        for part, box, values in deliver(self._ranks, self._ensemble, name, slabs):
            try:
                if self._failure is None:
                    with self._writing(part):
                        self._store(name, part, box, values)
            except RunError as failure:
                self._failure = failure

    def close(self) -> None:
        with self._ranks.together():
            if self._failure is not None:
                raise self._failure
            for part in self._own:
                with self._writing(part):
                    self._compress(part)
            with self._writing(*self._own or self._ensemble.parts):
                self._stack.close()
        unfilled = Counter[Key]()
        own = {key: count for key, count in self._unfilled.items() if count}
        for theirs, changed in self._ranks.allgather((own, self._changed)):
            unfilled.update(theirs)
            self._changed = self._changed | changed
        with self._ranks.together():
            if any(unfilled.values()):
                raise RunError("The copies for --write-back were not filled. This is a fault of mpienkpf.")
            for part in self._own:
                with (
                    self._writing(part),
                    part.view.opened(lambda file: open_source(self._temporaries[file], "r+")) as copy,
                ):
                    self._drop_checksums(part, copy)
            failures = self._flusher.finish()
            for file, temporary in self._temporaries.items():
                with atomic.writing(self._copies[file]):
                    if temporary in failures:
                        raise failures[temporary]
                    atomic.flush(temporary)

    def publish(self, overwrite: bool) -> None:
        with self._ranks.together():
            for file, temporary in self._temporaries.items():
                with atomic.writing(self._copies[file]):
                    atomic.publish(temporary, self._copies[file], overwrite)
        atomic.keep_folders()

    def discard(self) -> None:
        """Whatever is not published. It does not communicate."""
        with suppress(OSError, RuntimeError, InputError):
            self._stack.close()
        for temporary in self._temporaries.values():
            atomic.discard(temporary)

    def _open_part(self, part: Part, stack: ExitStack) -> Source:
        return stack.enter_context(part.view.opened(self._open))

    def _open(self, file: Path) -> AbstractContextManager[Source]:
        path, runs = self._paths[file], self._runs[file]
        return (
            open_directly(path, runs, "r+b", is_shared=self._is_shared) if runs else open_source(path, "r+")
        )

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

    def _store(self, name: str, part: Part, box: Extent, analysis: np.ndarray) -> None:
        """A value that the analysis left alone keeps its very bits, and so does a missing one."""
        item, member_dim = part.items[name], self._ensemble.member_dim
        coding, place = Coding.of(item), self._ensemble.place_in(name, part, box)
        order = list(dict.fromkeys((*item.dims, member_dim)))
        analysis = arranged(analysis, [*box], order).reshape([len(box[dim]) for dim in item.dims])
        files = self._forecast if name in self._waiting(part) else self._targets
        is_hollow, target = (part.members, name) in self._unfilled, files.source(part).arrays[name]
        if is_hollow:
            self._unfilled[part.members, name] -= analysis.size
        replaces = is_hollow and not (self._increments or "checksum" in item.attrs)
        if replaces and coding.is_ordinary(analysis):
            target[place] = analysis
            return
        stored = self._forecast.source(part).raw(name, place)
        if replaces and coding.is_ordinary(analysis[present := ~np.isnan(analysis)]):
            np.copyto(stored, analysis, where=present)
            target[place] = stored
            return
        forecast = coding.decode(stored.copy())
        with np.errstate(invalid="ignore"):  # of signalling NaNs
            analysis = analysis - forecast if self._increments else analysis
        changed = (analysis != forecast) | (np.signbit(analysis) != np.signbit(forecast))
        changed &= ~np.isnan(analysis) & ~np.isnan(forecast)
        if is_changed := changed.any():
            numbers, count = coding.encode(analysis[changed], span_of(name, self._bounds))
            stored[changed] = numbers.astype(stored.dtype)
            self.beyond[name] += count
            self._changed.add((part.members, name))
        if is_changed or is_hollow or target.has_ghosts:
            target[place] = stored

    def _waiting(self, part: Part) -> list[str]:
        """The variables whose analysis goes to the part's plain copy first."""
        held = self._plain[part.members].runs if part.members in self._plain else {}
        return [name for name in held if name in self._ensemble.understanding.fields]

    def _compress(self, part: Part) -> None:
        for name in self._waiting(part):
            key, target = (part.members, name), self._targets.source(part).arrays[name]
            if key in self._changed or key in self._unfilled or target.has_ghosts:
                for place in self._ensemble.tiles_in(name, part):
                    target[place] = self._forecast.source(part).raw(name, place)

    def _drop_checksums(self, part: Part, copy: Source) -> None:
        """FMS models refuse a variable that no longer fits its checksum, and take one that has none."""
        for name in self._ensemble.understanding.fields:
            if (part.members, name) in self._changed and "checksum" in part.items[name].attrs:
                for variable in copy.arrays[name].variables:
                    if hasattr(variable, "delncattr"):
                        variable.delncattr("checksum")
                    elif isinstance(variable, h5py.Dataset):  # as in NetCDF-4 files from before 4.4.1
                        variable.attrs.pop("checksum", None)
