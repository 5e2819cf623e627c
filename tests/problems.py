"""Small random problems, each as the package takes it and as dense matrices for the oracle."""

from dataclasses import dataclass

import numpy as np
import oracle
from scipy.interpolate import RegularGridInterpolator

from mpienkpf import Draws, Grid, Observations, analyse

EARTH = 6371.0
LEVELS = np.array([0.0, 1.0, 2.5, 3.0, 5.0, 5.5, 7.0, 8.0, 8.5, 10.0, 11.0])
SHAPES = {
    "ring": ([np.arange(30.0)], [30.0], 3),
    "line": ([np.arange(17.0) ** 1.2], [0], 4.2),
    "plane": ([np.arange(9.0) ** 1.1, 11 - np.arange(11.0)], [0, 0], 2.6),
    "torus": ([np.arange(13.0), np.arange(14.0)], [13.0, 14.0], 2),
    "sphere": ([np.linspace(90, -90, 9), np.arange(0, 360, 30.0)], [0, 360.0], 3100),
}


@dataclass
class Problem:
    """The values of x are in the order (variable, level, site)."""

    shape: str
    grid: Grid
    forecast: dict
    obs: Observations
    draws: Draws
    case: oracle.Case
    radius: float
    sites: np.ndarray
    value_levels: np.ndarray
    value_variables: np.ndarray

    def length(self, size):
        return f"{size}km" if self.shape == "sphere" else size

    def straight(self, size):
        return 2 * EARTH * np.sin(size / (2 * EARTH)) if self.shape == "sphere" else size

    def distances(self, a, b):
        if self.shape == "sphere":
            return EARTH * np.linalg.norm(unit_vectors(a)[:, None] - unit_vectors(b), axis=-1)
        offset, periods = np.abs(a[:, None] - b), np.array(SHAPES[self.shape][1])
        return np.linalg.norm(np.where(periods > 0, np.minimum(offset, periods - offset), offset), axis=-1)

    def separations(self, of_values):
        """Horizontal distance, vertical distance and difference of variable, to each observation."""
        obs = self.obs
        level = np.where(obs.variable == "deep", obs.levels["level"], 0)
        ours = (
            (self.sites, self.value_levels, self.value_variables)
            if of_values
            else (obs.coords, level, obs.variable)
        )
        return (
            self.distances(ours[0], obs.coords),
            np.abs(ours[1][:, None] - level),
            ours[2][:, None] != obs.variable,
        )

    def taper(self, of_values, end, vertical_end=np.inf, factor=1.0):
        across, up, other = self.separations(of_values)
        across = oracle.gaspari_cohn(across, np.inf if end is None else self.straight(end))
        return across * oracle.gaspari_cohn(up, vertical_end) * np.where(other, factor, 1)

    def window(self, vertical_radius=np.inf):
        across, up, _ = self.separations(True)
        return (across <= self.straight(self.radius)) & (up <= vertical_radius)

    def analyse(self, **settings):
        if settings["method"] not in ("enkpf", "enkf", "pf"):
            settings.setdefault("radius", self.length(self.radius))
        if settings["method"] != "letkf":
            settings.setdefault("draws", self.draws)
        levels = LEVELS if "deep" in self.forecast else None
        return analyse(self.forecast, self.obs, self.grid, levels=levels, **settings)


def unit_vectors(degrees):
    lat, lon = np.radians(degrees).T
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def flat(ensemble):
    return np.concatenate([array.reshape(len(array), -1).T for array in ensemble.values()])


def interpolation(axes, periods, where):
    """(observation, node), by SciPy's multilinear interpolation of each unit field."""
    shape = tuple(map(len, axes))
    fields, axes = np.eye(np.prod(shape)).reshape(*shape, -1), list(axes)
    for number, period in enumerate(periods):
        if period:
            axes[number] = np.append(axes[number], axes[number][0] + period)
            fields = np.concatenate([fields, fields.take([0], number)], number)
    return RegularGridInterpolator(axes, fields)(where)


def make(shape, seed=0, members=9, count=40, deep=False, error=1.0, skewed=False):
    """A variable `flat`, and if asked one more, `deep`, with levels.

    That has a share of the observations, 0.6 times `deep`. With `skewed`, one member lies far out in half
    of the rows, where the guard then allows particles.
    """
    random, (axes, periods, radius) = np.random.default_rng(seed), SHAPES[shape]
    grid = (
        Grid.latlon(*axes) if shape == "sphere" else Grid.cartesian(*axes, periodic=[p > 0 for p in periods])
    )
    nodes = np.stack(np.meshgrid(*axes, indexing="ij"), -1).reshape(-1, len(axes))
    common = random.normal(size=(members, *[1] * len(axes)))
    forecast = {"flat": 3 + common + random.normal(size=(members, *grid.shape))}
    forecast["flat"][0, : len(axes[0]) // 2] += 12 * skewed
    ends = [(axis.min(), period or axis.max()) for axis, period in zip(axes, periods, strict=True)]
    where = np.column_stack([random.uniform(*span, count) for span in ends])
    where[: count // 5] = nodes[random.integers(len(nodes), size=count // 5)]
    H, levels = interpolation(axes, periods, where), random.uniform(0, LEVELS[-1], count)
    variable = np.where(random.random(count) < 0.6 * deep, "deep", "flat")
    sites, value_levels, value_variables = nodes, np.zeros(len(nodes)), np.full(len(nodes), "flat")
    if deep:
        forecast["deep"] = 3 + common[:, None] + random.normal(size=(members, len(LEVELS), *grid.shape))
        forecast["deep"][0, :, : len(axes[0]) // 2] += 12 * skewed
        layered = interpolation([LEVELS, *axes], [0, *periods], np.column_stack([levels, where]))
        H = np.hstack([H * (variable == "flat")[:, None], layered * (variable == "deep")[:, None]])
        sites = np.tile(nodes, (1 + len(LEVELS), 1))
        value_levels = np.repeat([0, *LEVELS], len(nodes))
        value_variables = np.repeat(["flat"] + ["deep"] * len(LEVELS), len(nodes))
    errors = error * random.uniform(0.5, 1.5, count)
    value = H @ (3 + random.normal(size=H.shape[1])) + errors * random.normal(size=count)
    obs = Observations(where, value, errors, variable=variable, levels=levels)
    draws = Draws(*random.normal(size=(2, count, members)), random.random())
    case = oracle.Case(
        flat(forecast), H / errors[:, None], value / errors, draws.eps1, draws.eps2, draws.uniform
    )
    return Problem(shape, grid, forecast, obs, draws, case, radius, sites, value_levels, value_variables)
