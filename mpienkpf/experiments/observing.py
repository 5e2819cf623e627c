"""Where each cycle's observations come from, and their analysis.

Simulated noise is keyed by seed, cycle and cell, so it is the same for every filter and ensemble size.
"""

import re
import zlib
from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mpienkpf.assimilation.fixed import Repeated
from mpienkpf.assimilation.steps import Assimilation, Report
from mpienkpf.errors import InputError
from mpienkpf.experiments.config import READER_KEYS, Config
from mpienkpf.experiments.scores import Scorer
from mpienkpf.filters.draws import Purpose, normals
from mpienkpf.filters.passes import Pass
from mpienkpf.models.patch import Patch
from mpienkpf.observations.status import Status
from mpienkpf.observations.table import Observations
from mpienkpf.options import flag
from mpienkpf.state.domain import Domain, Partition, State

Weights = tuple[np.ndarray | float, np.ndarray | float]


class Step(NamedTuple):
    """``state`` and ``inflation`` are updated. H is applied to ``history``, or else to the state."""

    state: np.ndarray
    history: np.ndarray | None
    inflation: np.ndarray | None
    share: Pass


class Source:
    """``analyse`` is collective and works in place. Its ``place`` is the cycle's in the scorer's batch."""

    def __init__(self, config: Config, domain: Domain, scorer: Scorer) -> None:
        self._config, self._domain, self._scorer = config, domain, scorer
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self.counts: Counter[Status] = Counter()

    def prepare(self, cycles: range) -> None:
        """Called once the scorer has the truths of a batch."""

    def analyse(self, step: Step, cycle: int, place: int) -> Weights:
        raise NotImplementedError

    def digest(self, cycle: int) -> int:
        """A checksum of the observations up to this cycle, if the config alone does not settle them."""
        return 0


def source_of(config: Config, domain: Domain, scorer: Scorer) -> Source:
    if not config.has_truth:
        return RealObservations(config, domain, scorer)
    if config.observations.error is None or config.filter.reworks_observations:
        return ChangingNetwork(config, domain, scorer)
    return FixedNetwork(config, domain, scorer)


class FixedNetwork(Source):
    """The same places in every cycle, all of them used: planned once, and simulated a batch at a time."""

    def __init__(self, config: Config, domain: Domain, scorer: Scorer) -> None:
        super().__init__(config, domain, scorer)
        cells, errors = _network(config, range(domain.sites.shape[0]))
        self._plan = Repeated(domain, config.filter, _table(domain, cells, np.zeros(len(cells)), errors))
        self._cells, self._errors = cells[self._plan.rows], errors[self._plan.rows]

    def prepare(self, cycles: range) -> None:
        truths = np.ascontiguousarray(np.moveaxis(self._scorer.truths[: len(cycles)], 0, -1))
        noise = self._errors * _noise(self._config, cycles, self._cells)
        self._values = np.ascontiguousarray(self._plan.simulate(truths).T + noise)

    def analyse(self, step: Step, cycle: int, place: int) -> Weights:
        return self._plan.update(
            step.state, self._values[place], cycle, step.inflation, step.share, step.history
        )


class _Tables(Source):
    """A new table in every cycle, which goes through quality control."""

    def __init__(self, config: Config, domain: Domain, scorer: Scorer) -> None:
        super().__init__(config, domain, scorer)
        self._assimilation, self._earlier_passes = (
            Assimilation(Partition.single(domain), config.filter) for _ in range(2)
        )
        self._warned: set[str] = set()

    def _observations(self, cycle: int, place: int) -> Observations:
        raise NotImplementedError

    def analyse(self, step: Step, cycle: int, place: int) -> Weights:
        table, state, inflation = self._observations(cycle, place), step.state, step.inflation
        if not len(table):
            return np.nan, np.nan
        earlier = None if inflation is None else [inflation]
        history = None if step.history is None else State([step.history])
        assimilation = self._assimilation if history is None else self._earlier_passes
        report = assimilation.run(
            State([state]), table, cycle=cycle, inflation=earlier, share=step.share, history=history
        )
        if inflation is not None and report.inflation is not None:
            inflation[:] = report.inflation[0]
        if step.share.is_first:
            self.counts.update(report.counts)
        for warning in report.warnings:
            if (kind := re.sub(r"[-+\d.,e]", "", warning)[:30]) not in self._warned:
                self._warned.add(kind)
                self.warnings.append(f"First in cycle {cycle}: {warning}")
        if not self._config.has_truth:
            self._score_departures(table, report, place, step.share)
        return report.gamma[0], report.ess[0]

    def _score_departures(self, table: Observations, report: Report, place: int, share: Pass) -> None:
        rows = slice(report.rows.start, report.rows.stop)
        with np.errstate(over="ignore", invalid="ignore"):
            before, after = (report.value - mean for mean in (report.forecast_mean, report.analysis_mean))
            squares = np.square([before, after, np.hypot(report.forecast_spread, table.error[rows]), after])
        squares[:-1, report.status != Status.USED] = np.nan
        squares[-1, report.status != Status.HELD_OUT] = np.nan
        squares[[not share.is_first, not share.is_last] * 2] = np.nan  # of the forecast, of the analysis
        for number, name in enumerate(self._domain.layout.names):
            chosen = slice(None) if table.variable is None else table.variable[rows] == name
            self._scorer.add_departures(place, number, squares[:, chosen])


class ChangingNetwork(_Tables):
    """The model's own observing system, or a regular network from which quality control drops rows."""

    def __init__(self, config: Config, domain: Domain, scorer: Scorer) -> None:
        super().__init__(config, domain, scorer)
        self._patch = Patch._of(
            replace(domain, members=1), domain.slabs.owned, config.seed, Purpose.OBSERVATION
        )
        self._first_cell = domain.slabs.owned.start * domain.sites.row_length * domain.layout.width

    def _observations(self, cycle: int, place: int) -> Observations:
        config, truth = self._config, self._scorer.truths[place]
        cells, values, errors = np.empty(0, np.int64), np.empty(0), np.empty(0)
        if config.observations.error is not None:
            cells, errors = _network(config, self._domain.slabs.owned)
            noise = _noise(config, range(cycle, cycle + 1), cells)[0]
            values = truth.ravel()[cells - self._first_cell] + errors * noise
        elif len(truth):
            patch = replace(self._patch, _epoch=cycle)
            values, errors = map(
                np.ravel, config.model.observe(truth.reshape(patch.shape).copy(), patch, cycle)
            )
            seen = np.flatnonzero(~np.isnan(values))
            cells, values, errors = seen + self._first_cell, values[seen], errors[seen]
        shares = self._domain.ranks.allgather((cells, values, errors))
        return _table(self._domain, *map(np.concatenate, zip(*shares, strict=True)))


class RealObservations(_Tables):
    """Rows of the user's tables, each assimilated in the cycle nearest to its time."""

    def __init__(self, config: Config, domain: Domain, scorer: Scorer) -> None:
        from mpienkpf.io.tables.read import read_observations
        from mpienkpf.io.tables.target import Target

        super().__init__(config, domain, scorer)
        units = {name: {"units": unit} for name, unit in config.model.units.items()}
        target = Target(Partition.single(domain).schema, domain.members, attributes=units, keep=("time",))
        paths = config.paths(config.observations.file)
        try:
            reading = read_observations(paths, config.reader, target, domain.ranks)
        except InputError as problem:
            raise InputError(_with_keys(str(problem))) from None
        self._all, interval = reading.observations, config.observations.interval
        if self._all.simulated is not None:
            raise InputError("observations.file holds simulated values, which a run makes itself. Drop them.")
        nearest = np.ceil(np.round(self._all.levels["time"] / interval, 9) - 0.5)
        inside = np.flatnonzero((nearest >= 1) & (nearest < np.inf))
        self._order = inside[np.argsort(nearest[inside], kind="stable")]
        self._cycles = nearest[self._order]
        within = len(self._rows(1, config.cycles))
        span = f"times above {interval / 2:g} and up to {(config.cycles + 0.5) * interval:g}"
        if not within:
            raise InputError(
                f"None of the {len(self._all)} rows of observations.file is in this run, which takes {span}. "
                "The time column is model time, with the initial ensemble at 0."
            )
        self.notes += reading.notes
        self.warnings += map(_with_keys, reading.warnings)
        if left := len(self._all) - within:
            self.warnings.append(
                f"{left} of {len(self._all)} observations are left out: the run takes {span}."
            )

    def _rows(self, first: int, last: int) -> np.ndarray:
        return self._order[slice(*np.searchsorted(self._cycles, [first, last + 1]))]

    def _observations(self, cycle: int, place: int) -> Observations:
        rows, whole = self._rows(cycle, cycle), self._all
        table = Observations(
            whole.coords[rows],
            whole.value[rows],
            whole.error[rows],
            variable=None if whole.variable is None else whole.variable[rows],
            levels={name: column[rows] for name, column in whole.levels.items() if name != "time"},
            held_out=whole.held_out[rows],
        )
        table._status = whole._status[rows]
        table._stamp = whole.levels["time"][rows]
        return table

    def digest(self, cycle: int) -> int:
        rows, whole = self._rows(1, cycle), self._all
        columns = np.column_stack([whole.coords, whole.value, whole.error, *whole.levels.values()])
        columns = np.nan_to_num(columns[rows]).astype("<f8")
        return zlib.crc32(columns[np.lexsort(columns.T)].tobytes())


def _with_keys(message: str) -> str:
    """The reader's advice names flags of `analyse`, which in a run are keys of the config."""
    for key in READER_KEYS:
        message = message.replace(flag(key), f"observations.{key}")
    return message


def _network(config: Config, rows: range) -> tuple[np.ndarray, np.ndarray]:
    """The observed cells (site * width + column) in these rows, and their errors."""
    grid, layout, observing = config.model.sites, config.model.layout, config.observations
    given = (
        observing.error if isinstance(observing.error, dict) else dict.fromkeys(layout.names, observing.error)
    )
    by_column = np.repeat([given.get(name) or 0.0 for name in layout.names], np.diff(layout.starts))
    columns, stride = np.flatnonzero(by_column), observing.stride
    firsts = np.arange(-(-rows.start // stride) * stride, rows.stop, stride) * grid.row_length
    sites = (firsts[:, None] + np.arange(0, grid.row_length, stride)).ravel()
    return (sites[:, None] * layout.width + columns).ravel(), np.tile(by_column[columns], len(sites))


def _noise(config: Config, cycles: range, cells: np.ndarray) -> np.ndarray:
    """(cycle, cell)"""
    total = config.model.sites.shape[0] * config.model.sites.row_length * config.model.layout.width
    index = np.array(cycles)[:, None] * total + cells
    return normals(config.seed, 0, Purpose.OBSERVATION, index.ravel(), 1).reshape(index.shape)


def _table(domain: Domain, cells: np.ndarray, values: np.ndarray, errors: np.ndarray) -> Observations:
    """Observations of these cells themselves."""
    grid, layout = domain.sites, domain.layout
    sites, columns = np.divmod(cells, layout.width)
    names = np.repeat(layout.names, np.diff(layout.starts))
    levels = np.concatenate([v.axes[0].values if v.axes else [np.nan] for v in layout.variables])
    has_levels = any(variable.axes for variable in layout.variables)
    return Observations(
        grid.coords(sites),
        values,
        errors,
        variable=names[columns],
        levels=levels[columns] if has_levels else None,
    )
