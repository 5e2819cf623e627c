"""Joins a file's cubes into one data set. Where two differ in a coordinate, the second gets NAME_2."""

import dataclasses
import functools
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import eccodes
import numpy as np

from mpienkpf.errors import InputError
from mpienkpf.io.reading.grib.cubes import Address, Cube, cubes_of, start_of
from mpienkpf.io.reading.grib.framing import lengths_of
from mpienkpf.io.reading.items import Item

_TIMES = ("time", "step", "valid_time")
_PLACES = ("latitude", "longitude")


@dataclass(frozen=True, eq=False)
class Catalogue:
    """All that is known of a file without decoding a field."""

    attrs: dict[str, Any]
    addresses: set[Address]
    lengths: dict[int, int]  # of the messages, by their starts
    items: dict[str, Item] = field(default_factory=dict)
    coordinates: dict[str, np.ndarray] = field(default_factory=dict)
    cubes: dict[str, Cube] = field(default_factory=dict)


def catalogue_of(path: Path) -> Catalogue:
    """A file is gone through once in a process, for as long as it stays the same."""
    status = path.stat()
    return _catalogue(path, (status.st_dev, status.st_ino, status.st_size, status.st_ctime_ns))


@functools.lru_cache(maxsize=4096)
def _catalogue(path: Path, _version: tuple[int, ...]) -> Catalogue:
    try:
        cubes, attrs = cubes_of(path)
        addresses = {address for cube in cubes for address in cube.addresses.flat}
        lengths = lengths_of(path, set(map(start_of, addresses)))
    except InputError:
        raise
    except (eccodes.GribInternalError, EOFError, KeyError, ValueError, TypeError) as problem:
        cut = isinstance(problem, eccodes.PrematureEndOfFileError)
        cause = "truncated" if cut else f"damaged, or GRIB of a kind that cfgrib cannot read ({problem})"
        raise InputError(f"{path} is {cause}. Copy or write it again.") from None
    _check_times(path, cubes)
    # The largest get the plain names, in whatever order a member's file has its messages.
    cubes.sort(key=lambda cube: (-cube.addresses.size, cube.name, _kind(cube)))
    if len({_pressure(cube) for cube in cubes}) > 1:
        cubes = [_with_pressure_axis(cube) for cube in cubes]
    catalogue = Catalogue(attrs, addresses, lengths)
    variants: dict[str, list[Any]] = defaultdict(list)
    for name, cube in zip(_names(cubes), cubes, strict=True):
        _enter(catalogue, name, cube, _renaming(cube, variants))
    return catalogue


def _check_times(path: Path, cubes: list[Cube]) -> None:
    first = cubes[0]
    for cube in cubes:
        if any(cube.coordinates.get(name) != first.coordinates.get(name) for name in _TIMES):
            raise InputError(
                f"{path} has {first.name} and {cube.name} at different times. Part them with "
                f"`grib_copy {path} 'OUT_[dataDate]_[dataTime]_[endStep].grib'`, and give one time's file."
            )


def _kind(cube: Cube) -> tuple[str, str]:
    return cube.attrs.get("GRIB_typeOfLevel", "level"), cube.attrs.get("GRIB_stepType", "")


def _pressure(cube: Cube) -> tuple[str, float] | None:
    """The cube's level, if it has only one and that is a pressure."""
    level = _kind(cube)[0]
    single = level.startswith("isobaric") and level in cube.coordinates and level not in cube.dims
    return (level, float(cube.coordinates[level].data)) if single else None


def _with_pressure_axis(cube: Cube) -> Cube:
    """A pressure without a dimension would be taken to hold for the whole file."""
    if not (found := _pressure(cube)):
        return cube
    (level, value), at = found, cube.addresses.ndim
    scalar = cube.coordinates[level]
    return dataclasses.replace(
        cube,
        dims=(*cube.dims[:at], level, *cube.dims[at:]),
        addresses=cube.addresses[..., None],
        coordinates=cube.coordinates | {level: type(scalar)((level,), np.array([value]), scalar.attributes)},
    )


def _names(cubes: list[Cube]) -> list[str]:
    """Of cubes with one name the first keeps it. The others add what sets them apart, or else a number."""
    firsts: dict[str, Cube] = {}
    uses, names = Counter[str](), []
    for cube in cubes:
        usual = _kind(firsts.setdefault(cube.name, cube))
        name = "_".join([cube.name, *(word for word in _kind(cube) if word not in usual)])
        uses[name] += 1
        names.append(_numbered(name, uses[name]))
    return names


def _renaming(cube: Cube, variants: dict[str, list[Any]]) -> dict[str, str]:
    """The names of the cube's coordinates and dimensions. ``variants`` gathers what each name has meant."""

    def number(key: str, meaning: Any) -> int:
        if meaning not in variants[key]:
            variants[key].append(meaning)
        return variants[key].index(meaning) + 1

    grid = number("", [cube.plane, *(cube.coordinates.get(name) for name in _PLACES)])
    names = {name: _numbered(name, grid) for name in (*_PLACES, *cube.dims[cube.addresses.ndim :])}
    others = {name: found for name, found in cube.coordinates.items() if name not in names}
    return names | {name: _numbered(name, number(name, found)) for name, found in others.items()}


def _numbered(name: str, number: int) -> str:
    return name if number == 1 else f"{name}_{number}"


def _enter(catalogue: Catalogue, name: str, cube: Cube, renamed: dict[str, str]) -> None:
    for own, coordinate in cube.coordinates.items():
        values, dims = np.asarray(coordinate.data), tuple(renamed[dim] for dim in coordinate.dimensions)
        attrs = {key: value for key, value in coordinate.attributes.items() if key != "dtype"}
        catalogue.items[renamed[own]] = Item(dims, values.shape, values.dtype, attrs)
        catalogue.coordinates[renamed[own]] = values
    catalogue.cubes[name] = cube
    catalogue.items[name] = Item(
        dims=tuple(renamed[dim] for dim in cube.dims),
        shape=cube.addresses.shape + cube.plane,
        dtype=np.dtype(np.float64),
        attrs=cube.attrs | {"coordinates": " ".join(renamed[own] for own in cube.coordinates)},
        chunks=(1,) * cube.addresses.ndim + cube.plane,
        compressed=True,
    )
