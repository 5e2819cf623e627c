"""A network that is observed again and again, by interpolation, and needs no quality control."""

from functools import cached_property

import numpy as np

from mpienkpf.assimilation.plan import Plan
from mpienkpf.assimilation.selection import posed, select
from mpienkpf.errors import InputError
from mpienkpf.filters.passes import ONLY_PASS, Pass
from mpienkpf.filters.settings import Settings
from mpienkpf.filters.setup import Setup
from mpienkpf.filters.spread import check_names
from mpienkpf.observations.intake import Intake
from mpienkpf.observations.interpolation import Operator, Sums
from mpienkpf.observations.status import REASONS, Status
from mpienkpf.observations.table import Observations
from mpienkpf.state.domain import Domain, Partition


class Repeated:
    """Every method is collective. ``rows`` are the rows of the table whose values this rank needs."""

    def __init__(self, domain: Domain, settings: Settings, observations: Observations) -> None:
        partition = Partition.single(domain)
        setup = Setup.of(partition, settings)
        check_names(settings, partition.schema)
        intake = Intake.of(partition, observations, setup.heights, setup.tolerance)
        with domain.ranks.together():
            for row in np.flatnonzero(intake.status)[:1]:
                reason = REASONS[Status(intake.status[row])]
                raise InputError(f"Observation {intake.shares.owned[row]} cannot be used: {reason}.")
        home = intake.home.take(intake.home.canonical_order(partition, np.zeros((len(intake.home), 0))))
        status = np.zeros(len(home), np.int8)
        problem = posed(setup, home, Sums.of(partition, home), status, select(setup, home, status))
        self._plan, self._operator = Plan(problem), Operator(partition, problem.sums)
        self.rows = problem.used.row
        self._error = observations.error[self.rows]

    def simulate(self, values: np.ndarray) -> np.ndarray:
        """H of any array (owned site, column, m), as (len(rows), m)."""
        return self._operator.apply([np.ascontiguousarray(values)])

    def update(
        self,
        state: np.ndarray,
        y: np.ndarray,
        cycle: int,
        inflation: np.ndarray | None = None,
        share: Pass = ONLY_PASS,
        history: np.ndarray | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Update the state and the adaptive inflation in place. Returns gamma and ESS, (owned site,).

        H is applied to ``history``, if that is given.
        """
        plan, observed = (self._plan, state) if history is None else (self._plan_for_history, history)
        plan.solve(self._operator.apply([observed]), y, self._error, cycle, [state], share=share)
        return plan.apply(0, state, inflation)

    @cached_property
    def _plan_for_history(self) -> Plan:
        return Plan(self._plan.problem.of_another_time())
