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
    """Collective. Slabs that are thinner than the radius would need mostly others' observations."""
    main = schema.sets[0].sites
    if ranks.size < 4 or settings.radius is None:
        return
    if 0 < main.row_spacing() * main.rows / ranks.size < reach_of(schema.space, settings).radius:
        for each in (own for own in schema.sets if own.sites.order is None):
            each.sites.order = ranks.broadcast(each.sites.patch_order() if ranks.rank == 0 else None)


def balanced_slabs(ranks: Ranks, schema: Schema, settings: Settings, observations: Observations) -> Slabs:
    """Collective. Of the main set."""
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
        coords = np.concatenate([coords[:0], *ranks.gather(coords)])
    work = ranks.broadcast(
        _work(ranks.size, schema, settings, coords, count / max(len(sample), 1), chance)
        if ranks.rank == 0 and len(coords)
        else None
    )
    return Slabs.even(ranks, rows) if work is None else Slabs.by_work(ranks, work)


def _work(
    size: int,
    schema: Schema,
    settings: Settings,
    coords: np.ndarray,
    stands_for: float,
    chance: np.random.Generator,
) -> np.ndarray | None:
    """Of each row, from a sample in which an observation stands for so many. None if even slabs will do."""
    sites, space, rows = schema.sets[0].sites, schema.space, schema.sets[0].sites.rows
    across = min(_COLUMNS, sites.row_length)
    probed = np.unique(np.linspace(0, rows - 1, max(_PROBES, _PROBES_PER_RANK * size) // across).astype(int))
    columns = (np.arange(across) + chance.random((len(probed), 1))) * sites.row_length // across
    probes = sites.points(
        sites.ids(np.repeat(probed, across) * sites.row_length + columns.astype(int).ravel())
    )
    window, placed = np.zeros(len(probes)), np.isfinite(probes).all(axis=1)
    points = space.embed(space.tidy(coords))
    window[placed] = count_within(space, probes[placed], points, reach_of(space, settings).window)
    width = sum(each.layout.width * each.sites.count for each in schema.sets) / sites.count
    work = _cost(settings, width, window * stands_for).reshape(-1, across).mean(axis=1)
    work = np.interp(np.arange(rows), probed, work)
    heaviest = np.diff(np.append(0, np.cumsum(work))[np.arange(size + 1) * rows // size]).max()
    if heaviest * size / work.sum() < 1 + 0.02 * size**0.5:  # within the sample's noise
        return None
    # The floor keeps any slab below about five times the even share of memory.
    return np.maximum(work, work.mean() / 4 if size > 5 else 0)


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
