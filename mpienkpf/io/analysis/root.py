"""The root of the output: the forecast's variables, with the analysis in place of the state."""

import dataclasses
import itertools
import math
from collections import Counter
from collections.abc import Iterable
from functools import cached_property
from typing import TypeVar

import numpy as np

from mpienkpf.filters.settings import Bounds
from mpienkpf.io.forecast.ensemble import Ensemble, OpenFiles
from mpienkpf.io.forecast.extents import Extent, Slab, index, overlap, shape_of, tiles
from mpienkpf.io.forecast.holdings import Holdings
from mpienkpf.io.forecast.roles import auxiliaries
from mpienkpf.io.reading.coding import UNBOUNDED, Coding, Span, same_storage, unpacked
from mpienkpf.io.reading.items import Item, same_values, sizes_of
from mpienkpf.io.reading.plain_copy import Copies
from mpienkpf.io.writing.contents import Contents
from mpienkpf.io.writing.writer import Output
from mpienkpf.parallel.ranks import Ranks
from mpienkpf.parallel.slabs import Slabs
from mpienkpf.state.domain import State

# Rank 0 copies a variable of up to so many values. The ranks share a larger one.
_SMALL = 2**16
Turn = TypeVar("Turn")


def span_of(name: str, bounds: Bounds) -> Span:
    return next(((low, high) for bounded, low, high in bounds if bounded == name), UNBOUNDED)


def in_turns(ranks: Ranks, boxes: Iterable[Turn]) -> Iterable[Turn | None]:
    """Collective. This rank's boxes, and then None for as long as another rank has more."""
    own = list(boxes)
    return [*own, *[None] * (max(ranks.allgather(len(own))) - len(own))]


class Root:
    """Collective to make. ``items`` are the variables as the output has them.

    Without the state, it has only the coordinates and the parameters.
    of_first: on rank 0, the variables that differ between the members, but can have no dimension for them.
    """

    def __init__(self, ensemble: Ensemble, ranks: Ranks, increments: bool, with_state: bool) -> None:
        self._ensemble, self._ranks, self._increments, self._with_state = (
            ensemble,
            ranks,
            increments,
            with_state,
        )
        self.beyond = Counter[str]()  # This rank's values of each variable that lay beyond its valid range.
        with self._ranks.together(), ensemble.opened() as files:
            names = ensemble.parts[0].view.own_items if self._ranks.rank == 0 else ()
            planned = {name: self._plan(name, files) for name in names if self._is_kept(name)}
            self.of_first = [name for name, item in planned.items() if self._is_of_first(name, item, files)]
        self.items: dict[str, Item] = self._ranks.broadcast(planned)

    def _is_kept(self, name: str) -> bool:
        ensemble = self._ensemble
        item, field = ensemble.parts[0].items[name], ensemble.understanding.fields.get(name)
        if not (self._with_state or name in self._coordinates or (field and field.number is None)):
            return False
        is_label = name == ensemble.member_dim and ensemble.labels is not None
        return not is_label and item.is_plain and (ensemble.member_dim not in item.dims or self._in_all(name))

    @cached_property
    def _coordinates(self) -> set[str]:
        """All members agree in these."""
        items, described = self._ensemble.parts[0].items, self._ensemble.understanding.attrs
        axes = [dim for dim in sizes_of(items) if dim in items]
        named = {*axes, *described, *auxiliaries({dim: items[dim] for dim in axes}, ("bounds",))}
        return named - {dim for dim in axes if dim not in items[dim].dims}

    def _in_all(self, name: str) -> bool:
        def form(item: Item | None) -> object:
            return item and (item.sizes | {self._ensemble.member_dim: 0}, item.dtype.kind in "fiu")

        first, *others = (form(part.items.get(name)) for part in self._ensemble.parts)
        return all(other == first for other in others)

    def _plan(self, name: str, files: OpenFiles) -> Item:
        """A variable gets the member dimension if it is state, or differs from file to file."""
        ensemble = self._ensemble
        item, is_state = ensemble.parts[0].items[name], name in ensemble.understanding.fields
        if not (is_state or ensemble.member_dim in item.dims or self._varies(name, files)):
            shape = tuple(len(ensemble.extent(name)[dim]) for dim in item.dims)
            return dataclasses.replace(item, shape=shape)
        alike = all(same_storage(item, part.items[name]) for part in ensemble.parts)
        if item.dtype.kind in "fiu" and (
            not alike or (is_state and (self._increments or not Coding.of(item).plain))
        ):
            item = unpacked(item, ensemble.float_type(name))
        box = ensemble.extent(name)
        return dataclasses.replace(item, dims=tuple(box), shape=shape_of(box))

    def _varies(self, name: str, files: OpenFiles) -> bool:
        ensemble = self._ensemble
        items = ensemble.parts[0].items
        dims = items[name].dims
        if (
            name in self._coordinates
            or len(set(dims)) < len(dims)
            or not ensemble.parts[1:]
            or not self._in_all(name)
        ):
            return False
        item, member_dim = items[name], ensemble.member_dim
        # Floats cannot tell all whole numbers apart.
        is_whole = item.dtype.kind in "iu" and all(
            same_storage(item, own.items[name]) for own in ensemble.parts
        )
        raw = is_whole or item.dtype.kind not in "fiu"
        for tile in tiles(ensemble.extent(name) | {member_dim: range(1)}, 8, ensemble.chunks(name)):
            first = files.load(name, tile, raw=raw)
            for member in range(1, ensemble.members):
                other = files.load(name, tile | {member_dim: range(member, member + 1)}, raw=raw)
                if not same_values(first, other):
                    return True
        return False

    def _is_of_first(self, name: str, planned: Item, files: OpenFiles) -> bool:
        """For what ``_varies`` does not compare, and the survey has not."""
        ensemble, dims = self._ensemble, planned.dims
        described = ensemble.understanding.attrs
        if not self._with_state or ensemble.member_dim in dims or name in described or not ensemble.parts[1:]:
            return False
        if not self._in_all(name):
            return True
        if name not in dims and len(set(dims)) == len(dims):
            return False
        first, others = files.source(ensemble.parts[0]).read(name), ensemble.parts[1:]
        return not all(same_values(first, files.source(part).read(name)) for part in others)

    def declare(self, contents: Contents) -> None:
        """On rank 0."""
        ensemble = self._ensemble
        sizes = {
            dim: len(span)
            for name in ensemble.understanding.fields
            for dim, span in ensemble.extent(name).items()
        }
        for dim, size in (sizes_of(self.items) | sizes).items():
            contents.dimension(dim, size)
        if ensemble.labels is not None:
            stated = (
                part.items[ensemble.member_dim]
                for part in ensemble.parts
                if ensemble.member_dim in part.items
            )
            attrs = {"standard_name": "realization", **next((item.attrs for item in stated), {})}
            attrs.pop("_FillValue", None)
            contents.small(ensemble.member_dim, (ensemble.member_dim,), ensemble.labels, attrs)
        with ensemble.opened() as files:
            for name, item in self.items.items():
                if self._is_shared(name):
                    contents.field(name, item.dims, item.dtype, item.attrs)
                else:
                    contents.small(name, item.dims, self._copy(name, files, self._extent(name)), item.attrs)

    def _is_shared(self, name: str) -> bool:
        item = self.items[name]
        large = math.prod(item.shape) > _SMALL and len(set(item.dims)) == len(item.dims)
        return name in self._ensemble.understanding.fields or (large and item.dtype.kind in "fiu")

    def _extent(self, name: str) -> Extent:
        whole = self._ensemble.extent(name)
        return {dim: whole[dim] for dim in self.items[name].dims}

    def _copy(self, name: str, files: OpenFiles, box: Extent) -> np.ndarray:
        """A box of the forecast, in the numbers that the output stores."""
        item, parts = self.items[name], self._ensemble.parts
        if self._ensemble.member_dim not in box:
            return files.source(parts[0]).raw(name, index(box, item.dims))
        raw = item.dtype.kind not in "fiu" or all(same_storage(item, part.items[name]) for part in parts)
        return files.load(name, box, raw=raw)

    def _share(self, name: str) -> Extent:
        """What this rank copies of a variable that is not analysed."""
        box = self._extent(name)
        dim = max(box, key=lambda dim: min(len(box[dim]), 4 * self._ranks.size))
        mine = Slabs.even(self._ranks, len(box[dim])).owned
        return box | {dim: box[dim][mine.start : mine.stop]}

    def start(self, name: str, tile: Extent) -> list[int]:
        """Where a tile of a variable begins in the output."""
        whole = self._ensemble.extent(name)
        return [span.start - whole[dim].start for dim, span in tile.items()]

    def write_unanalysed(self, output: Output) -> None:
        """Collective."""
        ensemble = self._ensemble
        with ensemble.opened() as files:
            for name, item in self.items.items():
                if self._is_shared(name) and name not in ensemble.understanding.fields:
                    boxes = tiles(
                        self._share(name), item.dtype.itemsize, ensemble.chunks(name), ensemble.member_dim
                    )
                    for tile in in_turns(self._ranks, boxes):
                        output.write(
                            name,
                            self.start(name, tile or {}),
                            self._copy(name, files, tile) if tile else None,
                        )

    def write(self, output: Output, holdings: Holdings, state: State, bounds: Bounds, plain: Copies) -> None:
        """Collective. A piece of the analysis."""
        fields = self._ensemble.understanding.fields
        with self._ensemble.opened(plain) as files:
            for name in filter(fields.__contains__, self.items):
                values = holdings.values_of(name, state)
                self._write(output, name, holdings.slabs(fields[name], values), files, span_of(name, bounds))

    def _write(self, output: Output, name: str, slabs: list[Slab], files: OpenFiles, span: Span) -> None:
        """The slabs may be copies, which must not outlast this."""
        whole, itemsize = self._extent(name), self.items[name].dtype.itemsize
        jobs = [
            (slab, tile)
            for slab in slabs
            for tile in tiles(overlap(whole, slab.box), itemsize, None, self._ensemble.member_dim)
        ]
        for job in in_turns(self._ranks, jobs):
            values = job and self._analysis(name, files, *job, span)
            output.write(name, self.start(name, job[1] if job else {}), values)

    def _analysis(self, name: str, files: OpenFiles, slab: Slab, tile: Extent, span: Span) -> np.ndarray:
        coding, values = Coding.of(self.items[name]), slab.take(tile)
        if self._increments:
            with np.errstate(invalid="ignore"):  # of signalling NaNs
                return np.subtract(values, files.load(name, tile), out=values)
        fills = [self.items[name].attrs.get(key) for key in ("_FillValue", "missing_value")]
        if coding.valid != UNBOUNDED or (span != UNBOUNDED and coding.dtype != values.dtype):
            present = ~np.isnan(values)
            values[present], count = coding.encode(values[present], span)
            self.beyond[name] += count
        fill = next(
            itertools.chain.from_iterable(np.ravel(fill) for fill in fills if fill is not None), np.nan
        )
        if isinstance(fill, np.number) and not np.isnan(fill) and np.isnan(values.max(initial=0)):
            values[np.isnan(values)] = fill
        return values
