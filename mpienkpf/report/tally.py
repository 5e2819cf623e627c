"""Sums by position or height, in bounded memory however many rows there are."""

import math

import numpy as np


def summed(keys: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct keys in rising order, and the sums of ``values`` (n, column) for each."""
    distinct, which = np.unique(keys, return_inverse=True)
    return distinct, np.column_stack([np.bincount(which, column, len(distinct)) for column in values.T])


class Tally:
    """A key is a complex number, so that it can hold two coordinates.

    Keys are exact while there are at most ``limit``. After that they are the corners of square boxes, whose
    ``side`` doubles as often as needed.
    """

    def __init__(self, columns: int, limit: int) -> None:
        self.keys, self.sums = np.zeros(0, complex), np.zeros((0, columns))
        self._limit, self.side = limit, 0.0

    def add(self, keys: np.ndarray, values: np.ndarray) -> None:
        known = np.isfinite(keys)
        keys, values = np.append(self.keys, self._boxed(keys[known])), np.vstack([self.sums, values[known]])
        self.keys, self.sums = summed(keys, values)
        while len(self.keys) > self._limit:
            span = max(np.ptp(self.keys.real), np.ptp(self.keys.imag))
            self.side = 2 * self.side or 2.0 ** math.floor(math.log2(span / self._limit))
            self.keys, self.sums = summed(self._boxed(self.keys), self.sums)

    def coarser(self, limit: int) -> "Tally":
        other = Tally(self.sums.shape[1], limit)
        other.add(self.keys, self.sums)
        return other

    def _boxed(self, keys: np.ndarray) -> np.ndarray:
        if not self.side:
            return keys
        return self.side * (np.floor(keys.real / self.side) + 1j * np.floor(keys.imag / self.side))
