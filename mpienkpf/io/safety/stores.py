"""Copies and removes Zarr stores, so that a folder left half done is still known for a store."""

import os
import shutil
from pathlib import Path

from mpienkpf.io.reading.signatures import STORE_MARKERS, is_store


def copy(source: Path, target: Path) -> None:
    """Follows links and leaves permissions behind: the copy can be changed, and shares nothing."""
    target.mkdir()
    for entry in sorted(source.iterdir(), key=lambda entry: entry.name not in STORE_MARKERS):
        if entry.is_dir():
            copy(entry, target / entry.name)
        else:
            shutil.copyfile(entry, target / entry.name)


def remove(folder: Path) -> None:
    """A folder that is neither a store nor empty stays, and raises OSError."""
    if is_store(folder):
        for entry in sorted(folder.iterdir(), key=lambda entry: entry.name in STORE_MARKERS):
            if is_folder(entry):
                shutil.rmtree(entry)
            else:
                entry.unlink()
    folder.rmdir()


def is_folder(path: Path) -> bool:
    """A link to a folder is none."""
    return os.path.isdir(path) and not os.path.islink(path)
