"""From the home observations and their simulated values to what the filter is solved with."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mpienkpf.assimilation.selection import posed, select
from mpienkpf.filters.driver import Problem
from mpienkpf.filters.settings import Settings
from mpienkpf.filters.setup import Setup
from mpienkpf.kernels.dispatch import compiled
from mpienkpf.observations.arrivals import Way
from mpienkpf.observations.merging import Superobs, duplicates
from mpienkpf.observations.observer import Observer
from mpienkpf.observations.screen import mappings
from mpienkpf.observations.status import Status, reject
from mpienkpf.observations.table import Observations
from mpienkpf.state.labelled import total
from mpienkpf.state.schema import Schema
from mpienkpf.state.transforms import Transform, nearest_turn

# An error counts as at least this share of the spread. Below it, the ordinary observations beside it
# are lost to round-off. The LETKF does not square the condition number, and so can go further.
_LEAST_ERROR = {"letkf": 1e-9}
_USUAL_LEAST_ERROR = 1e-4


class Comparison:
    """Maps the observer's forecast in place, and has the mapped values in ``home``."""

    def __init__(self, setup: Setup, observer: Observer) -> None:
        self._setup, self._observer, home = setup, observer, observer.home
        schema, transforms = setup.partition.schema, setup.settings.obs_transform
        self._angles = np.isin(home.kind, [schema.names.index(name) for name in schema.angles])
        self.home = replace(home, value=_mapped(home.value.copy(), home.mapping, transforms))
        reject(observer.status, ~np.isfinite(self.home.value), Status.BAD_VALUE)
        known = np.isfinite(observer.forecast[:, 0])
        self._map(observer.forecast, np.ones(len(home), bool))
        at = np.flatnonzero(known & (home.mapping >= 0))
        unmappable = np.zeros(len(home), bool)
        unmappable[at] = np.isinf(observer.forecast[at]).any(axis=1)
        reject(observer.status, unmappable, Status.BAD_SIMULATED)

    def posed(self, spread: np.ndarray) -> tuple[Problem, tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Collective. Rejects the last rows. The problem; and the used rows' forecast, values and errors."""
        setup, home, status, forecast = self._setup, self.home, self._observer.status, self._observer.forecast
        partition, settings = setup.partition, setup.settings
        left = np.flatnonzero(status == Status.USED)
        status[left[duplicates(partition, self._observer.home.take(left), _rows(forecast, left))]] = (
            Status.DUPLICATE
        )
        farthest, used = select(setup, home, status), np.flatnonzero(status == Status.USED)
        value, error, spread, forecast = (
            home.value[used],
            home.error[used],
            spread[used],
            _rows(forecast, used),
        )
        # These are no weighted sums of the cells that the filter updates.
        transformed = [partition.schema.names.index(each.name) for each in settings.transform]
        riding = (home.mapping >= 0) | np.isin(home.kind, transformed)
        if settings.superob is not None:
            merged = Superobs.of(partition, home.take(used), forecast, setup.along_surface("superob"))
            status[used[~merged.stands]], riding[used[merged.merged]] = Status.MERGED, True
            value, error, forecast = (
                part[merged.stands] for part in (merged.value, merged.error, merged.simulated)
            )
            used, spread = used[merged.stands], moments(forecast)[1]
        sums = self._observer.sums
        sums = replace(sums, weights=sums.weights * ~riding[:, None]) if riding.any() else sums
        error = np.maximum(error, _least_error(settings, value - forecast[:, 0], spread))
        return posed(setup, home, sums, status, farthest), (forecast, value, error)

    def again(self) -> np.ndarray:
        """Collective. The simulated values of the state as it now is."""
        values = self._observer.again()
        self._map(values, self.home.way != Way.GIVEN)
        return values

    def _map(self, simulated: np.ndarray, chosen: np.ndarray) -> None:
        """Directions are turned to lie together, and near the observed one."""
        _mapped(simulated, np.where(chosen, self.home.mapping, -1), self._setup.settings.obs_transform)
        if len(at := np.flatnonzero(self._angles & chosen)):
            together = Transform("", "angle").forward(simulated[at])
            mean = total(together, 1) / together.shape[1]
            simulated[at] = together + (nearest_turn(mean, self.home.value[at]) - mean)[:, None]


def _least_error(settings: Settings, departure: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """Where the members agree, an observation tells nothing, and its departure must not swamp the others'."""
    share = _LEAST_ERROR.get(settings.method, _USUAL_LEAST_ERROR)
    least = np.where(spread > 0, share * spread, _USUAL_LEAST_ERROR * np.abs(departure))
    return np.maximum(least, 1e-300) * (settings.prior_inflation * math.sqrt(settings.obs_weight))


def _rows(array: np.ndarray, rising: np.ndarray) -> np.ndarray:
    return array if len(rising) == len(array) else array[rising]


def _mapped(values: np.ndarray, mapping: np.ndarray, transforms: Sequence[Transform]) -> np.ndarray:
    for number, transform in enumerate(transforms):
        values[mapping == number] = transform.forward(values[mapping == number])
    return values


def mapped_values(
    table: Observations, rows: range, schema: Schema, transforms: Sequence[Transform]
) -> np.ndarray:
    part = table._part(rows)
    return _mapped(
        table.value[part].copy(),
        mappings(table, part, schema, [each.name for each in transforms]),
        transforms,
    )


def moments(simulated: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and spread of each row of (observation, member)."""
    mean, spread = compiled("cells").moments(simulated[:, None])
    return mean[:, 0], spread[:, 0]
