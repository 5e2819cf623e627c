"""Puts new values into a message, without disturbing those that stay.

A message holds whole numbers, its codes: value = (reference + code * 2**binary) / 10**decimal. Left to
itself, ecCodes fits the reference and the scales to the new extremes, and so rounds every value anew.
Here the new values are rounded to the old steps instead, and a wider range gets more bits.
"""

from dataclasses import dataclass
from typing import Any

import cfgrib
import eccodes
import numpy as np

_WITHOUT_STEPS = ("grid_ieee", "grid_simple_log_preprocessing", "grid_run_length")
_USUAL_MISSING = 9999.0  # Without a bitmap, older releases of ecCodes know no other.
_MOST_BITS = 30
_BITS_FOR_A_CONSTANT = 16  # A constant field has no steps to keep.


@dataclass(frozen=True)
class Steps:
    """The values that a message can hold, given enough bits. ``step`` is 2**binary."""

    reference: float
    step: float
    decimal: int

    @classmethod
    def of(cls, message: Any, old: np.ndarray, new: np.ndarray) -> "Steps":
        if np.ptp(old):
            step = 2.0 ** message["binaryScaleFactor"]
            return cls(message["referenceValue"], step, message["decimalScaleFactor"])
        power = np.ceil(np.log2(np.ptp(new) or np.abs(new - old).max() or 1))
        return cls(old[0], 2.0 ** (power - _BITS_FOR_A_CONSTANT), 0)

    def codes(self, values: np.ndarray) -> np.ndarray:
        """The nearest within the values' own range, so that rounding breaks no bound that they keep."""
        exact = (values * 10.0**self.decimal - self.reference) / self.step
        low, high = np.ceil(exact.min() - 1e-4), np.floor(exact.max() + 1e-4)
        return np.clip(np.rint(exact), low, max(low, high))


def values_of(message: Any) -> np.ndarray:
    values = eccodes.codes_get_values(message.codes_id)
    values[values == message["missingValue"]] = np.nan
    return values


def repacked(message: Any, values: np.ndarray) -> bytes:
    """``values`` must be NaN just where the message's own are missing."""
    original, present = eccodes.codes_get_message(message.codes_id), ~np.isnan(values)
    if message["packingType"] in _WITHOUT_STEPS:
        return _by_eccodes(original, values, {})
    old, new = values_of(message)[present], values[present]
    steps, bits = Steps.of(message, old, new), message["bitsPerValue"]
    codes = steps.codes(new)
    if np.array_equal(codes, steps.codes(old)):
        return original
    if message["packingType"] == "grid_simple" and np.ptp(old) and 0 <= codes.min() <= codes.max() < 2**bits:
        return _with_codes(original, message["offsetBeforeData"], codes, bits)
    # One step is spare, for a reference that has to be rounded down.
    bits = max(bits, min(int(np.ptp(codes) + 1).bit_length(), _MOST_BITS))
    if np.ptp(codes):
        # ecCodes keeps no decimal scale, so it packs the scaled values and is told of the scale afterwards.
        scaled = values.copy()
        scaled[present] = steps.reference + codes * steps.step
        packed = _by_eccodes(original, scaled, {"decimalScaleFactor": 0, "bitsPerValue": bits}, steps.decimal)
    else:
        packed = _by_eccodes(original, values, {"decimalScaleFactor": 0})
    coarsest = max(steps.step / 10.0**steps.decimal, np.ptp(new) / 2 ** (bits - 1))
    if not np.allclose(values_of(_opened(packed)), values, rtol=1e-6, atol=1.5 * coarsest, equal_nan=True):
        raise eccodes.EncodingError("other values come back")
    return packed


def _with_codes(original: bytes, start: int, codes: np.ndarray, bits: int) -> bytes:
    """Simple packing is the codes one after another, so no other byte needs to change."""
    digits = np.unpackbits(codes.astype(">u8").view(np.uint8).reshape(-1, 8)[:, -bits // 8 :], axis=1)
    data = np.packbits(digits[:, -bits:]).tobytes()
    return original[:start] + data + original[start + len(data) :]


def _by_eccodes(original: bytes, values: np.ndarray, keys: dict[str, int], decimal: int = 0) -> bytes:
    message = _opened(original)
    if np.isnan(values).any() and not message["bitmapPresent"] and _USUAL_MISSING not in values:
        message["missingValue"] = _USUAL_MISSING
    for key, value in keys.items():
        eccodes.codes_set(message.codes_id, key, value)
    eccodes.codes_set_values(message.codes_id, np.where(np.isnan(values), message["missingValue"], values))
    if decimal:
        eccodes.codes_set(message.codes_id, "decimalScaleFactor", message["decimalScaleFactor"] + decimal)
    return eccodes.codes_get_message(message.codes_id)


def _opened(content: bytes) -> Any:
    return cfgrib.Message(eccodes.codes_new_from_message(content))
