"""The names of the copies that --write-back makes, and whether they can be written."""

import os
from collections import defaultdict
from collections.abc import Callable, Sequence
from pathlib import Path

import h5py

from mpienkpf.errors import InputError
from mpienkpf.io.forecast.ensemble import Ensemble
from mpienkpf.io.reading.plain_hdf5 import datasets_of
from mpienkpf.io.reading.sources import is_store
from mpienkpf.io.safety import atomic
from mpienkpf.io.safety.sharing import require_shared
from mpienkpf.parallel.ranks import Ranks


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
