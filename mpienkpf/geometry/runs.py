"""Runs of equal keys in sorted arrays, and of chosen items."""

import numpy as np


def changes(*keys: np.ndarray) -> np.ndarray:
    """True at the first item, and wherever a key differs from the item before."""
    new = np.zeros(len(keys[0]), bool)
    new[:1] = True
    for key in keys:
        new[1:] |= key[1:] != key[:-1]
    return new


def starts(new: np.ndarray) -> np.ndarray:
    """Where each run starts, and then where the last one ends."""
    return np.concatenate([new, [True]]).nonzero()[0]


def run_numbers(first: np.ndarray) -> np.ndarray:
    """Each item's run, from ``starts``."""
    return np.repeat(np.arange(len(first) - 1), np.diff(first))


def where(mask: np.ndarray) -> np.ndarray | slice:
    """An index for the true items. If that is all of them, it makes no copies."""
    return slice(None) if mask.all() else np.flatnonzero(mask)
