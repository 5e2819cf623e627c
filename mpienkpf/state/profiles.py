"""Profiles: a term's values on all levels, between the sites. They are (position, level, member)."""

import math

import numpy as np

from mpienkpf.geometry.sites import Stencil
from mpienkpf.kernels.dispatch import compiled
from mpienkpf.kernels.functions import exp, log
from mpienkpf.state.fields import Fields
from mpienkpf.state.layout import Axis
from mpienkpf.state.schema import Term

# For the axes of a term that are not vertical, taken together in C order: indices and weights, (n, m).
Within = tuple[np.ndarray, np.ndarray]


def flat_axes(term: Term) -> list[Axis]:
    return [axis for axis in term.axes if axis is not term.vertical]


def wet_sums(
    fields: Fields,
    term: Term,
    stencil: Stencil,
    within: Within,
    *,
    factors: np.ndarray | None = None,
    coordinate: bool = False,
    mean: bool = False,
) -> tuple[np.ndarray, np.ndarray]:
    """Collective. The weighted sums over the wet corners, and those corners' weight, (position, level, 1).

    ``factors`` multiply the stencil's weights in the first of the two. A corner where a ``coordinate`` is
    missing counts as dry.
    """
    others, levels = flat_axes(term), [term.vertical] if term.vertical else []
    ids, corners = np.unique(stencil.sites, return_inverse=True)
    values, wet = fields.fetch(term, [*others, *levels], ids, coordinate=coordinate, mean=mean)
    if coordinate and not (finite := np.isfinite(values)).all():
        wet = wet & finite.all(axis=-1)
    width, depth = (math.prod(len(axis.values) for axis in axes) for axes in (others, levels))
    shape = len(stencil.sites), stencil.sites.shape[1] * within[0].shape[1]
    cells = (corners.reshape(stencil.sites.shape)[:, :, None] * width + within[0][:, None]).reshape(shape)

    def summed(array: np.ndarray, weights: np.ndarray) -> np.ndarray:
        rows = np.ascontiguousarray(array).reshape(len(ids), width, depth * array.shape[-1])
        weights = (weights[:, :, None] * within[1][:, None]).reshape(shape)
        return (
            compiled("cells")
            .interpolate(rows, None, cells, weights)
            .reshape(len(cells), depth, array.shape[-1])
        )

    scaled = stencil.weights if factors is None else stencil.weights * factors
    values = values if wet.all() else np.where(wet[..., None], values, 0.0)
    return summed(values, scaled), summed(wet[..., None].astype(np.float32), stencil.weights)


def coordinate_profiles(
    fields: Fields, term: Term, stencil: Stencil, within: Within, *, mean: bool = False
) -> np.ndarray:
    """Collective. Of the members, or of their ``mean``. NaN where no corner has a value."""
    sums, weight = wet_sums(fields, term, stencil, within, coordinate=True, mean=mean)
    with np.errstate(invalid="ignore"):
        return np.divide(sums, weight, out=sums)


def restaggered(profiles: np.ndarray, count: int, logarithmic: bool = False) -> np.ndarray:
    """On so many levels: as many; the middles between them; or the interfaces round them.

    The outer interfaces are extrapolated, in the logarithm if that is asked for, which keeps them positive.
    """
    if profiles.shape[1] == count:
        return profiles
    middles = (profiles[:, 1:] + profiles[:, :-1]) / 2
    if profiles.shape[1] > count:
        return middles
    ends, inner = profiles[:, [0, -1]], middles[:, [0, -1]]
    ends = exp(2 * log(ends) - log(inner)) if logarithmic else 2 * ends - inner
    return np.concatenate([ends[:, :1], middles, ends[:, 1:]], axis=1)


def surface_of(profiles: np.ndarray, quantity: str) -> np.ndarray:
    """Of profiles (position, level): the highest pressure, or else the end that is nearest zero."""
    if quantity == "pressure":
        return np.fmax.reduce(profiles, axis=1)
    first, last = profiles[:, 0], profiles[:, -1]
    return np.where(np.isnan(first) | (np.abs(last) < np.abs(first)), last, first)
