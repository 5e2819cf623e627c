"""Screens a forecast for members that crashed or blew up, and an analysis for values that cannot be right."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mpienkpf.errors import RunError
from mpienkpf.filters.settings import Settings
from mpienkpf.kernels.functions import log
from mpienkpf.options import named
from mpienkpf.state.fields import Fields
from mpienkpf.state.labelled import total

# How far a member's extreme lies beyond the typical one's: in typical ranges, and in the extremes' scatter.
_BROKEN, _ODD = (10.0, 100.0), (3.0, 30.0)
# A field that is zero in places, like rain, has no scale of its own. Only this much is too much.
_ABSURD = 1e12
_MISSING_SHARE, _MISSING_CELLS = 0.1, 20
# An analysis may leave the forecast's range by so many times that range.
_LEEWAY = 10.0
_SHARE_SLACK = 1e-3


@dataclass(frozen=True, eq=False)
class Extremes:
    """Of one variable's wet cells, for each member. ``largest_sum`` is over its categories, if it has any."""

    low: np.ndarray
    high: np.ndarray
    present: np.ndarray
    largest_sum: float

    @classmethod
    def joined(cls, parts: list["Extremes"]) -> "Extremes":
        return cls(
            np.fmin.reduce([part.low for part in parts]),
            np.fmax.reduce([part.high for part in parts]),
            np.sum([part.present for part in parts], axis=0),
            max(part.largest_sum for part in parts),
        )

    @cached_property
    def span(self) -> tuple[float, float]:
        return float(np.fmin.reduce(self.low)), float(np.fmax.reduce(self.high))


def extremes(fields: Fields) -> dict[str, Extremes]:
    """Collective. Of every analysed variable on sites."""
    schema, members, own = fields.schema, fields.partition.members, {}
    for name in (name for each in schema.sets for name in each.layout.names):
        parts = [
            Extremes(np.full(members, np.nan), np.full(members, np.nan), np.zeros(members, int), -np.inf)
        ]
        categories = schema.variables[name][1].categories
        for _, values in fields.runs_of(name):
            low, high = (_over_cells(pick, values) for pick in (np.minimum, np.maximum))
            present, largest = np.full(members, values[..., 0].size), -np.inf
            if not np.isfinite(low + high).all():
                values = np.where(np.isfinite(values), values, np.nan)
                low, high = (_over_cells(pick, values) for pick in (np.fmin, np.fmax))
                present -= np.isnan(values).sum(axis=(0, 1))
            if categories is not None and (low >= -1).all() and (high <= 2).all():
                shaped = values.reshape(len(values), *schema.variables[name][1].shape, members)
                largest = float(np.nan_to_num(total(shaped, 1 + categories)).max())
            parts.append(Extremes(low, high, present, largest))
        own[name] = Extremes.joined(parts)
    everyone = fields.partition.ranks.allgather(own)
    return {name: Extremes.joined([theirs[name] for theirs in everyone]) for name in own}


def _over_cells(pick: np.ufunc, values: np.ndarray) -> np.ndarray:
    return pick.reduce(pick.reduce(values, axis=0), axis=0).astype(np.float64)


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


def check_analysis(fields: Fields, forecast: dict[str, Extremes], settings: Settings) -> list[str]:
    """Collective. Raises if the analysis is not finite, and gives warnings about what is doubtful."""
    warnings, negative = [], {}
    for name, after in extremes(fields).items():
        before = forecast[name]
        if (lost := int((before.present - after.present).sum())) > 0:
            raise RunError(
                f"The analysis of {name} has {lost:,} values that are not finite, near "
                f"{_place(fields, name, 0.0)}. Nothing was written. Check the forecast and the errors "
                f"there, or use {named('outlier')}."
            )
        (low, high), (least, most) = before.span, after.span
        if max(low - least, most - high) > _LEEWAY * (high - low) > 0:
            warnings.append(
                f"The analysis of {name} reaches {least if low - least > most - high else most:.4g} at "
                f"{_place(fields, name, (low + high) / 2)}, though the forecast runs from {low:.4g} to "
                f"{high:.4g}. Check the observations near it and their errors, or use {named('outlier')}."
            )
        is_bounded = any(bounded == name for bounded, _, _ in settings.bounds)
        if low >= 0 > least and not is_bounded:
            negative[name] = least
        if (
            low >= 0
            and 0 < before.largest_sum <= 1 + _SHARE_SLACK / 10
            and after.largest_sum > 1 + _SHARE_SLACK
        ):
            warnings.append(
                f"The categories of {name} summed to at most 1, and now reach {after.largest_sum:.3g}. If "
                f"they are shares, keep them so with {named('shares')} {name}."
            )
    if negative:
        name, lows = (
            next(iter(negative)),
            ", ".join(f"{name} to {least:.3g}" for name, least in negative.items()),
        )
        warnings.append(
            f"The analysis takes {lows}, though the forecast is nowhere negative. If the model cannot take "
            f"that, give --bounds {name}=0: or --transform {name}=sqrt."
        )
    return warnings


def _place(fields: Fields, name: str, middle: float) -> str:
    """Collective. The indices of the value farthest from the middle, infinity being the farthest."""
    number, variable = fields.schema.variables[name]
    domain, best = fields.partition.domains[number or 0], (-1.0, 0, 0)
    for start, values in fields.runs_of(name):
        far = np.nan_to_num(np.abs(values.astype(np.float64) - middle), nan=-1.0).max(axis=2)
        site, column = np.unravel_index(far.argmax(), far.shape)
        best = max(best, (float(far.max()), -(domain.turns.start + start + int(site)), -int(column)))
    _, turn, cell = max(fields.partition.ranks.allgather(best))
    site = domain.sites.ids(np.array([-turn]))[0]
    indices = (*np.unravel_index(-cell, variable.shape), *np.unravel_index(site, domain.sites.shape))
    return ", ".join(
        f"{dim} {index}" for dim, index in zip((*variable.dims, *domain.sites.dims), indices, strict=True)
    )
