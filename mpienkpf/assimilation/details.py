"""What only an output file tells of each observation: its rank among the members, and its level."""

import numpy as np

from mpienkpf.filters.draws import Purpose, normals, uniforms
from mpienkpf.observations.arrivals import Arrivals, Way
from mpienkpf.state.schema import Schema

_VALUES_AT_ONCE = 2**16
_WHOLE = ("rank", "nearest_level")


def forecast_details(
    schema: Schema, home: Arrivals, forecast: np.ndarray, seed: int, cycle: int
) -> dict[str, np.ndarray]:
    """NaN where there is none. ``forecast`` is (observation, member).

    Each member gets its own draw of the observation's error, which makes the ranks of a reliable ensemble
    uniform. Among members that equal the value, as at zero rain, the value takes any place with equal chance.
    """
    members = forecast.shape[1]
    rank, step = np.empty(len(home)), max(1, _VALUES_AT_ONCE // members)
    for first in range(0, len(home), step):
        part = slice(first, first + step)
        noise = normals(seed, cycle, Purpose.RANK, home.row[part], members) * home.error[part, None]
        with np.errstate(invalid="ignore", over="ignore"):
            gap = forecast[part] - home.value[part, None]
            tied = gap == 0
            below = ((gap + noise < 0) & ~tied).sum(axis=1)
        share = uniforms(seed, cycle, Purpose.TIES, home.row[part], 1)[:, 0]
        known = np.isfinite(gap).all(axis=1)
        rank[part] = np.where(known, below + np.floor(share * (tied.sum(axis=1) + 1)), np.nan)
    found = (home.way == Way.COMPUTED) & (home.by > 0) & np.isfinite(rank)
    return {"rank": rank, "nearest_level": _nearest_levels(schema, home, found)}


def _nearest_levels(schema: Schema, home: Arrivals, found: np.ndarray) -> np.ndarray:
    """``home.level`` counts a site's cells, which may run over times too."""
    levels = np.full(len(home), np.nan)
    for kind, each in enumerate(schema.observables.values()):
        if len(at := np.flatnonzero(found & (home.kind == kind))):
            indices = np.unravel_index(home.level[at].astype(int), [len(axis.values) for axis in each.axes])
            levels[at] = indices[[axis.kind for axis in each.axes].index("vertical")]
    return levels


def as_stored(details: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {
        name: np.nan_to_num(column, nan=-1).astype(np.int32) if name in _WHOLE else column
        for name, column in details.items()
    }
