"""One analysis of a normal prior on a ring, all of it observed with unit error, where the answer is known."""

from collections.abc import Callable, Mapping
from dataclasses import MISSING, dataclass
from typing import Any

import numpy as np

from mpienkpf.assimilation.fixed import Repeated
from mpienkpf.experiments.trials import Description, Result
from mpienkpf.filters.draws import Purpose, normals
from mpienkpf.filters.settings import Settings
from mpienkpf.geometry.grid import Grid, sites_of
from mpienkpf.observations.table import Observations
from mpienkpf.options import POSITIVE, build, integer, option
from mpienkpf.parallel.ranks import Ranks
from mpienkpf.parallel.slabs import Slabs
from mpienkpf.state.domain import Domain
from mpienkpf.state.layout import Layout, Variable


@dataclass(frozen=True)
class Setup:
    sites: int = option(MISSING, integer(2), "Length of the ring: at least twice the support.")
    members: int = option(MISSING, integer(2), "The size of the ensemble.")
    support: float = option(MISSING, POSITIVE, "Where the prior's Gaspari-Cohn covariance reaches zero.")
    draws: int = option(1, integer(1), "Independent analyses for each seed.")


class Ring:
    """The prior's covariance is circulant, so all that is exact follows from its Fourier spectrum."""

    def __init__(self, keys: Mapping[str, Any], seed: int) -> None:
        self.setup = setup = build(Setup, {key: value for key, value in keys.items() if key != "filter"})
        self.settings = build(Settings, {**keys["filter"], "seed": seed})
        sites = np.arange(setup.sites)
        self._prior = np.fft.fft(
            _gaspari_cohn(2 * np.minimum(sites, setup.sites - sites) / setup.support)
        ).real
        self._gain = self._prior / (1 + self._prior)  # and the posterior's spectrum, as the error is 1
        self._differencing = 4 * np.sin(np.pi * sites / setup.sites) ** 2
        self.variance = float(self._gain.mean())
        self.increment_variance = float((self._gain * self._differencing).mean())
        grid = sites_of(Grid.regular(setup.sites, periodic=True))
        domain = Domain(grid, Layout((Variable("x"),)), setup.members, Slabs.even(Ranks(), setup.sites))
        self._plan = Repeated(domain, self.settings, Observations(sites, 0.0, 1.0))

    def analyse(self, draw: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The truth and the observations (site,), and the analysis (site, member)."""
        sites, seed = np.arange(self.setup.sites), self.settings.seed
        white = normals(seed, draw, Purpose.INITIAL, sites, 1 + self.setup.members)
        fields = _filtered(white, np.sqrt(np.maximum(self._prior, 0)))
        truth, state = fields[:, 0], np.ascontiguousarray(fields[:, None, 1:])
        observed = truth + normals(seed, draw, Purpose.OBSERVATION, sites, 1)[:, 0]
        self._plan.update(state, observed[self._plan.rows], draw)
        return truth, observed, state[:, 0]

    def scores(self, observed: np.ndarray, ensemble: np.ndarray) -> tuple[float, float]:
        """MSE(x) of the mean and MSE(dx) of the members, each over its value for the exact posterior.

        Both are averaged over all truths that could have given these observations: the squared distance
        from the posterior's mean, plus its variance. That has the same expectation as the distance from
        the one truth, and far less noise.
        """
        error = ensemble - _filtered(observed[:, None], self._gain)
        jumps = np.roll(error, 1, axis=0) - error
        return (
            1 + float(np.mean(error.mean(1) ** 2)) / self.variance,
            (1 + float(np.mean(jumps**2)) / self.increment_variance) / 2,
        )

    def prior_scores(self) -> tuple[float, float]:
        """The same for draws from the prior, in an infinite ensemble."""
        increments = float((self._prior * self._differencing).mean())
        return float(self._prior.mean()) / self.variance, increments / self.increment_variance


class Conjugate:
    """A sweep's trial."""

    def describe(self, keys: Mapping[str, Any]) -> Description:
        ring = Ring(keys, 0)
        filtering = {
            f"filter.{key}": value for key, value in ring.settings.described().items() if key != "seed"
        }
        scores = ["mse_x", "mse_dx", "prior_mse_x", "prior_mse_dx"]
        return Description(
            vars(ring.setup) | filtering, {"x": ""}, scores, ring.setup.sites * ring.setup.members
        )

    def run(self, keys: Mapping[str, Any], seed: int, stop: Callable[[], bool]) -> Result | None:
        ring, each = Ring(keys, seed), []
        for draw in range(ring.setup.draws):
            if stop():
                return None
            each.append(ring.scores(*ring.analyse(draw)[1:]))
        (x, dx), (prior_x, prior_dx) = np.mean(each, axis=0).tolist(), ring.prior_scores()
        return Result({"mse_x": x, "mse_dx": dx, "prior_mse_x": prior_x, "prior_mse_dx": prior_dx})


def _filtered(fields: np.ndarray, spectrum: np.ndarray) -> np.ndarray:
    """Of fields (site, any)."""
    waves = np.fft.rfft(fields, axis=0)
    return np.fft.irfft(waves * spectrum[: len(waves), None], len(fields), axis=0)


def _gaspari_cohn(z: np.ndarray) -> np.ndarray:
    """Of distances in half-widths."""
    near = 1 + z**2 * (-5 / 3 + z * (5 / 8 + z * (1 / 2 - z / 4)))
    far = np.maximum(2 - z, 0) ** 4 * (z**2 + 2 * z - 1 / 2) / (12 * np.maximum(z, 1))
    return np.where(z < 1, near, far)
