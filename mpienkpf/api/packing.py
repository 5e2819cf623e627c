"""Between the caller's arrays, (member, level, *grid), and the state, (site, column, member)."""

import math
from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mpienkpf.errors import InputError
from mpienkpf.geometry.bracket import is_monotonic
from mpienkpf.geometry.grid import Grid
from mpienkpf.state.domain import Domain
from mpienkpf.state.layout import Axis, Layout, Variable
from mpienkpf.state.strides import copy
from mpienkpf.state.transfer import Transfer

_LINE, _HUGE_PAGE = 2**6, 2**21  # bytes


def describe(
    forecast: Any, grid: Grid, levels: ArrayLike | None, *, whole: bool
) -> tuple[list[np.ndarray], Layout]:
    """Check the arrays, which cover the whole grid or some rows of it. A lone one is called x."""
    given = forecast if isinstance(forecast, Mapping) else {"x": forecast}
    arrays: list[np.ndarray] = []
    variables, flat = [], len(grid.shape)
    if not given:
        raise InputError("The forecast is an empty dict. Give at least one variable.")
    for name, values in given.items():
        array = np.asarray(values)
        if array.dtype.kind not in "fiu":
            raise InputError(f"The forecast {name} must hold real numbers; got {array.dtype}.")
        if array.dtype not in (np.float32, np.float64):
            array = array.astype(np.float32 if array.dtype.str[1:] == "f4" else np.float64)
        if np.ma.is_masked(values):
            array = np.where(np.ma.getmaskarray(values), np.nan, array)
        slab = array.shape[-flat:]
        if array.ndim - flat not in (1, 2) or slab[1:] != grid.shape[1:] or (whole and slab != grid.shape):
            raise InputError(
                f"The forecast {name} must be (member, *grid) or (member, level, *grid), for a grid of shape "
                f"{grid.shape}; got shape {array.shape}."
            )
        if arrays and (len(array), slab) != (len(arrays[0]), arrays[0].shape[-flat:]):
            raise InputError(
                f"The forecast's variables differ in members or rows: {arrays[0].shape} and {array.shape}."
            )
        arrays.append(array)
        variables.append(
            Variable(str(name), (_levels(name, array.shape[1], levels),) if array.ndim - flat == 2 else ())
        )
    if levels is not None and not any(variable.axes for variable in variables):
        raise InputError(
            "levels would be ignored, as no forecast variable is (member, level, *grid). Drop it."
        )
    return arrays, Layout(tuple(variables))


def _levels(name: str, count: int, levels: ArrayLike | None) -> Axis:
    values = np.arange(count, dtype=np.float64) if levels is None else np.asarray(levels, np.float64)
    if values.shape != (count,) or not count or not is_monotonic(values):
        raise InputError(f"{name} has {count} levels, so levels must be as many rising or falling numbers.")
    return Axis("level", values, "vertical")


def pack(arrays: list[np.ndarray], domain: Domain, transfer: Transfer) -> np.ndarray:
    """Collective."""
    held = _aligned((len(transfer.ids), *domain.shape[1:]), np.result_type(*arrays))
    for array, cells in _pairs(arrays, held, domain):
        copy(cells, array)
    # NumPy asks for huge pages for a large array. The analysis's many smaller ones then inherit its room.
    np.empty_like(held)
    return transfer.in_slab(held)


def unpack(state: np.ndarray, forecast: Any, like: list[np.ndarray], domain: Domain) -> Any:
    """From a state in the order in which the caller holds the sites."""
    arrays = [np.empty(array.shape, array.dtype) for array in like]
    for array, cells in _pairs(arrays, state, domain):
        copy(array, cells)
    given = forecast.values() if isinstance(forecast, Mapping) else [forecast]
    results = [
        np.ma.array(array, mask=np.ma.getmaskarray(values).copy()) if np.ma.isMaskedArray(values) else array
        for array, values in zip(arrays, given, strict=True)
    ]
    return dict(zip(forecast, results, strict=True)) if isinstance(forecast, Mapping) else results[0]


def _aligned(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """An empty array that starts on a cache line, so that the kernels' vectors straddle fewer.

    A large one lies in whole huge pages. Small ones at its ends would take as long to map as all the rest.
    """
    size = math.prod(shape) * dtype.itemsize
    unit = _HUGE_PAGE if size > 2 * _HUGE_PAGE else _LINE
    room = np.empty(size + 2 * unit, np.uint8)
    return room[-room.ctypes.data % unit :][:size].view(dtype).reshape(shape)


def _pairs(
    arrays: list[np.ndarray], state: np.ndarray, domain: Domain
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each array, and a view of the state in its shape."""
    for array, (start, stop) in zip(arrays, pairwise(domain.layout.starts), strict=True):
        yield array, state[:, start:stop].T.reshape(array.shape)
