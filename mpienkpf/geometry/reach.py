"""How far an observation's influence goes, and how it fades."""

import math
from dataclasses import dataclass

from mpienkpf.geometry.space import Space

# A distance this close to the radius, as a share of it, counts as the radius. It covers decimal round-off.
_EDGE = 1e-10


@dataclass(frozen=True)
class Reach:
    """Horizontal lengths are straight distances in ``space``. Infinity stands for no limit or no taper.

    ``smooth_edge``: an observation's weight fades to zero at the radius.
    ``tapers_covariance``: false for the LETKF, which applies the variables' factor to the weights instead.
    """

    space: Space
    radius: float = math.inf
    taper: float = math.inf
    vertical_radius: float = math.inf
    vertical_taper: float = math.inf
    variable_taper: float = 1.0
    smooth_edge: bool = False
    tapers_covariance: bool = True

    @property
    def _edge(self) -> float:
        return 1 - _EDGE if self.smooth_edge else 1 + _EDGE

    @property
    def window(self) -> float:
        """The largest distance at which an observation takes part."""
        return self.radius * self._edge

    @property
    def vertical_window(self) -> float:
        return self.vertical_radius * self._edge

    @property
    def wraps(self) -> bool:
        """Whether the taper is summed over its periodic images, which keeps it positive definite."""
        return self._passes_half_a_ring(self.radius * (1 - _EDGE), self.taper * (1 - _EDGE))

    @property
    def indefinite(self) -> bool:
        """Whether a window goes so far round a ring that its taper, unwrapped, is not positive definite."""
        return not self.wraps and self._passes_half_a_ring(2 * self.radius, self.taper)

    def _passes_half_a_ring(self, *lengths: float) -> bool:
        tapered = self.tapers_covariance and math.isfinite(self.taper)
        return tapered and any(0 < period < 2 * min(lengths) for period in self.space.periods)
