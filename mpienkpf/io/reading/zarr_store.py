"""Describes a Zarr store of format 2 or 3, by the conventions that xarray writes."""

import base64
import json
import struct
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import h5py
import numpy as np
import zarr

from mpienkpf.errors import InputError
from mpienkpf.io.reading.items import Item, sizes_of

_DIMENSIONS = "_ARRAY_DIMENSIONS"


@dataclass(frozen=True, eq=False)
class Stored:
    """An array that fails with OSError alone, though each codec has exceptions of its own."""

    array: Any

    def __getitem__(self, index: Any) -> np.ndarray:
        try:
            values = np.asarray(self.array[index])
        except (IndexError, MemoryError):
            raise
        except Exception as problem:
            raise OSError(str(problem)) from problem
        return values.astype(object) if values.dtype.kind == "T" else values

    def __setitem__(self, index: Any, values: np.ndarray) -> None:
        self.array[index] = values


def open_store(
    path: Path, mode: Literal["r", "r+"], group: str
) -> tuple[dict[str, Item], dict[str, Any], dict[str, Stored], tuple[str, ...]]:
    """The items, attributes and arrays of the group, or else of the root; and the names of the groups."""
    try:
        with warnings.catch_warnings(action="ignore"):  # About stray files, and codecs outside the standard.
            # A Path is never taken for a URL. Consolidated metadata may be out of date.
            root = zarr.open_group(path.absolute(), mode=mode, use_consolidated=False)
            groups = dict(root.groups())
            part = groups.get(group, root)
            arrays = dict(sorted(part.arrays()))
        items = {name: _item(path, name, array) for name, array in arrays.items()}
    except (InputError, MemoryError):
        raise
    except Exception as problem:
        raise InputError(
            f"{path} cannot be opened as a Zarr group ({problem}). Name the store's top folder, not one "
            "array's. If this is it, copy or write it again."
        ) from None
    _check_sizes(path, items)
    stored = {name: Stored(array) for name, array in arrays.items()}
    return items, _attributes(part.attrs), stored, tuple(sorted(groups))


def _item(path: Path, name: str, array: Any) -> Item:
    dims = getattr(array.metadata, "dimension_names", None) or array.attrs.get(_DIMENSIONS, ())
    if array.ndim and (len(dims) != array.ndim or not all(dims)):
        raise InputError(
            f"{name} in {path} does not name its {array.ndim} dimensions. Give it `dimension_names` "
            f"(Zarr 3) or the attribute {_DIMENSIONS} (Zarr 2), as xarray's to_zarr does."
        )
    attrs, dtype = _attributes(array.attrs), np.dtype(array.dtype)
    fill = attrs.pop("_FillValue", None)
    if array.metadata.zarr_format == 2 and array.metadata.fill_value is not None:
        fill = array.metadata.fill_value  # In format 3 this only stands for chunks that were never written.
    if fill is not None and dtype.kind in "fiu":
        attrs["_FillValue"] = np.array(_number(fill)).astype(dtype)[()]
    dtype = h5py.string_dtype() if dtype.kind in "TO" else dtype
    return Item(
        tuple(dims[: array.ndim]), array.shape, dtype, attrs, array.chunks or None, bool(array.chunks)
    )


def _number(fill: Any) -> Any:
    """JSON has no NaN, so xarray writes a float's eight bytes in base 64."""
    if not isinstance(fill, str):
        return fill
    return struct.unpack("<d", base64.b64decode(fill))[0] if fill.endswith("=") else float(fill)


def _attributes(given: Mapping[str, Any]) -> dict[str, Any]:
    return {
        key: _attribute(value)
        for key, value in given.items()
        if key != _DIMENSIONS and not key.lower().startswith("_nczarr") and value is not None
    }


def _attribute(value: Any) -> Any:
    """As text or numbers, which is all that NetCDF can hold."""
    entries = value if isinstance(value, list) else [value]
    if all(isinstance(entry, str) for entry in entries):
        return " ".join(entries)
    if all(isinstance(entry, int | float) for entry in entries):
        numbers = np.array(value)
        if numbers.dtype.kind in "fiub":
            return (numbers.astype(np.int8) if numbers.dtype.kind == "b" else numbers)[()]
    return json.dumps(value)


def _check_sizes(path: Path, items: Mapping[str, Item]) -> None:
    sizes = sizes_of(items)
    for name, item in items.items():
        for dim, size in item.sizes.items():
            if size != sizes[dim]:
                raise InputError(
                    f"In {path}, {dim} has the length {size} in {name} and {sizes[dim]} in another array, "
                    "as if appending had been cut short. Write the store again."
                )
