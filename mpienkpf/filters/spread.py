"""What surrounds the filter at a piece of the state: transforms, relaxation, inflation, bounds and shares."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from mpienkpf.errors import InputError
from mpienkpf.filters.settings import Settings
from mpienkpf.kernels.dispatch import compiled
from mpienkpf.options import named, suggestion
from mpienkpf.state.labelled import total
from mpienkpf.state.layers import Layers
from mpienkpf.state.layout import Layout
from mpienkpf.state.schema import Schema


def check_names(settings: Settings, schema: Schema) -> None:
    listed = {
        "bounds": [name for name, _, _ in settings.bounds],
        "transform": [each.name for each in settings.transform],
        "shares": list(settings.shares),
    }
    for key, names in listed.items():
        for name in names:
            if name not in schema.names:
                raise InputError(
                    f"{named(key)} names {name!r}, which is not analysed. {suggestion(name, schema.names)}"
                )
    for name in settings.shares:
        if schema.variables[name][1].categories is None:
            raise InputError(
                f"{named('shares')} names {name}, which does not have just one dimension beside the grid, "
                f"levels and times. For a single share, give --bounds {name}=0:1."
            )


class Memory(NamedTuple):
    """What is kept of the forecast: for RTPP; for RTPS; for prior inflation; each transform's two sides."""

    members: np.ndarray | None
    spread: np.ndarray | None
    mean: np.ndarray | None
    sides: list[tuple[np.ndarray, np.ndarray]]


class Finish:
    def __init__(self, settings: Settings, layout: Layout, layers: Layers) -> None:
        self._settings, self._layer_of, self._cells = settings, layers.of_column, compiled("cells")
        own = layout.names
        self._bounds = [
            (layout.columns(name), low, high) for name, low, high in settings.bounds if name in own
        ]
        self._transforms = [
            (layout.columns(each.name), each) for each in settings.transform if each.name in own
        ]
        self._shares = [
            (layout.columns(each.name), each) for each in layout.variables if each.name in settings.shares
        ]

    def prepare(self, forecast: np.ndarray) -> Memory:
        """Maps the transformed variables in place."""
        settings, sides = self._settings, []
        for columns, transform in self._transforms:
            before = forecast[:, columns].copy()
            forecast[:, columns] = transform.forward(before)
            sides.append((before, forecast[:, columns].copy()))
        needs_moments = settings.rtps or settings.prior_inflation != 1
        mean, spread = self._cells.moments(forecast) if needs_moments else (None, None)
        return Memory(forecast.copy() if settings.rtpp else None, spread, mean, sides)

    def apply(
        self,
        state: np.ndarray,
        memory: Memory,
        gamma: np.ndarray,
        field: np.ndarray | None,
        signed: Collection[str] = (),
        *,
        inflates: bool = True,
    ) -> None:
        """The spread changes only where gamma, (site, layer), is not NaN. Bounds hold everywhere.

        The ``signed`` angles run from -180, and the others from 0.
        """
        settings = self._settings
        if inflates and (settings.inflation != 1 or settings.rtpp or settings.rtps):
            factor = 1.0 if settings.inflation == "adaptive" else settings.inflation
            self._cells.widen_spread(
                state,
                gamma,
                self._layer_of,
                memory.members,
                memory.spread,
                settings.rtpp,
                settings.rtps,
                factor,
                field,
            )
        if inflates and memory.mean is not None:
            stretch(state, memory.mean, ~np.isnan(gamma)[:, self._layer_of], settings.prior_inflation)
        for (columns, transform), (before, mapped) in zip(self._transforms, memory.sides, strict=True):
            after = state[:, columns]
            changed = (after != mapped).any(axis=2) & np.isfinite(mapped).all(axis=2)
            before[changed] = transform.back(after[changed], state.dtype, -180 * (transform.name in signed))
            after[...] = before
        for columns, low, high in self._bounds:
            self._cells.clip(state, columns.start, columns.stop, *_representable(low, high, state.dtype.type))
        for columns, variable in self._shares:
            shares = state[:, columns].reshape(len(state), *variable.shape, -1)
            state[:, columns] = _as_shares(shares, 1 + (variable.categories or 0)).reshape(
                len(state), -1, state.shape[2]
            )


def stretch(analysis: np.ndarray, mean: np.ndarray, acted: np.ndarray, factor: float) -> None:
    """Completes prior inflation, in place. The forecast's ``mean`` and ``acted`` are (site, column).

    Every filter commutes with a stretch about the forecast's mean. So the observations are shrunk towards
    that mean instead, and the analysis is stretched here. What no observation reached keeps its bits.
    """
    if factor != 1:
        acted = acted & np.isfinite(mean)
        analysis[acted] = mean[acted, None] + factor * (analysis[acted] - mean[acted, None])


def _as_shares(values: np.ndarray, axis: int) -> np.ndarray:
    whole = np.isfinite(values).all(axis=(axis, -1), keepdims=True)
    positive = np.maximum(values.astype(np.float64), 0)
    sums = np.expand_dims(total(positive, axis), axis)
    # The margin keeps the sum within 1 once the shares are rounded.
    scale = np.where(sums > 1, sums * (1 + values.shape[axis] * float(np.finfo(values.dtype).eps)), 1)
    return np.where(whole, positive / scale, values)


def _representable(low: float, high: float, kind: type[np.floating]) -> tuple[float, float]:
    """The nearest numbers of this type that lie within the bounds."""
    with np.errstate(over="ignore"):
        bottom, top = kind(low), kind(high)
    return (
        float(bottom if float(bottom) >= low else np.nextafter(bottom, kind(np.inf))),
        float(top if float(top) <= high else np.nextafter(top, kind(-np.inf))),
    )
