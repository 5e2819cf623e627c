"""An output's attributes, dimensions and values, as h5py has them."""

from typing import Any

import h5py
import numpy as np

from mpienkpf.io.reading.coding import Coding
from mpienkpf.io.reading.items import Item
from mpienkpf.io.reading.plain_hdf5 import attributes_of
from mpienkpf.io.sweep_file import text_of


def attribute(item: Any, name: str) -> str:
    return text_of(item.attrs.get(name, ""))


def number(item: Any, name: str, default: float) -> float:
    """The default also stands for a word, such as none."""
    value = np.ravel(item.attrs.get(name, default))
    return float(value[0]) if value.dtype.kind in "fiu" and value.size else default


def dims_of(dataset: h5py.Dataset) -> list[str]:
    scales = [dataset] if dataset.is_scale else [dim[0] for dim in dataset.dims]
    return [scale.name.rpartition("/")[2] for scale in scales]


def decoded(dataset: h5py.Dataset, index: Any = ()) -> np.ndarray:
    """Unpacked, with NaN for what is missing or infinite."""
    item = Item((), dataset.shape, dataset.dtype, attributes_of(dataset))
    values = Coding.of(item).decode(np.asarray(dataset[index])).astype(np.float64)
    return np.where(np.isfinite(values), values, np.nan)


def coordinate(file: h5py.File, name: str) -> h5py.Dataset | None:
    found = file.get(name)
    bare = not isinstance(found, h5py.Dataset) or attribute(found, "NAME").startswith("This is a netCDF dim")
    return None if bare else found


def dates(dataset: h5py.Dataset, values: np.ndarray) -> list[str] | None:
    """If these values of a dataset are dates."""
    if " since " not in (units := attribute(dataset, "units")):
        return None
    import cftime

    try:
        found: Any = cftime.num2date(values, units, attribute(dataset, "calendar") or "standard")
        return [date.isoformat() for date in found]
    except (ValueError, AttributeError, OverflowError):
        return None  # Such as months since a date, which have no length.
