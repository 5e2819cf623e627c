"""Unstable jets and their eddies, in one layer of rotating shallow water on a doubly periodic square."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mpienkpf.geometry.grid import Grid
from mpienkpf.kernels import functions
from mpienkpf.kernels.dispatch import compiled
from mpienkpf.models.patch import Patch
from mpienkpf.options import integer, option

_DAY = 86400.0
_REST_DEPTH = 250.0
_JET_SPEED = 80.0  # that the drag pulls towards; the eddies hold the wind to about 10 m/s
_CELLS_PER_WAVE = 8  # of the jets, about
_FIRST_WIND = 5.0
PHYSICS = {"spacing": 1e5, "gravity": 10.0, "coriolis": 1e-4, "viscosity": 2e4, "drag": 1 / (5 * _DAY)}


@dataclass(frozen=True)
class ShallowWater:
    cells: int = option(32, integer(_CELLS_PER_WAVE), "Cells of 100 km along each side.")
    spin_up: int = option(2000, integer(), "Steps of 15 minutes that the truth and each member take first.")

    dt = 900.0
    halo = 3  # three stages
    variables = ("h", "u", "v")
    units: ClassVar = {"h": "m", "u": "m/s", "v": "m/s", "time": "s"}

    @property
    def grid(self) -> Grid:
        axis = PHYSICS["spacing"] / 1000 * np.arange(self.cells)
        return Grid.cartesian(axis, axis, periodic=True, unit="km", dims=["y", "x"])

    def initial(self, patch: Patch) -> np.ndarray:
        state = _FIRST_WIND * patch.normals(3 * patch.sites[..., None] + np.arange(3))
        state[..., 0, :] = _REST_DEPTH
        return state

    def step(self, state: np.ndarray, steps: range, patch: Patch) -> np.ndarray:
        waves = round(self.cells / _CELLS_PER_WAVE)
        jets = _JET_SPEED * functions.sin(2 * np.pi * waves / self.cells * patch.rows)
        compiled("shallow_water").advance(state, jets, len(steps), self.dt, PHYSICS)
        return state
