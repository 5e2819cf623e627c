"""Checks an analysis, piece by piece, for values that cannot be right."""

import numpy as np

from mpienkpf.assimilation.health import Extremes, everyones, own_extremes
from mpienkpf.errors import RunError
from mpienkpf.filters.settings import Settings
from mpienkpf.options import named
from mpienkpf.state.domain import Partition
from mpienkpf.state.fields import Fields
from mpienkpf.state.pieces import Piece, numbers_of

# An analysis may leave the forecast's range by so many times that range.
_LEEWAY = 10.0
_SHARE_SLACK = 1e-3


class Audit:
    """Collective to make. ``pieces`` has the forecast's extremes in each of this rank's pieces."""

    def __init__(self, partition: Partition, pieces: list[dict[str, Extremes]]) -> None:
        self._partition, self._pieces, self._forecast = partition, pieces, everyones(partition, pieces)
        self._seen: list[dict[str, Extremes]] = []
        self._worst = dict.fromkeys(self._forecast, (-1.0, 0, 0))  # How far, and minus its turn and cell.

    def add(self, piece: Piece) -> None:
        """Once it is analysed."""
        fields = Fields(self._partition, piece.state)
        self._seen.append(own_extremes(fields))
        for name, after in self._seen[-1].items():
            before = self._pieces[piece.number][name]
            if (after.present < before.present).any() or _strays(self._forecast[name], after):
                self._find_worst(fields, piece, name, before)

    def warnings(self, settings: Settings) -> list[str]:
        """Collective. Raises if the analysis is not finite, and says what is doubtful."""
        warnings, negative = [], {}
        for name, after in everyones(self._partition, self._seen).items():
            before = self._forecast[name]
            if (lost := int((before.present - after.present).sum())) > 0:
                raise RunError(
                    f"The analysis of {name} has {lost:,} values that are not finite, near "
                    f"{self._place(name)}. Nothing was written. Check the forecast and the errors "
                    f"there, or use {named('outlier')}."
                )
            (low, high), (least, most) = before.span, after.span
            if _strays(before, after):
                warnings.append(
                    f"The analysis of {name} reaches {least if low - least > most - high else most:.4g} at "
                    f"{self._place(name)}, though the forecast runs from {low:.4g} to "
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
                    f"The categories of {name} summed to at most 1, and now reach {after.largest_sum:.3g}. "
                    f"If they are shares, keep them so with {named('shares')} {name}."
                )
        if negative:
            name = next(iter(negative))
            lows = ", ".join(f"{name} to {least:.3g}" for name, least in negative.items())
            warnings.append(
                f"The analysis takes {lows}, though the forecast is nowhere negative. If the model cannot "
                f"take that, give --bounds {name}=0: or --transform {name}=sqrt."
            )
        return warnings

    def _find_worst(self, fields: Fields, piece: Piece, name: str, before: Extremes) -> None:
        """The value farthest from the forecast's middle. NaN counts as infinity, unless there were gaps."""
        number, variable = fields.schema.variables[name]
        turns = self._partition.domains[number or 0].turns.start + numbers_of(piece.sites[number or 0])
        gap = np.inf if (before.present == len(turns) * np.prod(variable.shape)).all() else -0.5
        for start, values in fields.runs_of(name):
            far = np.abs(values.astype(np.float64) - np.mean(self._forecast[name].span))
            far = np.nan_to_num(far, nan=gap, posinf=np.inf).max(axis=2)
            site, cell = np.unravel_index(far.argmax(), far.shape)
            self._worst[name] = max(self._worst[name], (far.max(), -int(turns[start + site]), -int(cell)))

    def _place(self, name: str) -> str:
        """Collective. The indices of the worst value."""
        number, variable = self._partition.schema.variables[name]
        sites = self._partition.domains[number or 0].sites
        _, turn, cell = max(self._partition.ranks.allgather(self._worst[name]))
        site = sites.ids(np.array([-turn]))[0]
        indices = (*np.unravel_index(-cell, variable.shape), *np.unravel_index(site, sites.shape))
        return ", ".join(
            f"{dim} {at}" for dim, at in zip((*variable.dims, *sites.dims), indices, strict=True)
        )


def _strays(before: Extremes, after: Extremes) -> bool:
    (low, high), (least, most) = before.span, after.span
    return max(low - least, most - high) > _LEEWAY * (high - low) > 0
