"""Opens a GRIB file as arrays that take slices and whole numbers."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np

from mpienkpf.io.reading.grib.catalogue import catalogue_of
from mpienkpf.io.reading.grib.cubes import Cube
from mpienkpf.io.reading.grib.messages import Messages
from mpienkpf.io.reading.items import Item


@contextmanager
def open_grib(
    path: Path, mode: Literal["r", "r+"]
) -> Iterator[tuple[dict[str, Item], dict[str, Any], dict[str, Any]]]:
    """Its items, attributes and arrays. Changes reach the file when the block ends well."""
    catalogue = catalogue_of(path)
    with ExitStack() as stack:
        messages = Messages(path, catalogue, stack)
        arrays: dict[str, Any] = {name: Coordinate(found) for name, found in catalogue.coordinates.items()}
        arrays |= {name: Field(cube, messages, mode == "r+") for name, cube in catalogue.cubes.items()}
        yield dict(catalogue.items), dict(catalogue.attrs), arrays
        messages.save()


@dataclass(frozen=True, eq=False)
class Coordinate:
    """Hands out copies, since all files on one grid share the values."""

    values: np.ndarray

    def __getitem__(self, index: Any) -> np.ndarray:
        return np.array(self.values[index])


@dataclass(frozen=True, eq=False)
class Field:
    cube: Cube
    messages: Messages
    writable: bool

    def __getitem__(self, index: Any) -> np.ndarray:
        addresses, within, shape = self._select(index)
        found = np.empty(shape)
        for place, address in np.ndenumerate(addresses):
            found[place] = self._plane(self.messages.values(address))[within]
        return found

    def __setitem__(self, index: Any, given: np.ndarray) -> None:
        """What is missing stays so, and nothing else becomes so: the bitmap is kept."""
        if not self.writable:
            raise OSError("the file is open for reading only")
        addresses, within, shape = self._select(index)
        given = np.broadcast_to(given, shape)
        positions = self._plane(np.arange(np.prod(self.cube.plane)))[within]
        for place, address in np.ndenumerate(addresses):
            values = self.messages.values(address)
            old, new = values[positions], given[place]
            changed = (new != old) & np.isfinite(new) & np.isfinite(old)
            if changed.any():
                values[positions] = np.where(changed, new, old)
                self.messages.replace(address, values)

    def _select(self, index: Any) -> tuple[np.ndarray, tuple[Any, ...], tuple[int, ...]]:
        """The messages that an index picks, its part within each, and the shape of the result."""
        entries = list(index) if isinstance(index, tuple) else [index]
        at = next((n for n, entry in enumerate(entries) if entry is ...), len(entries))
        before, after, leading = entries[:at], entries[at + 1 :], self.cube.addresses.ndim
        full = (*before, *[slice(None)] * (len(self.cube.dims) - len(before) - len(after)), *after)
        addresses, within = self.cube.addresses[(*full[:leading], ...)], full[leading:]
        return addresses, within, addresses.shape + np.broadcast_to(0, self.cube.plane)[within].shape

    def _plane(self, values: np.ndarray) -> np.ndarray:
        """A message's values in rows that all run the same way. ``values`` is used up."""
        shape, attrs = self.cube.plane, self.cube.attrs
        if values.size != np.prod(shape):
            raise OSError(f"a message has {values.size} values for a grid of {np.prod(shape)}")
        if len(shape) == 1:
            return values
        by_columns = attrs.get("GRIB_jPointsAreConsecutive")
        lines = values.reshape(shape[::-1] if by_columns else shape)
        if attrs.get("GRIB_alternativeRowScanning"):
            lines[1::2] = lines[1::2, ::-1].copy()
        return lines.T if by_columns else lines
