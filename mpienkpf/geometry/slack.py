"""How close to a site or an edge counts as on it, given how the coordinates were stored."""

import math
from collections.abc import Sequence

import numpy as np

from mpienkpf.geometry.bracket import storage_error

_LEAST_DEGREES = 1e-9


def slack_of(coordinates: Sequence[np.ndarray], spherical: bool, single: bool = False) -> float:
    """In radians on a sphere. With ``single``, as for single precision whatever the values look like."""
    known = np.isfinite(coordinates[0]) & np.isfinite(coordinates[1])
    values = np.concatenate([[0.0], coordinates[0][known], coordinates[1][known]])
    largest = float(np.abs(values).max())
    error = largest * 2.0**-24 if single or (spherical and _were_radians(values)) else storage_error(values)
    if spherical:
        return math.radians(2 * max(error, _LEAST_DEGREES))
    return 2 * max(error, 4 * math.ulp(largest or 1.0))


def _were_radians(degrees: np.ndarray) -> bool:
    """Whether they come from radians in single precision."""
    radians = np.radians(degrees)
    return bool((np.abs(radians - radians.astype(np.float32)) <= 1e-15 * np.abs(radians)).all())
