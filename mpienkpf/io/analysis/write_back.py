"""Copies of the forecast's own files with the analysis in them, from which a model restarts.

The analysis comes from the finished output, tile by tile, so the ranks need only share out the files.
"""

import os
import shutil
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import h5py
import numpy as np

from mpienkpf.errors import InputError, RunError
from mpienkpf.filters.settings import Bounds
from mpienkpf.io.analysis.root import span_of
from mpienkpf.io.forecast.ensemble import Ensemble, Part
from mpienkpf.io.forecast.extents import arranged, index, tiles
from mpienkpf.io.reading.coding import Coding, Span
from mpienkpf.io.reading.plain_hdf5 import datasets_of
from mpienkpf.io.reading.sources import Source, open_source
from mpienkpf.io.safety import atomic
from mpienkpf.parallel.ranks import Ranks


def copies_in(folder: str | Path, ensemble: Ensemble) -> list[Path]:
    """Each copy has its input's name, with as much of the input's folders as tells the names apart."""
    paths = [Path(os.path.abspath(part.path)) for part in ensemble.parts]
    if len({path.name for path in paths}) == len(paths):
        return [Path(folder, path.name) for path in paths]
    common = os.path.commonpath(paths)
    return [Path(folder, path.relative_to(common)) for path in paths]


def check_copies(
    ranks: Ranks,
    ensemble: Ensemble,
    folder: str,
    output: str | None,
    inputs: Sequence[str | Path],
    overwrite: bool,
) -> None:
    """Collective. Refuse, before any work is done, copies that may not or cannot be written."""
    with ranks.together():
        for part, copy in zip(ensemble.parts, copies_in(folder, ensemble), strict=True):
            if ranks.rank > 0:
                break
            if output and Path(output).resolve() in (copy.resolve(), *copy.resolve().parents):
                raise InputError(f"--write-back needs the name {output}, which --output has. Change one.")
            # Folders are made only once there is something to put in them.
            nearest = next(path for path in (copy, *copy.parents) if path.parent.exists())
            atomic.check_target(nearest, overwrite=overwrite, inputs=inputs)
            _check_self_contained(part, ensemble)


def _check_self_contained(part: Part, ensemble: Ensemble) -> None:
    if h5py.is_hdf5(part.path):
        with h5py.File(part.path, "r") as file:
            for name, dataset in datasets_of(file).items():
                if name in ensemble.understanding.fields and (dataset.is_virtual or dataset.external):
                    raise InputError(
                        f"{part.path} keeps {name} in other files, which --write-back would change. Give "
                        "those files as the forecast, or drop the flag."
                    )


def write_back(
    ranks: Ranks, ensemble: Ensemble, analysis: str, folder: str, bounds: Bounds, overwrite: bool
) -> Counter[str]:
    """Collective. Returns how many values of each variable this rank had to hold within the packed range.

    No copy gets its name until all are complete.
    """
    beyond = Counter[str]()
    jobs = list(zip(ensemble.parts, copies_in(folder, ensemble), strict=True))[ranks.rank :: ranks.size]
    temporaries: dict[Path, Path] = {}
    try:
        with ranks.together():
            for part, copy in jobs:
                with atomic.writing(copy):
                    copy.parent.mkdir(parents=True, exist_ok=True)
                    temporaries[copy] = atomic.reserve(copy)
                    shutil.copyfile(part.path, temporaries[copy])
                    try:
                        with open_source(analysis) as source, open_source(temporaries[copy], "r+") as target:
                            for name in ensemble.understanding.fields:
                                beyond[name] += _replace(
                                    name, ensemble, part, source, target, span_of(name, bounds)
                                )
                    except (RuntimeError, InputError) as problem:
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
    beyond = 0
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
            beyond += count
    return beyond
