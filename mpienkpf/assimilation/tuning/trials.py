"""Scores settings at stations that are held out. Only the observations' simulated values are analysed."""

import math
from dataclasses import replace

import numpy as np

from mpienkpf.assimilation.comparison import Comparison, moments
from mpienkpf.assimilation.plan import UNSOLVED, Plan
from mpienkpf.assimilation.steps import intake_for
from mpienkpf.assimilation.tuning.scores import Score, crps
from mpienkpf.errors import InputError, RunError
from mpienkpf.filters.draws import Purpose, normals, uniforms
from mpienkpf.filters.driver import Problem
from mpienkpf.filters.settings import Settings
from mpienkpf.filters.setup import Setup
from mpienkpf.filters.spread import stretch
from mpienkpf.geometry.boxes import boxes
from mpienkpf.geometry.length import Length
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
        intake = intake_for(setup, table)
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
        mean, spread = moments(self._forecast[self._scored])
        self.forecast_score = self._score(self._rows.value[self._scored] - mean, spread)

    @property
    def can_rehearse(self) -> bool:
        """Each fold needs a truth of its own, and fewer truths would not show how much they differ."""
        return self.folds == FOLDS < self._partition.members

    def score(self, settings: Settings) -> Score:
        value, (mean, spread) = self._rows.value, np.empty((2, len(self._rows)))
        for fold, problem in enumerate(self._problems):
            held = self._fold == fold
            after = self._analysed(settings, problem, self._forecast, value, ~held, held)
            mean[held], spread[held] = moments(after)
        return self._score((value - mean)[self._scored], spread[self._scored])

    def rehearse(self, settings: Settings) -> Score:
        """As ``score``, but in each fold one member, inflated, is the truth that the others are to find.

        No observation's error blurs this score. But it is blind to whatever the ensemble lacks.
        """
        miss, spread = np.empty((2, len(self._rows)))
        noise = normals(self._seed, 1, Purpose.FOLDS, self._index, FOLDS) * self._rows.error[:, None]
        for fold, problem in enumerate(self._problems):
            held, member = self._fold == fold, fold * self._partition.members // FOLDS
            others = np.ascontiguousarray(np.delete(self._forecast, member, 1))
            centre = moments(others)[0]
            truth = centre + settings.prior_inflation * (self._forecast[:, member] - centre)
            after = self._analysed(settings, problem, others, truth + noise[:, fold], ~held, held)
            mean, spread[held] = moments(after)
            miss[held] = truth[held] - mean
        return self._score(miss, spread, of_truth=True)

    def error_ratios(self, settings: Settings) -> dict[str, tuple[float, int]]:
        """Desroziers's estimate of each observable's error, over the stated one; and its number of rows."""
        rows, everyone, names = (
            self._rows,
            np.ones(len(self._rows), bool),
            list(self._partition.schema.observables),
        )
        posed = self._posed(everyone)
        after = moments(self._analysed(settings, posed, self._forecast, rows.value, everyone, self._scored))[
            0
        ]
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
        self,
        settings: Settings,
        posed: tuple[Network, int],
        forecast: np.ndarray,
        value: np.ndarray,
        used: np.ndarray,
        wanted: np.ndarray,
    ) -> np.ndarray:
        """The simulated values of the wanted rows, after an analysis of the used ones."""
        (network, total), rows, members = posed, self._rows, forecast.shape[1]
        partition = self._partition
        if members != partition.members:
            partition = partition.with_members(members)
        setup, flat = Setup.of(partition, settings), settings.vertical_radius is None
        network = replace(network, height=0 * network.height) if flat else network
        nothing = np.zeros((len(network), 1), np.int64)
        sums = Sums(nothing[:, 0], nothing, nothing, np.zeros(nothing.shape))
        plan = Plan(Problem(setup, network, sums, total, self._stencil))
        arrays = [np.zeros((0, 1, members)) for _ in self._partition.domains]
        plan.solve(forecast[used], value[used], rows.error[used], self._cycle, arrays)
        values, own = forecast[wanted, None], rows.take(wanted)
        mean = moments(values[:, 0])[0][:, None]
        gamma = plan.carry(values, own.points, own.height * (not flat), own.variable, Layers.single())
        if any(self._partition.ranks.allgather(plan.failures)):
            raise RunError(UNSOLVED)
        stretch(values, mean, ~np.isnan(gamma), settings.prior_inflation)
        return values[:, 0]

    def _score(self, miss: np.ndarray, spread: np.ndarray, *, of_truth: bool = False) -> Score:
        """Of a normal distribution with the ensemble's moments and the observation's error."""
        scored, prior = self._scored, moments(self._forecast[self._scored])[1]
        miss, spread, prior, error, station, fold = self._gathered(
            miss, spread, prior, self._rows.error[scored], self._station[scored], self._fold[scored]
        )
        groupings = (station, fold) if of_truth else (station,)
        return Score(
            crps(miss, np.hypot(spread, error), error * of_truth) / np.hypot(prior, error),
            tuple(np.unique(keys, return_inverse=True)[1] for keys in groupings),
        )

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
