"""The problems that the benchmarks time. Import this before NumPy: it holds BLAS to one thread."""

import os

for _name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"):
    os.environ[_name] = "1"

import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mpienkpf import Grid, Observations, analyse

METHODS = ("block-lenkpf", "lenkf", "naive-lenkpf", "letkf", "hybrid")
MEMBERS = 40
RADIUS = 12
_WAVES = 24


@dataclass
class Workload:
    """``points`` and ``obs_points`` are Euclidean, and ``reach`` is the radius among them.

    ``truth`` is what was observed, at each of the points.
    """

    grid: Grid
    forecast: np.ndarray
    obs: Observations
    radius: float | str
    points: np.ndarray
    obs_points: np.ndarray
    reach: float
    truth: np.ndarray

    def analyse(self, method: str, **settings: Any) -> Any:
        if method != "block-lenkpf":
            settings["max_obs"] = "none"
        return analyse(self.forecast, self.obs, self.grid, method=method, radius=self.radius, **settings)

    def error(self, ensemble: np.ndarray) -> float:
        """The RMS error of the mean, in the observed field."""
        mean = ensemble.mean(axis=0).reshape(-1, len(self.truth))[0]
        return float(np.sqrt(np.mean((mean - self.truth) ** 2)))


def smooth(rows: np.ndarray, columns: np.ndarray, seed: int, scale: float = 6.0) -> np.ndarray:
    """Part of an endless random field with unit variance and a Gaussian correlation of this scale."""
    random = np.random.default_rng(seed)
    down, across = random.normal(size=(2, _WAVES, 1)) / scale
    first = down * rows + random.uniform(0, 2 * np.pi, (_WAVES, 1))
    waves = np.cos(first).T @ np.cos(across * columns) - np.sin(first).T @ np.sin(across * columns)
    return waves * (2 / _WAVES) ** 0.5


def members(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    ensemble = np.empty((MEMBERS, len(rows), len(columns)))
    for member in range(MEMBERS):
        ensemble[member] = smooth(rows, columns, 1 + member)
    return ensemble


def observed(rows: np.ndarray, columns: np.ndarray) -> Observations:
    """Of a field like the members, on a lattice, with error 1."""
    coords = np.stack(np.meshgrid(rows, columns, indexing="ij"), axis=-1).reshape(-1, 2)
    value = smooth(rows, columns, 0).ravel() + np.random.default_rng(0).normal(size=len(coords))
    return Observations(coords, value, 1.0)


def lattice(stride: int, shape: tuple[int, int] = (256, 256)) -> Workload:
    rows, columns = (np.arange(float(size)) for size in shape)
    obs = observed(rows[::stride], columns[::stride])
    points = np.stack(np.meshgrid(rows, columns, indexing="ij"), axis=-1).reshape(-1, 2)
    forecast, truth = members(rows, columns), smooth(rows, columns, 0).ravel()
    return Workload(Grid.regular(shape), forecast, obs, RADIUS, points, obs.coords, RADIUS, truth)


def sphere() -> Workload:
    """A global one-degree grid, with observations scattered at random: about 28 in a window."""
    latitude, longitude, random = np.linspace(-90, 90, 181), np.arange(360.0), np.random.default_rng(0)
    count, radius = 4096, 1050
    coords = np.column_stack(
        [np.degrees(np.arcsin(random.uniform(-1, 1, count))), random.uniform(0, 360, count)]
    )
    nodes = np.stack(np.meshgrid(latitude, longitude, indexing="ij"), axis=-1).reshape(-1, 2)
    points, obs_points = _unit_vectors(nodes), _unit_vectors(coords)

    def field(at: np.ndarray, seed: int) -> np.ndarray:
        waves = np.random.default_rng(seed)
        phases = at @ (12 * waves.normal(size=(3, _WAVES))) + waves.uniform(0, 2 * np.pi, _WAVES)
        return np.cos(phases).sum(axis=1) * (2 / _WAVES) ** 0.5

    forecast = np.array([field(points, 1 + member).reshape(181, 360) for member in range(MEMBERS)])
    obs = Observations(coords, field(obs_points, 0) + random.normal(size=count), 1.0)
    reach = 2 * np.sin(radius / 6371 / 2)
    grid = Grid.latlon(latitude, longitude)
    return Workload(grid, forecast, obs, f"{radius}km", points, obs_points, reach, field(points, 0))


def columns() -> Workload:
    """Like sparse, on 64 x 64 sites of 100 values each. The lowest level is observed."""
    flat = lattice(4, (64, 64))
    profile = np.cos(np.linspace(0, 3, 100))[:, None, None]
    flat.forecast = flat.forecast[:, None] * profile + flat.forecast[::-1, None] * np.sqrt(1 - profile**2)
    flat.obs = Observations(flat.obs.coords, flat.obs.value, 1.0, levels=0.0)
    return flat


WORKLOADS: dict[str, Callable[[], Workload]] = {
    "sparse": lambda: lattice(4),
    "dense": lambda: lattice(2),
    "sphere": sphere,
    "columns": columns,
}


def _unit_vectors(degrees: np.ndarray) -> np.ndarray:
    lat, lon = np.radians(degrees).T
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def best_time(work: Callable[..., object], *arguments: Any, repeats: int = 3) -> float:
    """The least processor time of some calls."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work(*arguments)
        times.append(time.process_time() - start)
    return min(times)


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |")
    print(flush=True)
