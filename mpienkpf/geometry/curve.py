"""The order of sites along a Hilbert curve.

The globe has one curve, over the six faces of a cube, in steps of a centimetre. In a plane the curve
fills the square round the sites.
"""

from functools import cache

import numpy as np

from mpienkpf.geometry.space import on_sphere

_BITS = 30
_BITS_AT_ONCE = 6
_SITES_AT_ONCE = 1 << 14


def curve_order(first: np.ndarray, second: np.ndarray, spherical: bool) -> np.ndarray:
    """The ids of sites with these coordinates. Those at one place keep their order; NaN comes last."""
    known = np.isfinite(first.ravel()) & np.isfinite(second.ravel())
    first, second = first.ravel()[known], second.ravel()[known]
    if len(first) and not spherical:
        side = max(np.ptp(first), np.ptp(second)) or 1.0
        first, second = (first - first.min()) / side, (second - second.min()) / side
    keys = np.empty(len(first), np.int64)
    for start in range(0, len(keys), _SITES_AT_ONCE):
        part = slice(start, start + _SITES_AT_ONCE)
        keys[part] = (_along_globe if spherical else _along_square)(first[part], second[part])
    return np.concatenate([np.flatnonzero(known)[_argsort(keys)], np.flatnonzero(~known)])


def _argsort(keys: np.ndarray) -> np.ndarray:
    """Stable. A quick plain sort, with the ids in the keys' last bits, does nearly all of the work."""
    mask = (1 << len(keys).bit_length()) - 1
    rough = np.sort(keys & ~mask | np.arange(len(keys))) & mask
    return rough[np.argsort(keys[rough], kind="stable")]


def _along_globe(lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
    """Of the directions x, y, z, -x, -y, -z, face k looks along k - 1, and has k and k + 1 for its axes.

    Each face's curve then ends at the corner where the next one starts.
    """
    points, each = on_sphere(lat, lon), np.arange(len(lat))
    parts = np.concatenate([points, -points], axis=1)
    outward = parts.argmax(axis=1)
    u, v = (0.5 + 0.5 * parts[each, (outward + step) % 6] / parts[each, outward] for step in (1, 2))
    return (outward + 1) % 6 << 2 * _BITS | _along_square(u, v)


def _along_square(u: np.ndarray, v: np.ndarray) -> np.ndarray:
    """How far along the curve that fills the unit square, from (0, 0) to (1, 0)."""
    i, j = (np.minimum((share * (1 << _BITS)).astype(np.int64), (1 << _BITS) - 1) for share in (u, v))
    (digits, poses), mask = _steps(), (1 << _BITS_AT_ONCE) - 1
    key, pose = np.zeros((2, len(u)), np.int64)
    for shift in reversed(range(0, _BITS, _BITS_AT_ONCE)):
        entry = (pose << _BITS_AT_ONCE | i >> shift & mask) << _BITS_AT_ONCE | j >> shift & mask
        key, pose = key << 2 * _BITS_AT_ONCE | digits[entry], poses[entry]
    return key


@cache
def _steps() -> tuple[np.ndarray, np.ndarray]:
    """For a square's pose and a small square (i, j) in it: that one's turn, and its pose.

    A pose says whether the curve is mirrored in the diagonal (1), and whether it is turned half round (2).
    """
    pose, i, j = np.indices((4, 1 << _BITS_AT_ONCE, 1 << _BITS_AT_ONCE)).reshape(3, -1)
    digits = np.zeros_like(pose)
    for shift in reversed(range(_BITS_AT_ONCE)):
        right, up = (np.where(pose & 1, (j, i), (i, j)) >> shift & 1) ^ pose >> 1
        quarter = 2 * right + (right ^ up)
        digits, pose = 4 * digits + quarter, pose ^ np.array([1, 0, 0, 3])[quarter]
    return digits, pose
