"""One whole analysis: quality control, the filter, and a report on every observation."""

import time
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from mpienkpf.assimilation import advice
from mpienkpf.assimilation.comparison import Comparison, mapped_values, moments
from mpienkpf.assimilation.details import as_stored, forecast_details
from mpienkpf.assimilation.limits import Limits
from mpienkpf.assimilation.parameters import estimate
from mpienkpf.assimilation.plan import UNSOLVED, Plan
from mpienkpf.errors import RunError
from mpienkpf.filters.draws import Draws
from mpienkpf.filters.driver import Problem
from mpienkpf.filters.passes import ONLY_PASS, Pass
from mpienkpf.filters.settings import Settings
from mpienkpf.filters.setup import Setup
from mpienkpf.filters.spread import check_names, stretch
from mpienkpf.observations.arrivals import Way
from mpienkpf.observations.intake import Intake
from mpienkpf.observations.observer import Observer
from mpienkpf.observations.quality import compare_with_forecast, departures
from mpienkpf.observations.status import Status
from mpienkpf.observations.table import Observations
from mpienkpf.state.domain import Partition, State
from mpienkpf.state.fields import Fields
from mpienkpf.state.layers import Layers
from mpienkpf.state.pieces import Piece

_PHASES = ("quality control", "plan", "solve", "apply", "report")


@dataclass(frozen=True, eq=False)
class Report:
    """``rows`` is this rank's even share of the table, and the next five arrays are for those rows.
    They are in the space of the comparison.

    gamma, ess and inflation have an array (owned site,) for each set. counts and warnings are the same on
    all ranks. ``details`` has further columns for those rows, if they were asked for.
    """

    rows: range
    status: np.ndarray
    value: np.ndarray
    forecast_mean: np.ndarray
    forecast_spread: np.ndarray
    analysis_mean: np.ndarray
    gamma: list[np.ndarray]
    ess: list[np.ndarray]
    inflation: list[np.ndarray] | None
    counts: dict[Status, int]
    warnings: list[str]
    timings: dict[str, float]
    details: dict[str, np.ndarray]


def intake_for(setup: Setup, observations: Observations) -> Intake:
    mapped = [each.name for each in setup.settings.obs_transform]
    return Intake.of(setup.partition, observations, setup.heights, setup.tolerance, mapped)


class Assimilation:
    """Analyses of one ensemble. The plan is kept while the used observations stay in their places."""

    def __init__(self, partition: Partition, settings: Settings) -> None:
        self._setup = Setup.of(partition, settings)
        check_names(settings, partition.schema)
        self._plan: Plan | None = None

    def run(
        self,
        state: State,
        observations: Observations,
        *,
        cycle: int = 0,
        draws: Draws | None = None,
        inflation: Sequence[np.ndarray] | None = None,
        detailed: bool = False,
        verified: bool = True,
        share: Pass = ONLY_PASS,
        history: State | None = None,
        pieces: Iterable[Piece] | None = None,
        signed: Collection[str] | None = None,
    ) -> Report:
        """Collective, in place. A rank passes the table or its share. ``inflation`` is the last report's.

        Unless ``verified``, H is not applied to the analysis, and the report's analysis is NaN.
        H is applied to ``history``, if that is given, and the report's analysis is then its forecast.
        Given ``pieces``, it updates those, and ``state`` must follow them. Then ``signed`` comes from Limits.
        """
        setup, clock = self._setup, [time.perf_counter()]
        fields = Fields(setup.partition, state)
        settings, intake = setup.settings, intake_for(setup, observations)
        if signed is None:
            limits = Limits(settings.transform)
            limits.add(fields)
            signed = limits.signed(setup.partition.ranks)
        observed = fields if history is None else Fields(setup.partition, history)
        observer = Observer(observed, intake, setup.heights, setup.tolerance)
        comparison, intake = Comparison(setup, observer), intake.delivered()
        home, status, (mean, spread) = comparison.home, observer.status, moments(observer.forecast)
        compare_with_forecast(status, home, mean, settings.prior_inflation * spread, settings.outlier)
        extra = (
            forecast_details(fields.schema, home, observer.forecast, settings.seed, cycle) if detailed else {}
        )
        problem, evidence = comparison.posed(spread)
        used = status == Status.USED
        used_spread = spread[used] if settings.superob is None else moments(evidence[0])[1]
        clock.append(time.perf_counter())

        plan, heights = (
            self._planned(problem if history is None else problem.of_another_time()),
            self._heights(fields),
        )
        clock.append(time.perf_counter())

        plan.solve(*evidence, cycle, state.arrays, heights, draws, share)
        clock.append(time.perf_counter())

        learnt = self._inflation(inflation)
        plan.signed = signed
        gamma, ess = ([np.full(len(own.turns), np.nan) for own in setup.partition.domains] for _ in range(2))
        applying = 0.0
        for piece in [Piece.whole(state)] if pieces is None else pieces:
            start = time.perf_counter()
            _update_piece(plan, piece, fields.wet, heights, learnt, gamma, ess)
            applying += time.perf_counter() - start
        if verified:
            _update_given(plan, observer)
        clock.append(time.perf_counter())

        far = departures(home, mean, spread)
        after, after_spread = moments(comparison.again()) if verified else np.full((2, len(home)), np.nan)
        signs = advice.signs(far[used], used_spread, home.error[used], plan.capped)
        signs["failures"] = plan.failures
        signs.update(f"variable {number}" for number in np.flatnonzero(np.bincount(home.variable[used])))
        extra |= {"analysis_spread": after_spread} if detailed else {}
        status, mean, spread, after, *further = intake.in_table_order(
            home.row, status, mean, spread, after, *extra.values()
        )
        rows, details = intake.shares.owned, as_stored(dict(zip(extra, further, strict=True)))
        counts, warnings = self._verdict(status, observations._status[observations._part(rows)], signs)
        clock.append(time.perf_counter())
        times = dict(zip(_PHASES, np.diff(clock).tolist(), strict=True)) | {"apply": applying}
        value = mapped_values(observations, rows, fields.schema, settings.obs_transform)
        return Report(
            rows, status, value, mean, spread, after, gamma, ess, learnt, counts, warnings, times, details
        )

    def _verdict(
        self, status: np.ndarray, as_read: np.ndarray, signs: Counter[str]
    ) -> tuple[dict[Status, int], list[str]]:
        """Collective. The counts and the warnings, from each rank's share of the table."""
        # A reader has warned of the unknown variables that it rejected.
        signs["explained"] = int((as_read == Status.UNKNOWN_VARIABLE).sum())
        everyone = self._setup.partition.ranks.allgather((np.bincount(status, minlength=len(Status)), signs))
        if any(own["failures"] for _, own in everyone):
            raise RunError(UNSOLVED)
        totals = np.sum([counts for counts, _ in everyone], axis=0)
        counts = {Status(number): int(count) for number, count in enumerate(totals) if count}
        return counts, advice.warnings(self._setup, counts, sum((own for _, own in everyone), Counter()))

    def _planned(self, problem: Problem) -> Plan:
        old = self._plan and self._plan.problem
        unchanged = (
            old
            and old.stencil == problem.stencil
            and old.used.same_as(problem.used)
            and old.sums.same_as(problem.sums)
        )
        if not all(problem.setup.partition.ranks.allgather(bool(unchanged))) or self._plan is None:
            self._plan = Plan(problem)
        return self._plan

    def _heights(self, fields: Fields) -> list[np.ndarray] | None:
        """Collective. Of each set's layers at each site, if they vary."""
        heights, layers = self._setup.heights, self._setup.layers
        if heights is None or not heights.fields:
            return None
        return [heights.of_sites(fields, number, own.height.astype(int)) for number, own in enumerate(layers)]

    def _inflation(self, earlier: Sequence[np.ndarray] | None) -> list[np.ndarray] | None:
        if self._setup.settings.inflation != "adaptive":
            return None
        if earlier is None:
            return [np.ones(len(domain.turns)) for domain in self._setup.partition.domains]
        return [np.array(field, float).ravel() for field in earlier]


def _update_piece(
    plan: Plan,
    piece: Piece,
    wet: list[np.ndarray | None],
    heights: list[np.ndarray] | None,
    inflation: list[np.ndarray] | None,
    gamma: list[np.ndarray],
    ess: list[np.ndarray],
) -> None:
    """Collective. The lists have an array of all owned sites for each set; the last three are filled."""
    for number, (values, sites) in enumerate(zip(piece.state.arrays, piece.sites, strict=True)):
        field, levels, mask = (
            None if each is None or (own := each[number]) is None else own[sites]
            for each in (inflation, heights, wet)
        )
        gamma[number][sites], ess[number][sites] = plan.apply(number, values, field, levels, mask, sites)
        if inflation is not None:
            inflation[number][sites] = field
    if piece.is_last and piece.state.parameters.size:
        estimate(plan, piece.state.parameters)


def _update_given(plan: Plan, observer: Observer) -> None:
    """Simulated values from the table cannot be computed again, so they are analysed where they lie."""
    bringing = (observer.home.way == Way.GIVEN) & np.isfinite(observer.home.height)
    if not bringing.any():
        return
    given, rows = observer.forecast[bringing, None], observer.home.take(bringing)
    mean = moments(given[:, 0])[0][:, None]
    gamma = plan.carry(given, rows.points, rows.height, rows.variable, Layers.single())
    if plan.inflates:
        stretch(given, mean, ~np.isnan(gamma), plan.problem.setup.settings.prior_inflation)
    observer.forecast[bringing] = given[:, 0]
