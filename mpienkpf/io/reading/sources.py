"""Opens NetCDF, HDF5, GRIB or Zarr, or says why it cannot be, and gives its variables one face."""

import errno
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import h5py
import numpy as np

from mpienkpf.errors import InputError
from mpienkpf.io.reading import extras, plain_hdf5
from mpienkpf.io.reading.classic import declared_length
from mpienkpf.io.reading.coding import Coding
from mpienkpf.io.reading.items import Item
from mpienkpf.io.reading.signatures import (
    CLASSIC_STARTS,
    NOT_A_COORDINATE,
    START_BYTES,
    is_grib,
    is_store,
    recognisable,
)
from mpienkpf.io.safety import hdf5_locks

__all__ = ["EVERY_GROUP", "Source", "is_store", "open_source", "recognisable"]

EVERY_GROUP = "/*"
_AGAIN = "Copy or write it again."
_ARCHIVES = {b"\x1f\x8b": "gzip", b"BZh": "bzip2", b"PK\x03\x04": "zip", b"\xfd7zXZ": "xz"}


@dataclass(frozen=True, eq=False)
class Source:
    """An open file. ``arrays`` take NumPy's slices and hold the numbers as stored."""

    path: Path
    format: str
    items: dict[str, Item]
    attrs: dict[str, Any]
    arrays: Mapping[str, Any]
    groups: tuple[str, ...] = ()

    def raw(self, name: str, index: Any = ...) -> np.ndarray:
        try:
            return np.asarray(self.arrays[name][index])
        except (OSError, RuntimeError) as problem:
            raise InputError(
                f"{name} in {self.path} cannot be read ({problem}). The file is damaged, or compressed "
                f"in a way that this installation lacks. {_AGAIN}"
            ) from None

    def read(self, name: str, index: Any = ...) -> np.ndarray:
        """Numbers come as floats, unpacked, with NaN where they are missing. The rest comes as stored."""
        item, raw = self.items[name], self.raw(name, index)
        return Coding.of(item).decode(raw) if item.dtype.kind in "fiu" else raw


@contextmanager
def open_source(path: str | Path, mode: Literal["r", "r+"] = "r", group: str = "") -> Iterator[Source]:
    """Of NetCDF and Zarr one ``group`` is seen, by default the root; of a plain HDF5 file all."""
    path = Path(path)
    maker = _recognise(path)
    if maker == "zarr":
        extras.require("zarr.api", "zarr", path, "a Zarr store")  # Releases before 3 lack this module.
        from mpienkpf.io.reading.zarr_store import open_store

        yield Source(path, "Zarr", *open_store(path, mode, group))
    elif maker == "grib":
        extras.require("cfgrib", "grib", path, "a GRIB file")
        from mpienkpf.io.reading.grib.arrays import open_grib

        with open_grib(path, mode) as parts:
            yield Source(path, "GRIB", *parts)
    # The NetCDF library reads a file that merely follows its rules, but may refuse to change it.
    elif maker == "netcdf" or (maker == "alike" and mode == "r"):
        from mpienkpf.io.reading.netcdf import open_netcdf

        with open_netcdf(path, mode, None if group == EVERY_GROUP else group) as contents:
            yield Source(path, *contents)
    else:
        with h5py.File(path, mode) as file:
            datasets = plain_hdf5.datasets_of(file)
            if maker == "alike":  # Its variables have the names that NetCDF shows.
                aside = [name for name in file if name.startswith(NOT_A_COORDINATE)]
                datasets |= {name.removeprefix(NOT_A_COORDINATE): file[name] for name in aside}
            yield Source(
                path, "HDF5", plain_hdf5.describe(datasets), plain_hdf5.attributes_of(file), datasets
            )


def _recognise(path: Path) -> Literal["netcdf", "alike", "hdf5", "grib", "zarr"]:
    """Anything else, and a file that is not whole, is refused."""
    if is_store(path):
        return "zarr"
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name the NetCDF or HDF5 files in it, such as {path / '*.nc'}.")
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is a pipe or a device. Save the data to a file, which every rank can open.")
    try:
        with path.open("rb") as file:
            start = file.read(START_BYTES)
            if start.startswith(CLASSIC_STARTS):
                file.seek(0)
                _check_classic(path, file)
                return "netcdf"
            busy = hdf5_locks.has_writer(file)
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check the name and the folder.") from None
    except OSError as problem:
        raise InputError(f"{path} cannot be read: {problem.strerror}.") from None
    if not h5py.is_hdf5(path):
        if is_grib(start):
            return "grib"
        raise InputError(_foreign(path, start))
    if busy:
        raise _in_use(path)
    try:
        with h5py.File(path, "r") as file:
            return "netcdf" if "_NCProperties" in file.attrs else "alike" if _follows_netcdf(file) else "hdf5"
    except (OSError, RuntimeError, KeyError) as problem:
        if getattr(problem, "errno", None) == errno.EWOULDBLOCK or "already open for write" in str(problem):
            raise _in_use(path) from None
        if "lock" in str(problem).replace(str(path), "").replace("block", ""):
            raise InputError(
                f"HDF5 cannot lock {path}, as its file system has no locks. Unset {hdf5_locks.VARIABLE}, or "
                "set it to FALSE."
            ) from None
        cause = "truncated" if "truncated" in str(problem) else f"truncated or damaged ({problem})"
        raise InputError(f"{path} is {cause}. {_AGAIN}") from None


def _in_use(path: Path) -> InputError:
    return InputError(f"{path} is open for writing in another program. Close it there.")


def _follows_netcdf(file: h5py.File) -> bool:
    """Whether the root has arrays, and a dimension scale on every axis of each."""
    arrays = [entry for entry in file.values() if isinstance(entry, h5py.Dataset) and entry.ndim]
    return any(array.ndim > 1 for array in arrays) and all(
        array.is_scale or all(len(dim) for dim in array.dims) for array in arrays
    )


def _check_classic(path: Path, file: Any) -> None:
    length = os.fstat(file.fileno()).st_size
    try:
        declared = declared_length(file)
    except (EOFError, LookupError, OverflowError, ValueError):
        raise InputError(f"{path} is truncated or damaged within its header. {_AGAIN}") from None
    if length < declared:
        raise InputError(f"{path} is truncated: it has {length:,} of its {declared:,} bytes. {_AGAIN}")


def _foreign(path: Path, start: bytes) -> str:
    if not start:
        return f"{path} is empty. {_AGAIN}"
    for magic, kind in _ARCHIVES.items():
        if start.startswith(magic):
            return f"{path} is a {kind} archive. Unpack it first."
    return f"{path} is neither NetCDF nor HDF5 nor GRIB. Convert it to one of them."
