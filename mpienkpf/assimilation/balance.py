"""Slabs of equal work, estimated from a sample of the observations."""

import numpy as np

from mpienkpf.filters.settings import Settings
from mpienkpf.filters.setup import reach_of
from mpienkpf.geometry.neighbours import count_within
from mpienkpf.observations.table import Observations
from mpienkpf.parallel.ranks import Ranks
from mpienkpf.parallel.slabs import Slabs
from mpienkpf.state.schema import Schema

_OBSERVATIONS = 50_000
_PROBES = 4096
_PROBES_PER_RANK = 256
_COLUMNS = 16


def patches_for_thin_slabs(ranks: Ranks, schema: Schema, settings: Settings) -> None:
    """Slabs that are thinner than the radius would need mostly others' observations. Patches need fewer."""
    main = schema.sets[0].sites
    if ranks.size < 4 or settings.radius is None:
        return
    if 0 < main.row_spacing() * main.rows / ranks.size < reach_of(schema.space, settings).radius:
        for each in schema.sets:
            each.sites.follow_curve()


def balanced_slabs(ranks: Ranks, schema: Schema, settings: Settings, observations: Observations) -> Slabs:
    """Of the main set. Collective, if each rank has only its share of the table."""
    sites, space = schema.sets[0].sites, schema.space
    rows, count = sites.rows, observations._total
    if ranks.size == 1 or settings.radius is None or observations.coords.shape[1] != space.ndim:
        return Slabs.even(ranks, rows)
    chance = np.random.default_rng(0)  # a stride could fall in step with a lattice of observations
    sample = np.arange(count) if count <= _OBSERVATIONS else chance.integers(count, size=_OBSERVATIONS)
    held = sample - observations._first
    held = held[(held >= 0) & (held < len(observations))]
    coords = observations.coords[held]
    coords = coords[np.isfinite(coords).all(axis=1) & (observations._status[held] == 0)]
    if observations._is_share:
        coords = np.concatenate(ranks.allgather(coords))
    if not len(coords):
        return Slabs.even(ranks, rows)
    across = min(_COLUMNS, sites.row_length)
    probed = np.unique(
        np.linspace(0, rows - 1, max(_PROBES, _PROBES_PER_RANK * ranks.size) // across).astype(int)
    )
    columns = (np.arange(across) + chance.random((len(probed), 1))) * sites.row_length // across
    probes = sites.points(
        sites.ids(np.repeat(probed, across) * sites.row_length + columns.astype(int).ravel())
    )
    window, placed = np.zeros(len(probes)), np.isfinite(probes).all(axis=1)
    points = space.embed(space.tidy(coords))
    window[placed] = count_within(space, probes[placed], points, reach_of(space, settings).window)
    width = sum(each.layout.width * each.sites.count for each in schema.sets) / sites.count
    work = _cost(settings, width, window * count / len(sample)).reshape(-1, across).mean(axis=1)
    work = np.interp(np.arange(rows), probed, work)
    even = Slabs.even(ranks, rows)
    heaviest = np.diff(np.append(0, np.cumsum(work))[even.edges]).max()
    if heaviest * ranks.size / work.sum() < 1 + 0.02 * ranks.size**0.5:  # within the sample's noise
        return even
    # The floor keeps any slab below about five times the even share of memory.
    return Slabs.by_work(ranks, np.maximum(work, work.mean() / 4 if ranks.size > 5 else 0))


def _cost(settings: Settings, width: float, window: np.ndarray) -> np.ndarray:
    """Of a site with so many observations in its window, in units of one column's update by one of them."""
    # Copying, reading and writing cost more, but in phases of their own: they cannot offset the filter.
    handling = 1.0 * width
    if settings.scheme.family == "block":
        return handling + window * (width + 0.5)
    window = np.minimum(window, settings.window_cap or np.inf)
    if settings.method in ("letkf", "hybrid"):
        solving = np.where(window > 0, 400 + 4 * window, 0)
    else:
        cubic = {0.0: 0, 1.0: 0.0008, None: 0.003}.get(settings.fixed_gamma, 0.003)
        solving = window * (3 + window * cubic * (100 + window))
    return handling + solving + window * min(width, 40)
