"""The guard on an adaptive gamma.

Weak observations give even weights, and so a tiny gamma. Resampling would then copy members that nothing
separates again, for a gain that the Kalman update has too. Nor is there a gain where the forecast
looks Gaussian, and the draws' noise harms a field with bounds. See docs/mathematics.md.
"""

from typing import NamedTuple

import numpy as np

from mpienkpf.filters.settings import Settings

# Strength, allowance and margin. The hybrid's particle step has less noise, so in a window with too few
# observations to judge the forecast's shape, it gets the benefit of the doubt.
RULE = (2.0, 2.4, 0.0)
HYBRID_RULE = (0.3, 4.0, 9.0)


class Guard(NamedTuple):
    """Gamma is at least ``strength`` over the largest element of S, and 1 if the votes pass ``margin``.

    An observation's vote is the ``allowance``, less the signs that its forecast is not Gaussian.
    Where gamma is 1, and for the variables with the numbers ``bounded``, the update is the square-root one.
    """

    strength: float
    allowance: float
    margin: float
    bounded: np.ndarray

    @classmethod
    def of(cls, settings: Settings, names: list[str]) -> "Guard | None":
        if not settings.guarded:
            return None
        bounded = {name for name, _, _ in settings.bounds}
        rule = HYBRID_RULE if settings.method == "hybrid" else RULE
        return cls(*rule, np.flatnonzero([name in bounded for name in names]))
