"""A data set apart from its format: what a file or an xarray Dataset says about each of its variables."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False)
class Item:
    """One variable without its values. ``chunks`` is the shape of the pieces in which it is stored.

    If it is ``compressed``, one of those can only be read or written whole.
    """

    dims: tuple[str, ...]
    shape: tuple[int, ...]
    dtype: np.dtype
    attrs: Mapping[str, Any]
    chunks: tuple[int, ...] | None = None
    compressed: bool = False

    def text(self, key: str) -> str:
        """A text attribute, or the empty string."""
        value = self.attrs.get(key)
        return value.strip() if isinstance(value, str) else ""

    @property
    def sizes(self) -> dict[str, int]:
        return dict(zip(self.dims, self.shape, strict=True))

    @property
    def chunk_sizes(self) -> dict[str, int]:
        return dict(zip(self.dims, self.chunks, strict=True)) if self.chunks else {}

    @property
    def is_plain(self) -> bool:
        """Whether it holds real numbers or text, as opposed to records or ragged rows."""
        return self.dtype.kind in "fiubSU" or dict(self.dtype.metadata or ()).get("vlen") in (str, bytes)

    @property
    def packed(self) -> bool:
        return "scale_factor" in self.attrs or "add_offset" in self.attrs


Items = Mapping[str, Item]
# Takes a variable's name and an index. Gives the values unpacked, with NaN where they are missing.
Read = Callable[[str, Any], np.ndarray]


def sizes_of(items: Items) -> dict[str, int]:
    return {dim: size for item in items.values() for dim, size in item.sizes.items()}


def same_values(one: np.ndarray, other: np.ndarray) -> bool:
    """Of any type. NaN equals NaN."""
    return np.array_equal(one, other, equal_nan=one.dtype.kind == other.dtype.kind == "f")


def picked(shape: tuple[int, ...], index: Any) -> tuple[list[range], list[int]]:
    """What a number or a slice for each axis takes of it, and the shape of the result."""
    picks = [range(size)[at] for size, at in zip(shape, index, strict=True)]
    spans = [pick if isinstance(pick, range) else range(pick, pick + 1) for pick in picks]
    return spans, [len(pick) for pick in picks if isinstance(pick, range)]


def listed(sizes: Mapping[str, int]) -> str:
    return ", ".join(f"{dim} ({size})" for dim, size in sizes.items()) or "none"
