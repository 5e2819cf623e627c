"""Observations that become one: exact duplicates, and the rows of a superob."""

from dataclasses import dataclass

import numpy as np

from mpienkpf.geometry.boxes import boxes
from mpienkpf.geometry.runs import changes, run_numbers, starts
from mpienkpf.observations.arrivals import Arrivals, Way
from mpienkpf.observations.network import numbered
from mpienkpf.parallel.routing import Route
from mpienkpf.state.domain import Partition


def duplicates(partition: Partition, rows: Arrivals, simulated: np.ndarray) -> np.ndarray:
    """True for each row that repeats an earlier one in everything. The rows are in canonical order."""
    again = ~changes(rows.anchors(partition), rows.kind, *rows.coords.T)
    if not again.any():
        return again
    at = np.flatnonzero(again | np.append(again[1:], False)[: len(rows)])
    suspects = rows.take(at)
    parts = (suspects.coords, suspects.levels, suspects.columns, suspects.weights, simulated[at])
    singles = (
        suspects.kind,
        suspects.sites[:, 0],
        suspects.value,
        suspects.error,
        suspects.level,
        suspects.stamp,
    )
    keys = np.nan_to_num(np.column_stack([*parts, *singles]), nan=np.inf).T
    order, found = np.lexsort(keys), np.zeros(len(rows), bool)
    found[at[order]] = ~changes(*keys[:, order])
    return found


@dataclass(frozen=True, eq=False)
class Superobs:
    """The rows of one kind and level in a box. The one nearest their middle ``stands`` for them.

    Its value, and each member's simulated value, are their means, weighted by the inverse error variances.
    Its error is that of such a mean of independent errors. ``merged`` is true where there are several.
    """

    stands: np.ndarray
    merged: np.ndarray
    value: np.ndarray
    error: np.ndarray
    simulated: np.ndarray

    @classmethod
    def of(cls, partition: Partition, rows: Arrivals, simulated: np.ndarray, side: float) -> "Superobs":
        """Collective. One rank merges each box, in the rows' canonical order."""
        box, index = (
            boxes(partition.schema.space, rows.coords, side),
            numbered(partition, rows.anchors(partition))[0],
        )
        route = Route(partition.ranks, (box[0] + box[1]) % partition.ranks.size)
        by = rows.by * (rows.way == Way.GIVEN)  # those levels are in units of their own
        keys = np.column_stack([index, rows.level, by, rows.kind, *box])
        entries = np.column_stack([keys, rows.error, rows.points, rows.value, simulated])
        parcels = route.send(lambda items: entries[items])
        keys, error, values = np.split(np.concatenate(list(parcels.values())), [6, 7], axis=1)
        order, answers = np.lexsort(keys.T), np.empty((len(keys), values.shape[1]))
        answers[order] = _merged(starts(changes(*keys[order, 1:].T)), error[order, 0], values[order])
        stands, merged, error, value, *members = route.answer(parcels, answers).T
        return cls(stands > 0, merged > 0, value, error, np.column_stack(members))


def _merged(first: np.ndarray, error: np.ndarray, values: np.ndarray) -> np.ndarray:
    """From runs of rows (point, value, members), the rows (stands, merged, error, value, members)."""
    if not len(values):
        return values
    run, heads = run_numbers(first), first[:-1]
    least = np.minimum.reduceat(error, heads)
    weight = np.square(least[run] / error)
    total = np.bincount(run, weight)
    means = np.column_stack([np.bincount(run, weight * column) for column in values.T]) / total[:, None]
    x, y, z = (values[:, :3] - means[run, :3]).T
    stands = np.zeros(len(run))
    stands[np.lexsort((x * x + y * y + z * z, run))[heads]] = 1
    return np.column_stack([stands, np.diff(first)[run] > 1, (least / np.sqrt(total))[run], means[run, 3:]])
