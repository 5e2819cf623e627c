"""An ensemble in one file or in several, of which each rank reads its own slab."""

import itertools
import math
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import Any, Literal

import numpy as np

from mpienkpf.errors import InputError
from mpienkpf.io.forecast.composition import Understanding
from mpienkpf.io.forecast.extents import Extent, Slab, index, overlap, shape_of, tiles
from mpienkpf.io.forecast.holdings import Holdings
from mpienkpf.io.forecast.view import Opener, Stored, View
from mpienkpf.io.reading.classic import Unbroken
from mpienkpf.io.reading.coding import Coding
from mpienkpf.io.reading.direct import open_directly
from mpienkpf.io.reading.items import Item
from mpienkpf.io.reading.plain_copy import Copies, Place
from mpienkpf.io.reading.sources import Source, open_source
from mpienkpf.io.reading.unbroken import unbroken_in
from mpienkpf.parallel.ranks import Ranks
from mpienkpf.state.domain import State
from mpienkpf.state.labelled import arranged
from mpienkpf.state.strides import copy

_OPEN_FILES = 64


@dataclass(frozen=True, eq=False)
class Part:
    """One file or folder, and the members of the ensemble that it holds."""

    view: View
    members: range

    @property
    def path(self) -> Path:
        return self.view.path

    @property
    def items(self) -> dict[str, Item]:
        return self.view.items


@dataclass(frozen=True, eq=False)
class Ensemble:
    """``labels`` name the members, if the parts are several. ``dtype`` is the float type of the state.

    ``locate`` fills ``runs``.
    """

    parts: tuple[Part, ...]
    understanding: Understanding
    labels: np.ndarray | None
    grid_files: tuple[Path, ...]
    opener: Opener
    runs: dict[Path, dict[str, Unbroken]] = field(default_factory=dict)
    dtype: np.dtype = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "dtype", np.result_type(*map(self.float_type, self.understanding.fields)))

    @property
    def attrs(self) -> dict[str, Any]:
        return self.parts[0].view.attrs

    @property
    def member_names(self) -> list[str]:
        """For messages."""
        return [
            f"{part.path}"
            + f", {self.member_dim} at index {member - part.members.start}," * (len(part.members) > 1)
            for part in self.parts
            for member in part.members
        ]

    def check_increments(self) -> None:
        """Refuse files whose copies could not hold increments."""
        for part, name in itertools.product(self.parts, self.understanding.fields):
            coding = Coding.of(part.items[name])
            if coding.stored.kind != "f" or coding.offset or not coding.valid[0] < 0 < coding.valid[1]:
                raise InputError(
                    f"{name} in {part.path} is packed, or has a valid range, that cannot hold increments. "
                    "Drop --write-back and take them from the output, or store it as plain floats."
                )

    @property
    def parts_at_once(self) -> int:
        """A compressed one may have a plain copy open too."""
        return max(1, _OPEN_FILES // (len(self.parts[0].view.files) + self._is_compressed))

    @cached_property
    def _is_compressed(self) -> bool:
        return any(item.compressed for part in self.parts for item in part.items.values())

    @property
    def members(self) -> int:
        return self.understanding.members

    @property
    def member_dim(self) -> str:
        return self.understanding.member_dim

    def float_type(self, name: str) -> np.dtype:
        return np.result_type(*(Coding.of(part.items[name]).dtype for part in self.parts))

    def extent(self, name: str) -> Extent:
        """All of a variable over all members, at the selected time."""
        item, selected = self.parts[0].items[name], self.understanding.selected
        box = {} if self.member_dim in item.dims else {self.member_dim: range(0)}
        box |= {dim: range(size) for dim, size in item.sizes.items()}
        box |= {dim: range(at, at + 1) for dim, at in selected.items() if dim in box}
        return box | {self.member_dim: range(self.members)}

    def groups(self, name: str, size: int) -> Iterator[tuple[tuple[Part, ...], Extent]]:
        """So many parts at a time, and what they hold of a variable."""
        for first in range(0, len(self.parts), size):
            parts = self.parts[first : first + size]
            members = range(parts[0].members.start, parts[-1].members.stop)
            yield parts, self.extent(name) | {self.member_dim: members}

    def chunks(self, name: str) -> dict[str, int]:
        """The costliest of any part. None matter where the variable has been located in one run of bytes."""

        def is_located(at: object) -> bool:
            return isinstance(at, Stored) and all(at.name in self.runs.get(path, {}) for path in at.paths)

        views = (part.view for part in self.parts if name in part.items and part.items[name].chunks)
        items = [view.items[name] for view in views if not is_located(view.stored[name])]
        return max(items, key=lambda item: item.compressed).chunk_sizes if items else {}

    def place_in(self, name: str, part: Part, box: Extent | None = None) -> Place:
        """Of a box, or else of all that a part holds of the variable's extent."""
        within = {self.member_dim: part.members}
        return index(box or self.extent(name) | within, part.items[name].dims, within)

    def tiles_in(self, name: str, part: Part) -> Iterator[Place]:
        """Of whole chunks, which together cover that."""
        item, whole = part.items[name], self.extent(name) | {self.member_dim: range(len(part.members))}
        for tile in tiles({dim: whole[dim] for dim in item.dims}, self.dtype.itemsize, item.chunk_sizes):
            yield index(tile, item.dims)

    def read(self, holdings: Holdings, files: "OpenFiles | None" = None) -> State:
        """Collective. This rank's state, with the inputs of the partition's schema."""
        if files is None:
            with self.opened() as files:
                return self.read(holdings, files)
        schema, found = holdings.partition.schema, self.understanding
        sets = list(zip(schema.sets, holdings.counts, strict=True))
        state = State(
            [np.empty((count, each.layout.width, self.members), self.dtype) for each, count in sets],
            parameters=np.empty((1, schema.parameters.width, self.members), self.dtype),
        )
        for name, own in found.fields.items():
            holdings.fill(own, holdings.values_of(name, state), partial(self._load, files, name))
        for each, count in sets:
            for variable in each.inputs.variables:
                name, first = variable.name, self.parts[0]
                is_common = self.member_dim not in first.items[name].dims and (
                    name in first.view.borrowed or not self.parts[1:]
                )
                shape = (count, math.prod(variable.shape), 1 if is_common else self.members)
                values = np.empty(shape, self.float_type(name))
                holdings.fill(found.inputs[name], values, partial(self._load, files, name))
                state.inputs[name] = values[..., :1].copy() if (values == values[..., :1]).all() else values
        return state

    def _load(self, files: "OpenFiles", name: str, slab: Slab) -> None:
        for _, whole in self.groups(name, self.parts_at_once):
            wanted = overlap(whole, slab.box)
            for tile in tiles(wanted, self.dtype.itemsize, self.chunks(name), self.member_dim):
                copy(slab.view(tile), files.load(name, tile))

    @contextmanager
    def opened(
        self, copies: Copies | None = None, mode: Literal["rb", "r+b"] = "rb"
    ) -> Iterator["OpenFiles"]:
        """Plain ``copies`` stand in for what they hold. The mode is for them."""

        def opened(part: Part, stack: ExitStack) -> Source:
            source, copy = stack.enter_context(part.view.opened(self._open)), (copies or {}).get(part.members)
            return source if copy is None else stack.enter_context(copy.over(source, mode))

        with ExitStack() as stack:
            yield OpenFiles(self, stack, opened)

    def parts_of(self, ranks: Ranks) -> tuple[Part, ...]:
        """Those whose copies this rank makes."""
        return self.parts[ranks.rank :: ranks.size]

    def share_of_files(self, ranks: Ranks) -> list[Path]:
        """This rank's, of the members' files on disk."""
        files = [file for part in self.parts for file in part.view.files if self.opener is open_source]
        return files[ranks.rank :: ranks.size]

    def locate(self, ranks: Ranks) -> None:
        """Collective. From now on, what lies unbroken in the members' files is read past their libraries."""
        found: dict[Path, dict[str, Unbroken]] = {file: {} for file in self.share_of_files(ranks)}
        shapes = {
            (path, at.name): at.shape
            for part in self.parts
            if not found.keys().isdisjoint(part.view.files)
            for at in part.view.stored.values()
            if isinstance(at, Stored)
            for path in at.paths
        }
        for file in found:
            with suppress(OSError, EOFError, LookupError, RuntimeError):  # The library will name the fault.
                runs = unbroken_in(file).items()
                found[file] = {name: run for name, run in runs if run.shape == shapes.get((file, name))}
        for theirs in ranks.allgather(found):
            self.runs.update(theirs)

    def _open(self, path: Path) -> AbstractContextManager[Source]:
        return open_directly(path, runs) if (runs := self.runs.get(path)) else self.opener(path)


class OpenFiles:
    """Opens the files as they are needed, and never too many at once."""

    def __init__(
        self,
        ensemble: Ensemble,
        stack: ExitStack,
        opener: Callable[[Part, ExitStack], Source],
        most: int | None = None,
    ) -> None:
        self._ensemble, self._stack, self._most = ensemble, stack, most or ensemble.parts_at_once
        self._opener = opener
        self._sources: dict[Part, Source] = {}

    def source(self, part: Part) -> Source:
        if part not in self._sources:
            if len(self._sources) == self._most:
                self._stack.close()
                self._sources.clear()
            self._sources[part] = self._opener(part, self._stack)
        return self._sources[part]

    def load(self, name: str, box: Extent, *, raw: bool = False) -> np.ndarray:
        """A box of a variable, with its axes in the box's order. Unless ``raw``, as floats with NaN."""
        member_dim = self._ensemble.member_dim
        wanted = box[member_dim]
        parts = [
            p for p in self._ensemble.parts if p.members.start < wanted.stop and wanted.start < p.members.stop
        ]
        joined = None
        for part in parts:
            own, dims = overlap(box, {member_dim: part.members}), part.items[name].dims
            take = self.source(part).raw if raw else self.source(part).read
            values = arranged(take(name, self._ensemble.place_in(name, part, own)), dims, [*box])
            if values.shape == shape_of(box):
                return values
            if joined is None:
                joined = np.empty(shape_of(box), values.dtype if raw else self._ensemble.float_type(name))
            joined[index(own, [*box], box)] = values
        assert joined is not None
        return joined
