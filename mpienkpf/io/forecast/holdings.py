"""A rank's part of each variable, in the order in which the files store the sites."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from mpienkpf.io.forecast.composition import Field, Understanding
from mpienkpf.io.forecast.extents import Extent, Slab, index
from mpienkpf.state.domain import Partition, State
from mpienkpf.state.transfer import Transfer


class Holdings:
    """Collective, as are its methods. Values are (owned site, column, member); a parameter has one site.

    It is for the whole slab, or for the piece that a ``span`` of it gives; see ``Transfer``.
    """

    def __init__(
        self,
        understanding: Understanding,
        partition: Partition,
        extent: Callable[[str], Extent],
        span: tuple[float, float] = (0, 1),
        *,
        is_last: bool = True,
    ) -> None:
        self._understanding, self.partition, self._extent = understanding, partition, extent
        self._transfers = [Transfer(domain, span) for domain in partition.domains]
        self.sites, self.is_last = [transfer.sites for transfer in self._transfers], is_last
        self.counts = [transfer.count for transfer in self._transfers]

    def values_of(self, name: str, state: State) -> np.ndarray:
        """A view of an analysed variable."""
        number, schema = self._understanding.fields[name].number, self.partition.schema
        if number is None:
            return state.parameters[:, schema.parameters.columns(name)]
        return state.arrays[number][:, schema.sets[number].layout.columns(name)]

    def fill(self, field: Field, values: np.ndarray, load: Callable[[Slab], None]) -> None:
        """``load`` fills each slab from the files."""
        transfer = None if field.number is None else self._transfers[field.number]
        held = values
        if transfer and transfer.moves:
            held = np.empty((len(transfer.ids), *values.shape[1:]), values.dtype)
        with self.partition.ranks.together():
            for slab in self._slabs(field, held):
                load(slab)
        if transfer and transfer.moves:
            transfer.to_slab(held, values)

    def slabs(self, field: Field, values: np.ndarray) -> list[Slab]:
        """For writing. A parameter is rank 0's, and comes with the last piece."""
        if field.number is None:
            return self._slabs(field, values) if self.partition.ranks.rank == 0 and self.is_last else []
        return self._slabs(field, self._transfers[field.number].from_slab(values))

    def on_sites(self, number: int, values: np.ndarray) -> list[tuple[Extent, np.ndarray]]:
        """The same for one value at each site of a set."""
        held = self._transfers[number].from_slab(values)
        return [(box, held[run].reshape([*map(len, box.values())])) for box, run in self.boxes(number)]

    def from_sites(self, number: int, whole: Callable[[Any], np.ndarray]) -> np.ndarray:
        """The reverse, from a function that takes slices."""
        parts = [np.zeros(0), *(whole(index(box, [*box])).ravel() for box, _ in self.boxes(number))]
        return self._transfers[number].in_slab(np.concatenate(parts))

    def boxes(self, number: int) -> Iterator[tuple[Extent, slice]]:
        """The run of sites that this rank reads and writes, as boxes with their places in it."""
        sites, ids = self.partition.domains[number].sites, self._transfers[number].ids
        start = ids.start
        while start < ids.stop:
            corner = [int(at) for at in np.unravel_index(start, sites.shape)]
            strides = [math.prod(sites.shape[axis + 1 :]) for axis in range(len(corner))]
            axis = next(
                n for n, stride in enumerate(strides) if start % stride == 0 and start + stride <= ids.stop
            )
            count = min((ids.stop - start) // strides[axis], sites.shape[axis] - corner[axis])
            spans = [
                *(range(at, at + 1) for at in corner[:axis]),
                range(corner[axis], corner[axis] + count),
                *map(range, sites.shape[axis + 1 :]),
            ]
            stop = start + count * strides[axis]
            yield dict(zip(sites.dims, spans, strict=True)), slice(start - ids.start, stop - ids.start)
            start = stop

    def _slabs(self, field: Field, held: np.ndarray) -> list[Slab]:
        extent, member_dim = self._extent(field.name), self._understanding.member_dim
        rest = {dim: extent[dim] for dim in field.others} | {member_dim: range(held.shape[2])}
        boxes = [({}, slice(None))] if field.number is None else self.boxes(field.number)
        return [Slab(box | rest, held[run]) for box, run in boxes]
