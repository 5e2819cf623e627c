"""A scratch file with boxes of some variables' stored numbers, which stands in for their own arrays."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from mpienkpf.io.reading.classic import Unbroken
from mpienkpf.io.reading.direct import open_directly
from mpienkpf.io.reading.sources import Source

Place = tuple[slice, ...]


class PlainCopy(NamedTuple):
    """``places`` say where each box lies in its variable."""

    path: Path
    runs: dict[str, Unbroken]
    places: dict[str, Place]

    @property
    def size(self) -> int:
        return sum(len(run.bytes) for run in self.runs.values())

    @contextmanager
    def over(self, source: Source, mode: Literal["rb", "r+b"]) -> Iterator[Source]:
        with open_directly(self.path, self.runs, mode) as plain:
            boxes = {name: _Box(plain.arrays[name], place) for name, place in self.places.items()}
            yield replace(source, arrays={**source.arrays, **boxes})


# By the members that they hold.
Copies = Mapping[range, PlainCopy]


@dataclass(frozen=True, eq=False)
class _Box:
    """Takes a plain slice of the whole variable for each axis."""

    values: Any
    place: Place
    has_ghosts = False

    def __getitem__(self, place: Place) -> np.ndarray:
        return self.values[self._within(place)]

    def __setitem__(self, place: Place, values: np.ndarray) -> None:
        self.values[self._within(place)] = values

    def _within(self, place: Place) -> Place:
        pairs = list(zip(place, self.place, strict=True))
        if not all(box.start <= at.start <= at.stop <= box.stop for at, box in pairs):
            raise IndexError(f"{place} is outside the copy of {self.place}")
        return tuple(slice(at.start - box.start, at.stop - box.start) for at, box in pairs)
