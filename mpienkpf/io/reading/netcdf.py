"""Opens a file with the NetCDF library, and steers round its faults."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

import h5py
import netCDF4
import numpy as np

from mpienkpf.errors import InputError
from mpienkpf.io.reading.items import Item, picked
from mpienkpf.io.reading.signatures import NOT_A_COORDINATE

Parts = tuple[str, dict[str, Item], dict[str, Any], Mapping[str, Any], tuple[str, ...]]
Shapes = dict[str, tuple[int, ...]]


@contextmanager
def open_netcdf(path: Path, mode: Literal["r", "r+"], group: str | None) -> Iterator[Parts]:
    """The format, items, attributes, arrays and groups. A ``group`` of None stands for all."""
    # HDF5 may refuse to show a file that is open for writing.
    stored = _stored_shapes(path, group) if mode == "r+" and h5py.is_hdf5(path) else {}
    with _without_caches(path, mode) as file:
        file.set_auto_maskandscale(False)
        file.set_auto_chartostring(False)
        arrays = _variables(file, group)
        items = {name: _item(variable) for name, variable in arrays.items()}
        if mode == "r" and file.disk_format == "HDF5":
            stored = _growing(path, arrays, items, mode)
        for name, shape in stored.items():
            if shape != (item := items[name]).shape:
                arrays[name] = _Padded(arrays[name], item, shape)
                if _hides_padding(item):
                    fill = item.dtype.type(_fill(item))
                    items[name] = replace(item, attrs={**item.attrs, "_FillValue": fill})
        with _foreign_fills_hidden(arrays if mode != "r" and file.disk_format == "NETCDF3" else {}):
            yield file.data_model, items, dict(file.__dict__), arrays, tuple(file.groups)


def _without_caches(path: Path, mode: Literal["r", "r+"]) -> Any:
    """We take whole chunks, each once. Caches would only add up, over all variables of all open files.

    Setting a variable's own cache would reopen it by its name, and could get a dimension of that name.
    """
    usual = netCDF4.get_chunk_cache()
    netCDF4.set_chunk_cache(0)
    try:
        # An absolute path, so that the library never takes a name for a URL.
        return netCDF4.Dataset(path.absolute(), mode)
    except OSError as problem:
        raise InputError(
            f"{path} cannot be opened as NetCDF ({problem.strerror}). Copy or write it again."
        ) from None
    finally:
        netCDF4.set_chunk_cache(*usual)


@dataclass(frozen=True, eq=False)
class _Padded:
    """A variable whose stored ``shape`` is less than its dimensions say. It takes numbers and rising slices.

    The library scrambles a read past its end.
    """

    variable: Any
    item: Item
    shape: tuple[int, ...]

    def __getitem__(self, index: Any) -> np.ndarray:
        item, given = self.item, () if index is ... else np.index_exp[index]
        given += (slice(None),) * (len(item.shape) - len(given))
        spans, wanted = picked(item.shape, given)
        held = [
            range(at.start, min(at.stop, end), at.step) for at, end in zip(spans, self.shape, strict=True)
        ]
        values = np.full([*map(len, spans)], _fill(item), item.dtype)
        if all(held):
            place = tuple(slice(at.start, at.stop, at.step) for at in held)
            values[tuple(slice(len(at)) for at in held)] = self.variable[place]
        return values.reshape(wanted)

    def __setitem__(self, index: Any, values: np.ndarray) -> None:
        self.variable[index] = values

    def delncattr(self, name: str) -> None:
        self.variable.delncattr(name)


def _fill(item: Item) -> Any:
    return item.attrs.get("_FillValue", netCDF4.default_fillvals.get(item.dtype.str[1:], ""))


def _hides_padding(item: Item) -> bool:
    """The default fill of packed numbers counts as a value, since many packers use the type's whole range."""
    return item.packed and item.dtype.kind in "iu" and "_FillValue" not in item.attrs


def _stored_shapes(path: Path, group: str | None) -> Shapes:
    with _without_caches(path, "r") as file:
        arrays = _variables(file, group)
        return _growing(path, arrays, {name: _item(variable) for name, variable in arrays.items()}, "r+")


def _growing(path: Path, arrays: Mapping[str, Any], items: Mapping[str, Item], mode: str) -> Shapes:
    """The stored shapes of the variables that can be short in a way that matters in this mode."""
    growing = {}
    for name, variable in arrays.items():
        item = items[name]
        # Along the first axis the library pads a read rightly.
        first = 1 if mode == "r" and not _hides_padding(item) else 0
        if item.chunks and item.is_plain and any(dim.isunlimited() for dim in variable.get_dims()[first:]):
            growing[name] = variable
    if not growing:
        return {}
    found = {}
    with h5py.File(path, "r") as file:
        for name, variable in growing.items():
            group = file[variable.group().path]
            aside = NOT_A_COORDINATE + variable.name
            found[name] = group[aside if aside in group else variable.name].shape
    return found


@contextmanager
def _foreign_fills_hidden(arrays: Mapping[str, Any]) -> Iterator[None]:
    """Packing may leave a float _FillValue on integers, and NetCDF then refuses to write them.

    A name of the same length moves nothing in the file.
    """
    foreign = [
        own
        for own in arrays.values()
        if own.dtype.kind != "S"
        and "_FillValue" in own.ncattrs()
        and np.asarray(own._FillValue).dtype != own.dtype
    ]
    for variable in foreign:
        variable.renameAttribute("_FillValue", "_FillValu_")
    yield
    for variable in foreign:
        variable.renameAttribute("_FillValu_", "_FillValue")


def _variables(file: Any, group: str | None) -> dict[str, Any]:
    return _by_path(file) if group is None else dict(file.groups.get(group, file).variables)


def _by_path(group: Any) -> dict[str, Any]:
    inner = {
        f"{name}/{path}": own for name, part in group.groups.items() for path, own in _by_path(part).items()
    }
    return {**group.variables, **inner}


def _item(variable: Any) -> Item:
    chunks = variable.chunking()
    if variable.dtype is str:
        dtype = h5py.string_dtype()
    else:
        ragged = type(variable.datatype).__name__ == "VLType"
        dtype = np.dtype(object if ragged else variable.dtype)
    chunks = tuple(chunks) if isinstance(chunks, list) else None
    compressed = bool(chunks) and any(variable.filters().values())
    return Item(variable.dimensions, variable.shape, dtype, dict(variable.__dict__), chunks, compressed)
