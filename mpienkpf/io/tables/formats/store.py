"""A data set with all its groups, and the values of any of its variables at the cells of another."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from mpienkpf.errors import InputError
from mpienkpf.io.reading.items import Item, Read, sizes_of
from mpienkpf.io.reading.sources import EVERY_GROUP, open_source
from mpienkpf.io.tables.arrays import as_column, with_attributes
from mpienkpf.io.tables.source import Column


@dataclass(frozen=True, eq=False)
class Store:
    """A variable in a group is named by its path."""

    label: str
    form: str
    items: dict[str, Item]
    attrs: Mapping[str, Any]
    opened: Callable[[], AbstractContextManager[Read]]

    @classmethod
    def of_file(cls, path: str) -> "Store":
        with open_source(path, group=EVERY_GROUP) as file:
            keys = {file.arrays[key].name[1:] if file.format == "HDF5" else key: key for key in file.items}
            items = {name: file.items[key] for name, key in keys.items() if file.items[key].is_plain}

        @contextmanager
        def opened() -> Iterator[Read]:
            with open_source(path, group=EVERY_GROUP) as again:
                yield lambda name, index: again.read(keys[name], index)

        return cls(path, file.format, items, file.attrs, opened)

    @classmethod
    def of_dataset(cls, dataset: Any, label: str) -> "Store":
        items = {}
        for name, own in dataset.variables.items():
            moved = {key: own.encoding[key] for key in ("coordinates", "bounds") if key in own.encoding}
            dtype = own.dtype if isinstance(own.dtype, np.dtype) else np.dtype(object)
            items[str(name)] = Item(tuple(map(str, own.dims)), own.shape, dtype, moved | own.attrs)

        def read(name: str, index: Any) -> np.ndarray:
            return np.asarray(dataset.variables[name][index].values)

        return cls(label, "Dataset", items, dataset.attrs, lambda: nullcontext(read))

    @cached_property
    def sizes(self) -> dict[str, int]:
        return sizes_of(self.items)

    @cached_property
    def links(self) -> dict[str, tuple[str, str]]:
        """CF's ragged arrays: the variables that tie a dimension of instances to one of their samples."""
        links = {}
        for name, item in self.items.items():
            if len(item.dims) == 1 and (samples := item.text("sample_dimension")) in self.sizes:
                links[name] = item.dims[0], samples
            elif len(item.dims) == 1 and (instances := item.text("instance_dimension")):
                links[name] = instances, item.dims[0]
        return links

    def reached(self, dims: Sequence[str]) -> dict[str, str]:
        """The dimensions along which a cell of these has one index, each with its link if it needs one."""
        found = dict.fromkeys(dims, "")
        for _ in self.links:
            for name, (instances, samples) in self.links.items():
                if samples in found:
                    found.setdefault(instances, name)
        return found

    def beyond(self, name: str, dims: Sequence[str]) -> list[str]:
        """A variable's dimensions that keep it from being a column for cells of these."""
        item, reached = self.items[name], self.reached(dims)
        own = item.dims[:-1] if item.dtype == "S1" else item.dims
        return [dim for dim in own if dim not in reached and item.sizes[dim] != 1]


class Cells:
    """Some cells of a variable, by their rising numbers in C order. There must be at least one."""

    def __init__(self, store: Store, read: Read, name: str, numbers: np.ndarray) -> None:
        item = store.items[name]
        self._store, self._read, self._reached = store, read, store.reached(item.dims)
        places = np.unravel_index(numbers, item.shape) if item.dims else ()
        self._indices, self.count = dict(zip(item.dims, places, strict=True)), len(numbers)

    def column(self, name: str, fixed: Mapping[str, int]) -> Column:
        """Only the box that holds the cells is read. ``fixed`` has an index for any further dimension."""
        item = self._store.items[name]
        is_text = item.dtype == "S1" and bool(item.dims) and item.dims[-1] not in self._reached
        indices = [
            self._index(dim) if dim in self._reached else np.array([fixed.get(dim, 0)])
            for dim in item.dims[: -1 if is_text else None]
        ]
        lost = np.zeros(self.count, bool)
        for index in indices:
            lost |= index < 0
        box = tuple(slice(max(index.min(), 0), max(index.max(), 0) + 1) for index in indices)
        values = np.asarray(self._read(name, box or ...))
        if is_text:
            values = np.ascontiguousarray(values).view(f"S{values.shape[-1]}")[..., 0]
        column = with_attributes(as_column(values), item)
        within = tuple(np.maximum(index, 0) - part.start for index, part in zip(indices, box, strict=True))
        values, words = np.broadcast_to(column.values[within], self.count), column.words
        if lost.any():
            values = np.where(lost, np.nan if words is None else len(words), values)
            words = None if words is None else [*words, ""]
        return replace(column, values=values, words=words)

    def _index(self, dim: str) -> np.ndarray:
        """-1 for a sample that belongs to no instance."""
        if dim not in self._indices:
            store, link = self._store, self._reached[dim]
            samples = store.links[link][1]
            if store.items[link].text("sample_dimension"):
                counts, own = np.nan_to_num(self._read(link, ...)).astype(np.int64), self._index(samples)
                if (counts < 0).any() or counts.sum() > store.sizes[samples]:
                    raise InputError(
                        f"{store.label}: the counts in {link} add up to {counts.sum():,}, but {samples} has "
                        f"{store.sizes[samples]:,} entries. Mend them."
                    )
                found = np.searchsorted(np.cumsum(counts), own, "right")
                self._indices[dim] = np.where((own < 0) | (found == len(counts)), -1, found)
            else:
                found = self.column(link, {}).values
                if (found >= store.sizes.get(dim, np.inf)).any():
                    raise InputError(f"{store.label}: {link} points beyond the end of {dim}. Count from 0.")
                self._indices[dim] = np.where(found >= 0, found, -1).astype(np.int64)
        return self._indices[dim]
