"""A table's horizontal positions: in the forecast's coordinates, geographic, or by the id of a site."""

from collections.abc import Callable

import numpy as np

from mpienkpf.errors import InputError
from mpienkpf.io.reading.text import printable
from mpienkpf.io.tables.names import Found
from mpienkpf.io.tables.source import Column, distinct_in_order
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


def round_the_ring(shares: np.ndarray, target: Target, label: str) -> np.ndarray:
    """Places from 0 to 1 round a ring, as coordinates. A forecast may have those very ones."""
    nodes = np.sort(np.ravel(target.schema.sets[0].sites.coordinates[0]).astype(np.float64))
    if nodes[0] >= 0 and nodes[-1] <= 1:
        return shares
    steps = np.diff(nodes)
    if not len(steps) or not np.allclose(steps, steps.mean(), rtol=1e-4):
        raise InputError(
            f"{label} gives places from 0 to 1 round a ring, but the forecast's {target.coordinates[0]} is "
            "not evenly spaced. Give the forecast coordinates from 0 to 1."
        )
    return nodes[0] + shares * len(nodes) * steps.mean()


def named_sites(
    found: Found, column: Column, target: Target, sets: np.ndarray, coords: np.ndarray, status: np.ndarray
) -> tuple[np.ndarray, list[str]]:
    """Collective. Each row's site in its set, or -1; and warnings. A known site gives the position."""
    (codes, words), sites = column.as_text(), np.full(len(sets), -1)
    for number, ids in enumerate(target.site_ids):
        if ids is not None:
            rows = np.flatnonzero(sets == number)
            used, own = distinct_in_order(codes[rows])
            sites[rows] = ids.find([words[code] for code in used])[own]
            found.source.readers.check()
            rows = rows[sites[rows] >= 0]
            coords[rows] = target.schema.sets[number].sites.coords(sites[rows])
    unknown = (
        (sites < 0)
        & np.array([bool(word.strip()) for word in words], bool)[codes]
        & ~np.isfinite(coords).all(axis=1)
    )
    status[unknown] = Status.OUTSIDE_GRID
    if not (count := found.counted(unknown)):
        return sites, []
    example = found.source.readers.first("".join(words[code].strip() for code in codes[unknown][:1]))
    known = " or ".join(dict.fromkeys(name for ids in target.site_ids if ids for name in ids.columns))
    return sites, [
        f"{found.source.label}: {count} name a site that the forecast lacks, such as {printable(example)}. "
        f"Sites are known by {known}."
    ]
