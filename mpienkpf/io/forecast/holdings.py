"""A rank's part of each variable, in the order in which the files store the sites."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from mpienkpf.io.forecast.composition import Field, Understanding
from mpienkpf.io.forecast.extents import Extent, Slab, boxes_of, index
from mpienkpf.state.domain import Partition, State
from mpienkpf.state.planes import Planes, planes_pay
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
        self.counts, self._is_whole = [transfer.count for transfer in self._transfers], span == (0, 1)

    def values_of(self, name: str, state: State) -> np.ndarray:
        """A view of an analysed variable."""
        number, schema = self._understanding.fields[name].number, self.partition.schema
        if number is None:
            return state.parameters[:, schema.parameters.columns(name)]
        return state.arrays[number][:, schema.sets[number].layout.columns(name)]

    def fill(self, field: Field, values: np.ndarray, load: Callable[[Slab], None]) -> None:
        """``load`` fills each slab from the files."""

        def load_all(slabs: list[Slab]) -> None:
            with self.partition.ranks.together():
                for slab in slabs:
                    load(slab)

        if planes := self._planes(field, values):
            planes.fill(values, lambda held: load_all(self._of_planes(field, planes, held, values.shape[2])))
        elif field.number is not None and (transfer := self._transfers[field.number]).moves:
            held = np.empty((len(transfer.ids), *values.shape[1:]), values.dtype)
            load_all(self._slabs(field, held))
            transfer.to_slab(held, values)
        else:
            load_all(self._slabs(field, values))

    def slabs(self, field: Field, values: np.ndarray, *, all_members: bool = False) -> list[Slab]:
        """For writing. A parameter is rank 0's, and comes with the last piece."""
        if field.number is None:
            return self._slabs(field, values) if self.partition.ranks.rank == 0 and self.is_last else []
        if not all_members and (planes := self._planes(field, values)):
            return self._of_planes(field, planes, planes.of(values), values.shape[2])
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
        return boxes_of(self._transfers[number].ids, self._all_sites(number))

    def reads_planes(self, field: Field, dtype: np.dtype) -> bool:
        """Whether ranks read the variable as whole planes."""
        shape = (0, math.prod(map(len, self._others(field).values())), self._understanding.members)
        return self._planes(field, np.empty(shape, dtype)) is not None

    def _all_sites(self, number: int) -> Extent:
        sites = self.partition.domains[number].sites
        return dict(zip(sites.dims, map(range, sites.shape), strict=True))

    def _others(self, field: Field) -> Extent:
        extent = self._extent(field.name)
        return {dim: extent[dim] for dim in field.others}

    def _slabs(self, field: Field, held: np.ndarray) -> list[Slab]:
        rest = self._others(field) | {self._understanding.member_dim: range(held.shape[2])}
        boxes = [({}, slice(None))] if field.number is None else self.boxes(field.number)
        return [Slab(box | rest, held[run]) for box, run in boxes]

    def _planes(self, field: Field, values: np.ndarray) -> Planes | None:
        """Sites that must be passed on anyway are read and written as whole planes, if that is faster."""
        if field.number is None or not (self._is_whole and self._transfers[field.number].moves):
            return None
        domain = self.partition.domains[field.number]
        suits = field.dims[-1] in field.horizontal and not self._has_deep_chunks(field, values)
        return Planes(domain, values) if suits and planes_pay(domain, values) else None

    def _has_deep_chunks(self, field: Field, values: np.ndarray) -> bool:
        """Whether one spans a greater share of the planes than of the sites. More ranks would unpack it."""
        chunk, extent = field.chunks, self._extent(field.name)
        members = chunk.get(self._understanding.member_dim, 1)
        columns = values.shape[1] if members > 1 else math.prod(chunk.get(dim, 1) for dim in field.others)
        of_sites = math.prod(chunk[dim] / len(extent[dim]) for dim in field.horizontal if dim in chunk)
        return members * columns > of_sites * math.prod(values.shape[1:])

    def _of_planes(self, field: Field, planes: Planes, held: np.ndarray, members: int) -> list[Slab]:
        assert field.number is not None
        every = {self._understanding.member_dim: range(members)} | self._others(field)
        return [
            Slab(box | self._all_sites(field.number), held[run]) for box, run in boxes_of(planes.own, every)
        ]
