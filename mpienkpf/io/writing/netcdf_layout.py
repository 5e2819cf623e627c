"""Creates HDF5 objects in the way that makes them NetCDF-4 too."""

import math
import posixpath
from collections.abc import Iterable, Mapping
from typing import Any

import h5py
import numpy as np

from mpienkpf.io.reading.signatures import NOT_A_COORDINATE
from mpienkpf.io.writing.contents import Contents, Variable

# The words by which NetCDF knows a dimension that has no coordinate.
_BARE = "This is a netCDF dimension but not a netCDF variable."
# HDF5 and NetCDF keep their own books in these. Copied from another file they would be wrong.
_RESERVED = frozenset(
    [
        "CLASS",
        "NAME",
        "DIMENSION_LIST",
        "DIMENSION_LABELS",
        "REFERENCE_LIST",
        "_Netcdf4Dimid",
        "_Netcdf4Coordinates",
        "_NCProperties",
        "_nc3_strict",
    ]
)
_CHUNK_BYTES = 2**20


def lay_out(file: h5py.File, contents: Contents, compress: bool) -> dict[str, h5py.Dataset]:
    """Add the contents to the file, and return the datasets of its fields, which are not yet filled."""
    datasets = {}
    for name, size in contents.sizes.items():
        variable = contents.variables.get(name)
        if variable is not None and variable.dimensions == (posixpath.basename(name),):
            datasets[name] = _create(file, name, variable, (size,), compress)
            datasets[name].make_scale(posixpath.basename(name))
        else:
            _group(file, posixpath.dirname(name))
            file.create_dataset(name, (size,), ">f4", track_order=True).make_scale(f"{_BARE}{size:10}")
    for name, variable in contents.variables.items():
        if name not in datasets:
            folder, base = posixpath.split(name)
            scales = [_scale(_group(file, folder), dimension) for dimension in variable.dimensions]
            stored = posixpath.join(folder, NOT_A_COORDINATE + base) if name in contents.sizes else name
            datasets[name] = _create(file, stored, variable, tuple(map(len, scales)), compress)
            for axis, scale in zip(datasets[name].dims, scales, strict=True):
                axis.attach_scale(scale)
    for name, attributes in contents.notes.items():
        _annotate(datasets[name] if name in datasets else _group(file, name), attributes)
    return {name: datasets[name] for name, variable in contents.variables.items() if variable.values is None}


def creation_properties(kind: Any) -> Any:
    """Order is kept, as NetCDF needs. Times are not, so that equal contents make equal files."""
    properties = h5py.h5p.create(kind)
    order = h5py.h5p.CRT_ORDER_TRACKED | h5py.h5p.CRT_ORDER_INDEXED
    properties.set_attr_creation_order(order)
    if kind is not h5py.h5p.DATASET_CREATE:
        properties.set_link_creation_order(order)
    properties.set_obj_track_times(False)
    return properties


def _group(file: h5py.File, name: str) -> Any:
    if not name:
        return file
    if name not in file:
        group = h5py.h5g.create(file.id, None, gcpl=creation_properties(h5py.h5p.GROUP_CREATE))
        _group(file, posixpath.dirname(name))[posixpath.basename(name)] = h5py.Group(group)
    return file[name]


def _scale(group: h5py.Group, dimension: str) -> h5py.Dataset:
    while not (isinstance(found := group.get(dimension), h5py.Dataset) and found.is_scale):
        if group.name == "/":
            raise KeyError(f"the dimension {dimension} was not declared")
        group = group.parent
    return found


def _create(
    file: h5py.File, name: str, variable: Variable, shape: tuple[int, ...], compress: bool
) -> h5py.Dataset:
    _group(file, posixpath.dirname(name))
    if variable.values is not None:
        if variable.values.shape != shape:
            raise ValueError(f"{name} has the shape {variable.values.shape}, but its dimensions make {shape}")
        return file.create_dataset(name, data=_storable(variable.values), track_order=True)
    if compress and shape and all(shape):
        chunks = _chunks(shape, variable.dtype.itemsize)
        options = {"chunks": chunks, "compression": "gzip", "compression_opts": 1, "shuffle": True}
        return file.create_dataset(name, shape, variable.dtype, track_order=True, **options)
    # Space is set aside now and not filled, so that the ranks can write straight into it.
    properties = creation_properties(h5py.h5p.DATASET_CREATE)
    properties.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    properties.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
    kind, space = h5py.h5t.py_create(variable.dtype), h5py.h5s.create_simple(shape)
    file[name] = h5py.Dataset(h5py.h5d.create(file.id, None, kind, space, dcpl=properties))
    return file[name]


def _chunks(shape: tuple[int, ...], itemsize: int) -> tuple[int, ...]:
    """Runs of the last dimensions, which is how fields are both written and read."""
    limit = _CHUNK_BYTES // itemsize
    return tuple(min(size, max(1, limit // math.prod(shape[axis + 1 :]))) for axis, size in enumerate(shape))


def _storable(values: np.ndarray) -> np.ndarray:
    if values.dtype.kind == "b":
        return values.astype("i1")
    if values.dtype.kind in "UO" or (values.dtype.kind == "S" and values.dtype.itemsize > 1):
        return _strings(values.ravel().tolist()).reshape(values.shape)
    return values


def _encoded(text: Any) -> bytes:
    """A file name that is not UTF-8 reaches Python with surrogates, which HDF5 refuses."""
    return text if isinstance(text, bytes) else str(text).encode(errors="backslashreplace")


def _strings(texts: Iterable[Any]) -> np.ndarray:
    return np.array([_encoded(text).replace(b"\0", b"") for text in texts], dtype=h5py.string_dtype())


def _annotate(target: Any, attributes: Mapping[str, Any]) -> None:
    for key, value in attributes.items():
        if key in _RESERVED:
            continue
        if key == "_FillValue" and isinstance(target, h5py.Dataset) and target.dtype.kind in "fiu":
            with np.errstate(invalid="ignore", over="ignore"):
                given, value = np.asarray(value), np.asarray(value).astype(target.dtype)
            if given.dtype.kind == "f" and target.dtype.kind != "f" and (value != given).any():
                continue  # It marks no stored number, and its cast would mark a real one.
        if isinstance(value, str | bytes) and _encoded(value).isascii() and 0 < len(value) < 2**15:
            # Of fixed length it is NetCDF's classic text, which Fortran programs can read.
            target.attrs[key] = np.bytes_(_encoded(value))
        elif isinstance(value, str | bytes):
            target.attrs[key] = _strings([value]).reshape(())
        else:
            target.attrs[key] = _storable(np.asarray(value))
