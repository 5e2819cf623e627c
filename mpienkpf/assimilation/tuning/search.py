"""Climbs from a first guess to the settings with the best score, one setting at a time."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mpienkpf.assimilation.tuning.scores import Score, pooled
from mpienkpf.assimilation.tuning.trials import Trials
from mpienkpf.assimilation.tuning.wishes import Wishes
from mpienkpf.errors import InputError
from mpienkpf.filters.settings import Settings
from mpienkpf.geometry.length import Length
from mpienkpf.geometry.space import EARTH_RADIUS, Space
from mpienkpf.observations.table import Observations
from mpienkpf.options import named
from mpienkpf.state.domain import Partition, State

_METHODS = ("block-lenkpf", "letkf", "hybrid")
_INFLATIONS = (0.5, 0.7, 0.85, 1.0, 1.2, 1.45, 1.75, 2.1, 2.5, 3.0, 4.0)
_RADIUS_STEP, _VERTICAL_STEP = 1.3, 2.0
_FIRST_WINDOW, _LARGEST_WINDOW = 15, 1500  # stations
_SWEEPS = 3
_TIE = 2  # standard errors
_TELLING_ROWS, _ERROR_FACTOR = 50, 1.5


@dataclass(frozen=True)
class Point:
    """A value of one setting, with the others at their best. ``error`` is that of its gap to the best."""

    value: Any
    score: float
    error: float

    def ties_with(self, best: float) -> bool:
        return self.score - best <= _TIE * self.error


@dataclass(frozen=True, eq=False)
class Tuning:
    """Scores are shares of the forecast's. ``ratios`` are as ``Trials.error_ratios`` gives them."""

    settings: Settings
    chosen: dict[str, Any]
    best: Point
    curves: dict[str, list[Point]]
    ratios: dict[str, tuple[float, int]]
    scored: int
    stations: int
    warnings: list[str]


def tune(wishes: Wishes, partition: Partition, state: State, table: Observations, cycle: int = 0) -> Tuning:
    """Collective. The state is left as it is."""
    trials = Trials(partition, state, table, wishes.for_schema(partition.schema), cycle)
    search = _Search(wishes, trials, partition)
    for _ in range(_SWEEPS):
        before = dict(search.at)
        for key in search.ladders:
            search.climb(key)
        if search.at == before:
            break
    if "radius" in search.at:
        (search.rehearse if trials.can_rehearse else search.centre)("radius")
    if "prior_inflation" in search.at:
        search.centre("prior_inflation")
    return search.result()


class _Search:
    """``at`` has the place of each open setting on its ladder of values."""

    def __init__(self, wishes: Wishes, trials: Trials, partition: Partition) -> None:
        self._wishes, self._trials, self._scores = wishes, trials, dict[tuple[int, ...], Score]()
        self.ladders: dict[str, Sequence[Any]] = {}
        self.at: dict[str, int] = {}
        if "radius" in wishes.open:
            self.ladders["radius"], self.at["radius"] = _radii(trials, partition.schema.space)
        if "prior_inflation" in wishes.open:
            self.ladders["prior_inflation"], self.at["prior_inflation"] = _INFLATIONS, _INFLATIONS.index(1.0)
        if "vertical_radius" in wishes.open:
            ladder = self.ladders["vertical_radius"] = _vertical_radii(
                trials, wishes.vertical_unit(partition.schema), wishes
            )
            self.at["vertical_radius"] = max(0, len(ladder) - 3)
        if "method" in wishes.open:
            self.ladders["method"], self.at["method"] = (
                [name for name in _METHODS if self._takes(name)] or _METHODS[:1],
                0,
            )

    def climb(self, key: str) -> None:
        if key == "method":
            self._try_methods()
            return
        for step in (1, -1):
            # One worse step may be noise; two end the walk.
            place, misses = self.at[key], 0
            while misses < (2 if key == "radius" else 1) and 0 <= (place := place + step) < len(
                self.ladders[key]
            ):
                better = self._score(self.at | {key: place}).mean < self._score(self.at).mean
                self.at[key], misses = (place, 0) if better else (self.at[key], misses + 1)

    def centre(self, key: str) -> None:
        """The least of level scores is luck. The mean place, weighted by their likelihoods, is safer."""
        level, best = self._level(key), self._score(self.at)
        weights = [math.exp(-(score.errors_above(best) ** 2) / 2) for score in level.values()]
        self.at[key] = round(np.average(list(level), weights=weights))

    def rehearse(self, key: str) -> None:
        """Among values that the observations cannot tell apart, the ensemble has a say."""
        if len(level := self._level(key)) > 1:
            rehearsed = [self._trials.rehearse(self._settings(self.at | {key: place})) for place in level]
            self.at[key] = list(level)[np.argmin(pooled(list(level.values()), rehearsed))]

    def _level(self, key: str) -> dict[int, Score]:
        """The stretch that ties with the best, to which it moves: a climb may stop in a dip of noise."""
        while True:
            level = self._ties(key)
            best = min(level, key=lambda place: level[place].mean)
            if best == self.at[key]:
                return level
            self.at[key] = best

    def _ties(self, key: str) -> dict[int, Score]:
        """The present place, and those on each side up to the first that is worse beyond doubt."""
        start = self.at[key]
        found = {start: self._score(self.at)}
        for side in (range(start - 1, -1, -1), range(start + 1, len(self.ladders[key]))):
            for place in side:
                score = self._score(self.at | {key: place})
                if not score.errors_above(found[start]) <= _TIE:
                    break
                found[place] = score
        return found

    def _try_methods(self) -> None:
        """Each gets its own radius, as the same one reaches less far in some."""
        found = []
        for place in range(len(self.ladders["method"])):
            self.at["method"] = place
            if "radius" in self.at:
                self.climb("radius")
            found.append(dict(self.at))
        self.at = min(found, key=lambda at: self._score(at).mean)

    def result(self) -> Tuning:
        trials, best, curves = self._trials, self._score(self.at), {}

        def point(value: Any, score: Score, other: Score) -> Point:
            return Point(
                value,
                *(part / trials.forecast_score.mean for part in (score.mean, score.error_against(other))),
            )

        for key, ladder in self.ladders.items():
            if key != "method":
                self._ties(key)
            own = [self._best_with(key, place) for place in range(len(ladder))]
            if len(ladder) > 1:
                curves[key] = [
                    point(value, score, best) for value, score in zip(ladder, own, strict=True) if score
                ]
        settings, overall = self._settings(self.at), point(None, best, trials.forecast_score)
        ratios = trials.error_ratios(settings)
        chosen = {key: value for key, value in self._values(self.at).items() if value is not None}
        warnings = _doubts(overall, curves, ratios)
        return Tuning(settings, chosen, overall, curves, ratios, len(best.crps), trials.stations, warnings)

    def _best_with(self, key: str, place: int) -> Score | None:
        if key != "method" or place == self.at[key]:
            return self._scores.get(tuple((self.at | {key: place}).values()))
        tried = [score for at, score in self._scores.items() if at[-1] == place]
        return min(tried, key=lambda score: score.mean, default=None)

    def _values(self, at: dict[str, int]) -> dict[str, Any]:
        return {key: self.ladders[key][place] for key, place in at.items()}

    def _settings(self, at: dict[str, int]) -> Settings:
        return self._wishes.settled(**self._values(at))

    def _score(self, at: dict[str, int]) -> Score:
        if (key := tuple(at.values())) not in self._scores:
            self._scores[key] = self._trials.score(self._settings(at))
        return self._scores[key]

    def _takes(self, method: str) -> bool:
        try:
            self._wishes.settled(method=method)
        except InputError:
            return False
        return True


def _rounded(value: float) -> float:
    return float(f"{value:.2g}")


def _radii(trials: Trials, space: Space) -> tuple[list[Length], int]:
    """From the sites' spacing to far beyond the domain, or to windows that are too crowded to be of use."""

    def holding(stations: float) -> float:
        everywhere = trials.stations * trials.total / trials.count
        return trials.extent * (stations / everywhere / (math.pi if space.ndim == 2 else 2)) ** (
            1 / space.ndim
        )

    least = 1.5 * trials.spacing
    # A taper is nearly flat only far within its end.
    limits = [10 * trials.extent, *(period / 2 for period in space.periods if period)]
    limits += [math.pi * EARTH_RADIUS] * space.spherical + [holding(_LARGEST_WINDOW)] * (
        trials.stations > _LARGEST_WINDOW
    )
    most = min(limits)
    count = max(1, math.floor(math.log(max(most / least, 1)) / math.log(_RADIUS_STEP)) + 1)
    radii = [least * _RADIUS_STEP**step for step in range(count)]
    metres = 1.0 if space.spherical else space.metres
    size, unit = (
        (1.0, "") if metres is None else (metres / 1000, "km") if least * metres >= 1000 else (metres, "m")
    )
    start = min(range(count), key=lambda step: abs(math.log(radii[step] / holding(_FIRST_WINDOW))))
    return [Length(_rounded(radius * size), unit) for radius in radii], start


def _vertical_radii(trials: Trials, unit: Length | None, wishes: Wishes) -> list[Length | None]:
    """Shares of the observations' range of heights; and last, no vertical localisation."""
    if unit is None or trials.heights is None or not trials.span:
        return [None] if not wishes.fixed.get("log_pressure") else [Length(1e30)]
    span = trials.span / trials.heights.radius * 1e30
    ladder: list[Length | None] = [
        Length(_rounded(span * _VERTICAL_STEP**step), unit.unit) for step in range(-5, 3)
    ]
    return ladder if wishes.fixed.keys() & {"log_pressure", "surface_level"} else [*ladder, None]


def _doubts(best: Point, curves: dict[str, list[Point]], ratios: dict[str, tuple[float, int]]) -> list[str]:
    found = []
    if 1 - best.score <= 2 * best.error:
        found.append(
            "At the stations that were held out, no settings beat the forecast beyond doubt. The "
            "observations may be too sparse to check each other, so the choice is little more than a guess."
        )
    elif same := [
        named(key) for key, points in curves.items() if all(each.ties_with(best.score) for each in points)
    ]:
        found.append(f"These observations cannot tell the tried values of {' and '.join(same)} apart.")
    for name, (ratio, count) in ratios.items():
        if count >= _TELLING_ROWS and not 1 / _ERROR_FACTOR < ratio < _ERROR_FACTOR:
            found.append(
                f"The errors of {name} look about {ratio:.2g} times as large as stated, by Desroziers's "
                "estimate. Check them, as the chosen settings make up for them."
            )
    return found
