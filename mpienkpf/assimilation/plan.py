"""Everything about an analysis that depends only on where the observations are."""

import numpy as np

from mpienkpf.errors import InputError
from mpienkpf.filters.block import Block
from mpienkpf.filters.draws import Draws, seeded_noise
from mpienkpf.filters.driver import Driver, Evidence, Problem
from mpienkpf.filters.inflation import Learner
from mpienkpf.filters.settings import Settings
from mpienkpf.filters.setup import Setup
from mpienkpf.filters.sitewise import Sitewise
from mpienkpf.filters.spread import Finish
from mpienkpf.filters.whole import Reduced, Tapered
from mpienkpf.observations.intake import Intake, numbered
from mpienkpf.observations.quality import Geometry
from mpienkpf.observations.status import REASONS, Status
from mpienkpf.observations.table import Observations
from mpienkpf.state.domain import Domain


class Plan:
    """Every method is collective. ``rows`` are the rows of the table whose values this rank needs."""

    def __init__(self, problem: Problem, error: np.ndarray) -> None:
        self.problem, self._settings = problem, problem.setup.settings
        self._finish = Finish(problem.setup)
        self.driver = _driver(problem)
        self._learner = Learner(problem, self.driver) if self._settings.inflation == "adaptive" else None
        self.rows = self.driver.local.row
        self.error = error[self.rows]
        self._shape = (problem.setup.domain.shape[0], len(problem.setup.layers.height))
        self._nothing = np.zeros((0, 1, problem.setup.domain.members))

    @classmethod
    def fixed(cls, domain: Domain, settings: Settings, observations: Observations) -> "Plan":
        """For a network that is observed again and again, by interpolation, and needs no quality control."""
        setup = Setup.of(domain, settings)
        intake = Intake.of(setup, observations)
        with domain.ranks.together():
            for row in np.flatnonzero(intake.status)[:1]:
                reason = REASONS[Status(intake.status[row])]
                raise InputError(f"Observation {intake.shares.owned[row]} cannot be used: {reason}.")
        geometry = Geometry.of(setup, intake.home)
        status = np.zeros(len(intake.home), np.int8)
        geometry.reject(status, observations)
        used, total = numbered(domain.ranks, intake.home.take(status == Status.USED))
        return cls(
            Problem(setup, used, total, np.zeros((0, 5)), geometry.stencil(status)), observations.error
        )

    def simulate(self, values: np.ndarray) -> np.ndarray:
        """H of any array (owned site, column, m), as (len(rows), m)."""
        return self.driver.operator.apply(np.ascontiguousarray(values), None)

    def update(
        self,
        state: np.ndarray,
        y: np.ndarray,
        cycle: int,
        inflation: np.ndarray | None = None,
        *,
        simulated: np.ndarray | None = None,
        draws: Draws | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Update state, simulated and inflation in place. Returns gamma and ESS, (owned site,)."""
        settings, members = self._settings, state.shape[2]
        if draws is not None:
            noise = draws._noise(self.rows, members)
        else:
            drawn = 0.0 if settings.method == "letkf" else settings.fixed_gamma
            noise = seeded_noise(settings.seed, cycle, self.driver.local.index, members, drawn)
        evidence = Evidence(np.ascontiguousarray(y, np.float64).reshape(len(self.rows)), self.error, *noise)
        simulated = self._nothing if simulated is None else simulated
        if self._learner is None:
            inflation = None
        else:
            inflation = np.ones(len(state)) if inflation is None else inflation
            self._learner.learn(inflation, state, simulated, evidence)
        memory = self._finish.remember(state)
        gamma, ess = np.full((2, *self._shape), np.nan)
        self.driver.update(state, simulated, evidence, gamma, ess)
        self._finish.apply(state, memory, gamma, inflation)
        return _over_layers(gamma), _over_layers(ess)


def _driver(problem: Problem) -> Driver:
    settings = problem.setup.settings
    if settings.scheme.family == "global":
        return Tapered(problem) if settings.tapered else Reduced(problem)
    return Block(problem) if settings.scheme.family == "block" else Sitewise(problem)


def _over_layers(values: np.ndarray) -> np.ndarray:
    if values.shape[1] == 1:
        return values[:, 0]
    with np.errstate(invalid="ignore"):
        return sum(np.nan_to_num(layer) for layer in values.T) / np.isfinite(values).sum(axis=1)
