"""Scores settings at stations that are held out. Only the observations' simulated values are analysed."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr

from mpienkpf.assimilation.comparison import Comparison, moments
from mpienkpf.assimilation.plan import UNSOLVED, Plan
from mpienkpf.errors import InputError, RunError
from mpienkpf.filters.draws import Purpose, uniforms
from mpienkpf.filters.driver import Problem
from mpienkpf.filters.settings import Settings
from mpienkpf.filters.setup import Setup
from mpienkpf.filters.spread import stretch
from mpienkpf.geometry.boxes import boxes
from mpienkpf.geometry.length import Length
from mpienkpf.observations.intake import Intake
from mpienkpf.observations.interpolation import Sums
from mpienkpf.observations.network import Network
from mpienkpf.observations.observer import Observer
from mpienkpf.observations.quality import compare_with_forecast
from mpienkpf.observations.status import Status
from mpienkpf.observations.table import Observations
from mpienkpf.state.domain import Partition, State
from mpienkpf.state.fields import Fields
from mpienkpf.state.layers import Layers

FOLDS = 5
_LEAST_STATIONS = 10
# Of a larger table, patches with about so many rows in all are taken. So many rows are scored, at most.
_MOST_ROWS, _PATCHES, _MOST_SCORED = 24_000, 6, 4_000
_SAMPLE = 2000


@dataclass(frozen=True, eq=False)
class Score:
    """Each scored row's CRPS, as a share of the forecast's total spread there; and the row's station."""

    crps: np.ndarray
    station: np.ndarray

    @property
    def mean(self) -> float:
        return float(self.crps.mean())

    def error_against(self, other: "Score") -> float:
        """The standard error of the difference. The rows of a station count as one draw."""
        difference = self.crps - other.crps
        sums = np.bincount(self.station, difference - difference.mean())
        return math.sqrt((sums * sums).sum() * len(sums) / max(len(sums) - 1, 1)) / len(difference)


class Trials:
    """Collective, as are its methods. Every rank gets the same results, whatever their number.

    spacing: between neighbouring sites. extent: of the observations. span: of their heights.
    """

    def __init__(
        self, partition: Partition, state: State, table: Observations, settings: Settings, cycle: int
    ) -> None:
        self._cycle, self._seed = cycle, settings.seed
        # No row is out of reach yet.
        vertical = settings.vertical_radius and Length(1e30, settings.vertical_radius.unit)
        setup = Setup.of(
            partition, replace(settings, radius=settings.radius and Length(1e30), vertical_radius=vertical)
        )
        self._partition, self.heights = setup.partition, setup.heights
        mapped = [each.name for each in settings.obs_transform]
        intake = Intake.of(setup.partition, table, setup.heights, setup.tolerance, mapped)
        observer = Observer(Fields(setup.partition, state), intake, setup.heights, setup.tolerance)
        comparison, (mean, spread) = Comparison(setup, observer), moments(observer.forecast)
        compare_with_forecast(observer.status, comparison.home, mean, spread, settings.outlier)
        problem, (forecast, value, error) = comparison.posed(spread)
        rows = replace(comparison.home.take(observer.status == Status.USED), value=value, error=error)
        self._stencil, self.total, self.spacing = problem.stencil, problem.total, _spacing(partition)
        self._measure(problem.used, problem.total)

        kept = np.ones(len(rows), bool)
        if problem.total > 1.5 * _MOST_ROWS:
            side = self.extent * (_MOST_ROWS / _PATCHES / problem.total) ** (1 / partition.schema.space.ndim)
            kept = self._in_patches(self._box(rows.coords, side))
        self._rows, self._forecast, self._index = rows.take(kept), forecast[kept], problem.used.index[kept]
        self._station = self._box(self._rows.coords, self.spacing)
        stations = np.concatenate(partition.ranks.allgather(self._station))
        self.count, self.stations = len(stations), len(np.unique(stations))
        if self.stations < _LEAST_STATIONS:
            raise InputError(
                f"Choosing settings needs usable observations at {_LEAST_STATIONS} places or more, and "
                f"there are {self.stations}. Give the settings yourself, such as --radius 500km."
            )
        self._fold = (self._chance(self._station) * FOLDS).astype(int)
        self.folds = min(FOLDS, max(1, round(_MOST_SCORED * FOLDS / self.count)))
        self._problems = [self._posed(self._fold != fold) for fold in range(self.folds)]
        self._scored = self._fold < self.folds
        self.forecast_score = self._score(*moments(self._forecast[self._scored]))

    def score(self, settings: Settings) -> Score:
        mean, spread = np.empty((2, len(self._rows)))
        for fold, problem in enumerate(self._problems):
            held = self._fold == fold
            mean[held], spread[held] = moments(self._analysed(settings, problem, ~held, held))
        return self._score(mean[self._scored], spread[self._scored])

    def error_ratios(self, settings: Settings) -> dict[str, tuple[float, int]]:
        """Desroziers's estimate of each observable's error, over the stated one; and its number of rows."""
        rows, everyone, names = (
            self._rows,
            np.ones(len(self._rows), bool),
            list(self._partition.schema.observables),
        )
        after = moments(self._analysed(settings, self._posed(everyone), everyone, self._scored))[0]
        own, before = rows.take(self._scored), moments(self._forecast[self._scored])[0]
        kind, product = self._gathered(
            own.kind, (own.value - after) * (own.value - before) / (own.error * own.error)
        )
        return {
            names[code] if code < len(names) else f"simulated kind {code - len(names) + 1}": (
                math.sqrt(max(product[kind == code].mean(), 0)),
                int((kind == code).sum()),
            )
            for code in np.unique(kind).tolist()
        }

    def _posed(self, used: np.ndarray) -> tuple[Network, int]:
        return Network.of(self._partition, self._rows.take(used))

    def _analysed(
        self, settings: Settings, posed: tuple[Network, int], used: np.ndarray, wanted: np.ndarray
    ) -> np.ndarray:
        """The simulated values of the wanted rows, after an analysis of the used ones."""
        (network, total), rows, members = posed, self._rows, self._partition.members
        setup, flat = Setup.of(self._partition, settings), settings.vertical_radius is None
        network = replace(network, height=0 * network.height) if flat else network
        nothing = np.zeros((len(network), 1), np.int64)
        sums = Sums(nothing[:, 0], nothing, nothing, np.zeros(nothing.shape))
        plan = Plan(Problem(setup, network, sums, total, self._stencil))
        arrays = [np.zeros((0, 1, members)) for _ in self._partition.domains]
        plan.solve(self._forecast[used], rows.value[used], rows.error[used], self._cycle, arrays)
        values, own = self._forecast[wanted, None], rows.take(wanted)
        mean = moments(values[:, 0])[0][:, None]
        gamma = plan.carry(values, own.points, own.height * (not flat), own.variable, Layers.single())
        if any(self._partition.ranks.allgather(plan.failures)):
            raise RunError(UNSOLVED)
        stretch(values, mean, ~np.isnan(gamma), settings.prior_inflation)
        return values[:, 0]

    def _score(self, mean: np.ndarray, spread: np.ndarray) -> Score:
        """Of a normal distribution with the ensemble's moments and the observation's error."""
        own, prior = self._rows.take(self._scored), moments(self._forecast[self._scored])[1]
        miss, spread, prior, error, station = self._gathered(
            own.value - mean, spread, prior, own.error, self._station[self._scored]
        )
        width = np.hypot(spread, error)
        z = miss / width
        crps = width * (
            z * (2 * ndtr(z) - 1) + np.exp(-z * z / 2) * math.sqrt(2 / math.pi) - 1 / math.sqrt(math.pi)
        )
        return Score(crps / np.hypot(prior, error), np.unique(station, return_inverse=True)[1])

    def _gathered(self, *columns: np.ndarray) -> list[np.ndarray]:
        """Of the scored rows of all ranks, in canonical order."""
        index, *joined = map(
            np.concatenate,
            zip(*self._partition.ranks.allgather((self._index[self._scored], *columns)), strict=True),
        )
        return [column[np.argsort(index)] for column in joined]

    def _measure(self, used: Network, total: int) -> None:
        sample = used.take(used.index % max(1, total // _SAMPLE) == 0)
        sample, space = Network.merged(self._partition.ranks.allgather(sample)), self._partition.schema.space
        sides = np.ptp(sample.points, axis=0) if len(sample) else np.zeros(3)
        # On a sphere, the root of the area that they cover.
        self.extent = max(
            float(np.sqrt(sides @ sides / 2) * (1 + space.spherical * min(sides) / max(*sides, 1) / 2)),
            self.spacing,
        )
        self.span = float(np.ptp(sample.height)) if len(sample) else 0.0

    def _box(self, coords: np.ndarray, side: float) -> np.ndarray:
        box = boxes(self._partition.schema.space, coords, side)
        return box[0] << 31 | box[1]

    def _chance(self, keys: np.ndarray) -> np.ndarray:
        return uniforms(self._seed, 0, Purpose.FOLDS, keys, 1)[:, 0]

    def _in_patches(self, box: np.ndarray) -> np.ndarray:
        """Boxes are taken at random until they hold enough rows."""
        keys, counts = map(
            np.concatenate,
            zip(*self._partition.ranks.allgather(np.unique(box, return_counts=True)), strict=True),
        )
        keys, which = np.unique(keys, return_inverse=True)
        order = np.argsort(self._chance(keys))
        enough = np.searchsorted(np.cumsum(np.bincount(which, counts)[order]), _MOST_ROWS)
        return np.isin(box, keys[order[: enough + 1]])


def _spacing(partition: Partition) -> float:
    sites = partition.domains[0].sites
    points = sites.points(np.linspace(0, sites.count - 1, min(sites.count, 500)).astype(np.int64))
    distances = sites.nearest(points[np.isfinite(points).all(axis=1)], 3)[0][:, -1]
    return float(np.median(distances[distances > 0])) if (distances > 0).any() else 1.0
