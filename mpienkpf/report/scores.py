"""How a set of observations compares with the forecasts and the analyses."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, stdtrit

from mpienkpf.report.tally import Tally, summed

# What is summed. A departure is the observed value minus the mean; a variance includes the error's.
_COLUMNS = (
    *("count", "bias", "bias_after", "square", "square_after", "variance", "variance_after"),
    *("crps", "crps_after", "spread", "error", "product", "gross", "first", "second"),
)
_PLACES, _HEIGHTS, _REGIONS = 4000, 500, 64
_MOST_LAYERS, _MOST_RANKS = 16, 21
_FEWEST_CLUSTERS = 5
CONFIDENCE = 0.99
GROSS = 10  # total spreads


class Means:
    """Of sums (..., column). A mean is NaN if there are no rows, or if a file lacks what it needs."""

    def __init__(self, sums: np.ndarray) -> None:
        self.count = sums[..., 0]
        with np.errstate(invalid="ignore", divide="ignore"):
            self._means = sums / sums[..., :1]

    def __getitem__(self, name: str) -> np.ndarray:
        return self._means[..., _COLUMNS.index(name)]

    def root(self, name: str) -> np.ndarray:
        with np.errstate(invalid="ignore"):
            return np.sqrt(self[name])

    @property
    def ratio(self) -> np.ndarray:
        """Of the forecast's RMS departure to its total spread."""
        with np.errstate(invalid="ignore", divide="ignore"):
            return self.root("square") / self.root("variance")


class Estimate(NamedTuple):
    """A mean, and half the width of its confidence interval."""

    mean: float
    margin: float

    @property
    def sign(self) -> int:
        """0 if it may be either."""
        return int(np.sign(self.mean)) if abs(self.mean) > self.margin else 0


def _crps(departure: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Of a normal distribution."""
    width = np.sqrt(variance)
    z = departure / width
    density = np.exp(-z * z / 2) / math.sqrt(2 * math.pi)
    return width * (z * (2 * ndtr(z) - 1) + 2 * density - 1 / math.sqrt(math.pi))


class Scores:
    """Sums for each analysis, place and height, and the counts of the ranks for each size of ensemble."""

    def __init__(self, analyses: int) -> None:
        self._turns = np.zeros((analyses, len(_COLUMNS)))
        self._places = Tally(len(_COLUMNS), _PLACES)
        self._heights: dict[str, Tally] = {}
        self._ranks: dict[int, np.ndarray] = {}

    def add(
        self, turn: int, members: int, rows: Mapping[str, np.ndarray], heights: Mapping[str, np.ndarray]
    ) -> None:
        before, after = (rows["value"] - rows[f"{name}_mean"] for name in ("forecast", "analysis"))
        error, spread = rows["error"] ** 2, rows["forecast_spread"] ** 2
        variances = spread + error, rows["analysis_spread"] ** 2 + error
        values = np.column_stack(
            [
                *(np.ones(len(before)), before, after, before**2, after**2, *variances),
                *map(_crps, (before, after), variances),
                *(spread, error, before * after, np.abs(before) > GROSS * np.sqrt(variances[0])),
                *(rows["place"].real, rows["place"].imag),
            ]
        )
        self._turns[turn] += values.sum(axis=0)
        self._places.add(rows["place"], values)
        for name, column in heights.items():
            self._heights.setdefault(name, Tally(len(_COLUMNS) + 1, _HEIGHTS)).add(
                column + 0j, np.column_stack([values, column])
            )
        if len(ranks := rows["rank"][rows["rank"] >= 0]):
            counts = self._ranks.setdefault(members, np.zeros(members + 1))
            counts += np.bincount(ranks.astype(int), minlength=members + 1)

    def between(self, start: int = 0, stop: int | None = None) -> Means:
        """Of a run of the analyses."""
        return Means(self._turns[start:stop].sum(axis=0))

    @property
    def whole(self) -> Means:
        return self.between()

    def over_time(self, width: int) -> Means:
        """For every ``width`` analyses."""
        return Means(np.add.reduceat(self._turns, np.arange(0, len(self._turns), width)))

    @property
    def by_place(self) -> Means:
        return Means(self._places.sums)

    def by_height(self) -> tuple[str, np.ndarray, Means] | None:
        """Along the coordinate that most rows give. Many levels are joined into layers of like counts."""
        varied = {name: tally.sums for name, tally in self._heights.items() if len(tally.keys) > 1}
        if not varied:
            return None
        name = max(varied, key=lambda name: varied[name][:, 0].sum())
        if len(sums := varied[name]) > _MOST_LAYERS:
            counts = sums[:, 0]
            layers = np.clip(counts.sum() // 20, 2, _MOST_LAYERS)
            sums = summed((np.cumsum(counts) - counts / 2) * layers // counts.sum(), sums)[1]
        return name, sums[:, -1] / sums[:, 0], Means(sums[:, :-1])

    def ranks(self) -> np.ndarray | None:
        """Counts in equal bins. A rank that two bins share is divided between them."""
        if not self._ranks:
            return None
        edges = np.linspace(0, 1, min(*self._ranks, _MOST_RANKS - 1) + 2)
        below = [
            np.interp(edges, np.linspace(0, 1, len(counts) + 1), np.append(0, np.cumsum(counts)))
            for counts in self._ranks.values()
        ]
        return np.diff(np.sum(below, axis=0))

    def estimate(self, name: str, minus: str | None = None) -> Estimate:
        """Rows of one region are not independent, nor are those of one analysis. The wider margin counts."""
        mean, margins = math.nan, []
        for sums in (self._places.coarser(_REGIONS).sums, self._turns):
            clusters = Means(sums[sums[:, 0] > 0])
            if len(count := clusters.count):
                values, size = clusters[name] - (clusters[minus] if minus else 0), len(count)
                mean = float(np.average(values, weights=count))
                if size >= _FEWEST_CLUSTERS:
                    scatter = np.sqrt(np.sum((count * (values - mean)) ** 2) * size / (size - 1))
                    margins.append(float(stdtrit(size - 1, (1 + CONFIDENCE) / 2) * scatter / count.sum()))
        return Estimate(mean, max(margins, default=math.inf))
