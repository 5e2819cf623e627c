"""Divides the grid's surface into boxes, and colours them so that boxes of one colour lie far apart."""

import math

import numpy as np

from mpienkpf.errors import InputError
from mpienkpf.geometry.space import EARTH_RADIUS, Space
from mpienkpf.kernels.functions import asin, cos

_ROUND_OFF = 1e-9
_MOST_BOXES = 2.0**62


def boxes(space: Space, coords: np.ndarray, side: float) -> np.ndarray:
    """The box (2, n) of each tidy position. A sphere has bands of latitude, each cut into equal boxes."""
    found = np.zeros((2, len(coords)), np.int64)
    if space.spherical:
        height = math.degrees(side / EARTH_RADIUS)
        found[0] = np.minimum(_whole((coords[:, 0] + 90) / height), _count(180 / height) - 1)
        around = _around(found[0], side)
        found[1] = np.minimum(_whole(coords[:, 1] / 360 * around), around - 1)
        return found
    if max(*space.periods, np.abs(coords - space.origin).max(initial=0)) / side > _MOST_BOXES:
        raise InputError(
            f"A radius, block or thinning box of {side:g} or less is too small for this grid's coordinates. "
            "Raise it, and check its unit."
        )
    for axis, start in enumerate(space.origin):
        found[axis] = np.maximum(_whole((coords[:, axis] - start) / side), 0)
        if period := space.periods[axis]:
            found[axis] = np.minimum(found[axis], _count(period / side) - 1)
    return found


def colours(space: Space, box: np.ndarray, side: float, gap: float) -> np.ndarray:
    """The colour (2, n) of each box. Two boxes of one colour are at least ``gap`` apart along the surface."""
    stride = 1 + _count(gap / side)
    colour = box % stride
    if space.spherical:
        around, narrowest = _around(box[0], side), _cosines(box[0], side).min(axis=0)
        sine = math.sin(min(gap / (2 * EARTH_RADIUS), math.pi / 2))
        longitudes = np.where(sine < narrowest, 2 * asin(sine / np.maximum(narrowest, sine)), 2 * math.pi)
        colour[1] = _on_ring(
            box[1], around, 1 + np.ceil(longitudes / (2 * math.pi) * around).astype(np.int64)
        )
        return colour
    for axis, period in enumerate(space.periods[:2]):
        if period:
            colour[axis] = _on_ring(box[axis], math.floor(period / side + _ROUND_OFF), stride)
    return colour


def _on_ring(box: np.ndarray, whole: np.ndarray | int, stride: np.ndarray | int) -> np.ndarray:
    """The place of a box in its group, where each group has at least ``stride`` of the ``whole`` boxes."""
    groups, whole = np.maximum(whole // stride, 1), np.maximum(whole, 1)
    group = np.minimum(((box + 1) * groups - 1) // whole, groups - 1)
    return box - group * whole // groups


def _cosines(band: np.ndarray, side: float) -> np.ndarray:
    """Of the latitudes at a band's two edges, and at its place nearest the equator."""
    south = band * (side / EARTH_RADIUS) - math.pi / 2
    north = np.minimum(south + side / EARTH_RADIUS, math.pi / 2)
    return np.maximum(cos([south, north, np.clip(0, south, north)]), 0)


def _around(band: np.ndarray, side: float) -> np.ndarray:
    circle = 2 * math.pi * EARTH_RADIUS * _cosines(band, side)[2]
    return np.maximum(np.ceil(circle / side - _ROUND_OFF), 1).astype(np.int64)


def _whole(ratio: np.ndarray) -> np.ndarray:
    return np.floor(ratio + _ROUND_OFF).astype(np.int64)


def _count(ratio: float) -> int:
    return max(math.ceil(ratio - _ROUND_OFF), 1)
