"""A field's place in a file, and the pieces in which a rank writes its part."""

import math
from dataclasses import dataclass

import numpy as np

PIECE_BYTES = 2**25


@dataclass(frozen=True)
class Field:
    """``name`` is the HDF5 dataset's. ``offset`` is its first byte in the file, unless it is compressed."""

    name: str
    shape: tuple[int, ...]
    dtype: np.dtype
    offset: int | None


def slices(start: tuple[int, ...], shape: tuple[int, ...]) -> tuple[slice, ...]:
    return tuple(slice(first, first + count) for first, count in zip(start, shape, strict=True))


def pieces(
    start: tuple[int, ...], block: np.ndarray, itemsize: int
) -> list[tuple[tuple[int, ...], np.ndarray]]:
    """Views that cover the block, each with its start in the field, and of at most PIECE_BYTES."""
    if block.size * itemsize <= PIECE_BYTES:
        return [(start, block)] if block.size else []
    axis = next(axis for axis, size in enumerate(block.shape) if size > 1)
    step = max(1, PIECE_BYTES // (itemsize * math.prod(block.shape[axis + 1 :])))
    found = []
    for first in range(0, block.shape[axis], step):
        part = block[(slice(None),) * axis + (slice(first, first + step),)]
        found += pieces((*start[:axis], start[axis] + first, *start[axis + 1 :]), part, itemsize)
    return found
