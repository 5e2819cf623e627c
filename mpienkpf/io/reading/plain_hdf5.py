"""Describes an HDF5 file that is not NetCDF, and so may give its dimensions no names."""

from collections import Counter
from typing import Any

import h5py
import numpy as np

from mpienkpf.errors import InputError
from mpienkpf.io.forecast.roles import role
from mpienkpf.io.reading.items import Item

_BOOKKEEPING = ("CLASS", "NAME", "DIMENSION_LIST", "DIMENSION_LABELS", "REFERENCE_LIST")
_USUAL_ORDER = ("member", "time", "vertical", "", "y", "x")


def datasets_of(file: h5py.File) -> dict[str, h5py.Dataset]:
    """The datasets of all groups, each under its own name, or under its path where names repeat."""
    paths: list[str] = []
    try:
        file.visit(paths.append)
    except RuntimeError as problem:
        raise InputError(f"{file.filename} is damaged ({problem}). Copy or write it again.") from None
    found = {path: file[path] for path in paths if isinstance(file[path], h5py.Dataset)}
    found = {path: dataset for path, dataset in found.items() if dataset.shape is not None}
    uses = Counter(map(_last, found))
    names = {path: _last(path) if uses[_last(path)] == 1 else path.replace("/", "_") for path in found}
    datasets: dict[str, h5py.Dataset] = {}
    for path in sorted(found, key=lambda path: names[path] != _last(path)):
        while names[path] in datasets:  # core/temp beside core_temp
            names[path] += "_"
        datasets[names[path]] = found[path]
    return {names[path]: found[path] for path in found}


def attributes_of(holder: Any) -> dict[str, Any]:
    """The attributes that are text or numbers."""
    attrs: dict[str, Any] = {}
    for key in holder.attrs:
        if key in _BOOKKEEPING:
            continue
        value = np.asarray(holder.attrs[key]).ravel()
        if value.dtype.kind in "fiub":
            value = value.astype(np.int8) if value.dtype.kind == "b" else value
            attrs[key] = value[0] if value.size == 1 else value
        elif all(isinstance(word, str | bytes) for word in value):
            attrs[key] = " ".join(w.decode(errors="replace") if isinstance(w, bytes) else w for w in value)
    return attrs


def describe(datasets: dict[str, h5py.Dataset]) -> dict[str, Item]:
    """A dimension takes its name from a scale or a label, else from the largest dataset's that it fits."""
    attrs = {name: attributes_of(dataset) for name, dataset in datasets.items()}
    stated = {name: _stated_dims(name, dataset) for name, dataset in datasets.items()}
    lines = {
        name: Item((name,), dataset.shape, dataset.dtype, attrs[name])
        for name, dataset in datasets.items()
        if dataset.ndim == 1 and stated[name] in ([""], [name])
    }
    sizes: dict[str, int] = {}
    dims: dict[str, tuple[str, ...]] = {}
    for name in sorted(datasets, key=lambda name: (-datasets[name].ndim, -datasets[name].size)):
        shape, own = datasets[name].shape, stated[name]
        if name in lines and sizes.get(name) == shape[0]:
            own = [name]
        _borrow(own, shape, sizes)
        if len(shape) > 1:
            _name_after_lines(own, shape, {line: item for line, item in lines.items() if line not in sizes})
        for axis, size in enumerate(shape):
            if not own[axis] or sizes.get(own[axis], size) != size:
                own[axis] = f"dim_{len(sizes)}"
            sizes[own[axis]] = size
        dims[name] = tuple(own)
    return {
        name: Item(
            dims[name], dataset.shape, dataset.dtype, attrs[name], dataset.chunks, _is_filtered(dataset)
        )
        for name, dataset in datasets.items()
    }


def _stated_dims(name: str, dataset: h5py.Dataset) -> list[str]:
    if dataset.is_scale and dataset.ndim == 1:
        return [name]
    return [_last(dim[0].name) if len(dim) else dim.label for dim in dataset.dims]


def _borrow(own: list[str], shape: tuple[int, ...], sizes: dict[str, int]) -> None:
    """Fill in known dimensions of the same length: from the end, but the first for the first axis."""
    for axis in reversed(range(len(shape))):
        fitting = [dim for dim, size in sizes.items() if size == shape[axis] and dim not in own]
        if fitting and not own[axis]:
            own[axis] = fitting[0] if axis == 0 and len(shape) > 2 else fitting[-1]


def _name_after_lines(own: list[str], shape: tuple[int, ...], lines: dict[str, Item]) -> None:
    """A 1-D dataset with a name such as lat names an axis of its length, in the usual order."""
    known = {name: role(name, item) for name, item in lines.items() if role(name, item)}
    for name in sorted(known, key=lambda name: _USUAL_ORDER.index(known[name]), reverse=True):
        free = [axis for axis, size in enumerate(shape) if not own[axis] and (size,) == lines[name].shape]
        if free and name not in own:
            own[free[0] if known[name] == "member" else free[-1]] = name


def _last(path: str) -> str:
    return path.rpartition("/")[2]


def _is_filtered(dataset: h5py.Dataset) -> bool:
    return bool(dataset.chunks and dataset.id.get_create_plist().get_nfilters())
