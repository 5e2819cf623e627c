"""One member's files and the grid files, seen as one data set."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from mpienkpf.io.reading.items import Item
from mpienkpf.io.reading.sources import Source

Opener = Callable[[Path], AbstractContextManager[Source]]
TILE = "tile"


@dataclass(frozen=True)
class Stored:
    """Where a variable of the view lies: under a name in one file, or in one for each tile.

    shape: as the files' library gives it.
    window: for each stored axis, the indices that are seen, or the one that is picked.
    wrapped: the axes whose unseen ends are copies from the other side.
    """

    paths: tuple[Path, ...]
    name: str
    shape: tuple[int, ...]
    window: tuple[range | int, ...]
    wrapped: tuple[int, ...] = ()


def seen(item: Item, window: Sequence[range | int], tiles: int = 1) -> Item:
    """What a window shows of a variable that is stored in so many tiles."""
    kept = [(axis, len(span)) for axis, span in enumerate(window) if isinstance(span, range)]
    lead = int(tiles > 1)
    return Item(
        (TILE,) * lead + tuple(item.dims[axis] for axis, _ in kept),
        (tiles,) * lead + tuple(size for _, size in kept),
        item.dtype,
        item.attrs,
        item.chunks and (1,) * lead + tuple(item.chunks[axis] for axis, _ in kept),
        item.compressed,
    )


@dataclass(eq=False)
class View:
    """``files`` are the member's own. The ``borrowed`` variables are not the forecast's, but help to read it.

    ``repeated`` has the variables that several of the files hold alike.
    """

    path: Path
    files: list[Path] = field(default_factory=list)
    format: str = ""
    attrs: dict[str, Any] = field(default_factory=dict)
    groups: tuple[str, ...] = ()
    items: dict[str, Item] = field(default_factory=dict)
    stored: dict[str, Stored | np.ndarray] = field(default_factory=dict)
    borrowed: set[str] = field(default_factory=set)
    repeated: set[str] = field(default_factory=set)
    notes: list[str] = field(default_factory=list)

    @property
    def own_items(self) -> dict[str, Item]:
        return {name: item for name, item in self.items.items() if name not in self.borrowed}

    @contextmanager
    def opened(self, opener: Opener) -> Iterator[Source]:
        """Each file is opened when it is first needed."""
        with ExitStack() as stack:
            sources: dict[Path, Source] = {}

            def source(path: Path) -> Source:
                if path not in sources:
                    sources[path] = stack.enter_context(opener(path))
                return sources[path]

            arrays = {
                name: Array(place, source) if isinstance(place, Stored) else _Constant(place)
                for name, place in self.stored.items()
            }
            yield Source(self.path, self.format, self.items, self.attrs, arrays, self.groups)


class _Constant:
    def __init__(self, values: np.ndarray) -> None:
        self._values = values

    def __getitem__(self, index: Any) -> np.ndarray:
        return np.array(self._values[index])


class Array:
    """A variable of a view. It is read by whole numbers and slices, and written by plain slices."""

    def __init__(self, stored: Stored, source: Callable[[Path], Source]) -> None:
        self._stored, self._source = stored, source

    def __getitem__(self, index: Any) -> np.ndarray:
        tiles, inner = self._translated(index)
        place = _as_index(inner)
        if isinstance(tiles, Path):
            return self._source(tiles).raw(self._stored.name, place)
        return np.stack([self._source(path).raw(self._stored.name, place) for path in tiles])

    def __setitem__(self, index: Any, values: np.ndarray) -> None:
        tiles, inner = self._translated(index)
        for path, block in [(tiles, values)] if isinstance(tiles, Path) else zip(tiles, values, strict=True):
            array = self._source(path).arrays[self._stored.name]
            for place, part in self._with_ghosts(inner, block):
                _write_within(array, place, part, getattr(array, "shape", self._stored.shape))

    @property
    def has_ghosts(self) -> bool:
        return bool(self._stored.wrapped)

    @property
    def variables(self) -> list[Any]:
        """The files' own objects."""
        return [self._source(path).arrays[self._stored.name] for path in self._stored.paths]

    def _translated(self, index: Any) -> tuple[Path | tuple[Path, ...], list[range | int]]:
        paths, window = self._stored.paths, self._stored.window
        given = iter(() if index is ... else index if isinstance(index, tuple) else (index,))
        tiles = paths[next(given, slice(None))] if paths[1:] else paths[0]
        return tiles, [span if isinstance(span, int) else span[next(given, slice(None))] for span in window]

    def _with_ghosts(
        self, inner: list[range | int], block: np.ndarray
    ) -> list[tuple[list[range | int], np.ndarray]]:
        """The write itself, and its copies. A later axis copies an earlier one's ghosts into the corners."""
        writes = [(inner, block)]
        for axis in self._stored.wrapped:
            interior, span = self._stored.window[axis], inner[axis]
            assert isinstance(interior, range) and isinstance(span, range) and span.step == 1
            position = sum(isinstance(before, range) for before in inner[:axis])
            length = interior.stop + interior.start
            for place, part in list(writes):
                for shift in (-len(interior), len(interior)):
                    if ghosts := range(max(span.start + shift, 0), min(span.stop + shift, length)):
                        copy = part.take(np.array(ghosts) - shift - span.start, position)
                        writes.append(([*place[:axis], ghosts, *place[axis + 1 :]], copy))
        return writes


def _write_within(array: Any, place: list[range | int], values: np.ndarray, ends: Sequence[int]) -> None:
    """NetCDF pads a short variable with missing values. Were it extended, new cells might read as zeros."""
    pairs = list(zip(place, ends, strict=True))
    if all((at if isinstance(at, int) else at.start) < end for at, end in pairs):
        held = [at if isinstance(at, int) else at[: end - at.start] for at, end in pairs]
        array[_as_index(held)] = values[_as_index([range(len(at)) for at in held if isinstance(at, range)])]


def _as_index(spans: list[range | int]) -> Any:
    return tuple(at if isinstance(at, int) else slice(at.start, at.stop, at.step) for at in spans) or ...
