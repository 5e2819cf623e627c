"""Boxes in a variable's index space, by dimension name, and their place in a rank's state."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from mpienkpf.state.labelled import arranged
from mpienkpf.state.strides import copy

Extent = dict[str, range]

TILE_BYTES = 2**24


def shape_of(box: Extent) -> tuple[int, ...]:
    return tuple(map(len, box.values()))


def overlap(box: Extent, other: Extent) -> Extent:
    """The part of ``box`` within ``other``, which need not have all its dimensions."""
    limits = {dim: other.get(dim, span) for dim, span in box.items()}
    return {
        dim: range(max(span.start, limits[dim].start), min(span.stop, limits[dim].stop))
        for dim, span in box.items()
    }


def index(box: Extent, dims: Sequence[str], within: Extent | None = None) -> tuple[slice, ...]:
    """The slices that take a box from an array with these dimensions, which holds ``within`` or else all."""
    starts = {dim: span.start for dim, span in (within or {}).items()}
    return tuple(
        slice(box[dim].start - starts.get(dim, 0), box[dim].stop - starts.get(dim, 0)) for dim in dims
    )


def tiles(
    box: Extent, itemsize: float, chunks: Mapping[str, int] | None = None, last: str = ""
) -> Iterator[Extent]:
    """Cover a box with tiles of about TILE_BYTES, none of which splits one of the ``chunks``.

    The outer dimensions are split first, which keeps the runs in a file long; ``last`` only if need be.
    """
    if 0 in shape_of(box):
        return
    sides = {dim: len(span) for dim, span in box.items()}
    for dim in sorted(box, key=lambda dim: dim == last):
        unit, rest = (chunks or {}).get(dim, 1), math.prod(sides.values()) // sides[dim]
        sides[dim] = min(sides[dim], max(1, int(TILE_BYTES / (itemsize * rest * unit))) * unit)
    cuts = []
    for dim, span in box.items():
        start = span.start - span.start % (chunks or {}).get(dim, 1)
        inner = range(start + sides[dim], span.stop, sides[dim]) if sides[dim] < len(span) else ()
        cuts.append([range(*pair) for pair in itertools.pairwise([span.start, *inner, span.stop])])
    for spans in itertools.product(*cuts):
        yield dict(zip(box, spans, strict=True))


def boxes_of(run: range, whole: Extent) -> Iterator[tuple[Extent, slice]]:
    """Cover a run of a box's cells, in C order, with few boxes. Each comes with its place in the run."""
    shape, start = shape_of(whole), run.start
    strides = [math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
    while start < run.stop:
        corner = [start // stride % size for stride, size in zip(strides, shape, strict=True)]
        axis = next(
            n for n, stride in enumerate(strides) if start % stride == 0 and start + stride <= run.stop
        )
        count = min((run.stop - start) // strides[axis], shape[axis] - corner[axis])
        sizes, stop = [*[1] * axis, count, *shape[axis + 1 :]], start + count * strides[axis]
        box = {dim: whole[dim][at : at + size] for dim, at, size in zip(whole, corner, sizes, strict=True)}
        yield box, slice(start - run.start, stop - run.start)
        start = stop


class Slab:
    """A box of one variable, within a rank's values. Those have their axes in the box's order."""

    def __init__(self, box: Extent, values: np.ndarray) -> None:
        self.box, self._values = box, values.reshape(shape_of(box))

    def view(self, box: Extent) -> np.ndarray:
        """A part, with its axes in the box's order."""
        return arranged(self._values[index(box, [*self.box], self.box)], [*self.box], [*box])

    def take(self, box: Extent) -> np.ndarray:
        """A contiguous copy of a part."""
        values = np.empty(shape_of(box), self._values.dtype)
        copy(values, self.view(box))
        return values
