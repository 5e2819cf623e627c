"""Scores a batch of cycles at a time, with one collective, in the same bits on any number of ranks."""

import numpy as np

from mpienkpf.kernels.dispatch import compiled
from mpienkpf.parallel.halo import Halo
from mpienkpf.parallel.ranks import Ranks, wait
from mpienkpf.state.domain import Domain

Scores = dict[str, np.ndarray]

ANALYSIS, FORECAST, FREE = range(3)
PREFIXES = ("", "forecast_", "free_")
MEASURES = ("rmse", "spread", "crps", "increment_mse")
DEPARTURES = ("forecast_departure", "analysis_departure", "expected_departure", "held_out_departure")
HISTOGRAMS = ("rank_histogram", "forecast_rank_histogram")
WEIGHTS = ("gamma", "ess")
_BATCH_BYTES = 2**21
_PICTURE_ROWS = 512


def score_names(has_truth: bool, free: bool) -> list[str]:
    """The scores that a run has for each cycle and variable."""
    if not has_truth:
        return ["spread", "forecast_spread", *DEPARTURES, "used"]
    return [prefix + measure for prefix in PREFIXES[: 2 + free] for measure in MEASURES]


def pictured_rows(rows: int) -> np.ndarray:
    """The rows of the grid whose errors are kept for each cycle."""
    return np.arange(0, rows, -(-rows // _PICTURE_ROWS))


class Scorer:
    """Fill the first places of ``states``, ``truths`` and ``weights``, a cycle in each; then call ``finish``.

    states (stage, place, owned site, column, member); truths (place, owned site, column);
    weights (gamma or ess, place, owned site).
    """

    def __init__(self, domain: Domain, has_truth: bool, free: bool, burn_in: int) -> None:
        self._domain, self._has_truth, self._burn_in = domain, has_truth, burn_in
        self._names, self._kernel = score_names(has_truth, free), compiled("scores")
        grid, layout, slabs = domain.sites, domain.layout, domain.slabs
        (sites, width, members), row, stages = domain.shape, grid.row_length, 2 + free
        self._variables = len(layout.names)
        most_cells = (int(np.diff(slabs.edges).max()) + 1) * row * width
        cycle_bytes = (
            8 * stages * (most_cells * members + self._variables * len(MEASURES) * self._kernel.SLOTS)
        )
        self.capacity = max(1, _BATCH_BYTES // cycle_bytes)
        # After the owned sites comes the next row of the grid, for the increments.
        self._states = np.zeros((stages, self.capacity, sites + row, width, members))
        self._truths = np.zeros((self.capacity, sites + row, width))
        self.states, self.truths = self._states[:, :, :sites], self._truths[:, :sites]
        self.weights = np.empty((len(WEIGHTS), self.capacity, sites))
        self._departures = self._sums(self.capacity, self._variables, len(DEPARTURES))
        self._variable = np.tile(np.repeat(np.arange(self._variables), np.diff(layout.starts)), sites)
        followed = sites and (grid.periodic[0] or slabs.owned.stop < grid.shape[0])
        self._pairs = (sites if followed else max(sites - row, 0)) * width
        following = np.array([slabs.owned.stop % grid.shape[0]] if followed else [], np.int64)
        self._halo = Halo.plan(domain.ranks, following, slabs.owner(following))

    def add_departures(self, place: int, variable: int, squares: np.ndarray) -> None:
        """Count some observations of a variable: squares (DEPARTURES, observation), NaN to skip."""
        self._kernel.add_rows(squares, self._departures[place, variable])

    def finish(self, cycles: range, extras: np.ndarray) -> tuple[Scores, np.ndarray]:
        """Collective. The scores, and the rank histograms (HISTOGRAMS, variable, rank) of these cycles.

        ``extras`` are integers of the caller's, which are added up in place in the same collective.
        """
        count, (_, width, members) = len(cycles), self._domain.shape
        self._fetch_next_row(count)
        stages, cells = len(self._states), len(self._variable)
        sums = self._sums(stages, count, self._variables, len(MEASURES))
        histograms = np.zeros((stages, self._variables, members + 1), np.int64)
        squared = np.empty((count, cells))
        truths = self._truths[:count].reshape(count, -1)
        first_cell = self._domain.slabs.owned.start * self._domain.sites.row_length * width
        where = (self._variable, self._pairs, first_cell, cycles.start, self._burn_in)
        for stage in reversed(range(stages)):  # the analysis last, as its squared errors are wanted
            states = self._states[stage, :count].reshape(count, -1, members)
            self._kernel.score(states, truths, *where, sums[stage], histograms[stage], squared)
        weights = self._sums(len(WEIGHTS), count)
        for terms, total in zip(self.weights, weights, strict=True):
            self._kernel.add_rows(terms[:count], total)
        # Each number of the picture comes from one rank, so adding its bits to zeros only moves it.
        further = self._picture(squared).view(np.int32) if self._has_truth else self._departures[:count]
        _add_up(self._domain.ranks, [sums, histograms, weights, further, extras])

        means = self._means(sums)
        means[..., :2] = np.sqrt(means[..., :2])
        scores = {
            PREFIXES[stage] + measure: means[stage, :, :, number]
            for stage in range(stages)
            for number, measure in enumerate(MEASURES)
        }
        if not self._has_truth:
            scores |= dict(zip(DEPARTURES, np.moveaxis(np.sqrt(self._means(further)), -1, 0), strict=True))
            scores["used"] = further[:, :, 0, -1].astype(np.float64)
            further[:] = 0
        scores = {name: scores[name] for name in self._names}
        scores |= dict(zip(WEIGHTS, self._means(weights), strict=True))
        if self._has_truth:
            scores["error"] = further.view(np.float32)
        return scores, histograms[: len(HISTOGRAMS)]

    def _sums(self, *shape: int) -> np.ndarray:
        return np.zeros((*shape, self._kernel.SLOTS), np.int64)

    def _means(self, sums: np.ndarray) -> np.ndarray:
        return self._kernel.means(sums.reshape(-1, sums.shape[-1])).reshape(sums.shape[:-1])

    def _fetch_next_row(self, count: int) -> None:
        sites, row = self._domain.shape[0], self._domain.sites.row_length
        for buffer in (self._states[:, :count], self._truths[None, :count]):
            first = buffer[None, :, :, :row].copy()
            following = first.copy()  # right as it is where this rank owns the whole ring
            self._halo.exchange(first.repeat(len(self._halo.sends.numbers), axis=0), following)
            buffer[:, :, sites:] = following[0]

    def _picture(self, squared: np.ndarray) -> np.ndarray:
        """(cycle, pictured row, variable): the root mean square over each owned row, and zero elsewhere."""
        grid, layout, owned = self._domain.sites, self._domain.layout, self._domain.slabs.owned
        rows = pictured_rows(grid.shape[0])
        mine = (rows >= owned.start) & (rows < owned.stop)
        picture = np.zeros((len(squared), len(rows), self._variables), np.float32)
        if mine.any():
            by_row = squared.reshape(len(squared), len(owned), -1, layout.width)[:, rows[mine] - owned.start]
            for number, name in enumerate(layout.names):
                cells = by_row[..., layout.columns(name)].reshape(*by_row.shape[:2], -1)
                with np.errstate(over="ignore"):
                    total = np.cumsum(cells, axis=-1)[..., -1]  # unlike sum, in one order for any shape
                    picture[:, mine, number] = np.sqrt(total / cells.shape[-1])
        return picture


def _add_up(ranks: Ranks, arrays: list[np.ndarray]) -> None:
    """Add arrays of integers over the ranks, in place."""
    if ranks.size == 1:
        return
    mine = np.concatenate([array.ravel() for array in arrays], dtype=np.int64)
    total = np.empty_like(mine)
    wait([ranks.comm.Iallreduce(mine, total)])
    for array, part in zip(arrays, np.split(total, np.cumsum([a.size for a in arrays[:-1]])), strict=True):
        array[...] = part.reshape(array.shape)
