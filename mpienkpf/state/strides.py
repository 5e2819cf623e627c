"""Copies between arrays whose axes lie in different orders in memory, as a file's and the state's do."""

import numpy as np

from mpienkpf.kernels.dispatch import compiled

_BYTES_AT_ONCE = 2**24


def copy(target: np.ndarray, source: np.ndarray) -> None:
    """Several times as fast as NumPy where the members lie innermost in only one of the two."""
    if source.dtype != target.dtype and source.dtype.kind == target.dtype.kind == "f":
        return _convert(target, source)
    alike = (source.shape, source.dtype) == (target.shape, target.dtype) and source.flags.aligned
    if alike and target.size > 1 and target.itemsize in (4, 8):
        target, source = _merged(target.squeeze(), source.squeeze())
        axes = range(target.ndim)
        across, along = (min(axes, key=lambda axis: abs(own.strides[axis])) for own in (source, target))
        if across != along:
            rest = [axis for axis in axes if axis not in (across, along)]
            rest.sort(key=lambda axis: -min(target.strides[axis], source.strides[axis]))
            order = [*rest, across, along]
            return compiled("strided").copy(target.transpose(order), source.transpose(order))
    target[...] = source


def _convert(target: np.ndarray, source: np.ndarray) -> None:
    """In pieces, which bounds the memory."""
    pieces = 1 + target.nbytes // _BYTES_AT_ONCE
    target, source = np.atleast_1d(target), np.atleast_1d(np.broadcast_to(source, target.shape))
    longest = int(np.argmax(target.shape))
    for part, given in zip(*(np.array_split(own, pieces, longest) for own in (target, source)), strict=True):
        copy(part, given.astype(target.dtype))


def _merged(one: np.ndarray, other: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Views in which an axis is joined to the one before it, wherever both arrays allow that."""
    shape = [len(one)]
    for axis, size in enumerate(one.shape[1:], 1):
        if all(own.strides[axis - 1] == size * own.strides[axis] for own in (one, other)):
            shape[-1] *= size
        else:
            shape.append(size)
    return one.reshape(shape), other.reshape(shape)
