"""Finds the stations that are always off. A station is a horizontal position."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from mpienkpf.report.tally import summed

ENOUGH_ANALYSES = 5
_SAME_SIGN = 0.9
_FALSE_ALARM = 0.01
_MOST_KEPT = 200_000


class Station(NamedTuple):
    """``size`` is the mean departure in total spreads. ``rejected`` is the share of its rows that were."""

    place: complex
    analyses: int
    departure: float
    size: float
    rejected: float


class Stations:
    """Each analysis counts once for a station, with the mean of its rows."""

    def __init__(self) -> None:
        self._places, self._sums = np.zeros(0, complex), np.zeros((0, 5))
        self._pending: list[tuple[np.ndarray, np.ndarray]] = []

    def add(
        self, places: np.ndarray, departure: np.ndarray, spread: np.ndarray, rejected: np.ndarray
    ) -> None:
        values = np.column_stack([np.ones(len(places)), departure, departure / spread, rejected])
        known = np.isfinite(places) & np.isfinite(values).all(axis=1)
        self._pending.append(summed(places[known], values[known]))

    def end_analysis(self) -> None:
        if not self._pending:
            return
        places, sums = summed(*map(np.concatenate, zip(*self._pending, strict=True)))
        means, self._pending = np.column_stack([sums / sums[:, :1], sums[:, 2] > 0]), []
        self._places, self._sums = summed(np.append(self._places, places), np.vstack([self._sums, means]))
        if len(self._places) > _MOST_KEPT:  # A satellite never comes back to a position.
            kept = np.lexsort((np.abs(self._sums[:, 2]), self._sums[:, 0]))[-_MOST_KEPT:]
            self._places, self._sums = self._places[kept], self._sums[kept]

    @property
    def recur(self) -> bool:
        return bool((self._sums[:, 0] >= ENOUGH_ANALYSES).any())

    def off(self, analyses: int) -> list[Station]:
        """The worst first: on one side nearly always, by over a total spread, and by more than chance."""
        often = self._sums[:, 0] >= min(analyses, ENOUGH_ANALYSES)
        places, count = self._places[often], self._sums[often, 0]
        departure, size, rejected, above = self._sums[often, 1:].T / count
        chance = -ndtri(_FALSE_ALARM / 2 / max(len(count), 1)) / np.sqrt(count)
        steady = np.where(size > 0, above, 1 - above) >= _SAME_SIGN - 1e-9
        chosen = np.flatnonzero(steady & (np.abs(size) > np.maximum(chance, 1)))
        return [
            Station(places[at], int(count[at]), departure[at], size[at], rejected[at])
            for at in chosen[np.argsort(-np.abs(size[chosen]))]
        ]
