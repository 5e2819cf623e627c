"""An ensemble in one file or in several, of which each rank reads its own slab."""

import dataclasses
import glob
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from mpienkpf.errors import InputError
from mpienkpf.io.forecast.agreement import difference
from mpienkpf.io.forecast.extents import Extent, Slab, arranged, index, overlap, shape_of, tiles
from mpienkpf.io.forecast.understanding import Choices, Understanding, understand
from mpienkpf.io.reading.coding import Coding
from mpienkpf.io.reading.items import Item, sizes_of
from mpienkpf.io.reading.sources import Source, open_source
from mpienkpf.options import build
from mpienkpf.parallel.ranks import Ranks
from mpienkpf.state.domain import Domain

_OPEN_FILES = 64
# What an earlier analysis recorded about its dimensions need not be said again.
_INHERITED = ("member_dim", "horizontal", "vertical_dim", "periodic")


@dataclass(frozen=True, eq=False)
class Part:
    """One file, and the members of the ensemble that it holds."""

    path: Path
    format: str
    items: dict[str, Item]
    members: range


@dataclass(frozen=True, eq=False)
class Ensemble:
    """``attrs`` are the first file's. ``labels`` name the members, if the files are several."""

    parts: tuple[Part, ...]
    understanding: Understanding
    attrs: dict[str, Any]
    labels: np.ndarray | None
    groups: tuple[str, ...]

    @property
    def members(self) -> int:
        return self.understanding.members

    @property
    def member_dim(self) -> str:
        return self.understanding.member_dim

    @cached_property
    def dtype(self) -> np.dtype:
        """The float type of the state."""
        return np.result_type(*map(self.float_type, self.understanding.fields))

    def float_type(self, name: str) -> np.dtype:
        return np.result_type(*(Coding.of(part.items[name]).dtype for part in self.parts))

    def extent(self, name: str) -> Extent:
        """All of a variable over all members, at the selected time."""
        item, selected = self.parts[0].items[name], self.understanding.selected
        box = {} if self.member_dim in item.dims else {self.member_dim: range(0)}
        box |= {dim: range(size) for dim, size in item.sizes.items()}
        box |= {dim: range(at, at + 1) for dim, at in selected.items() if dim in box}
        return box | {self.member_dim: range(self.members)}

    def chunks(self, name: str) -> dict[str, int]:
        item = self.parts[0].items[name]
        return dict(zip(item.dims, item.chunks, strict=True)) if item.chunks else {}

    def read(self, domain: Domain) -> np.ndarray:
        """Collective. This rank's state."""
        state = np.empty(domain.shape, self.dtype)
        with domain.ranks.together():
            for first in range(0, len(self.parts) if state.size else 0, _OPEN_FILES):
                parts = self.parts[first : first + _OPEN_FILES]
                members = {self.member_dim: range(parts[0].members.start, parts[-1].members.stop)}
                with self.opened() as files:
                    for name, field in self.understanding.fields.items():
                        slab = Slab(state, domain, field, self.extent(name))
                        if name in self.understanding.staggered:
                            slab.view(overlap(slab.box, members))[...] = np.nan
                        wanted = overlap(overlap(self.extent(name), slab.box), members)
                        for tile in tiles(wanted, state.itemsize, self.chunks(name), self.member_dim):
                            slab.view(tile)[...] = files.load(name, tile)
        return state

    @contextmanager
    def opened(self) -> Iterator["OpenFiles"]:
        with ExitStack() as stack:
            yield OpenFiles(self, stack)


class OpenFiles:
    """Opens the files as they are needed, and never too many at once."""

    def __init__(self, ensemble: Ensemble, stack: ExitStack) -> None:
        self._ensemble, self._stack = ensemble, stack
        self._sources: dict[Part, Source] = {}

    def source(self, part: Part) -> Source:
        if part not in self._sources:
            if len(self._sources) == _OPEN_FILES:
                self._stack.close()
                self._sources.clear()
            self._sources[part] = self._stack.enter_context(open_source(part.path))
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
            values = arranged(take(name, index(own, dims, {member_dim: part.members})), dims, [*box])
            if values.shape == shape_of(box):
                return values
            if joined is None:
                joined = np.empty(shape_of(box), values.dtype if raw else self._ensemble.float_type(name))
            joined[index(own, [*box], box)] = values
        assert joined is not None
        return joined


def open_ensemble(paths: Sequence[str | Path], choices: Choices, ranks: Ranks) -> Ensemble:
    """Collective. Only rank 0 looks at the files, and reads no more than their coordinates."""
    with ranks.together():
        ensemble = _survey(_expanded(paths), choices) if ranks.rank == 0 else None
    ensemble = ranks.broadcast(ensemble)
    assert ensemble is not None
    return ensemble


def _expanded(paths: Sequence[str | Path]) -> list[Path]:
    """A pattern that no shell has expanded gives its files in the order of their numbers."""
    found: list[Path] = []
    for word in map(str, paths):
        matches = [] if Path(word).exists() else glob.glob(word)
        matches.sort(key=lambda name: [int(w) if w.isdecimal() else w for w in re.split(r"(\d+)", name)])
        found += map(Path, matches or [word])
    seen: dict[Path, Path] = {}
    for path in found:
        if seen.setdefault(path.resolve(), path) is not path:
            raise InputError(f"{path} is given twice among the forecast's files. Give each member once.")
    return found


def _survey(paths: list[Path], choices: Choices) -> Ensemble:
    parts: list[Part] = []
    names, labels = [], []
    for path in paths:
        with open_source(path) as source:
            found = _understand(source, choices, stacked=len(paths) > 1)
            if not parts:
                first, attrs, groups = found, source.attrs, source.groups
            elif clause := difference(found, source.items, first, parts[0].items):
                raise InputError(
                    f"{path} does not belong with {paths[0]}: {clause}. Give files of one ensemble."
                )
            label = source.items.get(found.member_dim)
            if label is not None and label.dims in ((), (found.member_dim,)):
                labels += np.atleast_1d(source.raw(found.member_dim)).tolist()
            start = parts[-1].members.stop if parts else 0
            parts.append(Part(path, source.format, source.items, range(start, start + found.members)))
            names.append((found.member_dim not in sizes_of(source.items), label is None, found.member_dim))
    member_dim, members = min(names)[2], parts[-1].members.stop
    for (lacking, _, name), path in zip(names, paths, strict=True):
        if not lacking and name != member_dim:
            raise InputError(f"{path} calls its members {name}, and other files {member_dim}. Rename one.")
    if members < 2:
        raise InputError(
            f"{paths[0]} holds one member along {member_dim}, and an analysis needs the spread of at least "
            "two. Give the files of all the members."
        )
    fields = {name: dataclasses.replace(field, member_dim=member_dim) for name, field in first.fields.items()}
    whole = dataclasses.replace(first, member_dim=member_dim, members=members, fields=fields)
    return Ensemble(
        tuple(parts), whole, attrs, _labels(labels, paths, members) if parts[1:] else None, groups
    )


def _understand(source: Source, choices: Choices, stacked: bool) -> Understanding:
    try:
        return understand(source.items, source.read, _inherit(choices, source.attrs), stacked)
    except InputError as problem:
        hint = f" Its groups ({', '.join(source.groups)}) are not read." if source.groups else ""
        if "mpienkpf_version" in source.attrs:
            hint = ""
        raise InputError(f"{source.path}: {problem}{hint}") from None


def _inherit(choices: Choices, attrs: Mapping[str, Any]) -> Choices:
    if "mpienkpf_version" not in attrs or attrs.get("kind") != "analysis":
        return choices
    keys = [key for key in _INHERITED if attrs.get(key, "none") != "none" and not getattr(choices, key)]
    recorded = build(Choices, {key: attrs[key] for key in keys})
    return dataclasses.replace(choices, **{key: getattr(recorded, key) for key in keys})


def _labels(stated: list[Any], paths: list[Path], members: int) -> np.ndarray:
    """The files' own labels if they tell all members apart, else a number in their names, else a count."""
    numbers = zip(*(re.findall(r"\d{1,9}", str(path))[::-1] for path in paths), strict=False)
    for labels in (stated, *([*map(int, column)] for column in numbers)):
        if len(set(labels)) == len(labels) == members:
            return np.array(labels)
    return np.arange(members)
