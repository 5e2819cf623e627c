"""What follows the filter: relaxation, inflation and bounds."""

import numpy as np

from mpienkpf.errors import InputError
from mpienkpf.filters.settings import Settings
from mpienkpf.kernels.dispatch import compiled
from mpienkpf.options import named, suggestion
from mpienkpf.state.layers import Layers
from mpienkpf.state.layout import Layout

Memory = tuple[np.ndarray | None, np.ndarray | None]


def check_bounds(settings: Settings, names: list[str]) -> None:
    for name, _, _ in settings.bounds:
        if name not in names:
            raise InputError(
                f"{named('bounds')} names {name!r}, which is not analysed. {suggestion(name, names)}"
            )


class Finish:
    def __init__(self, settings: Settings, layout: Layout, layers: Layers) -> None:
        self._settings, self._layer_of, self._cells = settings, layers.of_column, compiled("cells")
        self._bounds = [
            (layout.columns(name), low, high) for name, low, high in settings.bounds if name in layout.names
        ]

    def remember(self, forecast: np.ndarray) -> Memory:
        """What relaxation needs of the forecast: a copy for RTPP, the spread for RTPS."""
        return (
            forecast.copy() if self._settings.rtpp else None,
            self._cells.moments(forecast)[1] if self._settings.rtps else None,
        )

    def apply(self, state: np.ndarray, memory: Memory, gamma: np.ndarray, field: np.ndarray | None) -> None:
        """The spread changes only where gamma, (site, layer), is not NaN. Bounds hold everywhere."""
        self.widen(state, memory, gamma, field)
        self.clip(state)

    def widen(self, state: np.ndarray, memory: Memory, gamma: np.ndarray, field: np.ndarray | None) -> None:
        settings = self._settings
        if settings.inflation != 1 or settings.rtpp or settings.rtps:
            factor = 1.0 if settings.inflation == "adaptive" else settings.inflation
            self._cells.widen_spread(
                state, gamma, self._layer_of, *memory, settings.rtpp, settings.rtps, factor, field
            )

    def clip(self, state: np.ndarray) -> None:
        for columns, low, high in self._bounds:
            self._cells.clip(state, columns.start, columns.stop, *_representable(low, high, state.dtype.type))


def _representable(low: float, high: float, kind: type[np.floating]) -> tuple[float, float]:
    """The nearest numbers of this type that lie within the bounds."""
    with np.errstate(over="ignore"):
        bottom, top = kind(low), kind(high)
    return (
        float(bottom if float(bottom) >= low else np.nextafter(bottom, kind(np.inf))),
        float(top if float(top) <= high else np.nextafter(top, kind(-np.inf))),
    )
