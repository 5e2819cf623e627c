"""A table's horizontal positions: in the forecast's coordinates, geographic, or by the id of a site."""

from collections.abc import Callable

import numpy as np

from mpienkpf.io.reading.text import printable
from mpienkpf.io.tables.names import Found
from mpienkpf.io.tables.source import Column
from mpienkpf.io.tables.target import GEOGRAPHIC, SITE, Target
from mpienkpf.observations.status import Status

# A longitude beyond this is a code for a missing one, such as -999, and must not wrap round.
_MOST_DEGREES = 720


def position_roles(found: Found, target: Target) -> tuple[str, ...]:
    """The two that give a position, or none if only sites are named."""
    for roles in (target.coordinates, GEOGRAPHIC):
        if all(map(found.has, roles)):
            return roles
    return () if found.has(SITE) else GEOGRAPHIC if target.schema.space.projection else target.coordinates


def positions(
    roles: tuple[str, ...], target: Target, numbers: Callable[[str, str], np.ndarray], status: np.ndarray
) -> np.ndarray:
    space = target.schema.space
    if not roles:
        return np.full((len(status), space.ndim), np.nan)
    in_degrees = space.spherical or roles == GEOGRAPHIC
    coords = np.column_stack([numbers(role, "degrees" * in_degrees) for role in roles])
    if in_degrees:
        status[np.abs(coords[:, 1]) > _MOST_DEGREES] = Status.BAD_POSITION
    if roles == GEOGRAPHIC and space.projection is not None:
        given, coords = np.isfinite(coords).all(axis=1), space.projection.from_geographic(coords)
        status[given & (status == Status.USED) & ~np.isfinite(coords).all(axis=1)] = Status.OUTSIDE_GRID
        coords[~given] = np.nan
    return coords


def named_sites(
    column: Column, target: Target, sets: np.ndarray, coords: np.ndarray, status: np.ndarray, label: str
) -> tuple[np.ndarray, list[str]]:
    """Each row's site in its set, or -1; and warnings. A known site's position replaces the row's own."""
    (codes, words), sites = column.as_text(), np.full(len(sets), -1)
    for number, ids in enumerate(target.site_ids):
        if ids is not None and len(rows := np.flatnonzero(sets == number)):
            sites[rows] = ids.find(words)[codes[rows]]
            rows = rows[sites[rows] >= 0]
            coords[rows] = target.schema.sets[number].sites.coords(sites[rows])
    unknown = (
        (sites < 0)
        & np.array([bool(word.strip()) for word in words], bool)[codes]
        & ~np.isfinite(coords).all(axis=1)
    )
    status[unknown] = Status.OUTSIDE_GRID
    if not unknown.any():
        return sites, []
    known = " or ".join(dict.fromkeys(name for ids in target.site_ids if ids for name in ids.columns))
    return sites, [
        f"{label}: {unknown.sum():,} of {len(sets):,} rows name a site that the forecast lacks, such as "
        f"{printable(words[codes[unknown][0]].strip())}. Sites are known by {known}."
    ]
