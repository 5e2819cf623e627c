"""Solve, then apply. A plan is all about an analysis that depends only on where the observations are."""

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from mpienkpf.filters.aimed import Aimed
from mpienkpf.filters.block import Block
from mpienkpf.filters.draws import Draws, seeded_noise
from mpienkpf.filters.driver import Driver, Evidence, Problem
from mpienkpf.filters.inflation import Learner
from mpienkpf.filters.passes import ONLY_PASS, Pass
from mpienkpf.filters.sitewise import Sitewise
from mpienkpf.filters.spread import Finish
from mpienkpf.filters.targets import Targets
from mpienkpf.filters.whole import Reduced, Tapered
from mpienkpf.geometry.tiles import Tiling
from mpienkpf.state.labelled import total
from mpienkpf.state.layers import Layers
from mpienkpf.state.pieces import Chosen

# A run has at most about so many sites, and so many values of one member.
_SITES_AT_ONCE = 2**18
VALUES_AT_ONCE = 2**21
_ROWS_IN_A_TILE = 8


@dataclass(frozen=True, eq=False)
class _Run:
    """A run of a piece's sites, with its lists of neighbours."""

    sites: slice
    replay: Aimed
    finders: Aimed | None


UNSOLVED = (
    "The filter's equations overflowed or did not converge, so there is no analysis. Check the "
    "members, and the observations' values and errors, for absurd numbers."
)


class Plan:
    """Collective to make and to solve. Applying needs no communication."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self._setup = problem, problem.setup
        setup, settings = problem.setup, problem.setup.settings
        self._driver = _driver(problem)
        self._learner = Learner(self._driver) if settings.inflation == "adaptive" else None
        pairs = zip(setup.partition.domains, setup.layers, strict=True)
        self._finishes = [Finish(settings, domain.layout, layers) for domain, layers in pairs]
        self._only_run: dict[int, _Run] = {}
        self._pass = ONLY_PASS
        self.signed: Collection[str] = ()  # the angles that run from -180
        self.capped = 0  # windows that max_obs has cut short since the last solution

    @property
    def inflates(self) -> bool:
        """Whether inflation and relaxation act on the last solution."""
        return self._pass.is_last

    @property
    def failures(self) -> int:
        """This rank's blocks or windows that have had no solution since the last ``solve`` began."""
        return self._driver.failures

    def solve(
        self,
        forecast: np.ndarray,
        value: np.ndarray,
        error: np.ndarray,
        cycle: int,
        arrays: Sequence[np.ndarray],
        heights: Sequence[np.ndarray] | None = None,
        draws: Draws | None = None,
        share: Pass = ONLY_PASS,
    ) -> None:
        """From the used observations and their simulated values. Of the state it reads only H's cells."""
        settings, local, members = self._setup.settings, self._driver.local, forecast.shape[1]
        if draws is not None:
            noise = draws._noise(local.row, members)
        else:
            drawn = 0.0 if settings.method == "letkf" else None if settings.guarded else settings.fixed_gamma
            promised = settings.guarded and self._driver.redeems_draws
            noise = seeded_noise(
                settings.seed, share.stream(cycle), local.index, members, drawn, promised=promised
            )
        if (factor := settings.prior_inflation) != 1 and share.is_last:  # See spread.stretch.
            mean = total(forecast, 1) / members
            value, error = mean + (value - mean) / factor, error / factor
        evidence, self.capped, self._pass = Evidence(forecast, value, error, *noise), 0, share
        if self._learner is not None and share.is_first:
            self._learner.weigh(evidence)
        weakening = share.error_factor / math.sqrt(settings.obs_weight)
        self._driver.solve(evidence._replace(error=error * weakening), arrays, heights)

    def apply(
        self,
        number: int,
        values: np.ndarray,
        inflation: np.ndarray | None = None,
        heights: np.ndarray | None = None,
        wet: np.ndarray | None = None,
        sites: Chosen = slice(None),
    ) -> tuple[np.ndarray, np.ndarray]:
        """Update values and adaptive inflation at some of a set's sites, in place. Returns gamma and ESS."""
        finish, layers = self._finishes[number], len(self._setup.layers[number].height)
        weights = np.full((2, len(values)), np.nan)
        for run in self._runs(number, sites):
            part, field = values[run.sites], None if inflation is None else inflation[run.sites]
            if self._learner is not None and field is not None and self._pass.is_first:
                self._learner.learn(run.finders, field)
            # The kernels leave a cell alone if one member lacks it.
            if wet is not None:
                dry = ~wet[run.sites]
                hidden, part[dry, 0] = part[dry, 0], np.nan
            memory, own = finish.prepare(part), weights[:, run.sites, None]
            by_layer = own if layers == 1 else np.full((2, len(part), layers), np.nan)
            self.capped += run.replay.run(part, None if heights is None else heights[run.sites], *by_layer)
            finish.apply(part, memory, by_layer[0], field, self.signed, inflates=self.inflates)
            if wet is not None:
                part[dry, 0] = hidden
            if layers != 1:
                own[..., 0] = _over_layers(by_layer)
        return weights[0], weights[1]

    def carry(
        self, values: np.ndarray, points: np.ndarray, height: np.ndarray, variable: np.ndarray, layers: Layers
    ) -> np.ndarray:
        """Update values (n, column, member) that lie at some home observations. Returns gamma, (n, layer)."""
        gamma, ess = np.full((2, len(values), len(layers.height)), np.nan)
        if len(values):
            targets = Targets.loose(self._setup.reach, points, height, variable, layers, self._driver.tile)
            heights = np.repeat(height, len(layers.height))
            self._driver.aim(targets).run(values, heights, gamma, ess)
        return gamma

    def _runs(self, number: int, chosen: Chosen) -> Iterator[_Run]:
        """A slab that is one run keeps it for the next analysis. Larger ones make each anew."""
        domain, layers = self._setup.partition.domains[number], self._setup.layers[number]
        points, width, row = domain.points[chosen], domain.layout.width, domain.sites.row_length
        count, is_whole = len(points), len(points) == len(domain.turns)
        if is_whole and number in self._only_run:
            yield self._only_run[number]
            return
        rows = min(_SITES_AT_ONCE, VALUES_AT_ONCE // max(width, 1)) // (row * _ROWS_IN_A_TILE)
        step = max(rows, 1) * _ROWS_IN_A_TILE * row
        for start in range(0, count if width else 0, step):
            sites = slice(start, start + step)
            tiling = Tiling.of_slab(points[sites], row, self._driver.tile)
            finders = None if self._learner is None else self._learner.aim(tiling)
            run = _Run(sites, self._driver.aim(Targets(tiling, layers)), finders)
            if is_whole and count <= step:
                self._only_run[number] = run
            yield run


def _driver(problem: Problem) -> Driver:
    settings = problem.setup.settings
    if settings.scheme.family == "global":
        return Tapered(problem) if settings.tapered else Reduced(problem)
    return Block(problem) if settings.scheme.family == "block" else Sitewise(problem)


def _over_layers(values: np.ndarray) -> np.ndarray:
    known = np.isfinite(values)
    with np.errstate(invalid="ignore"):
        return total(np.where(known, values, 0), 2) / known.sum(axis=2)
