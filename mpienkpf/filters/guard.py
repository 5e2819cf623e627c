"""The guard on an adaptive gamma.

Weak observations give even weights, and so a tiny gamma. Resampling would then copy members that nothing
separates again, for a gain that the Kalman update has too. Nor is there a gain where the forecast
looks Gaussian, and the draws' noise harms a field with bounds. See docs/mathematics.md.
"""

from typing import NamedTuple

import numpy as np

from mpienkpf.filters.settings import Settings

STRENGTH, MARGIN = 2.0, 0.0
# Its particle step has less noise, and so gets the benefit of the doubt.
HYBRID_STRENGTH, HYBRID_MARGIN = 0.3, 3.5


class Guard(NamedTuple):
    """Gamma is at least ``strength`` over the largest element of S, and 1 if the votes pass ``margin``.

    Where it is 1, and for the variables with the numbers ``bounded``, the update is the square-root one.
    """

    strength: float
    margin: float
    bounded: np.ndarray

    @classmethod
    def of(cls, settings: Settings, names: list[str]) -> "Guard | None":
        if not settings.guarded:
            return None
        bounded = {name for name, _, _ in settings.bounds}
        rule = (HYBRID_STRENGTH, HYBRID_MARGIN) if settings.method == "hybrid" else (STRENGTH, MARGIN)
        return cls(*rule, np.flatnonzero([name in bounded for name in names]))
