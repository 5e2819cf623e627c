"""One whole analysis: quality control, the filter, and a report on every observation."""

import time
from collections import Counter
from dataclasses import dataclass

import numpy as np

from mpienkpf.assimilation import advice
from mpienkpf.assimilation.plan import Plan
from mpienkpf.filters.draws import Draws
from mpienkpf.filters.driver import Problem
from mpienkpf.filters.settings import Settings
from mpienkpf.filters.setup import Setup
from mpienkpf.filters.spread import Finish
from mpienkpf.kernels.dispatch import compiled
from mpienkpf.observations.intake import Intake, numbered
from mpienkpf.observations.interpolation import Operator
from mpienkpf.observations.quality import Geometry, compare_with_forecast, departures
from mpienkpf.observations.status import Status
from mpienkpf.observations.table import Observations
from mpienkpf.parallel.routing import Route
from mpienkpf.state.domain import Domain


@dataclass(frozen=True, eq=False)
class Report:
    """``rows`` is this rank's even share of the table, and the next four arrays are for those rows.

    gamma, ess and inflation are (owned site,). counts and warnings are the same on all ranks.
    """

    rows: range
    status: np.ndarray
    forecast_mean: np.ndarray
    forecast_spread: np.ndarray
    analysis_mean: np.ndarray
    gamma: np.ndarray
    ess: np.ndarray
    inflation: np.ndarray | None
    counts: dict[Status, int]
    warnings: list[str]
    timings: dict[str, float]


class Assimilation:
    """Analyses on one domain. The plan is kept for as long as the used observations stay in their places."""

    def __init__(self, domain: Domain, settings: Settings) -> None:
        self._setup = Setup.of(domain, settings)
        Finish(self._setup)  # refuses wrong bounds before any work
        self._plan: Plan | None = None

    def run(
        self,
        state: np.ndarray,
        observations: Observations,
        *,
        cycle: int = 0,
        draws: Draws | None = None,
        inflation: np.ndarray | None = None,
    ) -> Report:
        """Collective, in place. Every rank passes the whole table. ``inflation`` is the last report's."""
        setup, clock = self._setup, [time.perf_counter()]
        domain, ranks, moments = setup.domain, setup.domain.ranks, compiled("cells").moments
        intake = Intake.of(setup, observations)
        home, simulated = intake.home, intake.simulated
        at_home = Operator(domain, home)
        mean, spread = (part[:, 0] for part in moments(at_home.apply(state, simulated)[:, None]))
        status = compare_with_forecast(setup, home, observations, mean, spread)
        geometry = Geometry.of(setup, home)
        geometry.reject(status, observations)
        used = status == Status.USED
        clock.append(time.perf_counter())

        passengers = np.empty((len(simulated), 5))
        passengers[home.slot[home.slot >= 0]] = home.place[home.slot >= 0]
        problem = Problem(setup, *numbered(ranks, home.take(used)), passengers, geometry.stencil(status))
        plan = self._planned(problem, observations.error)
        clock.append(time.perf_counter())

        if setup.settings.inflation != "adaptive":
            inflation = None
        else:
            inflation = (
                np.ones(len(state)) if inflation is None else np.array(inflation, float).reshape(len(state))
            )
        y = observations.value[plan.rows]
        gamma, ess = plan.update(state, y, cycle, inflation, simulated=simulated, draws=draws)
        clock.append(time.perf_counter())

        after = moments(at_home.apply(state, simulated)[:, None])[0][:, 0]
        status_of_rows, compared = _in_table_order(intake, status, mean, spread, after)
        far = departures(home, observations, mean, spread)[used]
        seen = advice.signs(far, spread[used], observations.error[home.row[used]], plan.driver.capped)
        rows = intake.shares.owned  # a reader has warned of the unknown variables that it rejected
        seen["explained"] = int(
            (observations._status[rows.start : rows.stop] == Status.UNKNOWN_VARIABLE).sum()
        )
        everyone = ranks.allgather((np.bincount(status_of_rows, minlength=len(Status)), seen))
        totals = np.sum([counts for counts, _ in everyone], axis=0)
        counts = {Status(number): int(count) for number, count in enumerate(totals) if count}
        warnings = advice.warnings(setup, counts, sum((seen for _, seen in everyone), Counter()))
        clock.append(time.perf_counter())
        timings = dict(
            zip(("quality control", "plan", "filter", "report"), np.diff(clock).tolist(), strict=True)
        )
        return Report(
            intake.shares.owned, status_of_rows, *compared, gamma, ess, inflation, counts, warnings, timings
        )

    def _planned(self, problem: Problem, error: np.ndarray) -> Plan:
        plan = self._plan
        unchanged = (
            plan is not None
            and plan.problem.used.same_as(problem.used)
            and np.array_equal(plan.problem.passengers, problem.passengers)
        )
        if all(problem.setup.domain.ranks.allgather(unchanged)) and plan is not None:
            plan.error = error[plan.rows]
            return plan
        self._plan = Plan(problem, error)
        return self._plan


def _in_table_order(
    intake: Intake, status: np.ndarray, *columns: np.ndarray
) -> tuple[np.ndarray, tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Collective. Sends what is known of the home observations back to the ranks that screened them."""
    shares, row = intake.shares, intake.home.row
    answers = Route(shares.ranks, shares.owner(row)).send_rows(np.column_stack([row, status, *columns]))
    at = answers[:, 0].astype(np.int64) - shares.owned.start
    merged, compared = intake.status.copy(), np.full((len(columns), len(intake.status)), np.nan)
    merged[at], compared[:, at] = answers[:, 1], answers[:, 2:].T
    return merged, (compared[0], compared[1], compared[2])
