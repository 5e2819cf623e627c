"""A serial EAKF with every advantage, as the least that the block filter's closest rival could cost.

It knows its lattice, keeps a site's members side by side, reads H off the state, and may use fast maths.
"""

import numpy as np
from numba import njit
from peers import gaspari_cohn
from workloads import MEMBERS, RADIUS, Workload


@njit(fastmath=True, error_model="numpy")
def _assimilate(state: np.ndarray, places: np.ndarray, values: np.ndarray, stencil: np.ndarray) -> None:
    """``state`` is (y, x, member). Every error is 1."""
    anomaly, step = np.empty(MEMBERS), np.empty(MEMBERS)
    for index in range(len(values)):
        y, x = places[index]
        mean = state[y, x].mean()
        for member in range(MEMBERS):
            anomaly[member] = state[y, x, member] - mean
        squares = (anomaly * anomaly).sum()
        kept = (MEMBERS - 1) / (MEMBERS - 1 + squares)
        for member in range(MEMBERS):
            step[member] = ((1 - kept) * (values[index] - mean) + (kept**0.5 - 1) * anomaly[member]) / squares
        for row in range(max(y - RADIUS + 1, 0), min(y + RADIUS, state.shape[0])):
            for column in range(max(x - RADIUS + 1, 0), min(x + RADIUS, state.shape[1])):
                weight = stencil[abs(row - y), abs(column - x)]
                if weight > 0:
                    site, product = state[row, column], 0.0
                    for member in range(MEMBERS):
                        product += site[member] * anomaly[member]
                    for member in range(MEMBERS):
                        site[member] += weight * product * step[member]


class Floor:
    def __init__(self, workload: Workload) -> None:
        self.obs, self.forecast = workload.obs, np.moveaxis(workload.forecast, 0, -1).copy()
        offsets = np.arange(RADIUS)
        self.stencil = gaspari_cohn(2 * np.hypot(offsets[:, None], offsets) / RADIUS)

    def fresh(self) -> np.ndarray:
        return self.forecast.copy()

    def analyse(self, state: np.ndarray) -> np.ndarray:
        """Updates a fresh state in place, so that no copy is timed, and returns it as (member, y, x)."""
        _assimilate(state, self.obs.coords.astype(np.int64), self.obs.value, self.stencil)
        return np.moveaxis(state, -1, 0)
