"""Checks on what a Python caller carries from one analysis to the next."""

import numpy as np
from numpy.typing import ArrayLike

from mpienkpf.errors import InputError
from mpienkpf.filters.settings import Settings
from mpienkpf.options import integer


def checked_cycle(cycle: int) -> int:
    try:
        return integer().check(cycle)
    except ValueError:
        raise InputError(f"cycle must be {integer().expected}; got {cycle!r}.") from None


def checked_inflation(given: ArrayLike, settings: Settings, shape: tuple[int, ...]) -> np.ndarray:
    field = np.asarray(given, np.float64)
    if settings.inflation != "adaptive":
        raise InputError('previous_inflation would be ignored. Drop it, or set inflation="adaptive".')
    if field.shape != shape or not (field > 0).all():
        raise InputError(
            f"previous_inflation must be the inflation that an earlier call gave: positive, of shape {shape}."
        )
    return field
