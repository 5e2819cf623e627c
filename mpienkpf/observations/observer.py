"""H for all of a rank's home observations, whichever way each is simulated."""

from dataclasses import replace

import numpy as np

from mpienkpf.observations.arrivals import Way
from mpienkpf.observations.intake import Intake
from mpienkpf.observations.interpolation import Operator, Sums
from mpienkpf.observations.levels import Tolerance
from mpienkpf.observations.simulation import Simulator
from mpienkpf.observations.status import Status, reject
from mpienkpf.state.fields import Fields
from mpienkpf.state.heights import Heights


class Observer:
    """Collective. ``home``, ``forecast`` (n, member), ``status`` and ``sums`` are in canonical order."""

    def __init__(self, fields: Fields, intake: Intake, heights: Heights | None, tolerance: Tolerance) -> None:
        partition, home = fields.partition, intake.home
        self._fields, self._simulator = fields, Simulator(fields, tolerance) if home.levels.shape[1] else None
        linear = home.way == Way.LINEAR
        others, status = (
            np.zeros((len(home), 0 if linear.all() else partition.members)),
            np.zeros(len(home), np.int8),
        )
        if len(intake.given):
            others[home.way == Way.GIVEN] = intake.given
        if self._simulator is not None:
            computed, height, level = home.way == Way.COMPUTED, home.height.copy(), home.level.copy()
            values, status[computed], level[computed] = self._simulator.simulate(home.take(computed))
            if len(values):
                others[computed] = values
            if heights is not None:
                height[np.isnan(height)] = self._simulator.heights(home.take(np.isnan(height)), heights)
            home = replace(home, height=height, level=level)
        order = home.canonical_order(partition, others)
        self.home, self.status = home.take(order), status[order]
        self.sums, self._dry = Sums.of(partition, self.home).among_wet(partition, fields.wet)
        reject(self.status, self._dry, Status.MASKED)
        self._operator = Operator(partition, self.sums)
        self.forecast = self._interpolated()
        if not linear.all():
            self.forecast[~linear[order]] = others[order[~linear[order]]]

    def again(self) -> np.ndarray:
        """From the state as it now is. Rows that brought their values keep those in ``forecast``."""
        values, way = self._interpolated(), self.home.way
        values[way != Way.LINEAR] = self.forecast[way != Way.LINEAR]
        if self._simulator is not None:
            computed = (way == Way.COMPUTED) & np.isfinite(values).all(axis=1)
            values[computed] = self._simulator.simulate(self.home.take(computed), lenient=True)[0]
        return values

    def _interpolated(self) -> np.ndarray:
        values = self._operator.apply(self._fields.state.arrays)
        values[self._dry] = np.nan
        return values
