"""The guard on an adaptive gamma.

Weak observations give even weights, and so a tiny gamma. Resampling would then copy members that nothing
separates again, for a gain that the Kalman update has too. See docs/mathematics.md.
"""

from typing import NamedTuple

import numpy as np

from mpienkpf.filters.settings import Settings

STRENGTH = 2.0
HYBRID_STRENGTH = 0.3


class Guard(NamedTuple):
    """Gamma is at least ``strength`` over the largest element of S.

    Where it is 1, and for the variables with the numbers ``bounded``, the update is the square-root one.
    """

    strength: float
    bounded: np.ndarray

    @classmethod
    def of(cls, settings: Settings, names: list[str]) -> "Guard | None":
        if not settings.guarded:
            return None
        bounded = {name for name, _, _ in settings.bounds}
        strength = HYBRID_STRENGTH if settings.method == "hybrid" else STRENGTH
        return cls(strength, np.flatnonzero([name in bounded for name in names]))
