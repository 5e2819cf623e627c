"""Copies of the forecast's own files with the analysis in them, from which a model restarts.

The analysis comes from the finished output, tile by tile, so the ranks need only share out the files.
"""

import os
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from pathlib import Path

import h5py
import numpy as np

from mpienkpf.errors import InputError, RunError
from mpienkpf.filters.settings import Bounds
from mpienkpf.io.analysis.root import span_of
from mpienkpf.io.forecast.ensemble import Ensemble, Part
from mpienkpf.io.forecast.extents import index, tiles
from mpienkpf.io.reading.coding import Coding, Span
from mpienkpf.io.reading.plain_hdf5 import datasets_of
from mpienkpf.io.reading.sources import Source, is_store, open_source
from mpienkpf.io.safety import atomic
from mpienkpf.io.safety.sharing import require_shared
from mpienkpf.parallel.ranks import Ranks
from mpienkpf.state.labelled import arranged


def copies_in(folder: str | Path, ensemble: Ensemble) -> dict[Path, Path]:
    """Each file's copy has its name, with as much of its folders as tells the names apart."""
    files = [file for part in ensemble.parts for file in part.view.files]
    paths = [Path(os.path.abspath(file)) for file in files]
    if len({path.name for path in paths}) == len(paths) == len(ensemble.parts):
        return {file: Path(folder, path.name) for file, path in zip(files, paths, strict=True)}
    common = os.path.commonpath([path.parent for path in paths])
    return {file: Path(folder, path.relative_to(common)) for file, path in zip(files, paths, strict=True)}


def check_copies(
    ranks: Ranks,
    ensemble: Ensemble,
    folder: str,
    output: str | None,
    inputs: Sequence[str | Path],
    overwrite: bool,
) -> None:
    """Collective. Refuse, before any work is done, copies that may not or cannot be written."""
    places = []
    with ranks.together():
        endangered = _endangered(inputs if ranks.rank == 0 else ())
        for file, copy in copies_in(folder, ensemble).items() if ranks.rank == 0 else ():
            if output and Path(output).resolve() in (copy.resolve(), *copy.resolve().parents):
                raise InputError(f"--write-back needs the name {output}, which --output has. Change one.")
            # Folders are made only once there is something to put in them.
            nearest = next(path for path in (copy, *copy.parents) if path.parent.exists())
            atomic.check_target(
                nearest,
                overwrite=overwrite,
                inputs=endangered(nearest),
                store=is_store(file) and nearest == copy,
            )
            _check_self_contained(file, ensemble)
            places.append(nearest)
    require_shared(ranks, places)


def _endangered(inputs: Sequence[str | Path]) -> Callable[[Path], list[str | Path]]:
    """Finds the inputs that a path is, holds or lies in. Members of many tiles make too many pairs to try."""

    def identity(path: Path) -> object:
        return ((status := path.stat()).st_dev, status.st_ino) if path.exists() else path

    at: dict[object, list[str | Path]] = defaultdict(list)
    under: dict[Path, list[str | Path]] = defaultdict(list)
    for source in inputs:
        at[identity(real := atomic.real(source))].append(source)
        for parent in real.parents:
            under[parent].append(source)

    def find(path: Path) -> list[str | Path]:
        real = atomic.real(path)
        return [*under[real], *(source for own in (real, *real.parents) for source in at[identity(own)])]

    return find


def _check_self_contained(path: Path, ensemble: Ensemble) -> None:
    if path.is_file() and h5py.is_hdf5(path):
        with h5py.File(path, "r") as file:
            for name, dataset in datasets_of(file).items():
                if name in ensemble.understanding.fields and (dataset.is_virtual or dataset.external):
                    raise InputError(
                        f"{path} keeps {name} in other files, which --write-back would change. Give "
                        "those files as the forecast, or drop the flag."
                    )


def write_back(
    ranks: Ranks, ensemble: Ensemble, analysis: str, folder: str, bounds: Bounds, overwrite: bool
) -> Counter[str]:
    """Collective. Returns how many values of each variable this rank had to hold within the packed range.

    No copy gets its name until all are complete.
    """
    beyond = Counter[str]()
    copies = copies_in(folder, ensemble)
    temporaries: dict[Path, Path] = {}

    def opener(file: Path) -> AbstractContextManager[Source]:
        return open_source(temporaries[copies[file]], "r+")

    try:
        with ranks.together():
            for part in ensemble.parts[ranks.rank :: ranks.size]:
                for file in part.view.files:
                    with atomic.writing(copies[file]):
                        copies[file].parent.mkdir(parents=True, exist_ok=True)
                        temporaries[copies[file]] = atomic.copy(file, copies[file])
                copy = Path(os.path.commonpath([copies[file] for file in part.view.files]))
                try:
                    with (
                        atomic.writing(copy),
                        open_source(analysis) as source,
                        part.view.opened(opener) as target,
                    ):
                        for name in ensemble.understanding.fields:
                            beyond[name] += _replace(
                                name, ensemble, part, source, target, span_of(name, bounds)
                            )
                except (RuntimeError, InputError) as problem:
                    if isinstance(problem, RunError):
                        raise
                    raise RunError(
                        f"Cannot write {copy}: {problem}. The analysis is in {analysis}."
                    ) from None
        with ranks.together():
            for copy, temporary in temporaries.items():
                with atomic.writing(copy):
                    atomic.publish(temporary, copy, overwrite)
    finally:
        for temporary in temporaries.values():
            atomic.discard(temporary)
    return beyond


def _replace(name: str, ensemble: Ensemble, part: Part, source: Source, target: Source, span: Span) -> int:
    """A value that the analysis left alone keeps its very bits, and so does a missing one."""
    item, whole, member_dim = part.items[name], ensemble.extent(name), ensemble.member_dim
    coding, own = Coding.of(item), {member_dim: part.members}
    box = {dim: (whole | own)[dim] for dim in dict.fromkeys((*item.dims, member_dim))}
    chunks = dict(zip(item.dims, item.chunks or (), strict=False))
    beyond, is_changed = 0, False
    for tile in tiles(box, 8, chunks):
        place = index(tile, item.dims, own)
        stored = target.raw(name, place)
        analysis = arranged(source.read(name, index(tile, [*whole], whole)), [*whole], [*tile])
        analysis = analysis.reshape(stored.shape)
        forecast = coding.decode(stored.copy())
        changed = (analysis != forecast) & ~np.isnan(analysis) & ~np.isnan(forecast)
        if changed.any():
            numbers, count = coding.encode(analysis[changed], span)
            stored[changed] = numbers.astype(stored.dtype)
            target.arrays[name][place] = stored
            beyond, is_changed = beyond + count, True
    # FMS models refuse a variable that no longer fits its checksum, and take one that has none.
    if is_changed and "checksum" in item.attrs:
        for variable in target.arrays[name].variables:
            if hasattr(variable, "delncattr"):
                variable.delncattr("checksum")
    return beyond
