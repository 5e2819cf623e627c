"""Quality control at an observation's home: the forecast, reach and thinning."""

import numpy as np

from mpienkpf.geometry.boxes import boxes
from mpienkpf.geometry.runs import changes
from mpienkpf.observations.arrivals import Arrivals, Way
from mpienkpf.observations.network import numbered
from mpienkpf.observations.status import Status, reject
from mpienkpf.parallel.routing import Route
from mpienkpf.state.domain import Partition

# No filter could square a departure of many more standard deviations.
_FARTHEST = 1e90
_KIND = ("band", "box", "kind", "by", "level")
_ENTRY = np.dtype([(name, np.float64) for name in (*_KIND, "error", "index")])


def departures(home: Arrivals, mean: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """From the forecast's mean, in total standard deviations."""
    with np.errstate(all="ignore"):
        return np.abs(home.value - mean) / np.hypot(home.error, spread)


def compare_with_forecast(
    status: np.ndarray, home: Arrivals, mean: np.ndarray, spread: np.ndarray, outlier: float | None
) -> None:
    reject(status, ~np.isfinite(mean) | np.isnan(home.height), Status.MASKED)
    reject(status, ~np.isfinite(spread), Status.BAD_SIMULATED)
    far = departures(home, mean, spread)
    reject(status, (far > (outlier or np.inf)) | ((far > _FARTHEST) & (spread > 0)), Status.OUTLIER)
    reject(status, home.held_out, Status.HELD_OUT)


def beyond_levels(heights: np.ndarray, levels: np.ndarray, window: float) -> np.ndarray:
    levels = np.concatenate([[-np.inf], np.unique(levels), [np.inf]])
    above = np.searchsorted(levels, np.nan_to_num(heights))
    return np.minimum(levels[above] - heights, heights - levels[above - 1]) > window


def thinned(partition: Partition, rows: Arrivals, side: float) -> np.ndarray:
    """Collective. True for all but the most accurate per box, kind and level. One rank judges each box."""
    ranks, entries = partition.ranks, np.empty(len(rows), _ENTRY)
    entries["band"], entries["box"] = box = boxes(partition.schema.space, rows.coords, side)
    entries["kind"], entries["level"], entries["error"] = rows.kind, rows.level, rows.error
    entries["by"] = rows.by * (rows.way == Way.GIVEN)  # those levels are in units of their own
    entries["index"] = numbered(partition, rows.anchors(partition))[0]
    route = Route(ranks, (box[0] + box[1]) % ranks.size)
    parcels = route.send(lambda items: entries[items])
    rivals = np.concatenate(list(parcels.values()))
    best_first = np.lexsort([rivals[name] for name in ("index", "error", *_KIND)])
    dropped = np.empty(len(rivals), bool)
    dropped[best_first] = ~changes(*(rivals[name][best_first] for name in _KIND))
    return route.answer(parcels, dropped)
