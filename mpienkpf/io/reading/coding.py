"""Between stored numbers and physical values: packing, missing values and valid ranges, after CF."""

import math
from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from mpienkpf.io.reading.items import Item

Span = tuple[float, float]
UNBOUNDED: Span = (-np.inf, np.inf)
# What NetCDF leaves in a cell that was never written.
_UNWRITTEN = {"f4": 9.969209968386869e36, "f8": 9.969209968386869e36, "i2": -32767, "u2": 65535}
_UNWRITTEN |= {"i4": -2147483647, "u4": 4294967295}
_ABOUT_STORAGE = (
    *("scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned"),
    *("valid_range", "valid_min", "valid_max"),
)
_KNOWN: "WeakKeyDictionary[Item, Coding]" = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Coding:
    """``stored`` is the type of the numbers in the file and ``dtype`` the float type of the values.

    ``missing`` and ``valid`` are in stored numbers.
    """

    stored: np.dtype
    dtype: np.dtype
    scale: float
    offset: float
    missing: np.ndarray
    valid: Span

    @classmethod
    def of(cls, item: Item) -> "Coding":
        if item not in _KNOWN:
            _KNOWN[item] = cls._found(item)
        return _KNOWN[item]

    @classmethod
    def _found(cls, item: Item) -> "Coding":
        written = item.dtype.newbyteorder("=")
        unsigned = written.kind == "i" and item.text("_Unsigned").lower() == "true"
        stored = np.dtype(f"u{written.itemsize}") if unsigned else written

        def numbers(key: str) -> np.ndarray:
            found = np.atleast_1d(item.attrs.get(key, []))
            if found.dtype.kind not in "fiu":
                return _parsed(found)
            return found.astype(written).view(stored) if unsigned and found.dtype.kind == "i" else found

        scale, offset = numbers("scale_factor"), numbers("add_offset")
        types = [part.dtype for part in (scale, offset) if part.size] + [stored] * (stored.kind == "f")
        dtype = np.result_type(np.float32, *(types or [stored]))
        dtype = (
            np.dtype(np.float64)
            if dtype.itemsize > 8 or (stored.itemsize > 2 and stored.kind != "f")
            else dtype
        )
        factor, shift = float(next(iter(scale), 1.0)), float(next(iter(offset), 0.0))
        missing = [*numbers("_FillValue"), *numbers("missing_value")]
        if stored.kind == "f" and "_FillValue" not in item.attrs and stored.str[1:] in _UNWRITTEN:
            missing.append(_UNWRITTEN[stored.str[1:]])
        limits = [numbers("valid_range")[:1], numbers("valid_range")[1:2]]
        limits = [
            numbers(key) if key in item.attrs else limits[n]
            for n, key in enumerate(("valid_min", "valid_max"))
        ]
        low, high = (
            float(next(iter(found), default)) for found, default in zip(limits, UNBOUNDED, strict=True)
        )
        if stored.kind != "f" and any(found.size and found.dtype.kind == "f" for found in limits):
            # Against CF but common: a range of another type than the stored numbers is in physical values.
            low, high = sorted(np.rint((limit - shift) / factor) for limit in (low, high))
        with np.errstate(over="ignore"):
            codes = np.array([code for code in missing if np.isfinite(code)])
            codes = codes.astype(stored) if stored.kind == "f" else codes
        return cls(stored, dtype, factor, shift, codes, (low, high))

    @property
    def plain(self) -> bool:
        """Whether the stored numbers are the values."""
        return self.stored == self.dtype and (self.scale, self.offset) == (1, 0)

    def is_ordinary(self, values: np.ndarray) -> bool:
        """A quick test: if it holds, these values are their own stored numbers, and none is missing."""
        if not (self.plain and values.dtype == self.stored and values.size):
            return False
        low, high = float(values.min()), float(values.max())
        within = self.valid[0] <= low and high <= self.valid[1] and math.isfinite(high - low)
        return within and not any(low <= code <= high for code in self.missing.tolist())

    def decode(self, raw: np.ndarray) -> np.ndarray:
        """Values, with NaN for all that is missing or infinite. The memory of ``raw`` may be reused."""
        raw = np.asarray(raw).astype(self.stored, copy=False)
        if self.is_ordinary(raw):
            return raw
        absent = np.isinf(raw)
        for code in self.missing:
            absent |= raw == code
        if self.valid != UNBOUNDED:
            absent |= (raw < self.valid[0]) | (raw > self.valid[1])
        values = self._unpack(raw)
        if absent.any():
            values[absent] = np.nan
        return values

    def _unpack(self, raw: np.ndarray) -> np.ndarray:
        values = raw.astype(self.dtype, copy=False)
        if (self.scale, self.offset) != (1, 0):
            values *= self.dtype.type(self.scale)
            values += self.dtype.type(self.offset)
        return values

    def encode(self, values: np.ndarray, bounds: Span = UNBOUNDED) -> tuple[np.ndarray, int]:
        """Stored numbers for finite values, and how many of them were beyond what can be stored.

        Those get the nearest number that can. None becomes a missing value or is rounded out of bounds.
        """
        exact = values if self.plain else (values.astype(np.float64) - self.offset) / self.scale
        exact = exact if self.stored.kind == "f" else np.rint(exact)
        low, high = self._storable()
        beyond = int(np.count_nonzero((exact < low) | (exact > high)))
        raw = np.clip(exact, low, high).astype(self.stored)
        if bounds != UNBOUNDED:
            back, rising = self._unpack(raw.copy()).astype(np.float64), self.scale > 0
            given = values.astype(np.float64)
            under, over = (back < bounds[0]) & (given >= bounds[0]), (back > bounds[1]) & (given <= bounds[1])
            self._step(raw, (under if rising else over) & (raw < high), up=True)
            self._step(raw, (over if rising else under) & (raw > low), up=False)
        for code in np.unique(self.missing):
            hit = raw == code
            if hit.any():
                upward = (self._unpack(raw.copy()) < sum(np.clip(bounds, -1e300, 1e300)) / 2) == (
                    self.scale > 0
                )
                self._step(raw, hit & upward, up=True)
                self._step(raw, hit & ~upward, up=False)
        return raw, beyond

    def _storable(self) -> Span:
        """The least and greatest stored numbers that readers take for values."""
        if self.stored.kind == "f":
            limit = float(np.finfo(self.stored).max)
            return max(self.valid[0], -limit), min(self.valid[1], limit)
        info = np.iinfo(self.stored)
        low, high = max(self.valid[0], info.min, -(2**53)), min(self.valid[1], info.max, 2**53)
        for code in sorted({*self.missing.tolist(), _UNWRITTEN.get(self.stored.str[1:], np.inf)}):
            low = code + 1 if low <= code <= low + 1 else low
        for code in sorted(
            {*self.missing.tolist(), _UNWRITTEN.get(self.stored.str[1:], np.inf)}, reverse=True
        ):
            high = code - 1 if high - 1 <= code <= high else high
        return low, high

    def _step(self, raw: np.ndarray, where: np.ndarray, *, up: bool) -> None:
        if self.stored.kind == "f":
            raw[where] = np.nextafter(raw[where], self.stored.type(np.inf if up else -np.inf))
        else:
            raw[where] = raw[where] + 1 if up else raw[where] - 1


def unpacked(item: Item, dtype: np.dtype) -> Item:
    """The variable as plain floats, with NaN for missing values."""
    attrs: dict[str, Any] = {key: value for key, value in item.attrs.items() if key not in _ABOUT_STORAGE}
    return Item(item.dims, item.shape, dtype, attrs | {"_FillValue": dtype.type(np.nan)})


def same_storage(one: Item, other: Item) -> bool:
    return one.dtype == other.dtype and all(
        str(one.attrs.get(key)) == str(other.attrs.get(key)) for key in _ABOUT_STORAGE
    )


def _parsed(words: np.ndarray) -> np.ndarray:
    """Some files give a number as text."""
    try:
        return words.astype(np.float64)
    except (ValueError, TypeError):
        return np.empty(0)
