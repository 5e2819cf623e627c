"""Screens a forecast for members that crashed or blew up."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mpienkpf.kernels.dispatch import compiled
from mpienkpf.kernels.functions import log
from mpienkpf.state.domain import Partition
from mpienkpf.state.fields import Fields
from mpienkpf.state.labelled import total

# How far a member's extreme lies beyond the typical one's: in typical ranges, and in the extremes' scatter.
_BROKEN, _ODD = (10.0, 100.0), (3.0, 30.0)
# A field that is zero in places, like rain, has no scale of its own. Only this much is too much.
_ABSURD = 1e12
_MISSING_SHARE, _MISSING_CELLS = 0.1, 20


@dataclass(frozen=True, eq=False)
class Extremes:
    """Of one variable's wet cells, for each member. ``largest_sum`` is over its categories, if it has any."""

    low: np.ndarray
    high: np.ndarray
    present: np.ndarray
    largest_sum: float

    @classmethod
    def joined(cls, parts: list["Extremes"]) -> "Extremes":
        return cls.over(*map(np.array, zip(*(part.fields for part in parts), strict=True)))

    @classmethod
    def over(cls, low: np.ndarray, high: np.ndarray, present: np.ndarray, sums: np.ndarray) -> "Extremes":
        """Each has a row for each part."""
        return cls(
            np.fmin.reduce(low), np.fmax.reduce(high), present.sum(axis=0).astype(int), float(sums.max())
        )

    @property
    def fields(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
        return self.low, self.high, self.present, self.largest_sum

    @cached_property
    def span(self) -> tuple[float, float]:
        return float(np.fmin.reduce(self.low)), float(np.fmax.reduce(self.high))


def own_extremes(fields: Fields) -> dict[str, Extremes]:
    """Of every analysed variable, at these sites."""
    schema, members, own = fields.schema, fields.partition.members, {}
    for name in (name for each in schema.sets for name in each.layout.names):
        parts = [
            Extremes(np.full(members, np.nan), np.full(members, np.nan), np.zeros(members, int), -np.inf)
        ]
        categories = schema.variables[name][1].categories
        for _, values in fields.runs_of(name):
            (low, high, present), largest = _range_of(values), -np.inf
            if categories is not None and (low >= -1).all() and (high <= 2).all():
                shaped = values.reshape(len(values), *schema.variables[name][1].shape, members)
                largest = float(np.nan_to_num(total(shaped, 1 + categories)).max())
            parts.append(Extremes(low, high, present, largest))
        own[name] = Extremes.joined(parts)
    return own


def everyones(partition: Partition, pieces: list[dict[str, Extremes]]) -> dict[str, Extremes]:
    """Collective. Over the pieces of all ranks."""
    own = {name: Extremes.joined([piece[name] for piece in pieces]) for name in pieces[0]}
    table = np.array([np.broadcast_arrays(*each.fields) for each in own.values()])
    everyone = np.array(partition.ranks.allgather(table))
    return {name: Extremes.over(*everyone[:, at].swapaxes(0, 1)) for at, name in enumerate(own)}


def _range_of(values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Of each member's finite values, in one pass, and their number. NaN if there are none."""
    values = values if values[:1].flags.c_contiguous else np.ascontiguousarray(values)
    low, high, counts = compiled("strided").extremes(values)
    present = counts.sum(axis=0).astype(np.int64)
    low, high = np.where(present, [low.min(axis=0), high.max(axis=0)], np.nan)
    return low, high, present


def faults(forecast: dict[str, Extremes]) -> tuple[dict[int, str], dict[int, str]]:
    """A clause for each member that is broken, and for each other one that is odd."""
    broken: dict[int, str] = {}
    odd: dict[int, str] = {}
    for name, each in forecast.items():
        most = int(each.present.max())
        for member in np.flatnonzero(
            most - each.present >= min(most, max(_MISSING_SHARE * most, _MISSING_CELLS))
        ):
            if most:
                broken.setdefault(
                    int(member), f"its {name} lacks {most - each.present[member]:,} of {most:,} values"
                )
        if len(whole := np.flatnonzero(each.present)) < 3:
            continue
        low, high = each.low[whole], each.high[whole]
        usual = f"while the typical member's runs from {np.median(low):.4g} to {np.median(high):.4g}"
        is_flat = (low == high) & (np.count_nonzero(low == high) < len(whole) / 2) & (np.median(low) != 0)
        for found, chosen in (
            (broken, is_flat | _outside(low, high, *_BROKEN)),
            (odd, _outside(low, high, *_ODD)),
        ):
            for at in np.flatnonzero(chosen):
                found.setdefault(
                    int(whole[at]), f"its {name} runs from {low[at]:.4g} to {high[at]:.4g}, {usual}"
                )
    return broken, {member: clause for member, clause in odd.items() if member not in broken}


def twins(forecast: dict[str, Extremes]) -> list[tuple[int, int]]:
    """Pairs of members whose extremes all agree, in an ensemble where that is the exception."""
    marks = np.nan_to_num([ends for each in forecast.values() for ends in (each.low, each.high)]).T
    telling = marks[:, [len(np.unique(column)) > 0.75 * len(marks) for column in marks.T]]
    if telling.shape[1] < 2:
        return []
    _, first, group = np.unique(marks, axis=0, return_index=True, return_inverse=True)
    return [(int(first[own]), member) for member, own in enumerate(group.ravel()) if first[own] != member]


def _outside(low: np.ndarray, high: np.ndarray, ranges: float, scatters: float) -> np.ndarray:
    """A positive field may be skewed, so its top is judged by its logarithm too."""

    def beyond(ends: np.ndarray, others: np.ndarray) -> np.ndarray:
        excess, width = ends - np.median(ends), abs(np.median(ends) - np.median(others))
        return (excess > ranges * width) & (excess > scatters * np.median(np.abs(excess))) & (width > 0)

    too_high, too_low = beyond(high, low), beyond(-low, -high)
    if np.median(low) > 0:
        too_high &= beyond(log(np.maximum(high, 1e-300)), log(np.maximum(low, 1e-300)))
    elif np.median(low) >= -0.01 * np.median(high):
        too_high, too_low = high > _ABSURD * max(1, np.median(high)), low < -_ABSURD * max(1, np.median(high))
    elif np.median(high) <= 0:
        too_low &= low < -_ABSURD if np.median(high) == 0 else beyond(log(np.abs(low)), log(np.abs(high)))
    return too_high | too_low
