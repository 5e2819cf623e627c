"""Adaptive inflation: each site's factor climbs the likelihood of the innovations around it."""

import sys

import numpy as np

from mpienkpf.filters.aimed import Aimed
from mpienkpf.filters.driver import Driver, Evidence
from mpienkpf.filters.targets import Targets
from mpienkpf.geometry.neighbours import Balls, Neighbours
from mpienkpf.geometry.reach import Reach
from mpienkpf.geometry.tiles import Tiling
from mpienkpf.kernels.dispatch import compiled
from mpienkpf.state.layers import Layers

# The variance, from one analysis to the next, of the logarithm of the factor on the variance.
DRIFT = 0.005
LIMITS = (1.0, 2.0)
# A departure counts as at most so many standard deviations, so that a gross error has no lasting effect.
_FARTHEST = 5.0
_FIXED_POINT = 2.0**30


class Learner:
    def __init__(self, driver: Driver) -> None:
        self._driver, reach = driver, driver.setup.reach
        self._reach, self._is_local = (
            Reach(reach.space, reach.radius, smooth_edge=True),
            np.isfinite(reach.radius),
        )
        # Sums must run in canonical order, and the block filter keeps its observations in another.
        self._order = np.argsort(driver.local.index)
        self._places = driver.local.take(self._order).places

    def weigh(self, evidence: Evidence) -> None:
        """Collective. Each observation's part in the likelihood's slope and curvature."""
        anomalies, innovations = compiled("cells").normalise(
            evidence.forecast, evidence.value, evidence.error
        )
        with np.errstate(all="ignore"):
            variance = (anomalies * anomalies).sum(axis=1) / (evidence.forecast.shape[1] - 1)
            share = variance / (1 + variance)
            surprise = np.minimum(innovations**2 / (1 + variance), _FARTHEST**2) - 1
        terms = np.column_stack([share * surprise, share * share]) / 2
        terms[np.isnan(terms)] = 0
        if self._is_local:
            self._terms = np.column_stack(self._driver.post.deliver(terms[:, :1], terms[:, 1]))[self._order]
        else:
            own = np.rint(terms * _FIXED_POINT).astype(np.int64).sum(axis=0)
            self._terms = np.sum(self._driver.setup.partition.ranks.allgather(own), axis=0) / _FIXED_POINT

    def aim(self, tiling: Tiling) -> Aimed | None:
        if not self._is_local:
            return None
        reach, places, finder = self._reach, self._places, compiled("windows").Finder
        return Aimed(
            Targets(tiling, Layers.single()),
            Neighbours(reach.space, tiling.balls, Balls.at(places[:, :3]), reach.radius),
            lambda some, lists: finder(reach, some, lists, places, sys.maxsize),
        )

    def learn(self, finders: Aimed | None, field: np.ndarray) -> None:
        """One Newton step on the field, (site,), of the sites that the finders were aimed at."""
        sums = np.zeros((len(field), 2))
        if finders is None:
            sums += self._terms
        for finder in finders or ():
            finder.sums(self._terms, sums)
        slope, curvature = sums.T
        step = DRIFT * slope / (1 + DRIFT * curvature) / 2
        # Like exp(step) for small steps, but rounded alike wherever in an array it is computed.
        field *= step + np.sqrt(1 + step * step)
        np.clip(field, *LIMITS, out=field)
